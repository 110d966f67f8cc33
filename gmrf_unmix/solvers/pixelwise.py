"""ADMM on each pixel by itself: the constraint, applied to a Gaussian belief about that pixel.

    minimise  ½ (h − mean)ᵀ covariance⁻¹ (h − mean) + Σ_i l1_i |h_i|,    lower ≤ h ≤ upper

With the least-squares estimate as the belief this is per-pixel constrained least squares. The steps are those
of `admm.py` with G = step · force, fused so that a pixel stays in the cache until it has converged.
"""

from typing import NamedTuple

import numpy as np

from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.native.kernel import inlined, kernel
from gmrf_unmix.native.lanes import (
    LANES,
    Lanes,
    any_positive,
    as_lanes,
    maximum,
    minimum,
    scratch,
    spread,
    where_positive,
)
from gmrf_unmix.solvers import ldl
from gmrf_unmix.solvers.iteration import Solution

# A short step pins a component to its bound and a long one sets it free. With the right ones pinned,
# one iteration shrinks the error by about this factor, which rounding limits.
_CONTRAST = {"float32": 1e3, "float64": 1e8}
_FIXED_STEP = 0.03


class Limits(NamedTuple):
    """The penalty, with one value of each a component."""

    lower: Floats
    upper: Floats
    l1: Floats


class _Work(NamedTuple):
    """Working space for 16 pixels, in Lanes."""

    covariance: Floats  # (d, d), as are the factors
    factors: Floats
    mean: Floats  # (d,), as are the rest
    solution: Floats
    force: Floats
    steps: Floats
    new_force: Floats


def constrain(means: Floats, covariances: Floats, row_step: int, limits: Limits, tol: float, max_iter: int) -> Solution:
    """Solve every pixel of `means` (component, plane, y, x), whose width is a multiple of LANES.

    `covariances` is (plane, row, d, d, x), for every `row_step`-th edge between image rows, from the top edge to the
    bottom one or past it. Pixels take the interpolated value.
    """
    count, planes, height, width = means.shape
    assert (len(covariances), *covariances.shape[2:]) == (planes, count, count, width)
    assert (covariances.shape[1] - 1) * row_step >= height
    dtype = means.dtype
    maps = np.array(means, order="C")
    worst = np.zeros((min(max_iter, 100_000), LANES), dtype)
    iterations = np.zeros(2, np.int64)
    _solve_pixels(
        maps.reshape(count, planes, height, -1, LANES),
        np.ascontiguousarray(covariances, dtype).reshape(*covariances.shape[:4], -1, LANES),
        row_step,
        Limits(*(each.astype(dtype) for each in limits)),
        (tol**2, _CONTRAST[dtype.name]),
        worst,
        iterations,
        _Work._make(scratch(*shape, dtype=dtype) for shape in [(count, count)] * 2 + [(count,)] * 5),
    )
    most, unfinished = iterations
    residuals = np.sqrt(worst[:most].max(axis=1))
    return Solution(maps, tuple(residuals.tolist()), converged=not unfinished)


@kernel
def _solve_pixels(
    maps: Floats,
    covariances: Floats,
    row_step: int,
    limits: Limits,
    pace: tuple[float, float],
    worst: Floats,
    iterations: Array,
    work: _Work,
) -> None:
    pixels, grids, history = as_lanes(maps), as_lanes(covariances), as_lanes(worst)
    covariance, mean, solution = as_lanes(work.covariance), as_lanes(work.mean), as_lanes(work.solution)
    count, planes, height, groups = pixels.shape
    for plane in range(planes):
        for y in range(height):
            above, below = grids[plane, y // row_step], grids[plane, y // row_step + 1]
            down = (y % row_step + 0.5) / row_step
            for group in range(groups):
                for i in range(count):
                    mean[i] = pixels[i, plane, y, group]
                    for j in range(i + 1):
                        covariance[i, j] = above[i, j, group] + down * (below[i, j, group] - above[i, j, group])
                used, converged = _iterate(limits, pace, history, work)
                iterations[0] = max(iterations[0], used)
                iterations[1] += not converged
                for i in range(count):
                    pixels[i, plane, y, group] = solution[i]


@inlined
def _iterate(limits: Limits, pace: tuple[float, float], history: Array, work: _Work) -> tuple[int, bool]:
    covariance, factors = as_lanes(work.covariance), as_lanes(work.factors)
    mean, solution, steps = as_lanes(work.mean), as_lanes(work.solution), as_lanes(work.steps)
    force, new_force = as_lanes(work.force), as_lanes(work.new_force)
    count, (squared_tol, contrast) = len(mean), pace
    scale = moved = spread(limits.l1[0] - limits.l1[0])
    for i in range(count):
        solution[i] = _prox(mean[i], covariance[i, i], limits, i)
        force[i] = (solution[i] - mean[i]) / covariance[i, i]
        scale += maximum(mean[i] * mean[i], solution[i] * solution[i])
        moved += force[i] * force[i]
    if not any_positive(moved):
        return 1, True

    # Guessing which components to pin can go round in circles, so it alternates with ever longer
    # stretches of fixed steps, which always converge.
    guess_until, guess_again = 8, 16
    for iteration in range(len(history)):
        if iteration == guess_again:
            guess_until, guess_again = iteration + 4, 2 * iteration
        for i in range(count):
            steps[i] = covariance[i, i] * _step_ratio(solution[i], limits, i, contrast)
            if iteration >= guess_until:
                steps[i] = covariance[i, i] * _FIXED_STEP
            new_force[i] = solution[i] + steps[i] * force[i] - mean[i]
        ldl.factor(covariance, steps, factors)
        ldl.solve(factors, new_force, new_force)
        residual = scale - scale
        for i in range(count):
            gap = steps[i] * (force[i] - new_force[i])  # H − U
            updated = _prox(solution[i] - steps[i] * new_force[i], steps[i], limits, i)
            push = (updated - solution[i]) / steps[i]
            solution[i], force[i] = updated, new_force[i] + push
            change = push * maximum(steps[i], covariance[i, i])
            residual += maximum(gap * gap, change * change)
        residual = where_positive(scale, residual / scale, 0)
        history[iteration] = maximum(history[iteration], residual)
        if not any_positive(residual - squared_tol):
            return iteration + 1, True
    return len(history), False


@inlined
def _prox(value: Lanes, step: Lanes, limits: Limits, i: int) -> Lanes:
    threshold = step * limits.l1[i]
    shrunk = value - minimum(maximum(value, -threshold), threshold)
    return minimum(maximum(shrunk, limits.lower[i]), limits.upper[i])


@inlined
def _step_ratio(value: Lanes, limits: Limits, i: int, contrast: float) -> Lanes:
    room = minimum(value - limits.lower[i], limits.upper[i] - value)
    if limits.l1[i] > 0:
        room = minimum(room, maximum(value, -value))
    return where_positive(room, contrast, 1 / contrast)
