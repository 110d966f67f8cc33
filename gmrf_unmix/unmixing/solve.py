"""One tile, from pixels to maps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gmrf_unmix.checks.residual import residual_map
from gmrf_unmix.detector.clipping import restore_clipped
from gmrf_unmix.detector.detector import Signal
from gmrf_unmix.errors import UnmixError
from gmrf_unmix.model.arrays import Array, Floats, Mask
from gmrf_unmix.model.finding import Finding
from gmrf_unmix.model.source import Source
from gmrf_unmix.unmixing.local import AdaptiveMethod, PerPixelMethod
from gmrf_unmix.unmixing.method import Method, working_precision
from gmrf_unmix.unmixing.plan import Plan
from gmrf_unmix.unmixing.tiles import Tile, read_tile

AT_ONCE = 2**18  # pixels that are read, unless one plane of a tile has more


@dataclass(frozen=True, eq=False)
class TileResult:
    """Arrays are (component, plane, y, x), NaN where the stack has no data. The residual has one component."""

    tile: Tile
    maps: Floats
    uncertainty: Floats | None
    residual: Floats | None
    residuals: tuple[float, ...]  # the solver's, after each iteration
    converged: bool
    findings: tuple[Finding, ...] = ()
    fill: int = 0  # pixels
    zeroed: int = 0  # those again, if the constraint lets their maps be 0 and not NaN


class TileSolver:
    """Applies a plan to any tile of a source. Threads may share one."""

    def __init__(self, plan: Plan, source: Source, *, uncertainty: bool = False, residual: bool = False) -> None:
        self._plan, self._source = plan, source
        self._uncertainty, self._residual = uncertainty, residual
        self.method = _method(plan, source)

    def __call__(self, tile: Tile) -> TileResult:
        noisy, missing, fill = self.least_squares(tile)
        solution, variances = self.method.solve(noisy, tile, variances=self._uncertainty)
        maps = solution.maps
        if not np.isfinite(maps).all():
            raise UnmixError(
                "the solver overflowed, as it does when a few pixels are vastly larger than the rest. "
                "If such values mark missing data, name them with --nodata."
            )
        uncertainty = None if variances is None else np.sqrt(variances).astype(maps.dtype)
        residual = self._residual_of(maps, tile) if self._residual else None
        if (gaps := missing | fill).any():
            for array in (maps, uncertainty, residual):
                if array is not None:
                    array[:, gaps] = np.nan
            fill &= ~missing
            maps[:, fill] = 0 if self._plan.settings.allows_zero else np.nan
        filled = int(np.count_nonzero(fill))
        course = solution.residuals, solution.converged, solution.findings
        return TileResult(tile, maps, uncertainty, residual, *course, filled, filled * self._plan.settings.allows_zero)

    def least_squares(self, tile: Tile) -> tuple[Floats, Mask, Mask]:
        """The maps of the tile's context; and which of the tile's own pixels are missing, and which are fill."""
        context = self.method.context(tile)
        planes, places = np.unique(context.planes, return_inverse=True)  # mirrored ones recur
        _, rows, columns = context.inside(tile)
        missing, fill = np.zeros((2, len(planes), tile.height, tile.width), bool)
        empty, parts = np.zeros(len(planes), bool), []
        for group, signal in self._signals(context.region, planes):
            parts.append(self.method.reduce(signal.pixels))
            for whole, part in ((missing, signal.missing), (fill, signal.fill)):
                if part is not None:
                    whole[group] = part[:, rows, columns]
            empty[group] = signal.gaps is not None and signal.gaps.all(axis=(1, 2))
        own = places[context.inside(tile)[0]]
        if self._plan.axis and empty.any() and not empty.all():  # a lost plane must not darken its neighbours
            present = np.flatnonzero(~empty)
            places = present[np.abs(places[:, None] - present).argmin(axis=1)]
        noisy = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
        del parts
        return noisy if (np.diff(places) == 1).all() else noisy.take(places, axis=1), missing[own], fill[own]

    def _residual_of(self, maps: Floats, tile: Tile) -> Floats:
        signals = self._signals(tile, np.array(tile.planes))
        return np.concatenate([residual_map(each.pixels, maps[:, at], self._plan.unmixer) for at, each in signals], 1)

    def _signals(self, region: Tile, planes: Array) -> Iterator[tuple[slice, Signal]]:
        """A few planes at a time, as the stack may be many times the size of its maps."""
        plan, count = self._plan, max(AT_ONCE // (region.height * region.width), 1)
        for first in range(0, len(planes), count):
            group = slice(first, first + count)
            stack = read_tile(self._source, region, planes[group].tolist(), plan.settings.boundary)
            signal = plan.detector.signal(stack, working_precision(plan))
            if signal.clipped:
                restore_clipped(signal.pixels, plan.detector.ceilings, plan.unmixer)
            yield group, signal


def _method(plan: Plan, source: Source) -> Method:
    settings = plan.settings
    if settings.prior == "adaptive":
        return AdaptiveMethod(plan, source)
    if settings.prior == "none" and settings.solver == "admm" and not settings.tv and not plan.penalty:
        return PerPixelMethod(plan)
    from gmrf_unmix.unmixing.stationary import StationaryMethod  # brings in scipy.fft

    return StationaryMethod(plan, source)
