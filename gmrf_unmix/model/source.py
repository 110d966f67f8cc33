"""Pixels that can be read a region at a time, wherever they are kept."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gmrf_unmix.model.arrays import Array


class Source(Protocol):
    """A sequence of (channel, y, x) planes."""

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(planes, channels, height, width)."""

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def saturation(self) -> float | None:
        """The value at which the detector clips, if it is known."""

    def read(self, plane: int, rows: slice, columns: slice, *, out: Array | None = None) -> Array:
        """A (channel, y, x) region that the caller must not change, unless it is in `out`. Missing pixels are NaN.

        Slices have a start and a stop inside the plane, and no step. Threads may call this at once.
        """


@dataclass(frozen=True, eq=False)
class ArraySource:
    """A (plane, channel, y, x) array as a `Source`."""

    pixels: Array
    saturation: float | None = None

    @property
    def shape(self) -> tuple[int, int, int, int]:
        planes, channels, height, width = self.pixels.shape
        return planes, channels, height, width

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.pixels.dtype

    def read(self, plane: int, rows: slice, columns: slice, *, out: Array | None = None) -> Array:
        region = self.pixels[plane, :, rows, columns]
        return delivered(region, out)


def delivered(region: Array, out: Array | None) -> Array:
    """What `Source.read` returns of a region that is in memory already."""
    if out is None:
        return region
    out[...] = region
    return out
