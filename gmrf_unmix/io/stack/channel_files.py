"""Stacks that have one file a channel: which files belong together, and the series that they make."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gmrf_unmix.errors import UnmixError, concerning
from gmrf_unmix.io.stack import filenames
from gmrf_unmix.io.stack.axes import has_channel_axis
from gmrf_unmix.io.stack.choice import choose_series
from gmrf_unmix.io.stack.options import StackOptions
from gmrf_unmix.io.stack.series import Series, joined, part_in
from gmrf_unmix.model.finding import note


def looks_like_channel_files(paths: Sequence[Path]) -> bool:
    """Whether the files are the channels of one stack. Where names leave a doubt, the first file settles it."""
    if not filenames.named_as_channels(paths):
        return False
    if filenames.is_surely_channel(paths[0]):
        return True
    try:
        first = choose_series(paths[0], StackOptions(), expected=1)
    except UnmixError:
        return True  # Opening the stack will say what is wrong.
    return set(part_in(first, paths[0]).axes) <= set("TZYX")


def channel_sets(paths: Sequence[Path], *, declared: bool = False) -> list[list[Path]]:
    """`paths` in groups: the files of each stack that has one file a channel, and every other file by itself.

    Files that are `declared` to be channels are one stack, unless their names make several.
    """
    groups = filenames.alike(paths)
    if declared:
        numbers = [set(map(filenames.channel_number, group)) for group in groups]
        repeated = len(set().union(*numbers)) < sum(map(len, numbers))
        return groups if repeated and all(len(each) > 1 for each in numbers) else [list(paths)]
    return [each for group in groups for each in ([group] if looks_like_channel_files(group) else [[p] for p in group])]


def join_files(path: Path, paths: Sequence[Path], options: StackOptions) -> Series:
    """The series that `paths` make together. Errors about them all are given the name `path`."""
    with concerning(path):
        paths, grid = filenames.file_grid(paths)
        filenames.refuse_several_stacks(paths[: grid[-1]])
    first = choose_series(paths[0], StackOptions(series=options.series), expected=1)
    if has_channel_axis(first) and [file.resolve() for file in first.files] == [file.resolve() for file in paths]:
        return first  # The files describe themselves as this very stack.
    parts = [_one_channel(file, options) for file in paths]
    channels = paths[: grid[-1]]
    axes = "".join(letter for letter, length in zip("TZ", grid, strict=False) if length > 1) + "C"
    with concerning(path):
        if set(axes) & set(parts[0].axes):
            raise UnmixError("both the files' names and their pages count slices or frames. Give one stack.")
        series = joined(parts, [file.name for file in paths], axes, [n for n in grid[:2] if n > 1] + [len(channels)])
    own = [part.channels[0].name if part.channels else None for part in parts[: len(channels)]]
    names = own if None not in own and len(set(own)) == len(own) else filenames.distinctive_names(channels)
    series.channels = [replace(each, name=name) for each, name in zip(series.channels, names, strict=True)]
    _explain_order(series, channels, planes=math.prod(grid[:2]))
    return series


def _one_channel(path: Path, options: StackOptions) -> Series:
    series = part_in(choose_series(path, StackOptions(series=options.series), expected=1), path)
    if any(letter in "CES" and length > 1 for letter, length in zip(series.axes, series.shape, strict=True)):
        raise UnmixError(
            f"{path}: has several channels or colours, {series.layout}, but must be one channel. "
            "Export each channel in greyscale, or leave this file out."
        )
    return series


def _explain_order(series: Series, channels: Sequence[Path], planes: int) -> None:
    order = f"Each file is a channel, in this order: {', '.join(file.name for file in channels)}."
    if planes > 1:
        order += f" Their z and t numbers give {planes} planes."
    if -1 in map(filenames.channel_number, channels):
        remedy = "For another order, list the files in it, or name the rows of the spectra after them."
        series.findings.append(note("channel-file-order", f"{order} {remedy}"))
    else:
        series.notes.append(order)
    if (skipped := filenames.missing_channel(channels)) is not None:
        series.warn("channel-file-missing", f"There is no file for channel {skipped}. If it was recorded, put it back.")
