"""A table and a stack together make the spectra of that stack."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gmrf_unmix.errors import UnmixError, concerning
from gmrf_unmix.io.stack import Stack, StackOptions, open_channel_files, open_stack
from gmrf_unmix.io.stack.limits import MAX_CHANNELS
from gmrf_unmix.io.tables.channels import Channels, match_rows, spectra_in
from gmrf_unmix.io.tables.curves import curves_in
from gmrf_unmix.io.tables.exposure import at_exposures, compare_exposures
from gmrf_unmix.io.tables.labels import Labels, holds
from gmrf_unmix.io.tables.orientation import Rows, oriented
from gmrf_unmix.io.tables.spillover import check_not_inverted, without_absent_dyes
from gmrf_unmix.io.tables.table import Table, about, read_table
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.finding import Finding, log, warning
from gmrf_unmix.model.spectra import Spectra
from gmrf_unmix.spectra.library import Bands, Curve, blocked_bands, integrate

logger = logging.getLogger("gmrf_unmix")


def open_with_spectra(
    source: Path | Sequence[Path], spectra_path: Path, options: StackOptions, rows: Rows | None = None
) -> tuple[Stack, Spectra, list[Finding]]:
    """Open a stack, or its list of one file a channel, with spectra that have a row for each channel in order.

    `rows` is what the user says that the table's rows are. The findings are about the table; the stack has its own.
    """
    table = read_table(spectra_path)
    if isinstance(source, Path):
        stack = open_stack(source, options, expected_channels=_likely_channels(table, rows))
    else:
        stack = open_channel_files(source, options, expected_channels=_likely_channels(table, rows))
    try:
        with concerning(spectra_path):
            spectra, measured, findings = _spectra_for(stack, table, spectra_path, rows)
    except UnmixError as error:
        # The first series is often an overview, with other channels than the rest.
        if others := [each.message for each in stack.findings if each.code == "series-unread"]:
            raise UnmixError(f"{error} Or another series of {stack.files[0].name} is meant. {others[0]}") from error
        raise
    if options.per_exposure:
        spectra, remarks = at_exposures(spectra, measured, stack)
    else:
        remarks = compare_exposures(spectra, measured, stack)
    return stack, spectra, findings + about(spectra_path, remarks)


def read_spectra(path: Path, channels: int | None = None, rows: Rows | None = None) -> Spectra:
    """The spectra in a table with one row a channel, with no stack at hand. Warnings are logged."""
    table = read_table(path)
    with concerning(path):
        table = oriented(table, [channels] if channels else [], stated=rows)
        count = channels or len(table.values)
        if count > MAX_CHANNELS:
            raise UnmixError(f"has over {MAX_CHANNELS} channels. Bin it with `spectra library --bands`.")
        unnamed = Channels(tuple(range(count)), count, Labels())
        order, doubts = match_rows(table, unnamed)
        spectra = spectra_in(table, order, unnamed)
    log(about(path, [each for each in (*table.findings, *doubts) if each.level == "warning"]))
    return spectra


def spectra_from_curves(curves: Sequence[Curve], stack: Stack) -> tuple[Spectra, list[Finding]]:
    """`curves` integrated over the bands of `stack`, and findings."""
    bands, inferred = _bands(_channels(stack))
    spectra, uncovered = integrate(curves, bands)
    if not stack.metadata.wavelengths:  # Nested windows, whose middles would mean nothing.
        spectra = replace(spectra, wavelengths=None)
    return spectra, inferred + uncovered + blocked_bands(stack, spectra)


def _channels(stack: Stack) -> Channels:
    metadata = stack.metadata
    labels = Labels(metadata.channel_names, wavelengths=metadata.wavelengths, bands=metadata.bands)
    return Channels(tuple(stack.kept_channels), stack.file_channels, labels)


def _bands(channels: Channels) -> tuple[Bands, list[Finding]]:
    """The edges of the stack's bands, and a warning if they had to be inferred from centres."""
    if channels.labels.bands:
        return channels.labels.bands, []
    if not channels.labels.wavelengths:
        raise UnmixError("carries no wavelengths. Give the detector's bands with --bands.")
    centres, widths = np.array(channels.labels.wavelengths), channels.widths
    width = float(widths.min()) if len(centres) > 4 else min(float(widths.min()), 30)
    bands = [(centre - width / 2, centre + width / 2) for centre in centres.tolist()]
    if len(centres) > 4 and np.median(widths) < 1.2 * width:
        return bands, []
    message = (
        f"The stack gives the centres of its bands and not their edges, so each was taken as {width:.3g} nm "
        "wide. For the real filters, use `spectra library --bands`."
    )
    return bands, [warning("band-edges-guessed", message)]


def _likely_channels(table: Table, rows: Rows | None) -> int:
    try:
        return len(oriented(table, [max(table.values.shape)], stated=rows).values)
    except UnmixError:
        return len(table.values)  # Square; the stack's channel names may yet say which way up.


def _spectra_for(stack: Stack, table: Table, path: Path, rows: Rows | None) -> tuple[Spectra, Floats, list[Finding]]:
    """The spectra, the exposure with which each value was measured (NaN if unknown), and findings."""
    channels = _channels_as_named_in(table, stack)
    upright = oriented(table, (len(channels.kept), channels.total), channels.labels.names, rows)
    if upright.rows is not table.rows and rows is None:
        logger.info("%s has one row a dye, and was transposed.", path.name)
    if _is_finely_sampled(upright, channels):
        logger.info("%s was integrated over the stack's bands, as `spectra library` does.", path.name)
        curves, remarks = curves_in(upright, path.stem)
        spectra, findings = spectra_from_curves(curves, stack)
        return spectra, np.ones_like(spectra.matrix), about(path, [*upright.findings, *remarks]) + findings
    upright = without_absent_dyes(upright, channels.labels.names, selected=len(channels.kept) < channels.total)
    order, doubts = match_rows(upright, channels)
    spectra = spectra_in(upright, order, channels)
    measured = np.full_like(spectra.matrix, np.nan) if upright.exposures is None else upright.exposures[order]
    return spectra, measured, about(path, [*upright.findings, *doubts, *check_not_inverted(spectra.matrix)])


def _channels_as_named_in(table: Table, stack: Stack) -> Channels:
    """Channels that are named after their markers may be known to the table by their filters."""
    channels, filters = _channels(stack), stack.metadata.filter_names
    if holds(table.rows.names, channels.labels.names):
        return channels
    if holds(table.rows.names, filters) or (table.corner != "channel" and holds(table.columns.names, filters)):
        return replace(channels, labels=replace(channels.labels, names=filters))
    return channels


def _is_finely_sampled(table: Table, channels: Channels) -> bool:
    """Whether the table has about two rows or more for each of the stack's bands."""
    if not (table.rows.wavelengths and channels.labels.wavelengths) or table.rows.bands:
        return False
    wavelengths, centres = np.sort(table.rows.wavelengths), np.array(channels.labels.wavelengths)
    if len(wavelengths) <= max(channels.total, 9):
        return False
    # The libraries of minerals sample the far infrared coarsely, so only rows near the bands count.
    gaps = np.diff(wavelengths)[np.searchsorted(wavelengths, centres).clip(1, len(wavelengths) - 1) - 1]
    return bool(np.median(gaps / channels.widths) <= 0.55 or len(wavelengths) > 2 * channels.total + 100)
