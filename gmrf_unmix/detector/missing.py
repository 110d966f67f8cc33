"""Pixels without data: which they are, and how the transforms, which cannot leave them out, get across them."""

from dataclasses import dataclass, replace

import numpy as np

from gmrf_unmix.detector.fill import Fill, find_fills
from gmrf_unmix.model.arrays import Array, Mask

_VAST = 1e6  # times the stack's bright values


@dataclass(frozen=True)
class Gaps:
    """NaN is missing, and so are `nodata` and values outside the `sane` range. `fills` were never recorded."""

    nodata: float | None = None
    sane: tuple[float, float] = (-np.inf, np.inf)
    fills: tuple[Fill, ...] = ()

    def missing_samples(self, stack: Array) -> Mask | None:
        """In the shape of `stack`; None if there is none."""
        lowest, highest = self.sane
        unsigned = stack.dtype.kind == "u" and lowest < 0
        if self.nodata is None and (unsigned or lowest < float(stack.min())) and float(stack.max()) < highest:
            return None
        with np.errstate(over="ignore"):
            missing: Mask = ~((lowest < stack) & (stack < highest))
            if self.nodata is not None:
                missing |= stack == self.nodata
        return missing if missing.any() else None

    def missing(self, stack: Array) -> Mask | None:
        """The pixels of (channel, ...) that are missing in any channel."""
        samples = self.missing_samples(stack)
        return None if samples is None else np.asarray(samples.any(axis=0))

    def fill(self, stack: Array) -> Mask | None:
        """The pixels of (channel, ..., y, x) that hold fill in any channel."""
        return either(*(each.where(stack) for each in self.fills))

    def empty(self, patches: Array) -> Mask:
        """Which of the patches (channel, ..., y, x) hold no data at all."""
        gaps = either(self.missing(patches), self.fill(patches))
        return np.zeros(patches.shape[1:-2], bool) if gaps is None else np.asarray(gaps.all(axis=(-2, -1)))


def either(*masks: Mask | None) -> Mask | None:
    """Their union, where None stands for an empty one."""
    present = [each for each in masks if each is not None]
    return np.logical_or.reduce(present) if present else None


def find_gaps(patches: Array, nodata: float | None) -> Gaps:
    """From raw patches (channel, patch, y, x)."""
    gaps = Gaps(nodata)
    gaps = replace(gaps, sane=_sane_range(patches, gaps.missing(patches)))
    missing = gaps.missing(patches)
    return replace(gaps, fills=find_fills(patches, np.ones(patches.shape[1:], bool) if missing is None else ~missing))


def _sane_range(patches: Array, missing: Mask | None) -> tuple[float, float]:
    """Light is not negative, beyond its noise. It can be very bright, but not the same in every channel."""
    pixels = patches.reshape(len(patches), -1) if missing is None else patches[:, ~missing]
    if not pixels.size:
        return -np.inf, np.inf
    some, top = pixels[:, :: 1 + pixels.size // 50_000].astype(float), float(pixels.max())
    usual = some[(some > some.min()) & (some < top) & (some != 0)]
    if usual.size < 32:
        return -np.inf, np.inf
    dark, bright = np.quantile(usual, (0.01, 0.99))
    size = max(bright, -dark)
    highest = _VAST * size
    if top > 20 * size and (topmost := (pixels == top).all(axis=0)).any():
        highest = min(highest, top) if top > 20 * pixels[:, ~topmost].max() else highest
    return float(20 * min(dark, 0) - size / 2), float(highest)


def bridge(stack: Array, gaps: Mask) -> None:
    """Overwrite the `gaps` of (channel, ..., y, x) with a mirror image of the data around them, as at a border.

    Level and noise then carry on across a gap, and it does not darken its neighbours.
    """
    if gaps.ndim > 2:
        for plane in np.flatnonzero(gaps.reshape(len(gaps), -1).any(axis=1)):
            bridge(stack[:, plane], gaps[plane])
        return
    if gaps.all():
        stack.fill(0)
        return
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)[:, gaps]
    last = np.array(gaps.shape)[:, None] - 1
    mirrored = np.clip(2 * nearest - np.nonzero(gaps), 0, last)
    rows, columns = np.where(gaps[tuple(mirrored)], nearest, mirrored)
    stack[:, gaps] = stack[:, rows, columns]
