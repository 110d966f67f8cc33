"""Fill: the one value that a stitcher or a registration writes where nothing was recorded.

A photon counter also gives stretches of zeros, where it is dark. Light fades into those, but stops dead at fill.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gmrf_unmix.model.arrays import Array, Mask

_RUN, _BLOCK = 24, 5  # equal pixels in a row, or on the side of a square, that noise does not give
_TIPS = 20  # how far the tip of a corner is followed beyond those
_MOST_TOGETHER, _MOST_ALONE = 0.4, 0.2  # of the image: more is likelier a photon counter's empty background
_ENOUGH = 48  # patches to judge an edge by
_RARE = 0.005  # of the pixels

# How much to take of the pixels that hold the value. It depends on how often the detector records it too.
Extent = Literal["connected", "blocks", "lines"]


@dataclass(frozen=True)
class Fill:
    """Stretches of `value` in all of the `channels` at once. With a `fringe`, the next pixel was blended with it."""

    value: float
    channels: tuple[int, ...]
    extent: Extent = "connected"
    fringe: bool = False

    def where(self, stack: Array) -> Mask | None:
        """In a (channel, ..., y, x) stack; None if nowhere."""
        equal = _equal(stack, self.value, self.channels)
        if equal is None or not (found := _stretches(equal, self.extent)).any():
            return None
        return _grown(found) if self.fringe else found


def find_fills(patches: Array, valid: Mask) -> tuple[Fill, ...]:
    """The kinds of fill in the `valid` pixels of raw patches (channel, patch, y, x)."""
    everywhere = tuple(range(len(patches)))
    fills, lowest = [], np.fmin.reduce(patches.reshape(len(patches), -1), axis=1)
    for value in dict.fromkeys([0.0, *_commonest_run(patches)]):
        together = _judged(patches, valid, value, everywhere)
        if together and (found := together.where(patches)) is not None:
            fills.append(together)
            valid = valid & ~found
        for channel in everywhere if len(patches) > 1 else ():
            if lowest[channel] == value and (alone := _judged(patches, valid, value, (channel,))):
                fills.append(alone)
    # The sample of a large image may miss a thin border.
    return tuple(fills) if _equal(patches, 0.0, everywhere) is not None else (*fills, Fill(0.0, everywhere, "lines"))


def _commonest_run(patches: Array) -> list[float]:
    """The value, other than zero, that is most often constant from the top or the left of a patch."""
    found = []
    for lines in (patches[:: 1 + len(patches) // 16, :, :16:3], patches[:: 1 + len(patches) // 16, ..., :16:3].mT):
        first = lines[:, :, 0]
        constant = (first != 0) & (lines.shape[2] > 4)
        for later in range(1, lines.shape[2]):
            constant &= lines[:, :, later] == first
        found.append(first[constant])
    values, counts = np.unique(np.concatenate(found), return_counts=True)
    return [float(values[counts.argmax()])] if len(values) else []


def _judged(patches: Array, valid: Mask, value: float, channels: tuple[int, ...]) -> Fill | None:
    """The fill that `value` is in these channels, if it is any."""
    equal, together = _equal(patches, value, channels), len(channels) == len(patches)
    if equal is None or (not together and np.count_nonzero(equal) > 0.6 * equal.size):
        return None
    equal &= valid
    share, most = np.count_nonzero(equal) / equal.size, _MOST_TOGETHER if together else _MOST_ALONE
    plausible = share < most or (together and _stands_on_a_pedestal(patches[:, valid & ~equal], value))
    if not together:  # then only a value that the detector hardly ever records
        plausible &= np.count_nonzero(equal[..., 1:-1] & ~equal[..., 2:] & ~equal[..., :-2]) < _RARE * equal.size / 2
    if plausible and (fringe := _fringe(patches, channels, valid, _stretches(equal, "blocks"), value)) is not None:
        rare = np.mean(equal & ~_stretches(equal, "connected")) < _RARE
        if rare or together:
            return Fill(value, channels, "connected" if rare else "blocks", fringe)
    straight = _cut_off_straight(equal, valid)
    if straight.sum() < 2 or value:
        return None
    lines = _stretches(equal, "lines")
    abrupt = _fringe(patches[:, straight], channels, valid[straight], lines[straight], value) is not None
    return Fill(value, channels, "lines") if abrupt and lines.mean() < _MOST_ALONE else None


def _stands_on_a_pedestal(pixels: Array, value: float) -> bool:
    """Whether the darkest of the (channel, pixel) lie equally far from `value`, as a camera's dark level puts them."""
    heights = (
        np.abs(np.quantile(pixels[:, :: 1 + pixels.size // 100_000], 0.05, axis=1) - value) if pixels.size else [0]
    )
    return len(heights) > 1 and bool(np.min(heights) > 0.7 * np.max(heights))


def _cut_off_straight(equal: Mask, valid: Mask) -> Mask:
    """The patches in which a whole row or column holds the value, and the one beside it hardly ever does."""
    found = np.zeros(len(equal), bool)
    for length, counting in zip(equal.shape[1:], ("pyx->px", "pyx->py"), strict=True):
        # Along a patch's short sides, einsum counts several times faster than a reduction does.
        if length >= _RUN and (whole := np.einsum(counting, equal.view(np.uint8)) == length).any():
            lit = np.einsum(counting, (valid & ~equal).view(np.uint8)) > 0.6 * length
            found |= (whole[:, 1:] & lit[:, :-1] | whole[:, :-1] & lit[:, 1:]).any(axis=1)
    return found


def _fringe(patches: Array, channels: tuple[int, ...], valid: Mask, stretches: Mask, value: float) -> bool | None:
    """Whether the pixels next to the `stretches` were blended with them; None unless noisy data stop dead there."""
    partly = np.flatnonzero(stretches.any(axis=(1, 2)) & (valid & ~stretches).any(axis=(1, 2)))
    partly = partly[:: 1 + len(partly) // _ENOUGH]
    inner, pixels = stretches[partly], patches[:, partly][list(channels)]
    rings = []
    for _ in range(4):
        outer = _grown(inner)
        rings.append(outer & ~inner & valid[partly])
        inner = outer
    if not all(ring.any() for ring in rings):
        return None
    first, second, _, fourth = (np.abs(pixels[:, ring].astype(float) - value) for ring in rings)
    lit = second.any(axis=0).mean() > 0.85
    noisy = np.mean((pixels != np.roll(pixels, (1, 1), (2, 3))).any(axis=0)[rings[-1]]) > 0.5
    fringe = bool(first.sum() < 0.85 * second.mean() * len(first) * np.count_nonzero(first.any(axis=0)))
    clipped = value > 0 and (fringe or second.mean() < value / 2) and value >= np.nanmax(patches)
    abrupt = second.mean() > 0.75 * fourth.mean()
    return fringe if lit and noisy and abrupt and not clipped and _ruled(rings[0]) else None


def _ruled(outline: Mask) -> bool:
    """Whether most of an outline (patch, y, x) is straight, as the edge of a frame is and a specimen's is not."""
    along_axes = sum(np.count_nonzero(_along(outline, 4, axis)) for axis in (1, 2)) > 0.7 * np.count_nonzero(outline)
    widths = [np.linalg.eigvalsh(np.cov(np.nonzero(each)))[0] for each in outline if np.count_nonzero(each) > _RUN // 2]
    return bool(along_axes or (widths and np.quantile(widths, 0.4) < 0.3))


def _equal(stack: Array, value: float, channels: tuple[int, ...]) -> Mask | None:
    equal: Mask = stack[channels[0]] == value
    for channel in channels[1:]:
        if not equal.any():
            return None
        equal &= stack[channel] == value
    return equal if equal.any() else None


def _stretches(equal: Mask, extent: Extent) -> Mask:
    """In (..., y, x): whole rows and columns; or long runs and blocks; or those with all that joins them."""
    found = np.zeros_like(equal)
    if extent == "lines":
        for axis in (-1, -2):
            found |= equal.all(axis=axis, keepdims=True) & (equal.shape[axis] >= _RUN)
        return found
    for height, width in ((1, _RUN), (_RUN, 1), (_BLOCK, _BLOCK)):
        if (starts := _along(_along(equal, width, -1), height, -2)).any():
            padded = np.pad(starts, [(0, 0)] * (equal.ndim - 2) + [(height - 1,) * 2, (width - 1,) * 2])
            found |= ~_along(_along(~padded, width, -1), height, -2)
    if extent == "connected":
        for edge in (np.s_[..., [0, -1], :], np.s_[..., [0, -1]]):  # of a stretch that goes on outside
            found[edge] |= equal[edge]
        for _ in range(_TIPS if (found != equal).any() else 0):
            found = _grown(found) & equal
    return found


def _along(mask: Mask, length: int, axis: int) -> Mask:
    """Whether each run of `length` along `axis` is all true."""
    mask, covered = mask.swapaxes(axis, -1), 1
    while covered < length:
        step = min(covered, length - covered)
        mask, covered = mask[..., step:] & mask[..., :-step], covered + step
    return mask.swapaxes(axis, -1)


def _grown(mask: Mask) -> Mask:
    result = mask.copy()
    result[..., 1:] |= mask[..., :-1]
    result[..., :-1] |= mask[..., 1:]
    result[..., 1:, :] |= mask[..., :-1, :]
    result[..., :-1, :] |= mask[..., 1:, :]
    return result
