"""Means over 8×8 pixels, which have an eighth of the noise and all of any misfit."""

import math

import numpy as np

from gmrf_unmix.detector.sample import Sample
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.noise import Noise

_HARMLESS = 64 / 10  # in a block's noise variance: a tenth of one pixel's
_EXACT = 0.002  # of the signal: an offset lies mostly inside the span, so a small misfit may betray a large one


def block_means(sample: Sample, noise: Noise) -> tuple[Floats, Floats]:
    """The means (channel, block) of the sample's cells, and the variances of their noise."""
    _, _, height, width = sample.cells.shape
    means = sample.cell_means
    shared = noise.colour.of_patterns(np.ones((1, height, width))) if noise.colour else 1
    return means, shared * noise.expected_variance(means.T).T / (height * width)


class Blocks:
    """What `spectra` (channel, component) leave unexplained in the live channels of a sample's blocks.

    All is in units where a block's noise is about 1 in each channel: `moments` are the signal's second moments,
    `energy` is the misfit, and `chance` is what noise, and an inexact noise model, can put into one direction.
    """

    def __init__(self, sample: Sample, noise: Noise, spectra: Floats) -> None:
        self.spectra, self.live = spectra, noise.live
        self.means, variances = (each[noise.live] for each in block_means(sample, noise))
        self.scales = np.sqrt(variances.mean(axis=1))
        relative = variances / self.scales[:, None] ** 2
        weights = 1 / (relative.mean(axis=0) + 0.1)
        weights /= (relative * weights).mean()
        whitened = self.means / self.scales[:, None]
        self.moments = (whitened * weights) @ whitened.T / len(weights) - np.diag((relative * weights).mean(axis=1))
        self._mean, self._weight = (whitened * weights).mean(axis=1), weights.mean()
        self.energy = max(float(self.left_by(spectra)), 0.0)
        crowding = len(self.means) * sample.redundancy / len(weights)
        self.chance = 0.5 + 6 * math.sqrt(crowding) + 2 * crowding

    @property
    def share(self) -> float:
        """The misfit's amplitude over the signal's."""
        return math.sqrt(self.energy / (max(np.trace(self.moments), self.energy) or 1))

    @property
    def fit(self) -> bool:
        """Real dyes vary a little from place to place, which is harmless while it stays well under the noise."""
        strongest, spare = self.strongest_outside(self.spectra), len(self.scales) - self.spectra.shape[1]
        return strongest < self.chance or (strongest < _HARMLESS and self.energy < spare / 2) or self.share < _EXACT

    def strongest_outside(self, spectra: Floats) -> float:
        """The misfit that one more spectrum could remove."""
        return float(np.linalg.eigvalsh(self.outside(self.outside(self.moments, spectra).T, spectra))[-1])

    def left_by(self, spectra: Floats) -> Floats:
        """The misfit of each matrix in (..., channel, component)."""
        span = self._span(spectra)
        return np.asarray(np.trace(self.moments) - np.sum(span * (self.moments @ span), axis=(-2, -1)))

    def left_after(self, offsets: Floats) -> float:
        """The misfit once these are taken off the live channels."""
        direction = self.outside(offsets / self.scales, self.spectra)
        return float(self.energy - direction @ (2 * self._mean - self._weight * direction))

    def common_offset(self) -> tuple[float, float]:
        """The one offset for all channels that leaves the least misfit, and the least that would have shown."""
        direction = self.outside(1 / self.scales, self.spectra)
        leverage = self._weight * direction @ direction + 1e-200
        return float(direction @ self._mean / leverage), math.sqrt(max(self.chance, self.energy) / leverage)

    def outside(self, vectors: Floats, spectra: Floats) -> Floats:
        span = self._span(spectra)
        return np.asarray(vectors - span @ (span.T @ vectors))

    def _span(self, spectra: Floats) -> Floats:
        return np.asarray(np.linalg.qr(spectra[..., self.live, :] / self.scales[:, None])[0])
