"""Numbers as spreadsheets and scripts spell them."""

import math
import re
from collections.abc import Iterable

from gmrf_unmix.errors import UnmixError

_GROUPED = r"[1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d*)?|(?:\.\d{3})+(?:,\d+)?|(?:[ '’]\d{3})+(?:[.,]\d+)?)"
_NUMBER = re.compile(rf"[-+−]?(?:\d+(?:\.\d*|,\d+)?|[.,]\d+|{_GROUPED})(?:[eE][-+−]?\d+)? ?%?", re.ASCII)
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_BLANKS = frozenset(("", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"))
_PLAIN = str.maketrans("−,", "-.", " '’%")
# The USGS library writes -1.23e34 for a deleted value.
_DELETED = -1e34


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def is_blank(cell: str) -> bool:
    """Whether `cell` stands for a missing value."""
    return cell.lower() in _BLANKS


def is_text(cell: str) -> bool:
    """Whether `cell` is neither a number nor a missing one."""
    return not is_number(cell) and not is_blank(cell)


def thousands_mark(cells: Iterable[str]) -> str:
    """The mark that groups thousands among these numbers, or none. Refuses a 1,234 that nothing explains."""
    decimal: set[str] = set()
    doubtful: dict[str, str] = {}
    counts = False
    for cell in cells:
        counts |= len(cell) == 3 and cell.isdigit()
        marks = re.findall("[.,]", cell)
        if len(marks) > 1:
            return str(marks[0])
        if _EITHER_WAY.fullmatch(cell):
            doubtful[marks[0]] = cell
        else:
            decimal.update(marks)
    if not decimal and not counts:
        decimal = {"."}  # But beside 950, 1.200 may well be a count.
    for mark, cell in doubtful.items():
        if mark not in decimal:
            raise UnmixError(
                f"'{cell}' could be {cell.replace(mark, '')} or {cell.replace(',', '.')}. "
                "Save the table with decimal points and no thousands separators."
            )
    return ""


def to_number(cell: str, thousands: str = "") -> float:
    """The value of a number, or NaN for a missing one."""
    if is_blank(cell):
        return math.nan
    if thousands and (_EITHER_WAY.fullmatch(cell) or len(re.findall("[.,]", cell)) > 1):
        cell = cell.replace(thousands, "")
    try:
        value = float(cell.translate(_PLAIN)) / (100 if cell.endswith("%") else 1)
    except ValueError:
        raise UnmixError(f"'{cell}' is spelled unlike the other numbers. Use one decimal mark.") from None
    if abs(value) > 1e100:
        raise UnmixError(f"'{cell}' is too large to be part of a spectrum. Correct it.")
    return math.nan if value < _DELETED else value
