"""One tile, from pixels to maps."""

from dataclasses import dataclass

import numpy as np

from gmrf_unmix.checks.residual import residual_map
from gmrf_unmix.detector.clipping import restore_clipped
from gmrf_unmix.detector.missing import fill_missing
from gmrf_unmix.errors import UnmixError
from gmrf_unmix.model.arrays import Array, Floats, Mask
from gmrf_unmix.model.finding import Finding
from gmrf_unmix.model.source import Source
from gmrf_unmix.unmixing.local import AdaptiveMethod, PerPixelMethod
from gmrf_unmix.unmixing.method import Method, working_precision
from gmrf_unmix.unmixing.plan import Plan
from gmrf_unmix.unmixing.tiles import Tile, read_tile


@dataclass(frozen=True, eq=False)
class TileResult:
    """Arrays are (component, y, x), NaN where the stack has no data. The residual has one plane."""

    tile: Tile
    maps: Floats
    uncertainty: Floats | None
    residual: Floats | None
    residuals: tuple[float, ...]  # the solver's, after each iteration
    converged: bool
    findings: tuple[Finding, ...] = ()


class TileSolver:
    """Applies a plan to any tile of a source. Threads may share one."""

    def __init__(self, plan: Plan, source: Source, *, uncertainty: bool = False, residual: bool = False) -> None:
        self._plan, self._source = plan, source
        self._uncertainty, self._residual = uncertainty, residual
        self.method = _method(plan, source)

    def __call__(self, tile: Tile) -> TileResult:
        context = self.method.context(tile)
        stack, missing = prepared_stack(self._plan, self._source, context)
        solution, variances = self.method.solve(stack, tile, variances=self._uncertainty)
        if not np.isfinite(solution.maps).all():
            raise UnmixError(
                "the solver overflowed, as it does when a few pixels are vastly larger than the rest. "
                "If such values mark missing data, set them to NaN."
            )
        inside = (..., *tile.within(context))
        uncertainty = None if variances is None else np.sqrt(variances).astype(solution.maps.dtype)
        residual = residual_map(stack[inside], solution.maps, self._plan.unmixer) if self._residual else None
        for array in (solution.maps, uncertainty, residual):
            if array is not None and missing is not None:
                array[:, missing[inside]] = np.nan
        return TileResult(
            tile, solution.maps, uncertainty, residual, solution.residuals, solution.converged, solution.findings
        )


def prepared_stack(plan: Plan, source: Source, tile: Tile) -> tuple[Array, Mask | None]:
    """The pixels less their offset, with gaps filled and clipped samples restored; and where the gaps were.

    Pixels that need none of that keep their type, which is often a quarter the size.
    """
    stack = read_tile(source, tile, plan.settings.boundary)
    missing = fill_missing(stack)
    clipped = (stack.max(axis=(1, 2)) - plan.offsets >= plan.ceilings).any()
    if clipped or plan.offsets.any():
        stack = stack.astype(np.result_type(stack, working_precision(plan)), copy=False)
        stack -= plan.offsets.astype(stack.dtype)[:, None, None]
    if clipped:
        restore_clipped(stack, plan.ceilings, plan.unmixer)
    return stack, missing


def _method(plan: Plan, source: Source) -> Method:
    settings = plan.settings
    if settings.prior == "adaptive":
        return AdaptiveMethod(plan)
    if settings.prior == "none" and settings.solver == "admm" and not settings.tv and not plan.penalty:
        return PerPixelMethod(plan)
    from gmrf_unmix.unmixing.stationary import StationaryMethod  # brings in scipy.fft

    return StationaryMethod(plan, source)
