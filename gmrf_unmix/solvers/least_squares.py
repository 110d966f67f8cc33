"""From m channels to d planes: the only step that reads the whole stack."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.noise import Noise
from gmrf_unmix.native.kernel import kernel
from gmrf_unmix.native.lanes import LANES, as_lanes, scratch

CELL = LANES  # pixels between the points at which photon weights are worked out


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

    def in_noise_units(self) -> "LeastSquares":
        """The same, for maps divided by `units`."""
        return LeastSquares(self.spectra * self.units, self.noise)

    def maps(self, stack: Floats) -> Floats:
        """Unmix (channel, ...) with one weight a channel."""
        return np.tensordot(self.operator.astype(stack.dtype), stack, 1)

    def locally_weighted_maps(self, stack: Floats) -> Floats:
        """Unmix float32 (channel, y, x) with weights that follow the photon count. Sides are multiples of CELL.

        Half a cell is lost at each border. Weights come from the fitted signal of a whole cell, as weights from
        a pixel's own counts would bias it low, and they are interpolated so that no grid shows.
        """
        half = CELL // 2
        if not self.noise.gain.any():
            return np.ascontiguousarray(self.maps(stack)[:, half:-half, half:-half])
        channels, height, width = stack.shape
        count = len(self.gram)
        cells = stack.reshape(channels, -1, CELL, width).sum(axis=2).reshape(channels, -1, CELL) @ np.ones(
            CELL, np.float32
        )
        signal = np.maximum(cells.T @ self.operator.T / CELL**2, 0) @ self.spectra.T
        weighted = self.spectra.T * (self.noise.live / self.noise.variance_at(signal))[:, None]
        operators = (np.linalg.inv(weighted @ self.spectra) @ weighted).astype(np.float32)
        maps = np.empty((count, height - CELL, width // CELL - 1, CELL), np.float32)
        ramp = scratch(1)
        ramp[0] = (np.arange(CELL) + 0.5) / CELL
        _apply_between_cells(
            stack.reshape(-1)[half : half - CELL].reshape(-1, CELL),
            operators.reshape(height // CELL, width // CELL, count, channels),
            ramp,
            np.empty((width // CELL, count, channels), np.float32),
            maps,
        )
        return maps.reshape(count, height - CELL, -1)


@kernel
def _apply_between_cells(stack: Floats, operators: Floats, ramp: Floats, blended: Floats, maps: Floats) -> None:
    """`stack` is flattened into runs that reach from one cell's centre to the next."""
    runs, across, result = as_lanes(stack), as_lanes(ramp)[0], as_lanes(maps)
    rows, columns, count, channels = operators.shape
    for y in range(result.shape[1]):
        row, down = y // CELL, ramp[0, y % CELL]
        for column in range(columns):
            for i in range(count):
                for channel in range(channels):
                    above = operators[row, column, i, channel]
                    blended[column, i, channel] = above + down * (operators[row + 1, column, i, channel] - above)
        for column in range(columns - 1):
            for i in range(count):
                left = right = across * 0
                for channel in range(channels):
                    pixels = runs[(channel * rows * CELL + y + CELL // 2) * columns + column]
                    left += pixels * blended[column, i, channel]
                    right += pixels * blended[column + 1, i, channel]
                result[i, y, column] = left + across * (right - left)
