"""Patches from all over a stack. Everything is fitted on them, so a fit costs the same for any size of image."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmrf_unmix.detector.missing import fill_missing
from gmrf_unmix.detector.outliers import hot_pixels
from gmrf_unmix.errors import UnmixError
from gmrf_unmix.model.arrays import Array, Floats, Mask
from gmrf_unmix.model.source import Source

PATCH = 32
_CELL = 8
_MOST_VALUES = 8_000_000
_PATCH_COUNTS = (64, 1024)
_MOST_THIN_PATCHES = 8192  # of an image that is narrower than a patch


@dataclass(frozen=True, eq=False)
class Sample:
    """float32 `patches` (channel, patch, y, x), less the offset. The masks are (patch, y, x).

    `missing` pixels are filled in, and `hot` ones are as recorded. Small images give overlapping patches:
    `redundancy` is how often a pixel recurs.
    """

    patches: Floats
    missing: Mask
    clipped: Mask
    hot: Mask
    redundancy: float

    @cached_property
    def cells(self) -> Floats:
        """Blocks of up to 8×8 pixels, (channel, cell, y, x), without a flawed pixel if there are enough."""
        flaws = _split(self.missing | self.clipped | self.hot).mean(axis=(1, 2))
        cells = _split(self.patches)
        return cells[:, _soundest(flaws)] if flaws.any() else cells

    def whole_patches(self) -> Floats:
        """The patches without a missing or hot pixel, or else those with the fewest."""
        gaps = (self.missing | self.hot).mean(axis=(1, 2))
        return self.patches[:, _soundest(gaps)] if gaps.any() else self.patches


def most_pixels(channels: int) -> int:
    """The size of a sample of a large stack."""
    return int(np.clip(_MOST_VALUES // (channels * PATCH**2), *_PATCH_COUNTS)) * PATCH**2


def detector_range(
    sources: Sequence[Source], offset: float | Sequence[float], saturation: float | None
) -> tuple[Floats, Floats]:
    """Each channel's offset, and its clipping level less that. The sources' own limit serves if none is given."""
    channels = sources[0].shape[1]
    if np.size(offset) not in (1, channels):
        raise UnmixError(f"--offset has {np.size(offset)} values. Give one, or one a channel ({channels}).")
    offsets = np.broadcast_to(np.array(offset, float), channels)
    limit = saturation or min(source.saturation or np.inf for source in sources)
    if limit <= offsets.max():
        raise UnmixError(f"--offset is not below the detector's limit of {limit:g}. Give the dark level.")
    return offsets, limit - offsets


def draw_sample(sources: Sequence[Source], offsets: Floats, ceilings: Floats) -> Sample:
    """Sample all planes of `sources`, the same way each time. `offsets` and `ceilings` have a value a channel."""
    height, width = (min(PATCH, *(source.shape[axis] for source in sources)) for axis in (2, 3))
    wanted = min(most_pixels(len(offsets)) // (height * width), _MOST_THIN_PATCHES)
    share = -(-wanted // len(sources))
    # A slide may be nearly all nodata: then look again, more closely.
    for effort in (1, 4, 16):
        found = [
            patch
            for source in sources
            for patch in _patches(source, range(source.shape[0]), height, width, share * effort)
        ]
        if len(found) >= share // 4:
            break
    if not found:
        raise UnmixError(_why_empty(sources[0], height, width))
    found = found[:: max(1, len(found) // wanted)]
    patches = np.stack([pixels for pixels, _ in found], axis=1, dtype=np.result_type(found[0][0], np.float32))
    if offsets.any():
        patches -= offsets.astype(patches.dtype)[:, None, None, None]
    patches = patches.astype(np.float32, copy=False)
    missing = np.stack([np.zeros((height, width), bool) if mask is None else mask for _, mask in found])
    clipped = (patches >= ceilings.astype(np.float32)[:, None, None, None]).any(axis=0)
    available = sum(source.shape[0] * source.shape[2] * source.shape[3] for source in sources)
    return Sample(patches, missing, clipped & ~missing, hot_pixels(patches), max(1.0, missing.size / available))


def _why_empty(source: Source, height: int, width: int) -> str:
    top, left = (source.shape[2] - height) // 2, (source.shape[3] - width) // 2
    empty = np.isfinite(source.read(0, slice(top, top + height), slice(left, left + width))).sum(axis=(1, 2)) == 0
    if 0 < empty.sum() < len(empty):
        listed = ",".join(map(str, np.flatnonzero(empty) + 1))
        return f"channel {listed} is all NaN or nodata, which leaves no whole pixel. Pass --drop-channels {listed}."
    return "no pixel with data was found: all are NaN or nodata. Check the file, or crop it."


def plane_mean(source: Source, plane: int) -> Floats:
    """Each channel's mean over patches of one plane; NaN if they hold no data."""
    _, channels, height, width = source.shape
    found = _patches(source, range(plane, plane + 1), min(PATCH, height), min(PATCH, width), _PATCH_COUNTS[1])
    means = [pixels.mean(axis=(1, 2), dtype=float) for pixels, _ in found]
    return np.asarray(np.mean(means, axis=0)) if means else np.full(channels, np.nan)


def _patches(source: Source, planes: range, height: int, width: int, count: int) -> list[tuple[Array, Mask | None]]:
    found = []
    for plane, top, left in _positions((len(planes), *source.shape[2:]), height, width, count):
        pixels = np.array(source.read(planes[plane], slice(top, top + height), slice(left, left + width)))
        missing = fill_missing(pixels)
        if missing is None or not missing.all():
            found.append((pixels, missing))
    return found


def _positions(shape: tuple[int, int, int], height: int, width: int, count: int) -> list[tuple[int, int, int]]:
    """Corners on a grid half a patch apart: all of them, or one at random from each of `count` stretches."""
    planes, full_height, full_width = shape
    tops, lefts = (
        np.linspace(0, full - side, math.ceil(2 * (full - side) / side) + 1).round().astype(int)
        for full, side in ((full_height, height), (full_width, width))
    )
    total = planes * len(tops) * len(lefts)
    edges = np.linspace(0, total, min(count, total) + 1).astype(int)
    chosen = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    plane, row, column = np.unravel_index(chosen, (planes, len(tops), len(lefts)))
    return list(zip(plane.tolist(), tops[row].tolist(), lefts[column].tolist(), strict=True))


def _split(patches: Array) -> Array:
    *leading, count, full_height, full_width = patches.shape
    height, width = min(_CELL, full_height), min(_CELL, full_width)
    rows, columns = full_height // height, full_width // width
    grid = patches[..., : rows * height, : columns * width].reshape(*leading, count, rows, height, columns, width)
    # NumPy copies a cell's row as one opaque item several times faster than value by value.
    lines = np.ascontiguousarray(grid).view(f"V{width * patches.itemsize}")
    return np.ascontiguousarray(lines.swapaxes(-2, -3)).view(patches.dtype).reshape(*leading, -1, height, width)


def _soundest(flaws: Floats) -> Mask:
    return np.asarray(flaws <= np.quantile(flaws, 0.1))
