"""Decoded blocks, kept within a bound so that neighbouring regions need not decode them again."""

import threading
from collections import OrderedDict
from dataclasses import dataclass, field

from gmrf_unmix.io.stack.guard import reading
from gmrf_unmix.io.stack.limits import damaged
from gmrf_unmix.io.stack.pages import Band, Page
from gmrf_unmix.model.arrays import Array


@dataclass
class _Entry:
    size: int
    lock: threading.Lock = field(default_factory=threading.Lock)
    pixels: Array | None = None


class BlockCache:
    """Holds at most `limit` bytes, or one block if that is more. The least recently used goes first."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._entries: OrderedDict[tuple[Page, int, int, int], _Entry] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def copy(self, band: Band, rows: slice, columns: slice, out: Array) -> None:
        """Fill `out` with the stored values of a region of `band`."""
        samples, height, width = band.page.block
        within = band.sample % samples
        for top, rows_in, rows_out in _overlaps(rows, height):
            for left, columns_in, columns_out in _overlaps(columns, width):
                block = self._block(band.page, band.sample - within, top, left)
                out[rows_out, columns_out] = block[within, rows_in, columns_in]

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._size = 0

    def _block(self, page: Page, sample: int, top: int, left: int) -> Array:
        key = (page, sample, top, left)
        with self._lock:
            if (entry := self._entries.get(key)) is None:
                entry = self._entries[key] = _Entry(page.block_bytes)
                self._size += entry.size
            self._entries.move_to_end(key)
            while self._size > self.limit and len(self._entries) > 1:
                self._size -= self._entries.popitem(last=False)[1].size
        with entry.lock:  # A second thread waits for the block instead of decoding it too.
            if entry.pixels is None:
                with reading(page.file.path) as complaints:
                    pixels = page.load(sample, top, left)
                    if complaints:  # Recent tifffile pads a short strip with zeros, and only logs it.
                        raise damaged("a strip or tile does not decode to its full size")
                entry.pixels = pixels
            return entry.pixels


def _overlaps(span: slice, step: int) -> list[tuple[int, slice, slice]]:
    """For each block that `span` meets: its start, and their overlap in the block and in the span."""
    overlaps = []
    for start in range(span.start // step * step, span.stop, step):
        low, high = max(start, span.start), min(start + step, span.stop)
        overlaps.append((start, slice(low - start, high - start), slice(low - span.start, high - span.start)))
    return overlaps
