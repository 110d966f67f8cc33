"""What each kind of prior has to provide."""

from typing import Protocol

import numpy as np

from gmrf_unmix.checks.separability import condition_number
from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.solvers.iteration import Solution
from gmrf_unmix.unmixing.plan import Plan
from gmrf_unmix.unmixing.tiles import Context, Tile

_FLOAT32_TOLERANCE = 1e-5


class Method(Protocol):
    dtype: type[np.floating]

    def context(self, tile: Tile) -> Context:
        """The pixels that it takes to solve `tile`."""

    def reduce(self, stack: Array) -> Floats:
        """The least-squares maps of some planes of the context, from their (channel, plane, y, x) signal."""

    def solve(self, noisy: Floats, tile: Tile, *, variances: bool) -> tuple[Solution, Floats | None]:
        """The tile's (component, plane, y, x) maps from those of its context, and if asked their variances."""


def working_precision(plan: Plan) -> type[np.floating]:
    """float32, unless the tolerance is tighter than it can meet."""
    resolution = plan.settings.tolerance
    if plan.settings.solver != "admm":  # a gradient step covers only so much of the distance that is left
        resolution /= condition_number(plan.spectra) ** 2
    return np.float32 if resolution >= _FLOAT32_TOLERANCE else np.float64
