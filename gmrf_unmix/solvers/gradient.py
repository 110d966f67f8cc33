"""Forward-backward and FISTA on ADMM's objective: the paper's two rivals.

    H ← prox_g(P − step · ∇f(P))

P is the last H for forward-backward, and an extrapolation of the last two for FISTA (Beck and Teboulle).
They get ADMM's warm start, its FFTs, fused updates, and one step a component.
"""

import math

import numpy as np

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.penalties import Penalty
from gmrf_unmix.native.kernel import kernel
from gmrf_unmix.solvers.iteration import Iterates
from gmrf_unmix.solvers.sylvester import Quadratic, Sylvester


def proximal_gradient(quadratic: Quadratic, penalty: Penalty, *, accelerated: bool) -> Iterates:
    """Minimise f + g. The residual bounds the relative distance to the solution."""
    steps, contraction = _steps(quadratic, penalty)
    unconstrained = Sylvester(quadratic).solve()
    maps = penalty.prox(unconstrained, steps)
    scale = max(np.einsum("iyx,iyx,i", each, each, 1 / steps, dtype=float) for each in (unconstrained, maps))
    gram, short_steps = quadratic.gram_where().astype(maps.dtype), steps.astype(maps.dtype)
    point, squares, pace = maps.copy(), np.empty(len(maps)), 1.0
    while True:
        spectrum = quadratic.to_spectrum(point)
        gradient = quadratic.prior_gradient(spectrum)
        descended = quadratic.to_maps(gradient + quadratic.colour_gradient(spectrum) if quadratic.colour else gradient)
        _descend(descended, point, quadratic.least_squares, gram, short_steps)
        previous, maps = maps, penalty.prox(descended, steps)
        last_pace, pace = pace, (1 + math.sqrt(1 + 4 * pace**2)) / 2
        momentum = (last_pace - 1) / pace if accelerated else 0
        _extrapolate(point, maps, previous, maps.dtype.type(momentum), squares)
        yield maps, math.sqrt(squares @ (1 / steps) / (scale or 1)) / contraction


def _steps(quadratic: Quadratic, penalty: Penalty) -> tuple[Floats, float]:
    """The longest safe steps, and the least share of the remaining distance that one step covers."""
    stiffest = quadratic.gram_where(np.max) + np.diag(quadratic.precision.max(axis=(1, 2)))
    softest = quadratic.gram_where(np.min) + np.diag(quadratic.precision.min(axis=(1, 2)))
    steps = penalty.usable_steps(1 / np.diag(stiffest))
    metric = np.sqrt(np.outer(steps, steps))
    lipschitz = np.linalg.eigvalsh(stiffest * metric)[-1]
    return steps / lipschitz, float(np.linalg.eigvalsh(softest * metric)[0] / lipschitz)


@kernel
def _descend(gradient: Floats, point: Floats, least_squares: Floats, gram: Floats, steps: Floats) -> None:
    """Complete the prior's gradient with the data term's, and replace it by point − step · gradient."""
    count, height, width = point.shape
    for y in range(height):
        for i in range(count):
            row, step = gradient[i, y], steps[i]
            for j in range(count):
                weight = gram[i, j]
                for x in range(width):
                    row[x] += weight * (point[j, y, x] - least_squares[j, y, x])
            for x in range(width):
                row[x] = point[i, y, x] - step * row[x]


@kernel
def _extrapolate(point: Floats, maps: Floats, previous: Floats, momentum: np.floating, squares: Floats) -> None:
    """Move the point on, and sum the squares of the step that led from it to `maps`."""
    for i in range(len(point)):
        total = 0.0
        for y in range(point.shape[1]):
            for x in range(point.shape[2]):
                total += np.float64(maps[i, y, x] - point[i, y, x]) ** 2
                point[i, y, x] = maps[i, y, x] + momentum * (maps[i, y, x] - previous[i, y, x])
        squares[i] = total
