"""The series of a file that holds a whole experiment, each under a name of its own."""

from dataclasses import dataclass
from pathlib import Path

from gmrf_unmix.io.stack.choice import listed_names, matching_series
from gmrf_unmix.io.stack.filenames import is_several_files
from gmrf_unmix.io.stack.formats import open_images


@dataclass(frozen=True)
class Listed:
    """A series as `info` lists it."""

    number: int
    name: str
    shape: tuple[int, ...]


def list_series(path: Path, wanted: str = "all") -> list[Listed]:
    """Those that `wanted` asks for. Empty if there is nothing to choose, because `path` is a single stack."""
    if is_several_files(path):
        return []
    with open_images(path) as images:
        if sum(image.held for image in images) < 2:
            return []
        numbers = matching_series(images, wanted)
    names = listed_names(images)
    return [Listed(number, names[number], images[number].shape) for number in numbers]
