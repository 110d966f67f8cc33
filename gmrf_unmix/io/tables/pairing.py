"""A table and a stack together make the spectra of that stack."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gmrf_unmix.errors import UnmixError, concerning
from gmrf_unmix.io.stack import Stack, StackOptions, open_channel_files, open_stack
from gmrf_unmix.io.stack.limits import MAX_CHANNELS
from gmrf_unmix.io.tables.channels import Channels, match_rows
from gmrf_unmix.io.tables.curves import curves_in
from gmrf_unmix.io.tables.labels import Labels
from gmrf_unmix.io.tables.orientation import oriented
from gmrf_unmix.io.tables.table import Table, read_table
from gmrf_unmix.model.spectra import Spectra
from gmrf_unmix.spectra.library import Bands, Curve, blocked_bands, integrate

logger = logging.getLogger("gmrf_unmix")


def open_with_spectra(
    source: Path | Sequence[Path], spectra_path: Path, options: StackOptions
) -> tuple[Stack, Spectra, list[str]]:
    """Open a stack, or its list of one file a channel, with spectra that have a row for each channel in order.

    The warnings are about the table; the stack has its own.
    """
    table = read_table(spectra_path)
    if isinstance(source, Path):
        stack = open_stack(source, options, expected_channels=_likely_channels(table))
    else:
        stack = open_channel_files(source, options, expected_channels=_likely_channels(table))
    with concerning(spectra_path):
        return stack, *_spectra_for(stack, table, spectra_path)


def read_spectra(path: Path, channels: int | None = None) -> Spectra:
    """The spectra in a table with one row a channel, with no stack at hand. Warnings are logged."""
    table = read_table(path)
    with concerning(path):
        table = oriented(table, [channels] if channels else [])
        count = channels or len(table.values)
        if count > MAX_CHANNELS:
            raise UnmixError(f"has over {MAX_CHANNELS} channels. Bin it with `spectra library --bands`.")
        spectra, doubts = match_rows(table, Channels(tuple(range(count)), count, Labels()))
    for warning in (*table.warnings, *doubts):
        logger.warning("%s %s", path.name, warning)
    return spectra


def spectra_from_curves(curves: Sequence[Curve], stack: Stack) -> tuple[Spectra, list[str]]:
    """`curves` integrated over the bands of `stack`, and warnings."""
    bands, inferred = _bands(_channels(stack))
    spectra, uncovered = integrate(curves, bands)
    return spectra, inferred + uncovered + blocked_bands(stack, spectra)


def _channels(stack: Stack) -> Channels:
    metadata = stack.metadata
    labels = Labels(metadata.channel_names, wavelengths=metadata.wavelengths, bands=metadata.bands)
    return Channels(tuple(stack.kept_channels), stack.file_channels, labels)


def _bands(channels: Channels) -> tuple[Bands, list[str]]:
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
    return bands, [
        f"The stack gives the centres of its bands and not their edges, so each was taken as {width:.3g} nm "
        "wide. For the real filters, use `spectra library --bands`."
    ]


def _likely_channels(table: Table) -> int:
    try:
        return len(oriented(table, [max(table.values.shape)]).values)
    except UnmixError:
        return len(table.values)  # Square; the stack's channel names may yet say which way up.


def _spectra_for(stack: Stack, table: Table, path: Path) -> tuple[Spectra, list[str]]:
    channels = _channels(stack)
    upright = oriented(table, (len(channels.kept), channels.total), channels.labels.names)
    if upright.rows is not table.rows:
        logger.info("%s has one row a dye, and was transposed.", path.name)
    remarks = list(upright.warnings)
    warnings: list[str] = []
    if _is_finely_sampled(upright, channels):
        logger.info("%s was integrated over the stack's bands, as `spectra library` does.", path.name)
        spectra, warnings = spectra_from_curves(curves_in(upright, path.stem), stack)
    else:
        spectra, doubts = match_rows(upright, channels)
        remarks += doubts
    return spectra, [f"{path.name} {remark}" for remark in remarks] + warnings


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
