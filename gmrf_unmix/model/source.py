"""Pixels that can be read a region at a time, wherever they are kept."""

from dataclasses import dataclass
from typing import Protocol

from gmrf_unmix.model.arrays import Array


class Source(Protocol):
    """A sequence of (channel, y, x) planes."""

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(planes, channels, height, width)."""

    @property
    def saturation(self) -> float | None:
        """The value at which the detector clips, if it is known."""

    def read(self, plane: int, rows: slice, columns: slice) -> Array:
        """A (channel, y, x) region that the caller must not change. Missing pixels are NaN.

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

    def read(self, plane: int, rows: slice, columns: slice) -> Array:
        return self.pixels[plane, :, rows, columns]
