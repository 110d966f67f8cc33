"""Pixels as they lie in a file: pages, made of blocks that can be loaded one at a time."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path
from typing import Any

import numpy as np

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.model.arrays import Array

# Small enough that a patch wastes little, large enough that Python's share of the time is small.
BLOCK_ROWS = 64
BLOCK_BYTES = 4 * 2**20


class File:
    """A file that is opened for each read, so that threads share nothing and many files cost no handles."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._absolute = path.absolute()
        status = path.stat()
        self.size, self._modified = status.st_size, status.st_mtime_ns

    @contextmanager
    def open(self) -> Iterator[BufferedReader]:
        with self._absolute.open("rb") as stream:
            yield stream
            status = os.fstat(stream.fileno())
        if (status.st_size, status.st_mtime_ns) != (self.size, self._modified):
            raise UnmixError("changed while it was being read. Run again when it is complete.")


@dataclass(eq=False)
class Page(ABC):
    """A (sample, y, x) image, cut into blocks of shape `block`; those at its edges may be smaller."""

    file: File
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    block: tuple[int, int, int]

    @abstractmethod
    def load(self, sample: int, top: int, left: int) -> Array:
        """The (sample, y, x) block that starts there, in native byte order."""

    @property
    def block_bytes(self) -> int:
        return math.prod(self.block) * self.dtype.itemsize

    def whole(self) -> Array:
        """The first sample's (y, x) image."""
        _, height, width = self.shape
        rows = [
            [self.load(0, top, left)[0] for left in range(0, width, self.block[2])]
            for top in range(0, height, self.block[1])
        ]
        return np.block(rows)


@dataclass(frozen=True, slots=True)
class Band:
    """One (y, x) image. Its values are `scale` × stored + `offset`, or `lookup`[stored], and missing where `mask` is 0.

    `label` and `exposure`, in seconds, belong here because the user may say which axis holds the channels.
    """

    page: Page
    sample: int = 0
    bits: int | None = None
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    lookup: Array | None = None
    mask: "Band | None" = None
    label: str | None = None
    exposure: float | None = None

    @property
    def rescaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0) or self.lookup is not None

    @property
    def dtype(self) -> np.dtype[Any]:
        """The narrowest type that holds the values."""
        if self.offset:
            return np.dtype(np.float64)
        if self.rescaled or self.nodata is not None or self.mask is not None:
            return np.result_type(self.page.dtype, np.float32)
        return self.page.dtype

    def glimpse(self) -> Array:
        """The stored values of a few blocks along the diagonal: enough to test a header's claim."""
        _, height, width = self.page.shape
        samples, rows, columns = self.page.block
        first = self.sample // samples * samples
        corners = {(height * k // 6 // rows * rows, width * k // 6 // columns * columns) for k in range(1, 6)}
        return np.concatenate([self.page.load(first, *at)[self.sample - first].ravel() for at in corners])


@dataclass(eq=False)
class PlainPage(Page):
    """Uncompressed rows that follow one another from each of `starts`, so that any part can be read."""

    starts: Sequence[int]
    stored: np.dtype[Any]

    def load(self, sample: int, top: int, left: int) -> Array:
        _, height, width = self.shape
        samples, rows, columns = self.block
        pixels = np.empty((min(rows, height - top), min(columns, width - left), samples), self.stored)
        step = samples * self.stored.itemsize
        with self.file.open() as stream:
            for row, part in enumerate([pixels] if columns == width else pixels, top):
                stream.seek(self.starts[sample] + (row * width + left) * step)
                stream.readinto(part.data)
        return np.ascontiguousarray(pixels.transpose(2, 0, 1), self.dtype)


@dataclass(eq=False)
class RowPages(Page):
    """An image with one page for each row, which is how tifffile saves a (y, x, channel) array."""

    rows: Sequence[Page]
    channels_last: bool

    @classmethod
    def of(cls, rows: Sequence[Page], *, channels_last: bool) -> "RowPages":
        first = rows[0]
        channels, width = first.shape[:0:-1] if channels_last else first.shape[1:]
        block = (channels, rows_in_block(channels * width * first.dtype.itemsize), width)
        return cls(first.file, (channels, len(rows), width), first.dtype, block, rows, channels_last)

    def load(self, sample: int, top: int, left: int) -> Array:
        rows = [page.whole() for page in self.rows[top : top + self.block[1]]]
        return np.stack([row.T if self.channels_last else row for row in rows], axis=1)


def rows_in_block(row_bytes: int) -> int:
    """How many rows of that size to load at once."""
    return max(1, min(BLOCK_ROWS, BLOCK_BYTES // row_bytes))


def stored_nodata(value: float, dtype: Any) -> float | None:
    """The value as the pixels would store it; None if no pixel can have it."""
    if dtype.kind == "f":
        # Writers round the most negative float32 to a decimal just beyond it.
        largest = float(np.finfo(dtype).max)
        stored = value if math.isinf(value) else min(max(value, -largest), largest)
        return None if math.isnan(value) else float(dtype.type(stored))
    limits = np.iinfo(np.uint8 if dtype.kind == "b" else dtype)
    return value if value.is_integer() and limits.min <= value <= limits.max else None
