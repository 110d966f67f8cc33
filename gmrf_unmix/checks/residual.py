"""What the spectra leave unexplained, against what noise alone would leave."""

from dataclasses import dataclass

import numpy as np

from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.solvers.least_squares import LeastSquares


@dataclass(frozen=True)
class Residual:
    """Root-mean-square ratios, near 1 when the spectra are right. None marks a channel that cannot be checked."""

    overall: float
    by_channel: tuple[float | None, ...]


def measure_residual(stack: Floats, unmixer: LeastSquares) -> Residual | None:
    """For the least-squares fit to a (channel, ...) stack. With no spare channel there is no residual."""
    noise = unmixer.noise
    if noise.live.sum() == len(unmixer.gram):
        return None
    pixels = stack.reshape(len(stack), -1)
    leftover = _leftover(unmixer)
    scales = np.sqrt(noise.typical)[:, None]
    residuals = unmixer.spectra.astype(pixels.dtype) @ (unmixer.operator.astype(pixels.dtype) @ pixels)
    residuals -= pixels
    residuals /= scales.astype(pixels.dtype)
    found = np.einsum("cn,cn->c", residuals, residuals) / pixels.shape[1]
    expected = (leftover / scales) ** 2 @ noise.expected_variance(pixels.mean(axis=1))
    checked = noise.live & (expected > 1e-3)
    by_channel = (
        float(np.sqrt(a / b)) if known else None for a, b, known in zip(found, expected, checked, strict=True)
    )
    return Residual(float(np.sqrt(found[noise.live].sum() / expected[noise.live].sum())), tuple(by_channel))


def residual_map(stack: Array, maps: Floats, unmixer: LeastSquares) -> Floats:
    """Each pixel's residual from `maps`, as the root mean square over channels in units of noise: (1, y, x)."""
    noise = unmixer.noise
    total = np.zeros(stack.shape[1:])
    for channel in np.flatnonzero(noise.live):
        fitted = np.tensordot(unmixer.spectra[channel], maps, 1)
        variance = np.maximum(noise.gain[channel] * fitted + noise.floor[channel], noise.least[channel])
        total += (stack[channel] - fitted) ** 2 / variance
    return np.asarray(np.sqrt(total / noise.live.sum()), maps.dtype)[None]


def _leftover(unmixer: LeastSquares) -> Floats:
    return np.asarray(np.eye(len(unmixer.spectra)) - unmixer.spectra @ unmixer.operator)
