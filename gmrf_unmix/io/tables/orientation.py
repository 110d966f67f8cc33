"""Which side of a table holds the channels."""

from collections.abc import Collection, Sequence

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.tables.table import Table

_DOCUMENTED = "Put the dyes' names in the header, and the channels down the first column."


def name_key(name: str) -> str:
    """Channel names are the same whatever their case, spaces and punctuation."""
    return "".join(filter(str.isalnum, name.casefold())) or name


def oriented(table: Table, counts: Collection[int] = (), names: Sequence[str] | None = None) -> Table:
    """`table` with one row a channel, for a stack with one of these channel `counts`, and these `names`."""
    height, width = table.values.shape
    rows, columns = table.rows, table.columns
    if _among(rows.names, names) and (columns.names or columns.numbers or height != width):
        return table
    if rows.are_channels and not (table.corner == "component" and columns.are_channels):
        return table
    # There are never more dyes than channels, so a tall table is upright, unless the stack says otherwise.
    if height > width and not (columns.are_channels and width in counts and height not in counts):
        return table
    if columns.are_channels and (rows.names or height != width):
        return table.transposed()
    if height == width:
        return _square(table, names)
    if height in counts and width not in counts:
        return table
    if not columns.names or (_among(columns.names, names) and rows.names) or table.corner == "component":
        return table.transposed()
    if rows.names and width in counts:
        return _turned(table, f"only its {width} columns fit the stack's channels")
    return table


def _square(table: Table, names: Sequence[str] | None) -> Table:
    rows, columns = table.rows, table.columns
    if len(table.values) == 1:
        return table
    if columns.are_channels and not rows.numbers:
        return _turned(table, "its header reads as channels")
    if not rows.names:
        return table
    if columns.numbers:
        return _turned(table, "its columns are numbered and its rows named")
    if not columns.names:
        raise UnmixError(f"is square, and its row names could be dyes or channels. {_DOCUMENTED}")
    if _among(columns.names, names):
        if table.corner == "channel":
            raise UnmixError(
                "is square, and its header has the stack's channel names while its 'channel' column has not. "
                "Use the stack's names in that column, or head it 'dye' if each row is a dye."
            )
        return _turned(table, "its header has the stack's channel names")
    if table.corner == "component":
        return _turned(table, "its first column is headed as dyes")
    return table


def _among(labels: Sequence[str] | None, names: Sequence[str] | None) -> bool:
    """Whether one of the two lists of names holds the other."""
    if not labels or not names:
        return False
    ours, theirs = set(map(name_key, labels)), set(map(name_key, names))
    return ours <= theirs or theirs <= ours


def _turned(table: Table, reason: str) -> Table:
    return table.transposed().warning(f"was read with one row a dye, because {reason}.")
