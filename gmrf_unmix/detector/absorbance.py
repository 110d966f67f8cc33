"""Transmitted light. Stains add up in optical density, which is −log10(light / white)."""

from dataclasses import replace

import numpy as np

from gmrf_unmix.detector.sample import Sample
from gmrf_unmix.errors import UnmixError
from gmrf_unmix.model.arrays import Floats, Mask

OPAQUE = 2.5  # the density at which a pixel counts as clipped: under one count in 8 bits, and lost in stray light
_CLEAR = 0.97  # of the light of the brightest blocks


def to_density(light: Floats, white: Floats) -> None:
    """In place, for (channel, ...) less the offset."""
    light /= white.astype(light.dtype).reshape(-1, *[1] * (light.ndim - 1))
    np.log10(np.maximum(light, 10 ** -(OPAQUE + 1), out=light), out=light)
    np.minimum(np.negative(light, out=light), OPAQUE, out=light)


def block_light(sample: Sample) -> Floats:
    """The means (channel, block) of the sample's cells. Glass that saturates the detector is still glass."""
    return (replace(sample, clipped=np.zeros_like(sample.clipped)) if sample.clipped.any() else sample).cell_means


def blank(blocks: Floats) -> Mask:
    """Which of the means (channel, block) are about as bright as the brightest."""
    brightness = blocks.sum(axis=0)
    top = np.quantile(brightness, 0.99)
    return np.asarray(brightness >= min(top, _CLEAR * top))


def find_white(blocks: Floats) -> Floats:
    """Each channel's light through blank glass, which is taken to be the brightest of the `blocks`."""
    white = np.median(blocks[:, blank(blocks)], axis=1)
    if (white <= 0).any():
        raise UnmixError("has a channel without light, so it is no brightfield image. Leave out --absorbance.")
    return np.asarray(white)
