"""Whether two paths lead to one file, and whether a file is still what it was."""

import os
import zlib
from pathlib import Path

_SAMPLED_BYTES = 2**14


def same_file(first: Path, second: Path) -> bool:
    """Whether both paths lead to the same existing file, by whatever links or spelling."""
    try:
        one, other = first.stat(), second.stat()
    except OSError:
        return False
    if one.st_ino and other.st_ino:
        return os.path.samestat(one, other)
    # Some Windows network drives give every file the inode 0, so only the path can tell files apart.
    return os.path.normcase(first.resolve()) == os.path.normcase(second.resolve())


def size_and_date(path: Path) -> tuple[int, int]:
    """Bytes, and the last change in nanoseconds. A folder, such as a Zarr store, counts by all the files in it."""
    found = [file.stat() for file in (filter(Path.is_file, path.rglob("*")) if path.is_dir() else [path])]
    return sum(each.st_size for each in found), max((each.st_mtime_ns for each in found), default=0)


def stamp(path: Path) -> tuple[object, ...]:
    """What an image is known by, since reading all of it is slow.

    The wells of two plates share their names and sizes, and out of an archive their dates too. So a few pixels count.
    """
    size, date = size_and_date(path)
    if path.is_dir():
        return path.name, size, date
    with path.open("rb") as file:
        file.seek(size // 2)
        return path.name, size, date, zlib.crc32(file.read(_SAMPLED_BYTES))
