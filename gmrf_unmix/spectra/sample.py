"""A bounded sample of a stack of any size."""

from collections.abc import Iterator

import numpy as np

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.source import Source

SAMPLE_VALUES = 2**23


def sample_tiles(source: Source, *, values: int = SAMPLE_VALUES) -> Iterator[Floats]:
    """Float32 (channel, y, x) tiles with about this many `values` in all; the whole stack, if it fits."""
    planes, channels, height, width = source.shape
    side = int(np.clip(np.sqrt(values / channels / 16), 16, 256))
    grid = (planes, -(-height // side), -(-width // side))
    count = int(np.prod(grid))
    wanted = int(np.ceil(count * min(1, values / (planes * channels * height * width))))
    for tile in np.sort(np.random.default_rng(0).choice(count, wanted, replace=False)):
        plane, row, column = map(int, np.unravel_index(tile, grid))
        rows = slice(row * side, min((row + 1) * side, height))
        columns = slice(column * side, min((column + 1) * side, width))
        yield source.read(plane, rows, columns).astype(np.float32)
