"""The finest detail of small blocks of pixels, where there is least signal and all of the noise."""

import numpy as np

from gmrf_unmix.model.arrays import Array, Floats, Mask
from gmrf_unmix.model.noise_colour import NoiseColour

_MEASURABLE = 0.2  # of the noise's mean power: where a smear leaves less, its colour is not known well enough


def finest_detail(cells: Floats, size: float, share: float, colour: NoiseColour | None = None) -> tuple[Floats, Floats]:
    """The finest cosine terms (channel, cell, term), and the level that they see. White noise keeps its variance.

    They are the top `share` of each axis's frequencies. Noise with a `colour` is whitened.
    """
    patterns = finest_patterns(cells.shape[2:], share, colour)
    basis = patterns.reshape(len(patterns), -1).T
    flat = cells.reshape(-1, len(basis))
    detail = (flat @ (basis / size).astype(cells.dtype)).reshape(*cells.shape[:2], -1)
    if colour:
        detail /= np.sqrt(colour.of_patterns(patterns))[:, None]
    level = flat @ ((basis**2).mean(axis=1) / size).astype(cells.dtype)
    return detail, level.reshape(cells.shape[:2]).astype(float)


def finest_patterns(shape: tuple[int, ...], share: float, colour: NoiseColour | None = None) -> Floats:
    """The terms of `finest_detail`, as (term, y, x)."""
    return _patterns(shape)[_finest(shape, share, colour)]


def coarse_patterns(shape: tuple[int, ...]) -> Floats:
    """The terms (term, y, x) that are in the lowest quarter of either axis's frequencies, but for the mean."""
    return _patterns(shape)[~_finest(shape, 0.75, None)][1:]


def squared_frequencies(shape: tuple[int, ...], share: float, colour: NoiseColour | None) -> Floats:
    """Of the terms of `finest_detail`, as a discrete Laplacian sees them."""
    return _laplacian(shape)[_finest(shape, share, colour)]


def _laplacian(shape: tuple[int, ...]) -> Floats:
    rows, columns = (np.sin(np.pi / 2 * np.arange(length) / length) ** 2 for length in shape)
    return np.asarray(rows[:, None] + columns).ravel()


def _patterns(shape: tuple[int, ...]) -> Floats:
    rows, columns = (np.cos(np.pi / side * np.outer(np.arange(side), np.arange(side) + 0.5)) for side in shape)
    patterns = np.einsum("ay,bx->abyx", rows, columns).reshape(-1, *shape)
    return np.asarray(patterns / np.linalg.norm(patterns, axis=(1, 2), keepdims=True))


def _finest(shape: tuple[int, ...], share: float, colour: NoiseColour | None) -> Mask:
    rows, columns = (np.arange(side) >= side - max(int(side * share), 1) for side in shape)
    top = np.outer(rows, columns).ravel()
    if colour is None:
        return top
    fineness = np.where(colour.of_patterns(_patterns(shape)).min(axis=0) > _MEASURABLE, _laplacian(shape), 0)
    return np.asarray(fineness >= max(np.sort(fineness)[-top.sum()], 1e-6))


def tapered_spectra(patches: Floats) -> Array:
    """The real FFT of (..., y, x) patches under a Hann window, less their means. White noise keeps its variance."""
    height, width = patches.shape[-2:]
    tapers = [np.hanning(length + 2)[1:-1] for length in (height, width)]
    means = np.tensordot(patches, (np.outer(*tapers) / np.outer(*tapers).sum()).astype(patches.dtype), 2)
    # For transforms this small, two matrix products take a fraction of the time of NumPy's FFT.
    down, across = (
        np.fft.fft(np.diag(each / np.linalg.norm(each))).astype(np.result_type(patches, np.complex64))
        for each in tapers
    )
    across = np.ascontiguousarray(across[:, : width // 2 + 1])
    rows = (patches - means[..., None, None]).reshape(-1, width) @ across.view(patches.dtype)
    return np.asarray(down.T @ rows.view(across.dtype).reshape(*patches.shape[:-1], -1))
