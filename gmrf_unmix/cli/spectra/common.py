"""What every `spectra` command does: check its files, and end with a CSV, a plot and the angles."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from warnings import catch_warnings, filterwarnings

import click

from gmrf_unmix.cli.common import Command, logger, overwrite_option, verbosity_options
from gmrf_unmix.errors import SettingsError, UnmixError
from gmrf_unmix.io.atomic import refuse_existing, staged

if TYPE_CHECKING:
    from gmrf_unmix.io.stack import Stack, StackOptions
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
    if out.suffix.lower() == ".png" or not out.name:
        raise SettingsError(f"--out {out} does not name a table. Give a name such as spectra.csv.")
    sources = list(filter(None, inputs))
    for source in sources:
        if source.resolve() == out.resolve().parent:
            raise UnmixError(f"{source}: would count the plot among its channels. Put --out elsewhere.")
    refuse_existing(out, _plot_path(out), overwrite=overwrite, inputs=sources)


def check_names(names: Sequence[str]) -> None:
    """Stop if two spectra would share a name."""
    for name in names:
        if names.count(name) > 1:
            raise UnmixError(f"Two spectra would be called '{name}'. Rename one of the files or columns.")


def open_input(path: Path, options: "StackOptions") -> "Stack":
    """Open a stack of several channels, and pass on what had to be guessed of it."""
    from gmrf_unmix.io.stack import open_stack

    stack = open_stack(path, options)
    if stack.shape[1] < 2:
        raise UnmixError(f"{path}: has one channel. With one file a channel, give the folder of each stack.")
    for warning in stack.warnings:
        logger.warning("%s: %s", path, warning)
    return stack


def deliver(out: Path, spectra: "Spectra", warnings: Iterable[str]) -> None:
    """Write the table and its plot; print the angles, the `warnings`, and what will be hard to separate."""
    from gmrf_unmix.io.tables import write_spectra
    from gmrf_unmix.report.spectra import angle_table, hard_to_separate, plot_spectra

    with staged(_plot_path(out), out) as (plot, table), catch_warnings():
        filterwarnings("ignore", "Glyph")  # A name in a script that the font lacks is still right in the CSV.
        plot_spectra(plot, spectra)
        write_spectra(table, spectra)
    if (angles := angle_table(spectra)) and not click.get_current_context().meta.get("quiet"):
        click.echo(angles)
    for warning in (*warnings, *hard_to_separate(spectra)):
        logger.warning(warning)
    logger.info("Wrote %s and %s.", out, _plot_path(out))


def for_stack(spectra: "Spectra", stack: "Stack") -> "Spectra":
    """With the stack's channel labels. `run` reads a row for every channel in the file's order, so they get that."""
    rows = list(range(stack.shape[1]))
    if len(rows) == stack.file_channels:
        rows.sort(key=lambda row: stack.kept_channels[row])
    wavelengths, names = stack.metadata.wavelengths or spectra.wavelengths, stack.metadata.channel_names
    return replace(
        spectra,
        matrix=spectra.matrix[rows],
        wavelengths=wavelengths and tuple(wavelengths[row] for row in rows),
        channel_names=names and tuple(names[row] for row in rows),
    )


def _plot_path(out: Path) -> Path:
    return out.with_suffix(".png")
