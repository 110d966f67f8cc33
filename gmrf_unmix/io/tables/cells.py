"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.tables.numbers import is_number
from gmrf_unmix.model.finding import Finding, warning

MAX_BYTES = 8 * 2**20
MAX_LINES = 50_000
MAX_CELLS = 200_000

# Ties go to the first.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


class Row(NamedTuple):
    """A line that holds something. Its cells are trimmed, and the last is not empty."""

    line: int
    cells: list[str]


def read_bytes(path: Path) -> bytes:
    """The whole of a file that is small enough for a table."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UnmixError(f"cannot be read ({error.strerror or error}). Check the path.") from error
    if len(data) > MAX_BYTES:
        raise _too_large(f"{MAX_BYTES // 2**20} MB")
    return data


def decode(data: bytes) -> tuple[str, list[Finding]]:
    """The text with plain line ends, and findings."""
    findings = []
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        message = "is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8."
        findings.append(warning("table-encoding", message))
    if "\0" in text.rstrip("\0"):
        raise UnmixError("is not a text file. Give the spectra as a CSV table.")
    text = re.sub(r"\r\r?\n|\r", "\n", text.rstrip("\0"))
    return text.translate(_INVISIBLE), findings


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of the digits is zero.
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if data[start::2].count(0) > len(data) / 4:
            return encoding
    return "utf-8"


def split_rows(text: str) -> tuple[list[Row], str]:
    """The rows of `text`, and the separator that makes the most numbers of them."""
    if text.count("\n") > MAX_LINES:
        raise _too_large(f"{MAX_LINES:,} lines")
    lines = [line for line in text.split("\n") if re.match(r"(?!\s*#).*\d", line)]
    sample = [line[:1000] for line in lines[:: max(1, len(lines) // 50)]]
    separator = max(_SEPARATORS, key=lambda mark: sum(_score(line, mark) for line in sample))
    if separator == " ":
        text = re.sub(r"[^\S\n]{2,}", " ", text.replace("\t", " "))
    if text.count(separator) > MAX_CELLS:
        raise _too_large(f"{MAX_CELLS:,} cells")
    return _split(text, separator), separator


def _score(line: str, separator: str) -> float:
    """How much `line` looks like a row of values: mostly numbers, and one of them last."""
    line = re.sub(r'"([^"]*)"', lambda quoted: "0" if is_number(quoted[1]) else "text", line)
    numeric = [is_number(cell.strip()) for cell in line.split(separator) if cell.strip()]
    surplus = max(0, numeric.count(True) - numeric.count(False) / 2)
    return surplus if numeric and numeric[-1] else surplus / 10


def _split(text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for record in reader:
            if cells := trimmed(record):
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise UnmixError(f"line {reader.line_num} is not CSV ({error}). Check its quotes.") from error
    return rows


def trimmed(record: Iterable[str]) -> list[str]:
    """The cells with single spaces, and without the empty ones at the end."""
    cells = [" ".join(cell.translate(_INVISIBLE).split()) for cell in record]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _too_large(limit: str) -> UnmixError:
    return UnmixError(f"is over the limit of {limit} for a spectra table. Keep only the spectra you need.")
