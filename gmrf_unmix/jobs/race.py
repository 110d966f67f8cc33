"""The paper's race: ADMM, FISTA and forward-backward on one objective, from the same start."""

import logging
import time
from collections.abc import Collection
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from gmrf_unmix.errors import SettingsError, UnmixError, concerning
from gmrf_unmix.io.atomic import refuse_existing, staged, writing
from gmrf_unmix.jobs.inputs import open_input, plan_for
from gmrf_unmix.jobs.request import Input, Request
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.finding import log
from gmrf_unmix.model.settings import Solver
from gmrf_unmix.model.source import Source
from gmrf_unmix.report.accuracy import SquaredErrors
from gmrf_unmix.report.race import SOLVER_NAMES, Lap, Results, plot_race, write_laps
from gmrf_unmix.solvers.iteration import Iterates, converge
from gmrf_unmix.solvers.least_squares import CELL
from gmrf_unmix.unmixing.plan import Plan
from gmrf_unmix.unmixing.solve import TileSolver
from gmrf_unmix.unmixing.stationary import StationaryMethod
from gmrf_unmix.unmixing.threads import single_threaded_blas
from gmrf_unmix.unmixing.tiles import Tile

logger = logging.getLogger("gmrf_unmix")

SIDE = 512  # the paper's size. The slow solvers would take hours on a slide.
_REFERENCE_ITERATIONS = 10_000


def race_file(path: Path, folder: Path, request: Request) -> Results:
    """Write compare.png and compare.csv into `folder`. Warnings are logged."""
    if request.settings.prior == "adaptive":
        raise SettingsError(
            "compare races the solvers of the stationary prior, and --prior adaptive has only one. "
            "Leave --prior out, or see the adaptive maps with `gmrf-unmix run --html`."
        )
    if request.settings.tv:
        raise SettingsError("Only ADMM solves with --tv, so there is no race. Leave it out.")
    finals = folder / "compare.png", folder / "compare.csv"
    with single_threaded_blas(), open_input(Input(path, Path(path.name)), request) as opened:
        refuse_existing(*finals, overwrite=request.overwrite, inputs=(*opened.files, *request.files.values()))
        with staged(*finals) as (figure, table):
            plan = plan_for(
                [opened.stack], [opened], replace(request, settings=replace(request.settings, across="none"))
            )
            log([*opened.findings, *plan.findings])
            with concerning(path):
                results = race(plan, opened.stack, opened.truth)
            with writing(figure):
                plot_race(figure, results, path.name)
            with writing(table):
                write_laps(table, results)
    return results


def race(plan: Plan, source: Source, truth: Source | None = None, solvers: Collection[str] = SOLVER_NAMES) -> Results:
    """Run each solver on the middle of `source` until it is within the plan's `tol`, or at its `max_iter`."""
    tile = _middle(source.shape)
    course = _Course(plan, source, tile)
    per_pixel = TileSolver(plan.per_pixel(), source)(tile).maps[:, 0]
    missing = np.isnan(per_pixel)
    known = np.where(missing, np.nan, truth.read(tile.plane, tile.rows, tile.columns)) if truth else None
    reference = course.reference()
    laps = {}
    for solver, name in SOLVER_NAMES.items():
        if solver in solvers:
            logger.info("Running %s.", name)
            laps[solver] = course.run(solver, reference, known)
    whole = (1, tile.height, tile.width) == (source.shape[0], *source.shape[2:])
    maps = np.where(missing, np.nan, reference)
    return Results(plan.settings, plan.spectra.names, None if whole else tile, laps, maps, per_pixel, known)


class _Course:
    """One tile's objective."""

    def __init__(self, plan: Plan, source: Source, tile: Tile) -> None:
        self._settings, self._tile = plan.settings, tile
        self._method = StationaryMethod(plan, source)
        self._inside = (..., *tile.within(self._method.context(tile).region))
        exact = replace(plan, settings=replace(plan.settings, solver="fista", tol=1e-9))  # which takes float64
        self._noisy = TileSolver(exact, source).least_squares(tile)[0]

    def reference(self) -> Floats:
        """ADMM in float64, far past the tolerance of the race."""
        tol = max(min(1e-9, 1e-4 * self._settings.tolerance), 1e-13)
        solution = converge(self._start("admm", np.float64), tol, _REFERENCE_ITERATIONS)
        if not solution.residuals[-1] <= max(tol, 1e-2 * self._settings.tolerance):
            raise UnmixError(
                f"the solution that distances are measured to reached only {solution.residuals[-1]:.1e}. "
                "Give a higher --tol."
            )
        return solution.maps[self._inside]

    def run(self, solver: Solver, reference: Floats, truth: Floats | None) -> list[Lap]:
        """The clock runs through the solver's set-up and iterations, and stops while they are measured."""
        list(islice(self._start(solver, self._method.dtype), 2))  # to compile its loops
        length = float(np.linalg.norm(reference)) or 1.0
        laps: list[Lap] = []
        seconds, resumed = 0.0, time.perf_counter()
        for padded, _ in islice(self._start(solver, self._method.dtype), self._settings.max_iter):
            seconds += time.perf_counter() - resumed
            maps = padded[self._inside]
            nmse = None if truth is None else SquaredErrors.between(maps, truth).nmse
            laps.append(Lap(len(laps) + 1, seconds, float(np.linalg.norm(maps - reference)) / length, nmse))
            if laps[-1].distance < self._settings.tolerance:
                break
            resumed = time.perf_counter()
        return laps

    def _start(self, solver: Solver, dtype: type[np.floating]) -> Iterates:
        """With a new Quadratic, or one solver would find what another had cached."""
        return self._method.iterates(self._method.quadratic(self._noisy.astype(dtype), self._tile), solver)


def _middle(shape: tuple[int, int, int, int]) -> Tile:
    planes, _, height, width = shape
    top, left = (max(length - SIDE, 0) // 2 // CELL * CELL for length in (height, width))
    return Tile(planes // 2, top, left, min(height, SIDE), min(width, SIDE))
