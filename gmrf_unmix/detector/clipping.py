"""Samples at the ends of the detector's range, which only say "at least this much", or "at most zero"."""

import math

import numpy as np

from gmrf_unmix.detector.detail import finest_detail
from gmrf_unmix.detector.sample import Sample
from gmrf_unmix.model.arrays import Floats, Mask
from gmrf_unmix.solvers.least_squares import LeastSquares

_ROUNDS = 4
_BATCH = 16384
_SCATTERED = 0.2  # of the pixels: those where a row changes to or from zero
_ENOUGH = 600_000  # values


def find_limits(sample: Sample, declared: Floats) -> Floats:
    """Each channel's `declared` limit, or the lower one at which the raw values of `sample` pile up."""
    peaks = sample.patches.max(axis=(1, 2, 3)).astype(float)
    piles = [
        peak
        for values, peak, limit in zip(sample.patches, peaks, declared, strict=True)
        if peak < limit and _piles_up(values, peak, sample)
    ]
    # Channels share a limit unless they pass it.
    return np.array(
        [min([limit, *(pile for pile in piles if pile >= peak)]) for peak, limit in zip(peaks, declared, strict=True)]
    )


def _piles_up(values: Floats, peak: float, sample: Sample) -> bool:
    """A histogram dies away towards its top, unless the detector clipped there."""
    top_of_bits = peak >= 255 and any(math.log2(peak + 2**shift) % 1 == 0 for shift in range(9))
    least = (2 if top_of_bits else 15) * sample.redundancy
    if np.count_nonzero(at_peak := values == peak) <= least:
        return False
    at_peak &= ~sample.missing
    if not (below := values[~sample.missing & (values < peak)]).size:
        return False
    near = np.count_nonzero(below >= min(float(below.max()), peak - 0.002 * abs(peak)))
    if np.count_nonzero(at_peak) <= 2 * near + max(least, 3 * sample.redundancy):
        return False
    curvatures = np.abs(np.diff(values, 2)[((values > peak / 4) & ~at_peak)[..., 1:-1]])
    return bool(curvatures.size and np.quantile(curvatures, 0.3) >= 1e-4 * abs(peak))  # recorded, and not drawn


def bias_from_zeros(sample: Sample, offsets: Floats) -> float:
    """How much too bright a stack is on average, as a share, because its negative values were set to zero.

    A photon counter has zeros too, but its variance stays in proportion to its level all the way down.
    """
    floored = sample.cells.min(axis=(1, 2, 3)) == -offsets.astype(np.float32)
    if not floored.any():
        return 0.0
    cells = sample.cells[:, :: 1 + sample.cells.size // _ENOUGH]
    raw, size = (
        cells[floored] + offsets[floored, None, None, None].astype(np.float32),
        float(np.abs(cells).max()) or 1.0,
    )
    detail, levels = finest_detail(raw, size, share=0.5)
    excesses, bias = [], 0.0
    for own, power, level in zip(raw, np.mean(detail**2, axis=2), levels, strict=True):
        zeros = (own == 0).mean(axis=(1, 2))
        dark, bright = (zeros > 0.2) & (zeros < 0.7), (level >= np.quantile(level, 0.9)) & (zeros < 0.2)
        dark[dark] = _without_an_edge(own[dark] / size, power[dark])
        if min(dark.sum(), bright.sum()) >= 8 * sample.redundancy and power[bright].any():
            excess = power[dark].mean() / level[dark].mean() * level[bright].mean() / power[bright].mean()
            excesses.append(excess - np.sqrt(sample.redundancy / min(dark.sum(), bright.sum())))  # less chance
        if dark.any():  # what cutting off that share of a normal distribution adds to its mean
            bias += 0.9 * size * np.sqrt(power[dark].mean()) * np.minimum(zeros, 1 - zeros).mean() / len(cells)
    clipped = excesses and np.median(excesses) > 1.1
    return float(bias / max(cells.mean(dtype=float) - bias, bias)) if clipped else 0.0


def _without_an_edge(cells: Floats, fine_power: Floats) -> Mask:
    """Noise scatters its zeros, and is all fine detail. The edge of an object on black does neither."""
    scattered = np.count_nonzero(np.diff(cells == 0), axis=(1, 2)) > _SCATTERED * cells[:1].size
    return np.asarray(scattered & (cells.var(axis=(1, 2)) < 4 * fine_power))


def restore_clipped(stack: Floats, ceilings: Floats, unmixer: LeastSquares) -> None:
    """Raise the clipped samples of a contiguous (channel, ...) stack to what the other channels predict.

    Least squares on the result is then the fit in which a clipped sample objects only to a lower value.
    """
    samples = stack.reshape(len(stack), -1)
    ceilings = ceilings.astype(stack.dtype)
    reached = [channel for channel, ceiling in enumerate(ceilings) if samples[channel].max() >= ceiling]
    if not reached:
        return
    affected = np.flatnonzero(np.any([samples[channel] >= ceilings[channel] for channel in reached], axis=0))
    for first in range(0, len(affected), _BATCH):
        pixels = affected[first : first + _BATCH]
        samples[:, pixels] = _restored(samples[:, pixels].T.astype(float), ceilings.astype(float), unmixer).T


def _restored(pixels: Floats, ceilings: Floats, unmixer: LeastSquares) -> Floats:
    spectra, noise = unmixer.spectra, unmixer.noise
    count = spectra.shape[1]
    products = np.einsum("ci,cj->cij", spectra, spectra).reshape(len(spectra), -1)
    clipped = pixels >= ceilings
    signal = np.maximum(pixels @ unmixer.operator.T, 0) @ spectra.T
    measured = noise.live / noise.variance_at(np.maximum(signal, pixels))
    # Where too few channels remain to decide, this faint weight keeps the excess near the limit's own size.
    faint = np.clip(noise.live / ceilings**2, 1e-8 * measured, measured)
    exceeded = clipped
    for _ in range(_ROUNDS):
        weights = np.where(exceeded, faint, measured)
        grams = (weights @ products).reshape(-1, count, count)
        predicted = np.linalg.solve(grams, ((weights * pixels) @ spectra)[..., None])[..., 0] @ spectra.T
        exceeded = clipped & (predicted > pixels)
    return np.where(exceeded, predicted, pixels)
