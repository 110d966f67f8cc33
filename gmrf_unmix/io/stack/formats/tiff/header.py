"""A TIFF's chain of page headers, checked first because tifffile reads a broken chain as a shorter one."""

import struct
from typing import BinaryIO

from gmrf_unmix.io.stack.limits import MAX_IMAGES, MAX_METADATA_BYTES, check_limit, damaged
from gmrf_unmix.io.stack.pages import File

# Bytes in a value of each TIFF type.
_SIZES = {
    1: 1,
    2: 1,
    3: 2,
    4: 4,
    5: 8,
    6: 1,
    7: 1,
    8: 2,
    9: 4,
    10: 8,
    11: 4,
    12: 8,
    13: 4,
    16: 8,
    17: 8,
    18: 8,
}
# Vendors' other private tags are often wrong in good files, and are never read.
_PRIVATE_TAGS_READ = {33550, 33922, 34264, 34412, 34735, 34736, 34737, 42112, 42113, 50838, 50839}


def count_pages(file: File) -> int:
    """The number of pages, after checking that their chain ends and that their metadata is all there."""
    with file.open() as stream:
        start = stream.read(4)
        order = "<" if start[:2] == b"II" else ">"
        big = b"+" in start
        counter, tag, pointer = (
            struct.Struct(order + layout) for layout in (("Q", "HHQQ", "Q") if big else ("H", "HHII", "I"))
        )
        (offset,) = pointer.unpack(_read(stream, 8 if big else 4, pointer.size, file))
        seen: set[int] = set()
        while offset:
            if offset in seen:
                raise damaged("its pages form a loop")
            seen.add(offset)
            check_limit(len(seen), MAX_IMAGES, "pages")
            (count,) = counter.unpack(_read(stream, offset, counter.size, file))
            check_limit(count, 4096, "tags in one page")
            entries = _read(stream, offset + counter.size, count * tag.size + pointer.size, file)
            (offset,) = pointer.unpack(entries[-pointer.size :])
            if len(seen) == 1 or not offset:
                for code, kind, length, at in tag.iter_unpack(entries[: -pointer.size]):
                    size = length * _SIZES.get(kind, 0)
                    if size > pointer.size and (code < 32768 or code in _PRIVATE_TAGS_READ):
                        if at + size > file.size:
                            raise damaged("its metadata runs past the end of the file")
                        check_limit(size, MAX_METADATA_BYTES, "bytes of metadata in one tag")
    if not seen:
        raise damaged("it has no pages")
    return len(seen)


def _read(stream: BinaryIO, offset: int, size: int, file: File) -> bytes:
    if offset + size > file.size:
        raise damaged("a page starts past the end of the file")
    stream.seek(offset)
    return stream.read(size)
