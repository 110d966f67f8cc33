"""What a detector records of maps (component, y, x) through a matrix (channel, component)."""

import numpy as np

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.model.arrays import Floats


def mix(matrix: Floats, maps: Floats) -> Floats:
    """The float32 stack (channel, y, x) without noise."""
    return np.tensordot(matrix.astype(np.float32), maps.astype(np.float32, copy=False), axes=1)


def with_gaussian_noise(clean: Floats, snr: float, seed: int = 0) -> Floats:
    """White noise, `snr` decibels below the mean square of `clean`."""
    power = np.mean([np.square(channel, dtype=float).mean() for channel in clean])
    noisy = _generator(seed).standard_normal(clean.shape, np.float32)
    noisy *= np.sqrt(power) * 10 ** (-snr / 20)
    noisy += clean
    return noisy


def photon_scale(clean: Floats, photons: float) -> float:
    """The factor after which the brightest value of `clean` is `photons`."""
    if clean.min() < 0 or not clean.any():
        raise UnmixError("Photons need a mixture that is bright somewhere and negative nowhere. Use --snr.")
    return photons / float(clean.max())


def with_photon_noise(expected: Floats, seed: int = 0) -> Floats:
    """Poisson counts about `expected`, as float32."""
    rng = _generator(seed)
    return np.stack([rng.poisson(channel).astype(np.float32) for channel in expected])


def _generator(seed: int) -> np.random.Generator:
    """A stream apart from the scene's, which may have the same seed."""
    return np.random.default_rng([seed, 1])
