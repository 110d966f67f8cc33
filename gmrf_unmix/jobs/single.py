"""One stack, from its file to its results: open → plan → solve and write tile by tile → report."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path

from gmrf_unmix.errors import concerning
from gmrf_unmix.io.atomic import refuse_existing, staged
from gmrf_unmix.io.json_file import write_json
from gmrf_unmix.io.maps import choose_format, map_suffix, open_maps
from gmrf_unmix.io.stack import Stack, stack_stem
from gmrf_unmix.jobs.inputs import open_input, open_truth, plan_for
from gmrf_unmix.jobs.request import Request
from gmrf_unmix.model.colours import component_colours
from gmrf_unmix.report.accuracy import SquaredErrors
from gmrf_unmix.report.document import Report, build_report
from gmrf_unmix.report.overview import Overview
from gmrf_unmix.report.preview import write_preview
from gmrf_unmix.unmixing.convergence import Convergence
from gmrf_unmix.unmixing.plan import Plan
from gmrf_unmix.unmixing.solve import TileResult, TileSolver
from gmrf_unmix.unmixing.threads import in_order, single_threaded_blas
from gmrf_unmix.unmixing.tiles import Tile, cut, usual_side

Errors = tuple[SquaredErrors, SquaredErrors]


class TileJob:
    """Solves a tile and, given a truth, scores it beside per-pixel unmixing."""

    def __init__(self, plan: Plan, stack: Stack, truth: Stack | None, request: Request) -> None:
        residual = request.residual or request.html
        self._solve = TileSolver(plan, stack, uncertainty=request.uncertainty, residual=residual)
        self._solve_per_pixel = TileSolver(plan.per_pixel(), stack)
        self._truth = truth

    def __call__(self, tile: Tile) -> tuple[TileResult, Errors | None]:
        result = self._solve(tile)
        if self._truth is None:
            return result, None
        truth = self._truth.read(tile.plane, tile.rows, tile.columns)
        baseline = self._solve_per_pixel(tile)
        return result, (
            SquaredErrors.between(result.maps, truth),
            SquaredErrors.between(baseline.maps, truth),
        )


class Stopwatch:
    """Seconds by stage."""

    def __init__(self) -> None:
        self._start = time.perf_counter()
        self._seconds = dict.fromkeys(("read", "fit", "solve", "write"), 0.0)
        self._stages: list[str] = []

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        """Time spent in an inner stage does not count for the outer one."""
        start = time.perf_counter()
        self._stages.append(stage)
        yield
        self._stages.pop()
        elapsed = time.perf_counter() - start
        self._seconds[stage] += elapsed
        if self._stages:
            self._seconds[self._stages[-1]] -= elapsed

    def read(self) -> dict[str, float]:
        stages = {**self._seconds, "total": time.perf_counter() - self._start}
        return {stage: round(seconds, 4) for stage, seconds in stages.items()}


def unmix_file(
    path: Path,
    folder: Path,
    request: Request,
    *,
    threads: int,
    overwrite: bool,
    advance: Callable[[float], None],
) -> Report:
    """Write the results for `path` into `folder`. `advance` is told each share of the work that is done."""
    timed = Stopwatch()
    with ExitStack() as resources:
        resources.enter_context(single_threaded_blas())
        with timed("read"):
            stack, spectra, warnings = open_input(path, request)
            resources.enter_context(stack)
            truth = resources.enter_context(open_truth(request.truth, stack, spectra)) if request.truth else None
        with concerning(path):
            map_format = choose_format(request.format, stack.metadata)
        suffix = map_suffix(map_format)
        endings = {
            "abundances": f"abundances{suffix}",
            "uncertainty": request.uncertainty and f"uncertainty{suffix}",
            "residual": request.residual and f"residual{suffix}",
            "preview": "preview.png",
            "html": request.html and "report.html",
            "report": "report.json",
        }
        finals = {kind: folder / f"{stack_stem(path)}.{ending}" for kind, ending in endings.items() if ending}
        refuse_existing(*finals.values(), overwrite=overwrite)
        paths = dict(zip(finals, resources.enter_context(staged(*finals.values())), strict=True))

        with timed("fit"):
            plan = plan_for([stack], spectra, request)

        _, channels, height, width = stack.shape
        tiles = cut(stack.shape, usual_side(channels))
        overview, convergence, errors = Overview(stack.shape, len(spectra.names)), Convergence(), None
        with timed("write"), ExitStack() as files, concerning(path):
            writers = {
                kind: files.enter_context(
                    open_maps(
                        paths[kind],
                        names=names,
                        colours=component_colours(len(names)),
                        height=height,
                        width=width,
                        metadata=stack.metadata,
                        format=map_format,
                    )
                )
                for kind, names in (
                    ("abundances", spectra.names),
                    ("uncertainty", spectra.names),
                    ("residual", ["residual"]),
                )
                if kind in paths
            }
            with timed("solve"):
                for result, scores in in_order(TileJob(plan, stack, truth, request), tiles, threads):
                    with timed("write"):
                        for kind, writer in writers.items():
                            block = result.maps if kind == "abundances" else getattr(result, kind)
                            writer.write(result.tile.plane, result.tile.top, result.tile.left, block)
                    overview.add(result)
                    convergence.add(result.residuals, result.converged)
                    errors = (errors[0] + scores[0], errors[1] + scores[1]) if errors and scores else scores
                    advance(1 / len(tiles))

        named_files = {name: getattr(request, name) for name in ("spectra", "model", "fit_from", "truth")}
        options = {name: file and str(file) for name, file in named_files.items()} | asdict(request.stack_options)
        report = build_report(
            command=request.command,
            stack=stack.describe(),
            options={**options, "format": map_format},
            plan=plan,
            convergence=convergence,
            errors=errors,
            warnings=warnings,
        )
        report["outputs"] = {kind: final.name for kind, final in finals.items()}
        with timed("write"):
            write_preview(paths["preview"], report, overview)
        report["timing"] = timed.read()
        if request.html:
            from gmrf_unmix.report.page import write_page  # brings in matplotlib and Jinja

            write_page(paths["html"], report, overview, plan, stack)
        write_json(paths["report"], report)
    return report
