"""Samples at the detector's limit, which only say "at least this much"."""

import numpy as np

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.solvers.least_squares import LeastSquares

_ROUNDS = 4
_BATCH = 16384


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
