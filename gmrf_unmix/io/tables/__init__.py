"""Spectra tables. A file goes through `cells`, `block` and `table`, and meets its stack in `channels`."""

from gmrf_unmix.io.tables.curves import read_curves
from gmrf_unmix.io.tables.pairing import open_with_spectra, read_spectra
from gmrf_unmix.io.tables.table import read_table
from gmrf_unmix.io.tables.write import spreadsheet_text, write_spectra

__all__ = [
    "open_with_spectra",
    "read_curves",
    "read_spectra",
    "read_table",
    "spreadsheet_text",
    "write_spectra",
]
