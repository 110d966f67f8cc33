"""Which side of a table holds the channels."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.tables.labels import Labels, holds, name_key
from gmrf_unmix.io.tables.spillover import has_unit_diagonal, is_from_cytometer, is_spillover
from gmrf_unmix.io.tables.table import Table
from gmrf_unmix.model.finding import note, warning

Rows = Literal["channels", "dyes"]

_SETTLE = "Pass --rows dyes if each row is a dye, or --rows channels to confirm."


def oriented(
    table: Table, counts: Collection[int] = (), names: Sequence[str] | None = None, stated: Rows | None = None
) -> Table:
    """`table` with one row a channel, for a stack with one of these channel `counts`, and these `names`.

    What the user has `stated` the rows to be settles it.
    """
    if stated is not None:
        return table if stated == "channels" else _dyes_to_columns(table)
    height, width = table.values.shape
    rows, columns = table.rows, table.columns
    if is_spillover(table) and table.corner not in ("channel", "component"):
        if height == width:
            return _same_on_both_sides(table)
        if height > width:
            return table
        if is_from_cytometer(table) or not (holds(rows.names, names) and height in counts):
            return table.transposed()  # Not every channel has a dye.
        return _turned(table, "it would have more dyes than channels otherwise")
    # Channels are often named after dyes, so the stack's names count only where nothing says otherwise.
    rows_are_dyes = table.corner == "component" or (columns.are_channels and table.corner != "channel")
    if holds(rows.names, names) and not rows_are_dyes:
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
    if not columns.names or (holds(columns.names, names) and rows.names) or table.corner == "component":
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
        return table if rows.numbers else _named_once(table, names)
    if columns.numbers:
        return _turned(table, "its columns are numbered and its rows named")
    if not columns.names:
        raise UnmixError("is square, and its row names could be dyes or channels. Pass --rows dyes or --rows channels.")
    if holds(columns.names, names):
        if table.corner == "channel":
            raise UnmixError(
                "is square, and its header has the stack's channel names while its 'channel' column has not. "
                "Use the stack's names in that column, or pass --rows dyes if each row is a dye."
            )
        return _turned(table, "its header has the stack's channel names")
    if table.corner == "component":
        return _turned(table, "its first column is headed as dyes")
    if table.corner == "channel":
        return table
    return table.with_finding(warning("table-square", _as_read(table)))


def _same_on_both_sides(table: Table) -> Table:
    """Cytometry programs write such a matrix with one row a dye, and others with one row a channel."""
    by_name = [np.argsort([name_key(name) for name in side.names or ()]) for side in (table.rows, table.columns)]
    values = table.values[np.ix_(*by_name)]
    if np.array_equal(values, values.T):
        return table
    message = f"is square with the same names on both sides, and was read with one row a channel. {_SETTLE}"
    return table.with_finding(warning("table-square", message))


def _named_once(table: Table, names: Sequence[str] | None) -> Table:
    """This is the documented form, but also that of a spillover matrix whose header names both sides."""
    if not (table.columns.names and has_unit_diagonal(table)) or np.array_equal(table.values, table.values.T):
        return table
    as_stack = list(map(name_key, table.columns.names)) == list(map(name_key, names or ()))
    level = warning if as_stack or is_from_cytometer(table) else note
    return table.with_finding(level("table-square", f"is square, and was read with one row a channel. {_SETTLE}"))


def _as_read(table: Table) -> str:
    row, column = (table.rows.names or [""])[0], (table.columns.names or [""])[0]
    return f"is square, and was read with one row a channel: '{row}' as a channel and '{column}' as a dye. {_SETTLE}"


def _dyes_to_columns(table: Table) -> Table:
    height, width = table.values.shape
    if height == width and not (table.rows.names or table.columns.are_channels) and has_unit_diagonal(table):
        table = replace(table, rows=Labels(table.columns.names))  # Each dye is named after its own channel.
    return table.transposed()


def _turned(table: Table, reason: str) -> Table:
    message = f"was read with one row a dye, because {reason}. Pass --rows dyes to confirm."
    return table.transposed().with_finding(warning("table-transposed", message))
