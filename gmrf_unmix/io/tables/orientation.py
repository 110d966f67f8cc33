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
    # Channels are often named after dyes, so the stack's names count only where nothing says otherwise.
    rows_are_dyes = table.corner == "component" or (columns.are_channels and table.corner != "channel")
    if _holds(rows.names, names) and not rows_are_dyes:
        return table
    if rows.are_channels and not (table.corner == "component" and columns.are_channels):
        return table
    # There are never more dyes than channels, so a tall table is upright, unless the stack says otherwise.
    if height > width and not (columns.are_channels and width in counts and height not in counts):
        return table
    if height == width:
        return _square(table, names)
    if columns.are_channels:
        return table.transposed()
    if height in counts and width not in counts:
        return table
    if not columns.names or (_holds(columns.names, names) and rows.names) or table.corner == "component":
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
    if _holds(columns.names, names):
        if table.corner == "channel":
            raise UnmixError(
                "is square, and its header has the stack's channel names while its 'channel' column has not. "
                "Use the stack's names in that column, or head it 'dye' if each row is a dye."
            )
        return _turned(table, "its header has the stack's channel names")
    if table.corner == "component":
        return _turned(table, "its first column is headed as dyes")
    if table.corner == "channel":
        return table
    return table.warning(
        f"is square, and was read with one row a channel: '{rows.names[0]}' as a channel and '{columns.names[0]}' as "
        "a dye. To settle it, head the first column 'channel', or 'dye' if each row is one."
    )


def _holds(labels: Sequence[str] | None, names: Sequence[str] | None) -> bool:
    """Whether every one of the stack's `names` is among `labels`."""
    if not labels or not names:
        return False
    return set(map(name_key, names)) <= set(map(name_key, labels))


def _turned(table: Table, reason: str) -> Table:
    return table.transposed().warning(f"was read with one row a dye, because {reason}.")
