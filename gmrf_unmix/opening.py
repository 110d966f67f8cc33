"""Opening stacks from Python."""

import math
import os
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from gmrf_unmix.io import stack as files
from gmrf_unmix.model.arrays import Array


class StackArray:
    """A file's pixels, read when they are indexed. `axes` are CTZYX, less a T or Z of length 1.

    `scale` has the step along each axis in µm or seconds, or None. `wavelengths` are in nm.
    """

    def __init__(self, stack: files.Stack) -> None:
        self._stack = stack
        metadata, (_, channels, height, width) = stack.metadata, stack.shape
        lengths = (channels, metadata.frames, metadata.slices, height, width)
        steps = (None, metadata.frame_interval, metadata.z_spacing, *(metadata.pixel_size or (None, None)))
        kept = [at for at, length in enumerate(lengths) if length > 1 or at not in (1, 2)]
        self.axes = "".join("CTZYX"[at] for at in kept)
        self.shape, self.scale = tuple(lengths[at] for at in kept), tuple(steps[at] for at in kept)
        self.dtype, self.ndim, self.size = stack.dtype, len(kept), math.prod(lengths)
        self.wavelengths, self.channel_names = metadata.wavelengths, metadata.channel_names
        self.saturation, self.warnings = stack.saturation, tuple(stack.warnings)

    def __getitem__(self, key: Any) -> Array:
        """Integers and slices read only what they select. Any other index reads all."""
        keys = key if isinstance(key, tuple) else (key,)
        if len(keys) > self.ndim or not all(
            type(each) in (int, slice) or isinstance(each, np.integer) for each in keys
        ):
            return np.asarray(self[:][key])
        keys += (slice(None),) * (self.ndim - len(keys))
        picks = [np.arange(length)[each] for length, each in zip(self.shape, keys, strict=True)]
        channels, *others, rows, columns = map(np.atleast_1d, picks)
        pixels = np.empty([np.size(each) for each in picks], self.dtype)
        if pixels.size:
            spans = [slice(int(each.min()), int(each.max()) + 1) for each in (rows, columns)]
            steps = [slice(None, None, each[1] - each[0] if len(each) > 1 else 1) for each in (rows, columns)]
            planes = np.arange(self._stack.shape[0]).reshape(self.shape[1:-2])[np.ix_(*others)]
            for at, plane in np.ndenumerate(planes):
                pixels[:, *at] = self._stack.read(int(plane), spans[0], spans[1], channels)[:, *steps]
        return pixels.reshape([len(each) for each in picks if np.ndim(each)])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __deepcopy__(self, memo: object) -> Self:
        return self  # It cannot be changed, and its cache's locks cannot be copied.


def open_stack(
    path: str | os.PathLike[str],
    *,
    axes: str | None = None,
    series: int | str | None = None,
    channels: str | None = None,
) -> StackArray:
    """Open a file, or a folder of one file a channel, as `gmrf-unmix run` does with the options of these names."""
    return StackArray(files.open_stack(Path(path), files.StackOptions(axes=axes, series=series, channels=channels)))
