"""Telling noise from fine signal when there are as many channels as components, and none holds noise alone.

Each rule can only lower the estimate: missing some noise is safer than smoothing signal away.
"""

import numpy as np

from gmrf_unmix.detector.detail import coarse_patterns, finest_detail, squared_frequencies
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.noise_colour import NoiseColour

_QUIET = 0.4  # a little under the lower quartile of noise power, as a share of its mean, over four terms
_UNLIKE = 2.5  # times the median channel's noise
_GROUP, _PLAIN, _LEAST_GROUPS = 16, 6, 8  # cells of one level, and those of them that are kept
_TINY = 1e-24


def plainest(cells: Floats, level: Floats) -> Floats:
    """Of each channel's (channel, cell, y, x) `cells`, those with the least signal among others of their `level`.

    They are chosen by their coarse terms, whose noise, if it is white, says nothing about that of the fine ones.
    """
    channels, count, height, width = cells.shape
    if count < _LEAST_GROUPS * _GROUP or min(height, width) < 8:
        return cells
    coarse = coarse_patterns((height, width)).reshape(-1, height * width).astype(cells.dtype)
    activity = np.square(cells.reshape(channels, count, -1) @ coarse.T, dtype=float).sum(axis=2)
    groups = np.argsort(level, axis=1)[:, count % _GROUP :].reshape(channels, -1, _GROUP)
    own = np.arange(channels)[:, None, None]
    chosen = np.take_along_axis(groups, np.argsort(activity[own, groups], axis=2)[..., :_PLAIN], axis=2)
    return cells[own, chosen].reshape(channels, -1, height, width)


def unshared_part(detail: Floats) -> float:
    """Noise is unrelated between channels, so it is no more of their `detail` than this share."""
    flat = detail.reshape(len(detail), -1).astype(float)
    products = flat @ flat.T
    lengths = np.sqrt(np.diag(products))
    seen = lengths > 0
    if not seen.any() or flat.shape[1] <= 4 * len(flat):
        return 0.0
    return max(float(np.linalg.eigvalsh(products[np.ix_(seen, seen)] / np.outer(lengths[seen], lengths[seen]))[0]), 0)


def flat_share(cells: Floats, detail: Floats, size: float, colour: NoiseColour | None) -> Floats:
    """The share of each channel's `detail` that does not fall with frequency, as signal does: (channel, 1)."""
    finest = np.mean(np.square(detail, dtype=float), axis=(1, 2))
    powers = np.mean(finest_detail(cells, size, 0.75, colour)[0].astype(float) ** 2, axis=1)
    frequencies = squared_frequencies(cells.shape[2:], 0.75, colour)
    flatness = np.zeros(len(finest))
    for channel in np.flatnonzero(finest):
        level = _flat_part(powers[channel] + _TINY, frequencies)
        flatness[channel] = np.clip(level / finest[channel], 0, 1)
    # Where most of the detail is signal the rest is in doubt. A slight slope is as likely a faint colour of the noise.
    believed = np.where(flatness < 0.5, 2 * flatness**2, np.interp(flatness, (0.5, 0.8), (0.5, 1)))
    return np.asarray(believed)[:, None]


def _flat_part(powers: Floats, squares: Floats) -> float:
    """The constant in the best fit of a constant plus a power law."""
    fits = []
    for exponent in (1, 1.5, 2, 3, 4, 6):
        design = np.stack([1 / powers, squares**-exponent / powers], axis=1)
        amounts = np.linalg.lstsq(design, np.ones(len(design)))[0]
        fits.append((float(np.sum((design @ amounts - 1) ** 2)), float(amounts[0])))
    return min(fits)[1]


def robust_shares(power: Floats, level: Floats, gain: Floats, floor: Floats) -> Floats:
    """How much of each channel's line to believe, when sharp detail may have passed for noise.

    Noise is in every cell, so the quieter cells limit it. And channels of one detector are much alike, so one
    that seems far noisier than the rest more likely holds spots.
    """
    expected = np.maximum(gain[:, None] * level + floor[:, None], 0)
    shares = np.ones(len(power))
    for channel, lit in enumerate(expected > np.min(gain) ** 2 / 2):  # where noise is near enough to Gaussian
        if lit.sum() >= 100:
            shares[channel] = min(np.quantile(power[channel, lit] / expected[channel, lit], 0.25) / _QUIET, 1)
    at_same_level = shares * np.maximum(gain * level.mean() + floor, 0) + _TINY
    return np.asarray(shares * np.minimum(_UNLIKE * np.quantile(at_same_level, 0.5, method="lower") / at_same_level, 1))
