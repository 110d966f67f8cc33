"""Which of a file's images is read."""

from collections import Counter
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.stack.axes import SERIES_AXIS, has_channel_axis
from gmrf_unmix.io.stack.channels import fits
from gmrf_unmix.io.stack.formats import open_images
from gmrf_unmix.io.stack.image import Image
from gmrf_unmix.io.stack.limits import MAX_CHANNELS
from gmrf_unmix.io.stack.options import StackOptions
from gmrf_unmix.io.stack.series import Series, joined


def choose_series(path: Path, options: StackOptions, expected: int | None) -> Series:
    """The one that `options` name, or else the first that the file itself holds. Several may be its channels."""
    with open_images(path) as images:
        if options.series is not None:
            return _numbered(images, _one_number(images, options.series))
        held = [number for number, image in enumerate(images) if image.held]
        if not held:
            raise UnmixError(
                "holds none of the images that it describes. Give one of the files that do, or pass --series."
            )
        series = _load(images, held[0])
        # Only --axes makes channels of the series in other files: unasked, they are other wells or positions.
        candidates = range(len(images)) if options.letters else held
        shapes = {images[at].shape for at in candidates}
        alike = 1 < len(candidates) <= MAX_CHANNELS and len(shapes) == 1 and all(shapes)
        if alike and _may_be_channels(series, len(candidates), options, expected):
            names = [images[at].name or f"series {at}" for at in candidates]
            return joined([images[at].load() for at in candidates], names, SERIES_AXIS, (len(candidates),))
    if len(held) < len(images):
        series.notes.append(f"Of the {len(images)} series in its set of files, this one holds series {held[0]}.")
    if len(held) > 1:
        series.warn(
            "series-unread",
            f"The file holds {len(held)} series, and only the first is read. Pass --series {held[1]}"
            f"{f' to {held[-1]}' if len(held) > 2 else ''} for another, or --series all.",
        )
    return series


def listed_names(images: list[Image]) -> list[str]:
    """The file's own, with the number added where that does not tell the series apart."""
    uses = Counter(image.name for image in images)
    return [
        image.name if image.name and uses[image.name] == 1 else f"{image.name or 'series'} {number}"
        for number, image in enumerate(images)
    ]


def matching_series(images: list[Image], text: str) -> list[int]:
    """The numbers of the series that the file itself holds and that `text` asks for, in the order asked."""
    held = [
        (number, name.casefold())
        for number, (image, listed) in enumerate(zip(images, listed_names(images), strict=True))
        for name in (image.name, listed)
        if image.held and name
    ]
    found = []
    for item in [text] if any(name == text.casefold() for _, name in held) else map(str.strip, text.split(",")):
        wanted = "*" if item.casefold() == "all" else item.casefold()
        matches = (
            [number for number, _ in held if str(number) == wanted]
            or [number for number, name in held if wanted in (name, name.rpartition("/")[2])]
            or [number for number, name in held if fnmatchcase(name, wanted)]
        )
        if not matches:
            raise UnmixError(f"has no series '{item}'. Use the numbers or names that `gmrf-unmix info` lists.")
        found += matches
    return list(dict.fromkeys(found))


def _one_number(images: list[Image], wanted: int | str) -> int:
    numbers = [wanted] if isinstance(wanted, int) else matching_series(images, wanted)
    if len(numbers) > 1:
        raise UnmixError(
            f"--series {wanted} stands for {len(numbers)} series, and only one can be used here. Name one."
        )
    return numbers[0]


def _load(images: list[Image], number: int) -> Series:
    series = images[number].load()
    return replace(series, number=number, name=images[number].name) if len(images) > 1 else series


def _numbered(images: list[Image], number: int) -> Series:
    if number >= len(images):
        raise UnmixError(f"has no series {number}. Pass --series from 0 to {len(images) - 1}.")
    series = _load(images, number)
    if len(images) > 1:
        series.notes.append(f"Series {number} of {len(images)} is read, as --series says.")
    if not images[number].held:
        series.warn(
            "series-elsewhere",
            f"The pixels of series {number} are those of {series.files[0].name}, not of this file. "
            "Give that file to have the results named after it.",
        )
    return series


def _may_be_channels(first: Series, count: int, options: StackOptions, expected: int | None) -> bool:
    if options.letters is not None:
        return len(options.letters) == len(first.axes) + 1
    if has_channel_axis(first) or "S" in first.axes:
        return False
    return first.axes == "YX" if expected is None else fits(count, options, expected)
