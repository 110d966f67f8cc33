"""What the writers of all formats share: checking the blocks, and making a pyramid's next level."""

import threading
from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from gmrf_unmix.io.maps.blueprint import Blueprint
from gmrf_unmix.model.arrays import Array, Floats


class MapWriter(ABC):
    """Takes blocks in any order and from any thread. Leaving it without an error finishes the file."""

    def __init__(self, blueprint: Blueprint, *, keeps_ranges: bool = True) -> None:
        self._blueprint, self._keeps_ranges = blueprint, keeps_ranges
        self._ranges = np.full((len(blueprint.names), 2), np.nan)
        self._unwritten = blueprint.images * blueprint.height * blueprint.width
        self._lock = threading.Lock()

    def write(self, plane: int, top: int, left: int, block: Array) -> None:
        """Store a (component, y, x) block of `plane` with its corner at (`top`, `left`)."""
        blueprint = self._blueprint
        components, height, width = block.shape
        if not (
            components == len(blueprint.names)
            and 0 <= plane * components < blueprint.images
            and 0 <= top <= blueprint.height - height
            and 0 <= left <= blueprint.width - width
        ):
            raise ValueError(f"A block of {block.shape} at plane {plane}, ({top}, {left}) is outside the maps.")
        self._store(plane, top, left, block)
        with self._lock:
            self._unwritten -= block.size
            if self._keeps_ranges and block.size:
                self._ranges[:, 0] = np.fmin(self._ranges[:, 0], np.fmin.reduce(block, axis=(1, 2)))
                self._ranges[:, 1] = np.fmax(self._ranges[:, 1], np.fmax.reduce(block, axis=(1, 2)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        try:
            if failure is None:
                if self._unwritten > 0:  # They would read as zeros, which look like a result.
                    raise RuntimeError(f"{self._unwritten} pixels of the maps were never written.")
                self._finish(np.nan_to_num(self._ranges))
        finally:
            self._close()

    @abstractmethod
    def _store(self, plane: int, top: int, left: int, block: Array) -> None: ...

    @abstractmethod
    def _finish(self, ranges: Floats) -> None:
        """Make the pyramid. `ranges` has each map's least and greatest value, if the writer `keeps_ranges`."""

    @abstractmethod
    def _close(self) -> None: ...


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
