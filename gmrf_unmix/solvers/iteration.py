"""Running any solver until it has converged."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.finding import Finding
from gmrf_unmix.solvers.progress import reached

# A solver yields its maps and a scale-free residual after each iteration, without end.
Iterates = Iterator[tuple[Floats, float]]


@dataclass(frozen=True, eq=False)
class Solution:
    """The maps, and the residual after each iteration."""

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


def joined(planes: Sequence[Solution]) -> Solution:
    """One solution of (component, plane, y, x) maps from several. Its residuals are the worst."""
    return Solution(
        np.concatenate([each.maps for each in planes], axis=1),
        tuple(map(max, zip_longest(*(each.residuals for each in planes), fillvalue=0.0))),
        all(each.converged for each in planes),
        tuple({found for each in planes for found in each.findings}),
    )
