"""Tags whose values differ from page to page. tifffile parses only those of a series' first."""

from collections.abc import Sequence
from typing import Any

from tifffile import FileCache, TiffPageSeries

_ENOUGH = 256


def sampled(numbers: Sequence[int]) -> set[int]:
    """Pages that cover every channel, whether channels change fastest or slowest, and are quick to parse."""
    return {*numbers[:_ENOUGH], *numbers[:: max(1, len(numbers) // _ENOUGH)], numbers[-1]}


def read_page_tag(source: TiffPageSeries, numbers: Sequence[int], tag: str) -> list[Any]:
    """The tag's value in each of these pages; None where it is absent, or the page is not `sampled`."""
    values = {}
    if tag in source.keyframe.tags and not source.is_truncated:
        files = FileCache()  # The other files of a set have been closed.
        for number in sampled(numbers):
            if (frame := source[number]) is not None and not frame.is_virtual:
                files.open(frame.parent.filehandle)
                values[number] = frame.aspage().tags.valueof(tag)
                files.close(frame.parent.filehandle)
        files.clear()
    return [values.get(number) for number in numbers]
