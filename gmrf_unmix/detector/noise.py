"""The detector's noise, variance = gain · signal + floor, from the finest detail of a stack.

Detail that lies outside the span of the spectra, r = N y, is noise alone. It is also uncorrelated with the
signal, so E[r_c · y_c] = N_cc · variance_c gives each channel's own noise. A dye that the spectra lack has
little fine detail, and so is not mistaken for noise.
"""

from dataclasses import replace

import numpy as np

from gmrf_unmix.detector.colour import fit_colour
from gmrf_unmix.detector.detail import finest_detail
from gmrf_unmix.detector.noise_or_signal import flat_share, plainest, robust_shares, unshared_part
from gmrf_unmix.detector.sample import Sample, split_into_cells
from gmrf_unmix.detector.variance_line import fit_channels
from gmrf_unmix.model.arrays import Floats, Mask
from gmrf_unmix.model.noise import Noise
from gmrf_unmix.model.noise_colour import NoiseColour
from gmrf_unmix.model.settings import NoiseKind

_FIRST_LOOK = 1000  # cells
_BINS = (2, 4)  # pixels a side
_DARKEST = 0.05  # photons a pixel: no signal is trusted to be lower
_RESOLUTION = 1e-6  # float32 rounding, as a share of the signal


def fit_noise(sample: Sample, spectra: Floats, kind: NoiseKind) -> Noise:
    """With its colour, unless it is "gaussian": the paper's noise, which is white and the same everywhere."""
    if kind != "gaussian" and sample.compressed:
        # Signal hides the noise in large bins, and compression has emptied small ones: both can only lower it.
        return max((_fit_in_bins(sample, spectra, kind, side) for side in _BINS), key=lambda noise: noise.variance)
    colour = None
    if kind != "gaussian":
        varying = _varying_channels(sample.cells, spectra)
        colour = fit_colour(sample.whole_patches(), spectra, varying, sample.redundancy)
    noise = fit_variance(sample.cells, spectra, kind, sample.redundancy, colour)
    if not sample.clipped.any():
        return noise
    # The cells without a clipped pixel are the dimmer ones.
    return replace(
        noise, typical=noise.variance_at(sample.whole_patches().mean(axis=(2, 3), dtype=float).T).mean(axis=0)
    )


def _fit_in_bins(sample: Sample, spectra: Floats, kind: NoiseKind, side: int) -> Noise:
    """The white noise that would leave as much in the means of `side`² pixels."""
    patches = sample.whole_patches()
    rows, columns = (length // side for length in patches.shape[2:])
    bins = patches[..., : rows * side, : columns * side].reshape(*patches.shape[:2], rows, side, columns, side)
    seen = fit_variance(split_into_cells(bins.mean(axis=(3, 5))), spectra, kind, sample.redundancy)
    gain, floor, least, typical = (each * side**2 for each in (seen.gain, seen.floor, seen.least, seen.typical))
    least = np.maximum(least, _DARKEST * gain**2)
    return replace(seen, gain=gain, floor=floor, least=least, typical=np.maximum(typical, least))


def fit_variance(
    cells: Floats, spectra: Floats, kind: NoiseKind, redundancy: float = 1.0, colour: NoiseColour | None = None
) -> Noise:
    """Fit on small blocks of pixels (channel, cell, y, x), in which each pixel recurs `redundancy` times."""
    size = float(max(cells.max(), -cells.min())) or 1.0
    varying = _varying_channels(cells, spectra)
    blind = varying.sum() == spectra.shape[1]
    cells_seen, colour_seen = cells if varying.all() else cells[varying], colour and colour.of_channels(varying)
    detail, everywhere = finest_detail(cells_seen, size, 0.25 if blind else 0.5, colour_seen)
    level, share = everywhere, None
    if blind:
        unshared = unshared_part(detail)
        flat = flat_share(cells_seen, detail, size, colour_seen) if unshared else np.ones((len(detail), 1))
        if not colour and flat.min() < 1:  # Signal shows in the finest detail, but perhaps not everywhere.
            cells_seen = plainest(cells_seen, everywhere)
            detail, level = finest_detail(cells_seen, size, 0.25)
            flat = flat_share(cells_seen, detail, size, None)
        share = np.minimum(flat, unshared)
    power = np.einsum("cnq,cnq->cn", detail, detail).astype(float) / detail.shape[2]

    weights: Floats = np.ones(len(power))
    # A first look at some of the cells gives the channels' weights for the second.
    for step in (1,) if kind == "gaussian" else (1 + level.shape[1] // _FIRST_LOOK, 1):
        if share is None:
            leverage, evidence = _outside_the_span(detail[:, ::step], spectra[varying], weights)
        else:
            leverage, evidence = np.ones(len(power)), power[:, ::step] * share
        gain, floor = fit_channels(level[:, ::step], evidence, leverage, weights, kind, redundancy)
        typical = np.maximum(gain[:, None] * level + floor[:, None], 0).mean(axis=1)
        weights = 1 / (typical + 0.02 * typical.mean() + _RESOLUTION**2)

    if blind and kind != "gaussian":
        shares = robust_shares(power, level, gain, floor)
        gain, floor, typical = gain * shares, floor * shares, typical * shares
    if kind != "gaussian":
        # A channel that could not be measured has borrowed the others' noise, but has no more than its detail.
        excess = np.maximum(typical / (1.5 * power.mean(axis=1) + 1e-3 * typical.mean() + _RESOLUTION**2), 1)
        gain, floor = gain / excess, floor / excess
    # A negative floor comes from an offset, and the line then holds only down to the darkest level seen.
    darkest = np.where(floor < 0, gain * np.quantile(level, 0.02, axis=1) + floor, 0)
    least = np.maximum(np.maximum(darkest, _DARKEST * gain**2), 1e-4 * typical.mean() + _RESOLUTION**2)
    typical = np.maximum(gain[:, None] * everywhere + floor[:, None], least[:, None]).mean(axis=1)

    def for_all_channels(values: Floats, constant: float | np.floating) -> Floats:
        result = np.full(len(varying), constant, float)
        result[varying] = values
        return result

    # A constant channel may be a photon counter that has seen no light yet.
    counting = bool(gain.any() and np.median(floor) <= _DARKEST * np.median(gain) ** 2)
    live = varying | (counting & _may_be_dark(cells, spectra, varying, typical * size**2 * redundancy))
    gain, floor = for_all_channels(gain, np.median(gain)) * size, for_all_channels(floor, 0) * size**2
    least, typical = (for_all_channels(each, np.median(least)) * size**2 for each in (least, typical))
    return Noise(kind, gain, floor, least, typical, live, colour)


def _varying_channels(cells: Floats, spectra: Floats) -> Mask:
    """The channels that are not constant; or all, if those alone cannot tell the components apart."""
    varying = np.asarray(cells.max(axis=(1, 2, 3)) > cells.min(axis=(1, 2, 3)))
    lengths = np.linalg.norm(spectra, axis=0)
    enough = varying.sum() >= len(lengths) and np.linalg.svd(spectra[varying] / lengths, compute_uv=False)[-1] > 1e-3
    return varying if enough else np.ones_like(varying)


def _may_be_dark(cells: Floats, spectra: Floats, varying: Mask, variances: Floats) -> Mask:
    """The channels that are zero where the `varying` ones, whose noise has `variances`, predict next to nothing."""
    if varying.all():
        return varying
    means = cells.mean(axis=(1, 2, 3), dtype=float)
    prediction = spectra @ np.linalg.pinv(spectra[varying])
    doubt = np.sqrt(prediction**2 @ (25 * variances / cells[0].size + (0.02 * means[varying]) ** 2))
    return np.asarray((means == 0) & (prediction @ means[varying] <= doubt))


def _outside_the_span(detail: Floats, spectra: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """N_cc, and r_c · y_c for each channel and cell."""
    roots = np.sqrt(weights)[:, None]
    span = np.linalg.qr(spectra * roots)[0]
    inside = np.tensordot((span * roots).T.astype(detail.dtype), detail, 1)
    residual = detail - np.tensordot((span / roots).astype(detail.dtype), inside, 1)
    return np.maximum(1 - np.sum(span**2, axis=1), 0), np.einsum("cnq,cnq->cn", residual, detail).astype(
        float
    ) / detail.shape[2]
