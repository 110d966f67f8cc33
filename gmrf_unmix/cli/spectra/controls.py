"""`gmrf-unmix spectra controls`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from gmrf_unmix.cli.common import logger
from gmrf_unmix.cli.model_options import detector_options
from gmrf_unmix.cli.spectra.common import PATH, check_names, check_output, open_input, output_options
from gmrf_unmix.cli.spectra.measuring import deliver_measurements
from gmrf_unmix.cli.stack_options import stack_options
from gmrf_unmix.errors import UnmixError, concerning
from gmrf_unmix.model.finding import log
from gmrf_unmix.model.settings import Settings

if TYPE_CHECKING:
    from gmrf_unmix.io.stack import Stack, StackOptions


@click.command()
@click.argument("files", nargs=-1, required=True, type=PATH, metavar="FILE...")
@output_options
@detector_options
@stack_options
def controls(
    files: tuple[Path, ...],
    out: Path,
    overwrite: bool,
    settings: Settings,
    stack_options: "StackOptions",
) -> None:
    """Measure spectra from single-dye stacks, named after the files.

    With --series all or a list of series, each is a control, and gives its name.
    An unstained stack gives the spectrum of autofluorescence.
    """
    from gmrf_unmix.io.stack import named_stacks
    from gmrf_unmix.spectra.controls import measure_control

    check_output(out, files, overwrite=overwrite)
    sources = [source for path in files for source in named_stacks(path, stack_options)]
    check_names([source.name for source in sources])
    measurements = {}
    stacks = [open_input(source.path, source.options) for source in sources]
    for source, stack in zip(sources, stacks, strict=True):
        with stack, concerning(source.label):
            _check_same_channels(stack, stacks[0], source.label, sources[0].label)
            measurements[source.name] = found = measure_control(stack, settings)
        log(found.findings, source.label)
    if not stack_options.per_exposure:
        _compare_exposures(stacks)
    deliver_measurements(out, measurements, stacks, per_exposure=stack_options.per_exposure)


def _compare_exposures(stacks: list["Stack"]) -> None:
    """A control that is exposed longer in every channel gives the same spectrum, and is no fault."""
    import numpy as np

    from gmrf_unmix.io.stack.exposures import all_equal, in_milliseconds

    known = [(stack.path, stack.metadata.exposures) for stack in stacks if stack.metadata.exposures]
    for path, exposures in known[1:]:
        if not all_equal(np.divide(exposures, known[0][1])):
            logger.warning(
                "%s has exposures of %s, and %s of %s. Pass --per-exposure to `run`, to correct for that.",
                *(path, in_milliseconds(exposures), known[0][0], in_milliseconds(known[0][1])),
            )


def _check_same_channels(stack: "Stack", first: "Stack", path: str, first_path: str) -> None:
    remedy = "Record every control with the settings of the sample."
    if stack.shape[1] != first.shape[1]:
        raise UnmixError(f"has {stack.shape[1]} channels, but {first_path} has {first.shape[1]}. {remedy}")
    for ours, theirs in zip(stack.metadata.wavelengths or (), first.metadata.wavelengths or (), strict=False):
        if abs(ours - theirs) > 1:
            raise UnmixError(f"has a band at {ours:g} nm where {first_path} has {theirs:g} nm. {remedy}")
    names, first_names = (each.metadata.filter_names or each.metadata.channel_names for each in (stack, first))
    if names and first_names and names != first_names:
        if sorted(names) == sorted(first_names):
            raise UnmixError(f"has the channels of {first_path} in another order. {remedy}")
        logger.warning("%s and %s name their channels differently. They were paired in order.", path, first_path)
