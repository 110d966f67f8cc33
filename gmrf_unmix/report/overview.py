"""A small copy of one plane of the results, gathered tile by tile, from which pictures are drawn."""

import numpy as np

from gmrf_unmix.unmixing.solve import TileResult


class Overview:
    """Of the middle plane of a stack of this (planes, channels, height, width)."""

    def __init__(self, shape: tuple[int, int, int, int], components: int) -> None:
        planes, _, height, width = shape
        self.plane = planes // 2
        self.step = 2 ** int(np.log2(max(max(height, width) / 400, 1)))
        self.maps = np.zeros((components, -(-height // self.step), -(-width // self.step)), np.float32)

    def add(self, result: TileResult) -> None:
        tile, step = result.tile, self.step
        if tile.plane == self.plane:
            small = result.maps[:, -tile.top % step :: step, -tile.left % step :: step]
            top, left = -(-tile.top // step), -(-tile.left // step)
            self.maps[:, top : top + small.shape[1], left : left + small.shape[2]] = small
