"""From m channels to d planes: the only step that reads the whole stack."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.model.noise import Noise
from gmrf_unmix.native.kernel import kernel
from gmrf_unmix.native.lanes import LANES, as_lanes, scratch

CELL = LANES  # pixels between the points at which photon weights are worked out
_BATCH = 4096
_COMPILED_TYPES = (np.uint8, np.uint16, np.float32)  # read as they are; each needs its own compiled code


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Unconstrained unmixing with `spectra` (channel, component), weighted by the noise."""

    spectra: Floats
    noise: Noise

    @cached_property
    def gram(self) -> Floats:
        """WᵀW, with the channels' weights."""
        return np.asarray((self.spectra.T * self.noise.weights) @ self.spectra)

    @cached_property
    def covariance(self) -> Floats:
        """Of the maps' noise at a typical pixel."""
        return np.asarray(self.noise.variance * np.linalg.inv(self.gram), float)

    @cached_property
    def units(self) -> Floats:
        """Each map's noise. Counting in these keeps float32 safe whatever the data's scale."""
        return np.sqrt(np.diag(self.covariance))

    @cached_property
    def operator(self) -> Floats:
        """(component, channel): takes a pixel to its abundances."""
        return np.asarray(np.linalg.solve(self.gram, self.spectra.T * self.noise.weights), float)

    @cached_property
    def covariance_by_colour(self) -> Floats:
        """(colour, d, d): the parts that add up to `covariance`. Each has its own spectrum."""
        if self.noise.colour is None or len(self.noise.colour) == 1:
            return self.covariance[None]
        return np.asarray(np.einsum("ic,jc,c->cij", self.operator, self.operator, self.noise.typical))

    @cached_property
    def gram_by_colour(self) -> Floats:
        """(colour, d, d): the parts that add up to `gram`."""
        if self.noise.colour is None or len(self.noise.colour) == 1:
            return self.gram[None]
        return np.asarray(np.einsum("ci,cj,c->cij", self.spectra, self.spectra, self.noise.weights))

    def in_noise_units(self) -> "LeastSquares":
        """The same, for maps divided by `units`."""
        return LeastSquares(self.spectra * self.units, self.noise)

    def maps(self, stack: Array, dtype: DTypeLike = np.float32) -> Floats:
        """Unmix (channel, ...) with one weight a channel."""
        operator, pixels = self.operator.astype(dtype), stack.reshape(len(stack), -1)
        maps = np.empty((len(operator), pixels.shape[1]), dtype)
        for first in range(0, pixels.shape[1], _BATCH):  # so that pixels are converted within the cache
            batch = np.s_[:, first : first + _BATCH]
            np.matmul(operator, pixels[batch].astype(dtype, copy=False), out=maps[batch])
        return maps.reshape(-1, *stack.shape[1:])

    def locally_weighted_maps(self, stack: Array) -> Floats:
        """Unmix (channel, plane, y, x) with weights that follow the photon count. Sides are multiples of CELL.

        Half a cell is lost at each border. Weights come from the fitted signal of a whole cell, as weights from
        a pixel's own counts would bias it low, and they are interpolated so that no grid shows.
        """
        if not self.noise.gain.any():
            return np.ascontiguousarray(self.maps(stack)[..., CELL // 2 : -CELL // 2, CELL // 2 : -CELL // 2])
        stack = stack if stack.dtype in _COMPILED_TYPES else stack.astype(np.float32)
        (channels, planes, height, width), count = stack.shape, len(self.gram)
        stack = stack.reshape(channels, -1, width)
        rows, columns = planes * height // CELL, width // CELL
        means = np.empty((rows, columns, channels))
        _average_cells(stack, np.empty(width, np.float32), means)
        signal = np.maximum(means @ self.operator.T, 0) @ self.spectra.T
        weighted = self.spectra.T * (self.noise.live / self.noise.variance_at(signal))[..., None, :]
        operators = (np.linalg.inv(weighted @ self.spectra) @ weighted).astype(np.float32)

        maps = np.empty((count, planes, height - CELL, columns - 1, CELL), np.float32)
        ramp = (np.arange(CELL, dtype=np.float32)[None] + 0.5) / CELL
        blended, line = np.empty_like(operators[0]).reshape(-1), scratch(columns - 1, channels)
        _apply_between_cells(stack, operators.reshape(rows, -1), ramp, blended, line, maps)
        return maps.reshape(count, planes, height - CELL, -1)


@kernel
def _average_cells(stack: Array, sums: Floats, means: Floats) -> None:
    rows, columns, channels = means.shape
    for channel in range(channels):
        for row in range(rows):
            for x in range(len(sums)):
                total = np.float32(0)
                for y in range(CELL):
                    total += np.float32(stack[channel, row * CELL + y, x])
                sums[x] = total
            for column in range(columns):
                total = np.float32(0)
                for x in range(CELL):
                    total += sums[column * CELL + x]
                means[row, column, channel] = total / CELL**2


@kernel
def _apply_between_cells(
    stack: Array, operators: Floats, ramp: Floats, blended: Floats, line: Floats, maps: Floats
) -> None:
    """Each row of `operators` is a flattened (cell, component, channel). Lanes reach from one centre to the next."""
    pixels, across, result = as_lanes(line), as_lanes(ramp)[0], as_lanes(maps)
    (count, planes, height, gaps), channels = result.shape, len(stack)
    for line_number in range(planes * height):
        plane, row = divmod(line_number, height)
        y = plane * (height + CELL) + row
        above, below, down = operators[y // CELL], operators[y // CELL + 1], ramp[0, y % CELL]
        for n in range(len(blended)):
            blended[n] = above[n] + down * (below[n] - above[n])
        for channel in range(channels):
            values = stack[channel, y + CELL // 2]
            for gap in range(gaps):
                for x in range(CELL):
                    line[gap, channel, x] = values[CELL // 2 + gap * CELL + x]
        for gap in range(gaps):
            for i in range(count):
                before, after = blended[(gap * count + i) * channels :], blended[((gap + 1) * count + i) * channels :]
                # Odd and even channels have sums of their own, or each addition would wait for the last.
                left = right = odd_left = odd_right = across * 0
                for channel in range(0, channels - 1, 2):
                    left += pixels[gap, channel] * before[channel]
                    right += pixels[gap, channel] * after[channel]
                    odd_left += pixels[gap, channel + 1] * before[channel + 1]
                    odd_right += pixels[gap, channel + 1] * after[channel + 1]
                if channels % 2:
                    left += pixels[gap, channels - 1] * before[channels - 1]
                    right += pixels[gap, channels - 1] * after[channels - 1]
                left, right = left + odd_left, right + odd_right
                result[i, plane, row, gap] = left + across * (right - left)
