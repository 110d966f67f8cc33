"""Stein's unbiased estimate of a method's error (SURE), which needs no truth.

With z the least-squares maps and C their noise covariance, the squared error of an estimate ĥ is on average

    ‖ĥ − z‖² + 2 tr(C ∂ĥ/∂z) − tr C

Both traces are measured by nudging the stack with simulated noise.
"""

import math
from collections.abc import Callable

import numpy as np

from gmrf_unmix.detector.sample import Sample
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.solvers.least_squares import LeastSquares

_NUDGE = 0.1  # of the noise


class Risk:
    """Judges methods on a mosaic of the sample's patches."""

    def __init__(self, sample: Sample, unmixer: LeastSquares, patches_a_side: int) -> None:
        self._stack = _mosaic(sample.whole_patches(), patches_a_side)
        spread = np.sqrt(unmixer.noise.expected_variance(self._stack.T).T)
        white, colour = np.random.default_rng(0).standard_normal(spread.shape), unmixer.noise.colour
        noise = (spread * (colour.apply(white) if colour else white)).astype(self._stack.dtype)
        self._nudged = self._stack + _NUDGE * noise
        self._maps, self._noise = unmixer.maps(self._stack).astype(float), unmixer.maps(noise).astype(float)
        self._weights = np.diag(unmixer.gram)  # so that rescaling a spectrum changes nothing

    def __call__(self, method: Callable[[Floats], Floats]) -> float:
        """The expected squared error of `method`, which takes a (channel, y, x) stack to its maps."""
        estimate = method(self._stack)
        response = (method(self._nudged) - estimate) / _NUDGE
        errors = (estimate - self._maps) ** 2 + self._noise * (2 * response - self._noise)
        return float(errors.sum(axis=(1, 2)) @ self._weights)


def _mosaic(patches: Floats, most: int) -> Floats:
    channels, count, height, width = patches.shape
    side = min(most, math.isqrt(count))
    chosen = patches[:, np.linspace(0, count - 1, side**2).round().astype(int)]
    return chosen.reshape(channels, side, side, height, width).swapaxes(2, 3).reshape(channels, side * height, -1)
