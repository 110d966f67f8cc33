"""Filling in the pixels of a TIFF that is already laid out."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tifffile import TiffFile

from gmrf_unmix.io.maps.blueprint import Blueprint
from gmrf_unmix.io.maps.writer import MapWriter, halve
from gmrf_unmix.model.arrays import Array, Floats


@dataclass(frozen=True)
class _Level:
    """Where the tiles of one resolution are: `offsets` is (image, down, across). A strip is one tile."""

    shape: tuple[int, int]
    tile: tuple[int, int]
    offsets: Array
    consecutive: bool = False  # each image is one strip, and follows the one before


class TiffMapWriter(MapWriter):
    """Writes are plain ones, not through a memory map, so that a full disk is an `OSError`.

    `store_ranges`, if there is one, is given each map's least and greatest value at the end.
    """

    def __init__(self, path: Path, blueprint: Blueprint, store_ranges: Callable[[Floats], None] | None = None) -> None:
        super().__init__(blueprint, keeps_ranges=store_ranges is not None)
        with TiffFile(path) as tiff:
            self._pixel = np.dtype(f"{tiff.byteorder}f4")
            self._levels = _find_levels(tiff, blueprint)
        self._store_ranges = store_ranges
        self._file = path.open("r+b")

    def _store(self, plane: int, top: int, left: int, block: Array) -> None:
        level = self._levels[0]
        if level.consecutive and block.shape[1:] == level.shape:
            with self._lock:
                self._file.seek(level.offsets[plane * len(block), 0, 0])
                self._file.write(np.ascontiguousarray(block, self._pixel).data)
            return
        for image, pixels in enumerate(block, plane * len(block)):
            self._store_image(level, image, top, left, pixels)

    def _finish(self, ranges: Floats) -> None:
        for finer, coarser in zip(self._levels, self._levels[1:], strict=False):
            self._reduce(finer, coarser)
        self._close()
        if self._store_ranges:
            self._store_ranges(ranges)

    def _close(self) -> None:
        self._file.close()

    def _store_image(self, level: _Level, image: int, top: int, left: int, pixels: Array) -> None:
        rows, columns = level.tile
        bottom, right = top + pixels.shape[0], left + pixels.shape[1]
        for down in range(top // rows, math.ceil(bottom / rows)):
            for across in range(left // columns, math.ceil(right / columns)):
                y, x = max(top, down * rows), max(left, across * columns)
                part = pixels[y - top : (down + 1) * rows - top, x - left : (across + 1) * columns - left]
                if x % columns == 0 and right == level.shape[1] and part.shape[1] < columns:
                    part = np.pad(part, ((0, 0), (0, columns - part.shape[1])))  # To write it in one piece.
                part = np.ascontiguousarray(part, self._pixel)
                start = level.offsets[image, down, across] + (y % rows * columns + x % columns) * self._pixel.itemsize
                with self._lock:
                    for row, run in enumerate([part] if part.shape[1] == columns else part):
                        self._file.seek(start + row * columns * self._pixel.itemsize)
                        self._file.write(run.data)

    def _reduce(self, finer: _Level, coarser: _Level) -> None:
        rows, columns = finer.tile
        tile = np.empty(finer.tile, self._pixel)
        for (image, down, across), target in np.ndenumerate(coarser.offsets):
            reduced = np.zeros(finer.tile, self._pixel)
            quarters = finer.offsets[image, 2 * down : 2 * down + 2, 2 * across : 2 * across + 2]
            for (i, j), offset in np.ndenumerate(quarters):
                self._file.seek(offset)
                self._file.readinto(tile.data)
                top, left = (2 * down + i) * rows, (2 * across + j) * columns
                half = halve(tile[: finer.shape[0] - top, : finer.shape[1] - left])
                reduced[i * rows // 2 :, j * columns // 2 :][: half.shape[0], : half.shape[1]] = half
            self._file.seek(target)
            self._file.write(reduced.data)


def _find_levels(tiff: TiffFile, blueprint: Blueprint) -> list[_Level]:
    first = tiff.pages.first
    if not first.is_tiled:  # The images follow one another, so the other headers need not be read.
        shape = (first.imagelength, first.imagewidth)
        size = math.prod(shape) * first.bitspersample // 8
        offsets = first.dataoffsets[0] + np.arange(blueprint.images, dtype=np.int64) * size
        return [_Level(shape, shape, offsets.reshape(-1, 1, 1), consecutive=True)]
    levels = []
    for series in tiff.series[0].levels:
        key = series.keyframe
        shape, tile = (key.imagelength, key.imagewidth), (key.tilelength, key.tilewidth)
        offsets = np.array([page.dataoffsets for page in series if page is not None], np.int64)
        levels.append(_Level(shape, tile, offsets.reshape(blueprint.images, math.ceil(shape[0] / tile[0]), -1)))
    return levels
