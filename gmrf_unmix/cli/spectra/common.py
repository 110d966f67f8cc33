"""What every `spectra` command does: check its files, and end with a CSV, a plot and the angles."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gmrf_unmix.cli.common import Command, logger, overwrite_option, verbosity_options
from gmrf_unmix.errors import SettingsError, UnmixError
from gmrf_unmix.io.atomic import refuse_existing, staged, writing
from gmrf_unmix.model.finding import log

if TYPE_CHECKING:
    from gmrf_unmix.io.stack import Stack, StackOptions
    from gmrf_unmix.model.arrays import Floats
    from gmrf_unmix.model.spectra import Spectra

PATH = click.Path(path_type=Path)


def output_options(command: Command) -> Command:
    """Add --out, --overwrite, -q and -v."""
    out = click.option(
        "--out", required=True, type=PATH, metavar="CSV", help="The table to write; its plot goes beside it."
    )
    return out(overwrite_option(verbosity_options(command)))


def check_output(out: Path, inputs: Iterable[Path | None], *, overwrite: bool) -> None:
    """Stop before any work if the table or its plot would replace something."""
    from gmrf_unmix.io.tables.exposure_record import record_path

    if out.suffix.lower() == ".png" or not out.name:
        raise SettingsError(f"--out {out} does not name a table. Give a name such as spectra.csv.")
    sources = list(filter(None, inputs))
    for source in sources:
        if source.resolve() == out.resolve().parent:
            raise UnmixError(f"{source}: would count the plot among its channels. Put --out elsewhere.")
    refuse_existing(out, _plot_path(out), record_path(out), overwrite=overwrite, inputs=sources)


def check_names(names: Sequence[str]) -> None:
    """Stop if two spectra would share a name."""
    for name in names:
        if names.count(name) > 1:
            raise UnmixError(f"Two spectra would be called '{name}'. Rename one of the files or columns.")


def open_input(path: Path, options: "StackOptions") -> "Stack":
    """Open a stack of several channels, and pass on what had to be guessed of it."""
    from gmrf_unmix.io.stack import open_stack
    from gmrf_unmix.io.tables.exposure import required_exposures

    stack = open_stack(path, options)
    if stack.shape[1] < 2:
        if options.series is not None:
            raise UnmixError(f"{path}: its series {options.series} has one channel. Choose others with --series.")
        raise UnmixError(f"{path}: has one channel. With one file a channel, give the folder of each stack.")
    if options.per_exposure:
        required_exposures(stack)
    log(stack.findings, path)
    return stack


def deliver(out: Path, spectra: "Spectra", warnings: Iterable[str], exposures: "Floats | None" = None) -> None:
    """Write the table, its plot and any `exposures`; print the angles, the `warnings`, and what is hard to separate."""
    from gmrf_unmix.io.tables import write_spectra
    from gmrf_unmix.io.tables.exposure_record import record_path, write_record
    from gmrf_unmix.model.colours import component_colours
    from gmrf_unmix.report.spectra import angle_table, hard_to_separate, plot_spectra

    records = [] if exposures is None else [record_path(out)]
    with staged(*records, _plot_path(out), out) as (*record, plot, table):
        with writing(plot):
            plot_spectra(plot, spectra, component_colours(spectra))
        with writing(table):
            write_spectra(table, spectra)
        if exposures is not None:
            with writing(record[0]):
                write_record(record[0], spectra, exposures)
    if exposures is None:
        record_path(out).unlink(missing_ok=True)  # It was that of the table which has been replaced.
    if (angles := angle_table(spectra)) and not click.get_current_context().meta.get("quiet"):
        click.echo(angles)
    for warning in (*warnings, *hard_to_separate(spectra)):
        logger.warning(warning)
    logger.info("Wrote %s and %s.", out, _plot_path(out))
    if records:
        logger.info("The exposures are in %s. Keep it beside the table.", records[0])


def deliver_from(
    out: Path, spectra: "Spectra", warnings: Iterable[str], stacks: Sequence["Stack"], *, per_exposure: bool
) -> None:
    """`deliver` spectra that were measured in `stacks`, one each, with the channel labels of the first."""
    import numpy as np

    exposures = np.column_stack([stack.metadata.exposures or np.full(stack.shape[1], np.nan) for stack in stacks])
    if per_exposure:
        spectra, exposures = replace(spectra, matrix=spectra.matrix / exposures), np.ones_like(exposures)
    rows = _file_order(stacks[0])
    deliver(out, _labelled(spectra, stacks[0], rows), warnings, None if np.isnan(exposures).all() else exposures[rows])


def _file_order(stack: "Stack") -> list[int]:
    """`run` reads a table with a row for every channel in the file's order, so it is written in that."""
    rows = list(range(stack.shape[1]))
    return sorted(rows, key=stack.kept_channels.__getitem__) if len(rows) == stack.file_channels else rows


def _labelled(spectra: "Spectra", stack: "Stack", rows: list[int]) -> "Spectra":
    wavelengths, names = stack.metadata.wavelengths or spectra.wavelengths, stack.metadata.channel_names
    if (filters := stack.metadata.filter_names) and len(set(filters)) == len(filters):
        names = filters  # A control's markers are not those of the sample, but its filters are.
    return replace(
        spectra,
        matrix=spectra.matrix[rows],
        wavelengths=wavelengths and tuple(wavelengths[row] for row in rows),
        channel_names=names and tuple(names[row] for row in rows),
    )


def _plot_path(out: Path) -> Path:
    return out.with_suffix(".png")
