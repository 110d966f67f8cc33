"""Isotropic total variation, Σ_i weight_i Σ_pixels |∇h_i|, as a further split for ADMM.

∇ᵀ∇ is a convolution, so the H step stays a Sylvester solve with one more term in m.
"""

import math

import numpy as np

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.native.kernel import kernel
from gmrf_unmix.solvers.admm import RELAXATION, Split
from gmrf_unmix.solvers.sylvester import Quadratic


def total_variation(quadratic: Quadratic, weights: Floats) -> list[Split]:
    """The further splits that these weights, one a component, call for."""
    return [_GradientSplit(quadratic, weights)] if weights.any() else []


class _GradientSplit:
    """U = ∇H, by periodic forward differences within each plane."""

    def __init__(self, quadratic: Quadratic, weights: Floats) -> None:
        gammas = _gammas(quadratic, weights)
        rows, columns = (2 - 2 * np.cos(2 * np.pi * each) for each in quadratic.frequencies)
        self.curvature: Floats = gammas[:, None, None] * (np.tile(rows, quadratic.depth)[:, None] + columns)
        # To the loops, each plane of a volume is one more map.
        self._height = len(rows)
        self._thresholds = (weights / gammas).repeat(quadratic.depth)
        self._gammas = gammas.repeat(quadratic.depth)

    def _planes(self, maps: Floats) -> Floats:
        return maps.reshape(-1, self._height, maps.shape[2])

    def start(self, maps: Floats) -> None:
        self._point = np.zeros((2, *self._planes(maps).shape), maps.dtype)
        self._slopes = np.zeros_like(self._point)

    def add_pull(self, pull: Floats) -> None:
        _add_divergence(self._planes(pull), self._slopes, self._point, self._gammas.astype(pull.dtype))

    def update(self, maps: Floats) -> float:
        squares = np.empty(len(self._gammas))
        _relax_and_shrink(self._point, self._slopes, self._planes(maps), self._thresholds, squares)
        return float(squares @ self._gammas)


def _gammas(quadratic: Quadratic, weights: Floats) -> Floats:
    """γ such that the shrinkage threshold is a fifth of the noisy maps' slope."""
    maps = quadratic.least_squares
    slopes = np.array([np.abs(np.roll(plane, 1, (0, 1)) - plane).mean(dtype=float) for plane in maps])
    least_slopes = weights / np.diag(quadratic.gram_where()) / 100  # for maps that are flat already
    return np.asarray(5 * weights / np.maximum(slopes, least_slopes))


@kernel
def _add_divergence(pull: Floats, slopes: Floats, point: Floats, gammas: Floats) -> None:
    count, height, width = pull.shape
    for i in range(count):
        for y in range(height):
            above = (y or height) - 1
            for x in range(width):
                left = (x or width) - 1
                down = 2 * (slopes[0, i, above, x] - slopes[0, i, y, x]) - point[0, i, above, x] + point[0, i, y, x]
                across = 2 * (slopes[1, i, y, left] - slopes[1, i, y, x]) - point[1, i, y, left] + point[1, i, y, x]
                pull[i, y, x] += gammas[i] * (down + across)


@kernel
def _relax_and_shrink(point: Floats, slopes: Floats, maps: Floats, thresholds: Floats, squares: Floats) -> None:
    count, height, width = maps.shape
    for i in range(count):
        total, threshold = 0.0, thresholds[i]
        for y in range(height):
            below = y + 1 if y + 1 < height else 0
            for x in range(width):
                right = x + 1 if x + 1 < width else 0
                down = np.float64(maps[i, below, x] - maps[i, y, x] - slopes[0, i, y, x])
                across = np.float64(maps[i, y, right] - maps[i, y, x] - slopes[1, i, y, x])
                total += down * down + across * across
                point[0, i, y, x] = down = point[0, i, y, x] + RELAXATION * down
                point[1, i, y, x] = across = point[1, i, y, x] + RELAXATION * across
                kept = 1 - threshold / max(math.sqrt(down * down + across * across), threshold)
                slopes[0, i, y, x], slopes[1, i, y, x] = kept * down, kept * across
        squares[i] = total
