"""How noisy each channel is."""

from dataclasses import dataclass

import numpy as np

from gmrf_unmix.model.arrays import Floats, Mask
from gmrf_unmix.model.settings import NoiseKind


@dataclass(frozen=True, eq=False)
class Noise:
    """variance = max(gain · signal + floor, least), with one value of each a channel.

    `typical` is the mean variance over the stack. Channels that are not `live` hold nothing and get no weight.
    """

    kind: NoiseKind
    gain: Floats
    floor: Floats
    least: Floats
    typical: Floats
    live: Mask

    @property
    def variance(self) -> float:
        """σ², the variance of a channel of weight 1. It ties λ to the data's units."""
        return float(self.typical[self.live].mean())

    @property
    def weights(self) -> Floats:
        """Each channel's weight in the data term. For white noise they are 1, as in the paper."""
        return np.asarray(self.live * self.variance / self.typical)

    def expected_variance(self, signal: Floats) -> Floats:
        """As `variance_at`, but for checks: it follows a photon counter down to where there is no light."""
        least = np.where((self.gain > 0) & (self.floor >= 0), self.least / 1000, self.least)
        return np.asarray(np.maximum(self.gain * signal + self.floor, least))

    def variance_at(self, signal: Floats) -> Floats:
        """The variance by which to weigh `signal`, whose last axis is the channel."""
        return np.asarray(np.maximum(self.gain * signal + self.floor, self.least))
