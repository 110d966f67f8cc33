"""Hot pixels and cosmic rays, of which one is enough to dominate a least-squares fit."""

import numpy as np

from gmrf_unmix.model.arrays import Floats, Mask

_TOWERING = 10.0  # times the next brightest pixels, both counted from the patch's median
_RIVALS = 4  # more hot pixels than this in one patch and channel are the specimen
_RARE = 0.2  # of the patches; likewise


def hot_pixels(patches: Floats) -> Mask:
    """The (patch, y, x) that stand alone, far above the rest of a sample (channel, patch, y, x)."""
    channels, count, *shape = patches.shape
    pixels = patches.reshape(channels, count, -1)
    hot = np.zeros(pixels.shape[1:], bool)
    if pixels.shape[2] <= 8 * _RIVALS:
        return hot.reshape(count, *shape)
    means = pixels.mean(axis=2)
    excess = pixels.max(axis=2) - means
    # A few photons in the dark tower too, but not over the stack's bright parts.
    bright = np.quantile(excess.max(axis=0), 1 - _RARE)
    for channel, patch in np.argwhere((excess > 3 * bright) & (bright > 0)):
        values = pixels[channel, patch] - np.median(pixels[channel, patch])
        hot[patch] |= values > _TOWERING * max(np.sort(values)[-1 - _RIVALS], bright / _TOWERING)
    return hot.reshape(count, *shape)
