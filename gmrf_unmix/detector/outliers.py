"""Hot pixels and cosmic rays, of which one is enough to dominate a least-squares fit."""

import numpy as np

from gmrf_unmix.model.arrays import Array, Floats, Mask

_TOWERING = 10.0  # times the next brightest pixels, both counted from the patch's median
_RIVALS = 4  # more hot pixels than this in one patch and channel are the specimen


def usual_peak(patches: Array, rare: float = 0.2) -> float:
    """How far the patches (channel, patch, y, x) rise above their means, all but a `rare` share of them."""
    return float(np.quantile(_peaks(patches).max(axis=0), 1 - rare))


def hot_pixels(patches: Array, usual: float) -> Mask:
    """The (patch, y, x) that stand alone, far above the rest of their patch.

    A few photons in the dark tower too, but not over the stack's `usual` peak.
    """
    hot = np.zeros(patches.shape[1:], bool)
    if hot[0].size <= 8 * _RIVALS or usual <= 0:
        return hot
    for channel, patch in np.argwhere(_peaks(patches) > 3 * usual):
        values = patches[channel, patch] - np.median(patches[channel, patch])
        hot[patch] |= values > max(_TOWERING * np.sort(values, axis=None)[-1 - _RIVALS], usual)
    return hot


def _peaks(patches: Array) -> Floats:
    pixels = patches.reshape(*patches.shape[:2], -1)
    return np.asarray(pixels.max(axis=2) - pixels.mean(axis=2, dtype=np.result_type(pixels, np.float32)))
