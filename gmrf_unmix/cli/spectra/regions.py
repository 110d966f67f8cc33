"""`gmrf-unmix spectra regions`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from gmrf_unmix.cli.common import logger
from gmrf_unmix.cli.model_options import detector_options
from gmrf_unmix.cli.spectra.common import PATH, check_output, deliver, open_input, output_options, say_errors
from gmrf_unmix.cli.stack_options import stack_options
from gmrf_unmix.errors import SettingsError, UnmixError, concerning
from gmrf_unmix.model.finding import log
from gmrf_unmix.model.settings import Settings

if TYPE_CHECKING:
    from gmrf_unmix.io.regions import Regions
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
    import numpy as np

    from gmrf_unmix.io.regions import read_regions
    from gmrf_unmix.jobs.spectra_files import SpectraTable
    from gmrf_unmix.model.spectra import Spectra
    from gmrf_unmix.spectra.regions import MarkedStack

    renames = _parse_names(names)
    check_output(out, (path, *labels), overwrite=overwrite)
    with open_input(path, stack_options) as stack:
        marked = read_regions(labels, stack)
        with concerning(labels[0]):
            dyes, empty = _assign(marked, renames, background)
        with concerning(path):
            measured = MarkedStack(stack, settings)
        log(measured.findings, path)
        with concerning(f"{path}: the background"):
            level = measured.background(dyes.pop(empty, None))
        measurements = {}
        for name, region in dyes.items():
            with concerning(f"{path}: '{name}'"):
                measurements[name] = measured.measure(region, level)
    say_errors(measurements, [each.error for each in measurements.values()])
    spectra = Spectra(np.column_stack([each.spectrum for each in measurements.values()]), tuple(measurements))
    warnings = [f"'{name}' {warning}" for name, found in measurements.items() for warning in found.warnings]
    table = SpectraTable.measured_in([stack] * len(measurements), spectra)
    deliver(out, table, warnings, per_exposure=stack_options.per_exposure)


def _parse_names(names: tuple[str, ...]) -> dict[str, str]:
    pairs = [[part.strip() for part in name.split("=", 1)] for name in names]
    for name, pair in zip(names, pairs, strict=True):
        if len(pair) < 2 or not all(pair):
            raise SettingsError(f"--name {name} does not say which region it names. Write --name 1=GFP.")
    return dict(pairs)


def _assign(marked: "Regions", renames: dict[str, str], background: str | None) -> tuple["Regions", str]:
    """The regions under their final names, and the name that the background has, if it is among them."""
    final = {key: renames.get(key, f"region{key}" if key.isdigit() else key) for key in marked}
    named: Regions = {}
    for key, patches in marked.items():
        named.setdefault(final[key], []).extend(patches)
    for key in (*renames, *([background] if background and background not in named else [])):
        if key not in marked:
            raise UnmixError(f"has no region '{key}'. Choose among {', '.join(list(marked)[:12])}.")
    if background is None:
        background = next((name for name in named if name.lower() in ("background", "bg")), "")
    background = final.get(background, background)
    if background:
        logger.info("'%s' is taken off as the background.", background)
    if set(named) == {background}:
        raise UnmixError("marks only the background. Mark a region for each dye too.")
    return named, background
