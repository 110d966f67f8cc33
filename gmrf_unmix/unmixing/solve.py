"""One tile, from pixels to maps."""

from dataclasses import dataclass

import numpy as np

from gmrf_unmix.checks.residual import residual_map
from gmrf_unmix.detector.clipping import restore_clipped
from gmrf_unmix.detector.detector import Signal
from gmrf_unmix.errors import UnmixError
from gmrf_unmix.model.arrays import Floats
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
    fill: int = 0  # pixels; their maps are 0, where the constraint allows it


class TileSolver:
    """Applies a plan to any tile of a source. Threads may share one."""

    def __init__(self, plan: Plan, source: Source, *, uncertainty: bool = False, residual: bool = False) -> None:
        self._plan, self._source = plan, source
        self._uncertainty, self._residual = uncertainty, residual
        self.method = _method(plan, source)

    def __call__(self, tile: Tile) -> TileResult:
        context = self.method.context(tile)
        signal = read_signal(self._plan, self._source, context)
        stack = signal.pixels
        solution, variances = self.method.solve(stack, tile, variances=self._uncertainty)
        if not np.isfinite(solution.maps).all():
            raise UnmixError(
                "the solver overflowed, as it does when a few pixels are vastly larger than the rest. "
                "If such values mark missing data, name them with --nodata."
            )
        inside = (..., *tile.within(context))
        uncertainty = None if variances is None else np.sqrt(variances).astype(solution.maps.dtype)
        residual = residual_map(stack[inside], solution.maps, self._plan.unmixer) if self._residual else None
        fill, missing = (np.False_ if each is None else each[inside] for each in (signal.fill, signal.missing))
        if (fill | missing).any():
            for array in (solution.maps, uncertainty, residual):
                if array is not None:
                    array[:, fill | missing] = np.nan
        if (fill := fill & ~missing).any() and self._plan.settings.allows_zero:
            solution.maps[:, fill] = 0
        return TileResult(
            tile,
            solution.maps,
            uncertainty,
            residual,
            solution.residuals,
            solution.converged,
            solution.findings,
            int(fill.sum()),
        )


def read_signal(plan: Plan, source: Source, tile: Tile) -> Signal:
    """The tile's pixels less their offset, with gaps bridged and clipped samples restored."""
    signal = plan.detector.signal(read_tile(source, tile, plan.settings.boundary), working_precision(plan))
    if signal.clipped:
        restore_clipped(signal.pixels, plan.detector.ceilings, plan.unmixer)
    return signal


def _method(plan: Plan, source: Source) -> Method:
    settings = plan.settings
    if settings.prior == "adaptive":
        return AdaptiveMethod(plan)
    if settings.prior == "none" and settings.solver == "admm" and not settings.tv and not plan.penalty:
        return PerPixelMethod(plan)
    from gmrf_unmix.unmixing.stationary import StationaryMethod  # brings in scipy.fft

    return StationaryMethod(plan, source)
