"""Running any solver until it has converged."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.finding import Finding
from gmrf_unmix.solvers.progress import reached

# A solver yields its maps and a scale-free residual after each iteration, without end.
Iterates = Iterator[tuple[Floats, float]]


@dataclass(frozen=True, eq=False)
class Solution:
    """(component, y, x) maps, and the residual after each iteration."""

    maps: Floats
    residuals: tuple[float, ...]
    converged: bool
    findings: tuple[Finding, ...] = ()


def converge(iterates: Iterates, tol: float, max_iter: int) -> Solution:
    """Stop at the first residual of `tol` or less, or after `max_iter` iterations."""
    residuals: list[float] = []
    while True:
        maps, residual = next(iterates)
        residuals.append(residual)
        if not residual > tol or len(residuals) == max_iter:
            return Solution(maps, tuple(residuals), converged=residual <= tol)
        if 0 < tol < residual < residuals[0]:  # Residuals fall by about the same factor each time.
            reached(math.log(residuals[0] / residual) / math.log(residuals[0] / tol))
