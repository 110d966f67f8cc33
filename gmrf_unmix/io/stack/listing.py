"""The series of a file that holds a whole experiment, each under a name of its own."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from gmrf_unmix.io.stack.choice import matching_series
from gmrf_unmix.io.stack.filenames import is_several_files, stack_stem
from gmrf_unmix.io.stack.formats import open_images
from gmrf_unmix.io.stack.options import StackOptions


@dataclass(frozen=True)
class Listed:
    """`name` is the file's own, with the number added if that does not tell the series apart."""

    number: int
    name: str
    shape: tuple[int, ...]


@dataclass(frozen=True)
class NamedStack:
    """What to open, what to call it in a result, and its `label` for messages."""

    path: Path
    options: StackOptions
    name: str
    label: str


def named_stacks(path: Path, options: StackOptions) -> list[NamedStack]:
    """Each series that `options` list, under its name without its folder; or the one stack, under the file's."""
    listed = list_series(path, options.series) if isinstance(options.series, str) else []
    return [
        NamedStack(path, replace(options, series=each.number), each.name.rpartition("/")[2], f"{path} [{each.name}]")
        for each in listed
    ] or [NamedStack(path, options, stack_stem(path), str(path))]


def list_series(path: Path, wanted: str = "all") -> list[Listed]:
    """Those that `wanted` asks for. Empty if there is nothing to choose, because `path` is a single stack."""
    if is_several_files(path):
        return []
    with open_images(path) as images:
        if sum(image.held for image in images) < 2:
            return []
        numbers = matching_series(images, wanted)
    uses = Counter(image.name for image in images)
    names = [
        image.name if image.name and uses[image.name] == 1 else f"{image.name or 'series'} {number}"
        for number, image in enumerate(images)
    ]
    return [Listed(number, names[number], images[number].shape) for number in numbers]
