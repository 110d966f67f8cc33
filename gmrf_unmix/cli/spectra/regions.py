"""`gmrf-unmix spectra regions`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from gmrf_unmix.cli.model_options import detector_options
from gmrf_unmix.cli.spectra.common import PATH, check_output, deliver, open_input, output_options, say_errors
from gmrf_unmix.cli.stack_options import stack_options
from gmrf_unmix.errors import SettingsError, concerning
from gmrf_unmix.model.finding import log
from gmrf_unmix.model.settings import Settings

if TYPE_CHECKING:
    from gmrf_unmix.io.stack import StackOptions


@click.command()
@click.argument("path", type=PATH, metavar="STACK")
@click.option(
    "--labels",
    "--rois",
    multiple=True,
    required=True,
    type=PATH,
    metavar="FILE",
    help="A label image, or an ImageJ .roi or .zip file. Repeat it for more files.",
)
@click.option(
    "--name",
    "names",
    multiple=True,
    metavar="REGION=NAME",
    help="Name a label or a ROI, as in 1=GFP. Regions of one name are pooled.",
)
@click.option("--background", metavar="REGION", help="The label or ROI that holds no dye.")
@output_options
@detector_options
@stack_options
def regions(
    path: Path,
    labels: tuple[Path, ...],
    names: tuple[str, ...],
    background: str | None,
    out: Path,
    overwrite: bool,
    settings: Settings,
    stack_options: "StackOptions",
) -> None:
    """Measure spectra from regions that each hold one dye."""
    from gmrf_unmix.io.regions import read_regions
    from gmrf_unmix.jobs.regions import measure_regions, name_regions
    from gmrf_unmix.jobs.spectra_files import SpectraTable
    from gmrf_unmix.spectra.regions import MarkedStack

    renames = _parse_names(names)
    check_output(out, (path, *labels), overwrite=overwrite)
    with open_input(path, stack_options) as stack:
        marked = read_regions(labels, stack)
        with concerning(labels[0]):
            dyes, empty = name_regions(marked, renames, background)
        with concerning(path):
            measured = MarkedStack(stack, settings)
        log(measured.findings, path)
        spectra, errors, warnings = measure_regions(measured, dyes, empty, path)
    say_errors(spectra.names, errors)
    table = SpectraTable.measured_in([stack] * len(spectra.names), spectra)
    deliver(out, table, warnings, per_exposure=stack_options.per_exposure)


def _parse_names(names: tuple[str, ...]) -> dict[str, str]:
    pairs = [[part.strip() for part in name.split("=", 1)] for name in names]
    for name, pair in zip(names, pairs, strict=True):
        if len(pair) < 2 or not all(pair):
            raise SettingsError(f"--name {name} does not say which region it names. Write --name 1=GFP.")
    return dict(pairs)
