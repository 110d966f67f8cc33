"""`gmrf-unmix run`: unmix stacks."""

import json
from pathlib import Path
from typing import Any

import click

from gmrf_unmix.cli.common import command_line, logger, overwrite_option, verbosity_options
from gmrf_unmix.cli.model_options import FILE, model_options
from gmrf_unmix.cli.stack_options import stack_options


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=FILE)
@click.option("--out", required=True, type=FILE, metavar="DIR", help="The folder for the results.")
@model_options()
@stack_options
@click.option("--truth", type=FILE, metavar="MAPS.tif", help="Known maps: adds the error (NMSE) to the report.")
@click.option("--uncertainty", is_flag=True, help="Also write each pixel's standard deviation.")
@click.option("--residual", is_flag=True, help="Also write a map of what the spectra leave unexplained.")
@click.option("--html", is_flag=True, help="Also write a page to look at and send on.")
@click.option(
    "--format",
    type=click.Choice(["auto", "ome", "imagej", "geotiff"]),
    default="auto",
    help="Of the maps. auto is GeoTIFF for a GeoTIFF, and otherwise OME-TIFF.",
)
@overwrite_option
@click.option("--threads", type=click.IntRange(min=1), metavar="N", help="Threads for each input.")
@click.option("--json", "as_json", is_flag=True, help="Print each report as one line of JSON.")
@verbosity_options
def run(
    inputs: tuple[Path, ...], out: Path, overwrite: bool, threads: int | None, as_json: bool, **options: Any
) -> None:
    """Unmix stacks into one map for each component."""
    from rich.console import Console

    from gmrf_unmix.jobs.request import Request
    from gmrf_unmix.jobs.single import unmix_file
    from gmrf_unmix.report.terminal import print_report
    from gmrf_unmix.unmixing.threads import usable_cores

    request = Request(command=command_line(), **options)
    for path in inputs:
        report = unmix_file(
            path,
            out,
            request,
            threads=threads or usable_cores(),
            overwrite=overwrite,
            advance=lambda share: None,
        )
        if as_json:
            click.echo(json.dumps(report))
        elif logger.isEnabledFor(20):
            print_report(report, Console(highlight=False))
        for warning in report["warnings"]:
            logger.warning("%s", warning)
