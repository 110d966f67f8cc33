"""Algorithm 2 of Wei et al.: ADMM around the Sylvester prox.

    H ← prox_f(U + G);    U ← prox_g(H − G);    G ← G − H + U

Each penalty is a split that keeps its own U and G. The answer is U, since only U meets the constraint.
A split on its own is accelerated (`anderson.py`), which makes the choice of γ matter far less.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.penalties import Penalty, Simplex
from gmrf_unmix.native.kernel import kernel
from gmrf_unmix.solvers.anderson import Anderson
from gmrf_unmix.solvers.iteration import Iterates
from gmrf_unmix.solvers.sylvester import Quadratic, Sylvester

RELAXATION = 1.6
_MEMORY = 3  # earlier steps


class Split(Protocol):
    """A penalty on U = K H, where K is a convolution."""

    curvature: Floats  # γ KᵀK in the Fourier domain

    def start(self, maps: Floats) -> None:
        """Set U and G from a first guess at H."""

    def add_pull(self, pull: Floats) -> None:
        """Add γ Kᵀ(U + G)."""

    def update(self, maps: Floats) -> float:
        """Update U and G for a new H, and return γ‖K H − U‖² for the U from before."""


def admm(quadratic: Quadratic, penalty: Penalty, further: Sequence[Split] = ()) -> Iterates:
    """Minimise f + g, and the penalties of any further splits."""
    quadratic = quadratic.given_unit_sum() if isinstance(penalty, Simplex) else quadratic
    unconstrained = Sylvester(quadratic)
    maps, variances = unconstrained.solve(), unconstrained.variances()
    del unconstrained  # its factors are large
    direct = DirectSplit(penalty, _steps(quadratic, penalty, variances, maps), 0 if further else _MEMORY)
    splits: list[DirectSplit | Split] = [direct, *further]
    for split in splits:
        split.start(maps)
    if not further and np.array_equal(direct.maps, maps):
        while True:  # the one-step solution already minimises g as well
            yield maps, 0.0

    sylvester = Sylvester(quadratic, sum(split.curvature for split in splits))
    pull = np.empty_like(maps)
    while True:
        direct.set_pull(pull)
        for split in further:
            split.add_pull(pull)
        maps = sylvester.solve(pull)
        # K H − U joins ADMM's primal and dual residuals: it is zero only when both are.
        residual = sum(split.update(maps) for split in splits)
        yield direct.maps, math.sqrt(residual / direct.unit)


def _steps(quadratic: Quadratic, penalty: Penalty, variances: Floats, maps: Floats) -> Floats:
    """1/γ for each component, from the unconstrained solution's `variances` and `maps`.

    Where g moves few pixels, it holds each against its own variance. The more it moves, the more their
    neighbours are held too, and the nearer the right step lies to the variance given those neighbours.
    """
    if isinstance(penalty, Simplex):  # which moves every pixel
        return 0.4 * variances
    conditional = 1 / (np.diag(quadratic.gram_where()) + quadratic.precision.mean(axis=(1, 2), dtype=float))
    moved = np.mean(penalty.prox(maps, penalty.usable_steps(variances)) != maps)
    return np.asarray(3 * variances * (conditional / variances) ** (0.15 + 0.45 * moved))


class DirectSplit:
    """U = H, for a penalty on the maps themselves. G is kept as `_point` = U − G, the argument of g's prox."""

    def __init__(self, penalty: Penalty, steps: Floats, memory: int) -> None:
        self._penalty, self._memory = penalty, memory
        self._steps = penalty.usable_steps(steps)
        self.curvature: Floats = 1 / self._steps[:, None, None]

    def start(self, maps: Floats) -> None:
        self._point, self._anderson = maps.copy(), Anderson(maps, self._memory)
        self.maps = self._penalty.prox(self._point, self._steps)
        # Residuals are counted against the maps, so that their squares stay within float32 at any scale.
        self.unit = max(self._squared_norm(maps), self._squared_norm(self.maps)) or 1.0
        self._weights = np.sqrt(1 / self._steps / self.unit).astype(maps.dtype)

    def set_pull(self, pull: Floats) -> None:
        _reflect(pull, self.maps, self._point, (1 / self._steps).astype(pull.dtype))

    def update(self, maps: Floats) -> float:
        _relax(self._point, maps, self.maps, self._weights, *self._anderson.slots())
        squared = self._anderson.advance(self._point)
        self.maps = self._penalty.prox(self._point, self._steps)
        return squared * self.unit

    def _squared_norm(self, maps: Floats) -> float:
        """γ‖maps‖²."""
        return float(np.einsum("iyx,iyx->i", maps, maps, dtype=float) @ (1 / self._steps))


@kernel
def _reflect(pull: Floats, maps: Floats, point: Floats, gammas: Floats) -> None:
    for i, gamma in enumerate(gammas):
        for y in range(pull.shape[1]):
            for x in range(pull.shape[2]):
                pull[i, y, x] = gamma * (maps[i, y, x] - point[i, y, x] + maps[i, y, x])


@kernel
def _relax(point: Floats, new: Floats, old: Floats, weights: Floats, image: Floats, residual: Floats) -> None:
    for i, weight in enumerate(weights):
        for y in range(point.shape[1]):
            for x in range(point.shape[2]):
                change = new[i, y, x] - old[i, y, x]
                image[i, y, x] = point[i, y, x] + np.float32(RELAXATION) * change
                residual[i, y, x] = weight * change
