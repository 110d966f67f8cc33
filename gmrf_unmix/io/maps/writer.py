"""Filling in the pixels of a TIFF that is already laid out."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from tifffile import TiffFile

from gmrf_unmix.io.maps.blueprint import Blueprint
from gmrf_unmix.model.arrays import Array, Floats


@dataclass(frozen=True)
class _Level:
    """Where the tiles of one resolution are: `offsets` is (image, down, across). A strip is one tile."""

    shape: tuple[int, int]
    tile: tuple[int, int]
    offsets: Array


class MapWriter:
    """Takes blocks in any order and from any thread. Leaving it without an error finishes the file.

    Writes are plain ones, not through a memory map, so that a full disk is an `OSError`.
    `store_ranges`, if there is one, is given each map's least and greatest value at the end.
    """

    def __init__(self, path: Path, blueprint: Blueprint, store_ranges: Callable[[Floats], None] | None = None) -> None:
        self._components = len(blueprint.names)
        with TiffFile(path) as tiff:
            self._pixel = np.dtype(f"{tiff.byteorder}f4")
            self._levels = _find_levels(tiff, blueprint)
        self._store_ranges = store_ranges
        self._ranges = np.full((self._components, 2), np.nan)
        self._unwritten = blueprint.images * blueprint.height * blueprint.width
        self._lock = threading.Lock()
        self._file = path.open("r+b")

    def write(self, plane: int, top: int, left: int, block: Array) -> None:
        """Store a (component, y, x) block of `plane` with its corner at (`top`, `left`)."""
        level = self._levels[0]
        components, height, width = block.shape
        if not (
            components == self._components
            and 0 <= plane * components < len(level.offsets)
            and 0 <= top <= level.shape[0] - height
            and 0 <= left <= level.shape[1] - width
        ):
            raise ValueError(f"A block of {block.shape} at plane {plane}, ({top}, {left}) is outside the maps.")
        for image, pixels in enumerate(block, plane * components):
            self._store(level, image, top, left, pixels)
        with self._lock:
            self._unwritten -= block.size
            if self._store_ranges and block.size:
                self._ranges[:, 0] = np.fmin(self._ranges[:, 0], np.fmin.reduce(block, axis=(1, 2)))
                self._ranges[:, 1] = np.fmax(self._ranges[:, 1], np.fmax.reduce(block, axis=(1, 2)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        with self._file:
            if failure is not None:
                return
            if self._unwritten > 0:  # They would read as zeros, which look like a result.
                raise RuntimeError(f"{self._unwritten} pixels of the maps were never written.")
            for finer, coarser in zip(self._levels, self._levels[1:], strict=False):
                self._reduce(finer, coarser)
        if self._store_ranges:
            self._store_ranges(np.nan_to_num(self._ranges))

    def _store(self, level: _Level, image: int, top: int, left: int, pixels: Array) -> None:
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


def halve(pixels: Array) -> Array:
    """The mean of the pixels that are not NaN in each 2 × 2 square."""
    if pixels.shape[0] % 2 or pixels.shape[1] % 2:
        pixels = np.pad(pixels, [(0, length % 2) for length in pixels.shape], mode="edge")
    with np.errstate(invalid="ignore", over="ignore"):
        mean = _sum_squares(pixels) / 4
        if np.isnan(mean).any():
            present = ~np.isnan(pixels)
            return _sum_squares(np.where(present, pixels, 0)) / _sum_squares(present.astype(np.float32))
    return mean


def _sum_squares(pixels: Array) -> Array:
    pairs = pixels[::2] + pixels[1::2]
    return np.asarray(pairs[:, ::2] + pairs[:, 1::2])


def _find_levels(tiff: TiffFile, blueprint: Blueprint) -> list[_Level]:
    levels = []
    for series in tiff.series[0].levels:
        key = series.keyframe
        shape = (key.imagelength, key.imagewidth)
        offsets: Sequence[int]
        if key.is_tiled:
            tile = (key.tilelength, key.tilewidth)
            offsets = [offset for page in series if page is not None for offset in page.dataoffsets]
        else:
            tile, size = shape, math.prod(shape) * key.bitspersample // 8
            offsets = range(key.dataoffsets[0], key.dataoffsets[0] + blueprint.images * size, size)
        grid = (blueprint.images, math.ceil(shape[0] / tile[0]), math.ceil(shape[1] / tile[1]))
        levels.append(_Level(shape, tile, np.array(offsets, np.int64).reshape(grid)))
    return levels
