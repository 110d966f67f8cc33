"""What file names say: which are images, and which are the channels, slices and frames of one stack."""

import glob
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from gmrf_unmix.errors import UnmixError

STACK_SUFFIXES = (".tif", ".tiff", ".lsm", ".qptiff", ".btf", ".tf2", ".tf8")
_CHANNEL_SUFFIXES = (*STACK_SUFFIXES, ".png")
ENVI_SUFFIXES = ("", ".img", ".dat", ".raw", ".bil", ".bip", ".bsq", ".bin", ".sli", ".envi", ".hyspex", ".cube")
ZARR_METADATA = ("zarr.json", ".zattrs", ".zgroup")

_CHANNEL = re.compile(r"(?<![a-z])(?:channel|ch|band|c|w)[-_ ]?(\d+)", re.IGNORECASE)
# A bare "C01" or "w1" may as well be a well of a plate, so it alone proves nothing.
_CERTAIN_CHANNEL = re.compile(r"(?<![a-z])(?:channel|ch|band)[-_ ]?(\d+)", re.IGNORECASE)
# Fiji's Split Channels and ZEN's export. These may be wells too, so the files must bear it out.
_LIKELY_CHANNELS = (re.compile(r"^C(\d+)(?=-)"), re.compile(r"(?<=[-_\d])c(\d+)(?=$|[_.]|[mstxz]\d)"))
_FRAME = re.compile(r"(?<![a-z])t(\d+)", re.IGNORECASE)
_SLICE = re.compile(r"(?<![a-z])z(\d+)", re.IGNORECASE)


def stack_stem(path: Path) -> str:
    """The name that results are given: "cells" for cells.ome.tif, and the folder's for a pattern."""
    if not path.exists() and re.search(r"[*?[]", path.name):
        return path.parent.resolve().name
    if path.is_dir():
        return re.sub(r"(?<=.)(\.ome)?\.zarr$", "", path.resolve().name, flags=re.IGNORECASE)
    inner = r"(img|dat|raw|bil|bip|bsq)" if path.suffix.lower() == ".hdr" else r"(ome|companion|(ome\.)?zarr)"
    return re.sub(rf"(?<=.)\.{inner}$", "", path.stem, count=1, flags=re.IGNORECASE)


def is_zarr(path: Path) -> bool:
    """Whether `path` is a store, which is one input even where it is a folder."""
    if path.is_dir():
        return path.suffix.lower() == ".zarr" or any((path / name).is_file() for name in ZARR_METADATA)
    return path.suffix.lower() in (".zip", ".ozx")


def is_several_files(path: Path) -> bool:
    """Whether `path` is an ordinary folder or a pattern."""
    if path.is_dir():
        return not is_zarr(path)
    return not path.exists() and bool(re.search(r"[*?[]", str(path)))


def header_of(path: Path) -> Path | None:
    """`path` if it is named as an ENVI header, or else the header whose data file it is."""
    if path.suffix.lower() == ".hdr":
        return path
    if path.is_dir():
        return None
    stems = [path.name, path.stem] if path.suffix.lower() in ENVI_SUFFIXES else [path.name]
    candidates = (path.parent / (stem + suffix) for stem in stems for suffix in (".hdr", ".HDR"))
    return next(filter(Path.is_file, candidates), None)


def is_companion(path: Path) -> bool:
    return path.name.lower().endswith((".ome", ".ome.xml"))


def matching(pattern: Path) -> list[Path]:
    """Brackets stand for themselves where they can: `day[1]/*.tif` must not give the files of `day1`."""
    folder = next(filter(Path.is_dir, pattern.parents), Path(pattern.anchor))
    rest = str(pattern.relative_to(folder))
    for spelling in (rest.replace("[", "[[]"), rest):
        if found := glob.glob(spelling, root_dir=folder, recursive=True):  # noqa: PTH207
            return sorted(folder / each for each in found)
    return []


def find_channel_files(path: Path) -> list[Path]:
    """The visible TIFF and PNG files in a folder or matching a pattern, with ch2 before ch10."""
    found = path.iterdir() if path.is_dir() else matching(path)
    images = [
        file
        for file in found
        if file.suffix.lower() in _CHANNEL_SUFFIXES and not file.name.startswith(".") and file.is_file()
    ]
    return sorted(images, key=_natural)


def named_as_channels(paths: Sequence[Path]) -> bool:
    """Whether the names differ in a channel number, and otherwise only in slice and frame numbers."""
    numbered = all(_marker(path) is not _CHANNEL for path in paths)
    return numbered and len(alike(paths)) == 1 and len(set(map(channel_number, paths))) > 1


def is_surely_channel(path: Path) -> bool:
    """Whether the name says "channel" in a way that no well of a plate does."""
    return _marker(path) is _CERTAIN_CHANNEL


def channel_number(path: Path) -> int:
    """The number that the name gives to its channel, or -1."""
    return _number(path, _marker(path))


def alike(paths: Sequence[Path]) -> list[list[Path]]:
    """`paths` in groups whose names differ only in channel, slice and frame numbers."""
    groups: dict[tuple[Path, str], list[Path]] = {}
    for path in paths:
        groups.setdefault((path.parent, _without(path.stem, _marker(path), _FRAME, _SLICE)), []).append(path)
    return list(groups.values())


def set_name(paths: Sequence[Path]) -> str:
    """What the files of one stack have in common: "scan" of scan_z000_ch00.tif."""
    words = re.split(r"[-_ .]*#[-_ .]*", _without(stack_stem(paths[0]), _marker(paths[0]), _FRAME, _SLICE))
    return "_".join(filter(None, words))


def missing_channel(channels: Sequence[Path]) -> int | None:
    """The first number that the files' channel numbers skip."""
    if any(_marker(path) is _CHANNEL for path in channels):
        return None
    numbers = set(map(channel_number, channels))
    return min({n + 1 for n in numbers if n < max(numbers)} - numbers, default=None)


def file_grid(paths: Sequence[Path]) -> tuple[list[Path], tuple[int, int, int]]:
    """The files in (frame, slice, channel) order, and how many there are along each."""
    if len(set(paths)) < len(paths):
        raise UnmixError("a file is listed twice. Give each channel once.")
    # A shell puts ch10 before ch2. Any other order is the user's own.
    if list(paths) in (sorted(paths), sorted(paths, key=lambda path: str(path).casefold())):
        paths = sorted(paths, key=_natural)
    places = {
        (_number(path, _FRAME), _number(path, _SLICE), _without(str(path), _FRAME, _SLICE)): path for path in paths
    }
    frames, slices = sorted({place[0] for place in places}), sorted({place[1] for place in places})
    channels = list(dict.fromkeys(place[2] for place in places))
    if len(channels) == 1 or len(places) == len(channels):
        return list(paths), (1, 1, len(paths))  # A lambda scan is often saved as frames or slices.
    if len(frames) * len(slices) * len(channels) != len(paths):
        raise UnmixError(
            f"its {len(paths)} files are not a full set of {len(channels)} channels, {len(slices)} slices "
            f"and {len(frames)} frames. Add the missing files, or give a pattern that matches one stack."
        )
    ordered = [places[place] for place in itertools.product(frames, slices, channels)]
    return ordered, (len(frames), len(slices), len(channels))


def refuse_several_stacks(channels: Sequence[Path]) -> None:
    """Two fields of view in one folder must not pass for twice the channels."""
    numbers = [channel_number(path) for path in channels]
    if 1 < len(set(numbers)) < len(numbers) and -1 not in numbers:
        twins = [path.name for path, n in zip(channels, numbers, strict=True) if numbers.count(n) > 1]
        raise UnmixError(
            f"holds several stacks: the channel number of {twins[0]} is used again. "
            "Give a pattern that matches one stack, or list its files."
        )


def distinctive_names(paths: Sequence[Path]) -> list[str]:
    """The words in which the names differ: "ch00" of scan_z000_ch00.tif."""
    words = [re.split(r"(?<=[-_ .])", stack_stem(path)) for path in paths]
    for end in (0, -1):
        while all(len(each) > 1 and each[end] == words[0][end] for each in words):
            words = [each[1:] if end == 0 else each[:-1] for each in words]
    return ["".join(each).strip("-_ .") for each in words]


def _marker(path: Path) -> re.Pattern[str]:
    """The surest way in which the name numbers its channel."""
    return next((each for each in (_CERTAIN_CHANNEL, *_LIKELY_CHANNELS) if each.search(path.stem)), _CHANNEL)


def _natural(path: Path) -> list[tuple[str, int]]:
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", str(path).casefold())]


def _number(path: Path, pattern: re.Pattern[str]) -> int:
    found = pattern.findall(path.name)
    return int(found[-1]) if found else -1


def _without(name: str, *patterns: re.Pattern[str]) -> str:
    for pattern in patterns:
        name = pattern.sub("#", name)
    return name
