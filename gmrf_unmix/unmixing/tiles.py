"""Cutting a stack into tiles, and reading each with the context around it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gmrf_unmix.model.arrays import Array
from gmrf_unmix.model.settings import Boundary
from gmrf_unmix.model.source import Source

GRID = 32  # tiles start on multiples of this, so that they all share one grid of windows


@dataclass(frozen=True)
class Tile:
    """A rectangle of one plane."""

    plane: int
    top: int
    left: int
    height: int
    width: int

    @property
    def rows(self) -> slice:
        return slice(self.top, self.top + self.height)

    @property
    def columns(self) -> slice:
        return slice(self.left, self.left + self.width)

    def within(self, outer: "Tile") -> tuple[slice, slice]:
        """The rows and columns that this tile takes up in an array of `outer`."""
        shifted = self.grown(outer.top, outer.left, self.height, self.width)
        return shifted.rows, shifted.columns

    def grown(self, above: int, before: int, height: int, width: int) -> "Tile":
        """A tile of a new size that starts further up and left, perhaps outside the plane."""
        return Tile(self.plane, self.top - above, self.left - before, height, width)


def usual_side(channels: int) -> int:
    """The side of a tile. It depends on nothing about the computer, so that the maps do not either."""
    return 512 if channels <= 64 else 256


def cut(shape: tuple[int, int, int, int], side: int) -> list[Tile]:
    """Tiles of at most 1.25 × `side` pixels each way that cover every plane, in reading order."""
    planes, _, height, width = shape
    rows, columns = (_stretches(length, side) for length in (height, width))
    return [
        Tile(plane, top, left, bottom - top, right - left)
        for plane in range(planes)
        for top, bottom in rows
        for left, right in columns
    ]


def _stretches(length: int, side: int) -> list[tuple[int, int]]:
    """A short remainder joins the last whole tile."""
    return list(pairwise([*range(0, max(length - side // 4, 1), side), length]))


def read_tile(source: Source, tile: Tile, boundary: Boundary) -> Array:
    """A new (channel, y, x) array. Where the tile leaves the plane, the plane is mirrored or repeated."""
    _, channels, height, width = source.shape
    block = None
    for rows, row_runs in _spans(tile.rows, height, boundary):
        for columns, column_runs in _spans(tile.columns, width, boundary):
            region = source.read(tile.plane, rows, columns)
            if block is None:
                block = np.empty((channels, tile.height, tile.width), region.dtype)
            for to_rows, from_rows in row_runs:
                for to_columns, from_columns in column_runs:
                    block[:, to_rows, to_columns] = region[:, from_rows, from_columns]
    assert block is not None
    return block


def _spans(wanted: slice, length: int, boundary: Boundary) -> Iterator[tuple[slice, list[tuple[slice, slice]]]]:
    """Each stretch of an axis that must be read, with (to, from) slices that copy it into place."""
    positions = np.arange(wanted.start, wanted.stop)
    repeats, inside = np.divmod(positions, length)
    if boundary == "mirror":
        inside = np.where(repeats % 2, length - 1 - inside, inside)
    runs = np.split(np.arange(len(positions)), np.flatnonzero(np.diff(repeats)) + 1)
    needed = np.flatnonzero(np.bincount(inside))
    for span in np.split(needed, np.flatnonzero(np.diff(needed) > 1) + 1):
        copies = [
            (_as_slice(run), _as_slice(inside[run] - span[0])) for run in runs if span[0] <= inside[run[0]] <= span[-1]
        ]
        yield _as_slice(span), copies


def _as_slice(indices: Array) -> slice:
    first, last = int(indices[0]), int(indices[-1])
    return slice(first, last + 1) if first <= last else slice(first, last - 1 if last else None, -1)
