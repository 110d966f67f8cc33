"""What `run --controls` does before any input: measure the spectra, and save them with the results."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gmrf_unmix.batch.controls import Measured, for_controls, measure_controls
from gmrf_unmix.checks.separability import check_spectra
from gmrf_unmix.errors import SettingsError, concerning
from gmrf_unmix.io.atomic import claimed, refuse_existing
from gmrf_unmix.io.identity import stamp
from gmrf_unmix.io.stack import StackOptions
from gmrf_unmix.io.tables import read_table
from gmrf_unmix.jobs.request import Controls, Input, Request
from gmrf_unmix.jobs.spectra_files import is_as_saved, table_files
from gmrf_unmix.model.colours import component_colours
from gmrf_unmix.model.finding import note
from gmrf_unmix.report.spectra import hard_to_separate

logger = logging.getLogger("gmrf_unmix")


def with_controls(request: Request, paths: Sequence[Path], inputs: Sequence[Input], *, recursive: bool) -> Request:
    """Write the table that `request.spectra` names. What is doubtful in the controls goes into every report."""
    one_file = len(paths) == 1 and paths[0].is_file()
    settings = for_controls(request.settings)
    measured = measure_controls(paths, _options(request.stack_options, one_file), settings, recursive=recursive)
    spectra = measured.table.spectra
    if one_file and len(spectra.names) == 1 and any(each.path.parent == paths[0].parent for each in inputs):
        raise SettingsError(
            f"--controls got only {paths[0]}, and the files beside it would be unmixed. "
            "Give their folder, put the pattern in quotes, or repeat --controls for each file."
        )
    with concerning("the controls"):
        check_spectra(spectra)
    _save(measured, request)
    logger.info("Measured %s from the controls: see %s.", ", ".join(spectra.names), table_files(request.spectra)[1])

    controls = Controls(
        names=tuple(str(stack.path) for stack in measured.stacks),
        stamps=tuple(stamp(file) for stack in measured.stacks for file in stack.files),
        bands=measured.stacks[0].metadata.bands,
        findings=(*measured.findings, *(note("close-spectra", text) for text in hard_to_separate(spectra))),
    )
    return replace(request, controls=controls)


def _options(options: StackOptions, one_file: bool) -> StackOptions:
    """The series of a lone file are the controls. A list of series is otherwise that of the inputs."""
    return replace(options, series="all" if one_file else options.series if isinstance(options.series, int) else None)


def _save(measured: Measured, request: Request) -> None:
    """A table of ours may be replaced by the same again, or by --resume."""
    path, spectra = request.spectra, measured.table.spectra
    colours = component_colours(spectra, request.colours)
    with claimed(path):  # Another run may be halfway through saving the same.
        ours = is_as_saved(path)
        harmless = ours and (request.resume or np.array_equal(read_table(path).values, spectra.matrix))
        refuse_existing(*reversed(table_files(path)), overwrite=request.overwrite or harmless, resumable=ours)
    measured.table.save(path, colours)
