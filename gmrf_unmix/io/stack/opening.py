"""From a path and the user's options to a `Stack`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gmrf_unmix.errors import UnmixError, concerning
from gmrf_unmix.io.stack import filenames
from gmrf_unmix.io.stack.axes import choose_axes
from gmrf_unmix.io.stack.channel_files import join_files, looks_like_channel_files
from gmrf_unmix.io.stack.choice import choose_series
from gmrf_unmix.io.stack.options import StackOptions
from gmrf_unmix.io.stack.stack import Stack
from gmrf_unmix.model.arrays import Array

_DEFAULTS = StackOptions()


def open_stack(
    path: Path,
    options: StackOptions = _DEFAULTS,
    *,
    expected_channels: int | None = None,
    strict: bool = True,
) -> Stack:
    """Open a file, or a folder or pattern of one file a channel. No pixels are kept until they are read.

    `expected_channels` finds the channels in a file that does not label them. Without it, only a lone
    unlabelled axis is taken for them. Any other doubt is an error, or a warning unless `strict`.
    """
    if filenames.is_several_files(path):
        return _open_files(path, _channel_files(path, options), options, expected_channels)
    series = choose_series(path, options, expected_channels)
    with concerning(path):
        letters = choose_axes(series, options, expected_channels, strict=strict)
        return Stack(path, series, letters, options, expected_channels)


def open_channel_files(
    paths: Sequence[Path], options: StackOptions = _DEFAULTS, *, expected_channels: int | None = None
) -> Stack:
    """Open a list of one file a channel. The stack's `path` is the folder of the first."""
    return _open_files(paths[0].parent, paths, options, expected_channels)


def read_maps(path: Path, components: int | None = None) -> Array:
    """A whole file of maps or labels, as (plane, component, y, x)."""
    with open_stack(path, expected_channels=components, strict=False) as stack:
        planes, count, height, width = stack.shape
        if components not in (None, count):
            raise UnmixError(f"{path}: holds {count} maps, not {components}. Give one for each component.")
        return np.stack([stack.read(plane, slice(0, height), slice(0, width)) for plane in range(planes)])


def _channel_files(path: Path, options: StackOptions) -> list[Path]:
    try:
        paths = filenames.find_channel_files(path)
    except OSError as error:
        raise UnmixError(f"{path}: cannot be listed ({error.strerror}). Check its permissions.") from error
    if not paths:
        raise UnmixError(f"{path}: no TIFF or PNG file is there. Check the path.")
    if not (options.channel_files or looks_like_channel_files(paths)):
        raise UnmixError(f"{path}: is not one file. If its files are one stack's channels, pass --channel-files.")
    return paths


def _open_files(path: Path, paths: Sequence[Path], options: StackOptions, expected: int | None) -> Stack:
    series = join_files(path, paths, options)
    with concerning(path):
        return Stack(path, series, choose_axes(series, options, expected, strict=True), options, expected)
