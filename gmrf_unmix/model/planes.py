"""How the planes of a stack follow each other, in depth and in time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gmrf_unmix.model.arrays import Array

AxisName = Literal["z", "t"]


@dataclass(frozen=True)
class Axis:
    """Runs of `length` planes, whose numbers lie `stride` apart."""

    name: AxisName
    length: int
    stride: int

    def position(self, plane: int) -> int:
        return plane // self.stride % self.length

    def planes(self, plane: int, start: int, stop: int) -> Array:
        """Those at these positions in the run of `plane`. Past its ends the run is mirrored."""
        return np.asarray(plane + self.stride * (mirrored(np.arange(start, stop), self.length) - self.position(plane)))


@dataclass(frozen=True)
class Planes:
    """frames × slices, with the slices changing fastest. `declared` has those of T and Z that are no guess."""

    frames: int = 1
    slices: int = 1
    declared: str = ""

    def axis(self, name: AxisName) -> Axis:
        """A lone axis that nothing declared is whichever is asked for."""
        if not self.declared and 1 in (self.frames, self.slices):
            return Axis(name, self.frames * self.slices, 1)
        return Axis(name, self.slices, 1) if name == "z" else Axis(name, self.frames, self.slices)


def mirrored(positions: Array, length: int) -> Array:
    """Where an axis of this `length`, mirrored at both ends, has the values for `positions`."""
    repeats, inside = np.divmod(positions, length)
    return np.asarray(np.where(repeats % 2, length - 1 - inside, inside))
