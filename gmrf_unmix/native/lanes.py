"""Arithmetic on 16 independent problems at once.

A hot loop is written for one window or one pixel, with `Lanes` in place of floats, and so runs on 16 of
them in the processor's vector registers. The functions below say in NumPy what each operation means;
`lowering.py` gives the instructions that stand for them inside a kernel.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gmrf_unmix.model.arrays import Array, Floats

LANES = 16
RUN = 4  # the neighbouring pixels that `gather` and `scatter_add` move in one go
_CACHE_LINE = 64

Lanes = Any  # takes +, -, * and / with other Lanes and with numbers


def scratch(*shape: int, dtype: DTypeLike = np.float32) -> Floats:
    """Zeros of shape (*shape, LANES) for a kernel to work in, starting on a cache line."""
    size = math.prod(shape) * LANES * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(*shape, LANES)


def as_lanes(array: Floats) -> Array:
    """View a (..., LANES) array as an array of Lanes."""
    return array


def lanes_in(array: Floats, shape: tuple[int, ...]) -> Array:
    """`as_lanes` for an array that has this `shape` of them. Loops over it unroll if the shape is constant."""
    return array.reshape(*shape, LANES)


def spread(number: Any) -> Lanes:
    """`number` in every lane."""
    return np.full(LANES, number)


def maximum(first: Lanes, second: Lanes) -> Lanes:
    return np.where(first > second, first, second)


def minimum(first: Lanes, second: Lanes) -> Lanes:
    return np.where(first < second, first, second)


def where_positive(test: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(test > 0, then, otherwise)


def any_positive(test: Lanes) -> bool:
    return bool(np.any(test > 0))


def gather(image: Floats, starts: Array, offset: int) -> tuple[Lanes, ...]:
    """RUN neighbouring values of the flattened image for each lane, from `starts[lane] + offset` on."""
    return tuple(image.ravel()[starts + offset + step] for step in range(RUN))


def scatter_add(image: Floats, starts: Array, offset: int, values: Array) -> None:
    """Add the first RUN Lanes of `values` where `gather` would have read them."""
    for step in range(RUN):
        np.add.at(image.ravel(), starts + offset + step, values[step])
