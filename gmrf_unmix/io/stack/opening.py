"""From a path and the user's options to a `Stack`."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gmrf_unmix.errors import UnmixError, concerning
from gmrf_unmix.io.stack import filenames
from gmrf_unmix.io.stack.axes import SERIES_AXIS, choose_axes, has_channel_axis
from gmrf_unmix.io.stack.channels import fits
from gmrf_unmix.io.stack.formats import open_images
from gmrf_unmix.io.stack.limits import MAX_CHANNELS
from gmrf_unmix.io.stack.options import StackOptions
from gmrf_unmix.io.stack.series import Series, joined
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
    if path.is_dir() or (not path.exists() and re.search(r"[*?[]", str(path))):
        return _open_files(path, _channel_files(path, options), options, expected_channels)
    series = _choose_series(path, options, expected_channels)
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


def _choose_series(path: Path, options: StackOptions, expected: int | None) -> Series:
    with open_images(path) as images:
        count = len(images)
        if options.series is not None and options.series >= count:
            raise UnmixError(f"has no series {options.series}. Pass --series from 0 to {count - 1}.")
        series = images[options.series or 0].load()
        if count == 1:
            return series
        if options.series is not None:
            series.notes.append(f"Series {options.series} of {count} is read, as --series says.")
            return series
        alike = count <= MAX_CHANNELS and len({image.shape for image in images}) == 1
        if alike and _series_may_be_channels(series, count, options, expected):
            names = [image.name or f"series {index}" for index, image in enumerate(images)]
            return joined([image.load() for image in images], names, SERIES_AXIS, (count,))
    series.warnings.append(
        f"The file holds {count} series, and only the first is read. Pass --series 1"
        f"{f' to {count - 1}' if count > 2 else ''} for another."
    )
    return series


def _series_may_be_channels(first: Series, count: int, options: StackOptions, expected: int | None) -> bool:
    if options.letters is not None:
        return len(options.letters) == len(first.axes) + 1
    if has_channel_axis(first) or "S" in first.axes:
        return False
    return first.axes == "YX" if expected is None else fits(count, options, expected)


def _channel_files(path: Path, options: StackOptions) -> list[Path]:
    try:
        paths = filenames.find_channel_files(path)
    except OSError as error:
        raise UnmixError(f"{path}: cannot be listed ({error.strerror}). Check its permissions.") from error
    if not paths:
        raise UnmixError(f"{path}: no TIFF or PNG file is there. Check the path.")
    if not (options.channel_files or filenames.looks_like_channel_files(paths)):
        raise UnmixError(f"{path}: is not one file. If its files are one stack's channels, pass --channel-files.")
    return paths


def _open_files(path: Path, paths: Sequence[Path], options: StackOptions, expected: int | None) -> Stack:
    with concerning(path):
        paths, grid = filenames.file_grid(paths)
        filenames.refuse_several_stacks(paths[: grid[-1]])
    parts = [_one_channel(file, options) for file in paths]
    count = grid[-1]
    with concerning(path):
        axes = "".join(letter for letter, length in zip("TZ", grid, strict=False) if length > 1) + "C"
        if set(axes) & set(parts[0].axes):
            raise UnmixError("both the files' names and their pages count slices or frames. Give one stack.")
        series = joined(parts, [file.name for file in paths], axes, [n for n in grid[:2] if n > 1] + [count])
        own = [part.channels[0].name if part.channels else None for part in parts[:count]]
        names = own if None not in own and len(set(own)) == count else filenames.distinctive_names(paths[:count])
        series.channels = [replace(each, name=name) for each, name in zip(series.channels, names, strict=True)]
        series.notes.append(
            f"Each file is a channel, in this order: {', '.join(file.name for file in paths[:count])}."
            + (f" Their z and t numbers give {math.prod(grid[:2])} planes." if len(axes) > 1 else "")
        )
        if (skipped := filenames.missing_channel(paths[:count])) is not None:
            series.warnings.append(f"There is no file for channel {skipped}. If it was recorded, put it back.")
        return Stack(path, series, choose_axes(series, options, expected, strict=True), options, expected)


def _one_channel(path: Path, options: StackOptions) -> Series:
    series = _choose_series(path, StackOptions(series=options.series), expected=1)
    if has_channel_axis(series) or "S" in series.axes:
        raise UnmixError(
            f"{path}: has several channels or colours, {series.layout}, but must be one channel. "
            "Export each channel in greyscale, or leave this file out."
        )
    return series
