"""Small copies of one plane and of a cut through a volume, gathered tile by tile, from which pictures are drawn."""

import math

import numpy as np

from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.model.planes import Axis
from gmrf_unmix.unmixing.solve import TileResult

SIDE = 640  # of the largest square copy; a thin one has no more pixels than that
LONGEST = 1600


class Overview:
    """Of the middle plane of a stack of this (planes, channels, height, width).

    Each pixel is the mean of a block of `step` × `step`, so that no thin structure falls between samples.
    """

    def __init__(self, shape: tuple[int, int, int, int], components: int, axis: Axis | None = None) -> None:
        planes, _, self.height, self.width = shape
        self.plane = planes // 2
        self.step = math.ceil(max(math.sqrt(self.height * self.width) / SIDE, max(shape[2:]) / LONGEST))
        size = math.ceil(self.height / self.step), math.ceil(self.width / self.step)
        self._maps = _BlockMeans(components, size, self.step)
        self._residual: _BlockMeans | None = None
        self._variances: _BlockMeans | None = None
        self.axis, self.row = axis, self.height // 2
        cut = axis.planes(self.plane, 0, axis.length)[:: math.ceil(axis.length / SIDE)].tolist() if axis else []
        self._side = {plane: _BlockMeans(components, (1, size[1]), self.step) for plane in cut}

    def add(self, result: TileResult) -> None:
        """Take in a tile. Of other planes, only the row for the side view is kept."""
        tile = result.tile
        for at, plane in enumerate(tile.planes if tile.top <= self.row < tile.top + tile.height else ()):
            if plane in self._side:
                self._side[plane].add(result.maps[:, at, self.row - tile.top, None], 0, tile.left)
        if self.plane not in tile.planes:
            return
        at = tile.planes.index(self.plane)
        self._maps.add(result.maps[:, at], tile.top, tile.left)
        if result.residual is not None:
            self._residual = self._residual or _BlockMeans(1, self._maps.size, self.step)
            self._residual.add(result.residual[:, at] ** 2, tile.top, tile.left)
        if result.uncertainty is not None:
            self._variances = self._variances or _BlockMeans(len(result.maps), self._maps.size, self.step)
            self._variances.add(result.uncertainty[:, at] ** 2, tile.top, tile.left)

    @property
    def maps(self) -> Floats:
        """(component, y, x), NaN where a whole block has no data."""
        return self._maps.means()

    @property
    def side(self) -> Floats | None:
        """(component, plane, x): the cut through the middle `row`, along the `axis`."""
        return np.concatenate([each.means() for each in self._side.values()], axis=1) if self._side else None

    @property
    def residual(self) -> Floats | None:
        """(y, x), if the tiles had one. Blocks give their root mean square, so that noise stays at 1."""
        return np.sqrt(self._residual.means()[0]) if self._residual else None

    @property
    def uncertainty(self) -> Floats | None:
        """(component, y, x), if the tiles had one: that of a single pixel, as each block's root mean square."""
        return np.sqrt(self._variances.means()) if self._variances else None


class _BlockMeans:
    """Running sums, since a block may straddle tiles. A pixel that is missing in one plane is left out of all."""

    def __init__(self, count: int, size: tuple[int, int], step: int) -> None:
        self.size, self._step = size, step
        self._sums = np.zeros((count, *size), np.float32)
        self._counts = np.zeros(size, np.float32)

    def add(self, planes: Floats, top: int, left: int) -> None:
        present = np.asarray(np.isfinite(planes).all(axis=0))
        if not present.all():
            planes = np.where(present, planes, 0)
        for totals, values in ((self._sums, planes), (self._counts, present.astype(np.float32))):
            sums = self._sum_rows(self._sum_rows(values, top).mT, left).mT
            totals[..., top // self._step :, left // self._step :][..., : sums.shape[-2], : sums.shape[-1]] += sums

    def means(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return self._sums / self._counts

    def _sum_rows(self, values: Array, first: int) -> Array:
        """Sum the rows of each block, where the rows are numbered from `first`."""
        step, rows = self._step, values.shape[-2]
        if step == 1:
            return values
        sums = np.zeros((*values.shape[:-2], math.ceil((first % step + rows) / step), values.shape[-1]), np.float32)
        for row in range(min(step, rows)):
            every = values[..., row::step, :]
            sums[..., (first % step + row) // step :, :][..., : every.shape[-2], :] += every
        return sums
