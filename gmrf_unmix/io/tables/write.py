"""Write spectra in the documented form."""

import csv
import io
from collections.abc import Callable
from pathlib import Path

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.tables.labels import TEXT_MARK
from gmrf_unmix.io.tables.orientation import oriented
from gmrf_unmix.io.tables.table import parse_table
from gmrf_unmix.model.spectra import Spectra


def spreadsheet_text(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would run it as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@", TEXT_MARK)) or text.startswith(("\t", "\r"))
    return TEXT_MARK + text if risky else text


def write_spectra(path: Path, spectra: Spectra) -> None:
    """One column a component, after a column of wavelengths, channel names or channel numbers."""
    text = _as_csv(spectra, spreadsheet_text, quoted=False)
    if not _reads_back(text, spectra):
        # A dye called "wavelength" or "ch1" would pass for a label.
        text = _as_csv(spectra, lambda name: TEXT_MARK + name, quoted=True)
    path.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def _as_csv(spectra: Spectra, guard: Callable[[str], str], *, quoted: bool) -> str:
    labels: list[float] | list[str]
    if spectra.wavelengths:
        heading, labels = "wavelength", [float(wavelength) for wavelength in spectra.wavelengths]
    elif spectra.channel_names:
        heading, labels = "channel", [guard(name) for name in spectra.channel_names]
    else:
        heading, labels = "channel", [str(number + 1) for number in range(len(spectra.matrix))]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if quoted else csv.QUOTE_MINIMAL)
    writer.writerow([heading, *map(guard, spectra.names)])
    writer.writerows([label, *row] for label, row in zip(labels, spectra.matrix.tolist(), strict=True))
    return text.getvalue()


def _reads_back(text: str, spectra: Spectra) -> bool:
    try:
        table = oriented(parse_table(text))
    except UnmixError:
        return False
    channel_names = None if spectra.wavelengths else spectra.channel_names
    numbers = list(table.rows.numbers or ())
    same_names = (table.columns.names, table.rows.names) == (spectra.names, channel_names)
    same_kind = bool(table.rows.wavelengths) == bool(spectra.wavelengths)
    return same_names and same_kind and numbers == sorted(numbers)
