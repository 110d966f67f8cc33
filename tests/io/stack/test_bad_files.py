"""A bad file ends in our own error, quickly, and never in wrong pixels."""

import struct
import time
import zlib

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.stack import open_stack

KINDS = {
    "pages": {"metadata": None},
    "shaped": {"compression": "zlib"},
    "imagej": {"imagej": True, "metadata": {"axes": "CYX"}},
    "one header": {"imagej": True, "truncate": True, "metadata": {"axes": "CYX"}},
    "ome": {"name": "stack.ome.tif", "tile": (16, 16), "bigtiff": True, "metadata": {"axes": "CYX"}},
}


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "no such file"), (b"", "is empty"), (b"a,b\n1,2\n", "is not a TIFF"), (b"II*\0", "is truncated")],
)
def test_not_an_image(tmp_path, content, message):
    if content is not None:
        (tmp_path / "a.tif").write_bytes(content)
    with pytest.raises(UnmixError, match=rf"a\.tif: {message}"):
        open_stack(tmp_path / "a.tif")


@pytest.mark.parametrize("kind", KINDS)
def test_truncation_is_caught_at_open(saved, pixels, whole, kind):
    stack = pixels(3, 16, 16)
    path = saved(stack, **KINDS[kind])
    content = path.read_bytes()
    for length in range(1, len(content), 23):
        path.write_bytes(content[:length])
        try:
            opened = open_stack(path, strict=False)
        except UnmixError:
            continue
        assert length > len(content) - 32  # Only padding was lost.
        assert_array_equal(whole(opened)[0], stack)


@pytest.mark.parametrize("kind", KINDS)
def test_mutated_files_never_raise_anything_else(saved, pixels, caplog, kind):
    path = saved(pixels(3, 4, 5), **KINDS[kind])
    content = np.frombuffer(path.read_bytes(), np.uint8)
    random, refused = np.random.default_rng(0), 0
    for _ in range(120):
        mutated = content.copy()
        mutated[random.integers(len(content), size=3)] = random.integers(256, size=3)
        path.write_bytes(mutated)
        try:
            opened = open_stack(path, strict=False)
            opened.read(0, slice(0, 1), slice(0, 1))
        except UnmixError:
            refused += 1
    assert refused > 0
    assert not caplog.records


@pytest.mark.parametrize("strip", [zlib.compress(bytes(100)), b"not deflate at all"])
def test_a_damaged_strip_is_an_error_when_read(tmp_path, whole, strip):
    tifffile.imwrite(tmp_path / "a.tif", iter([strip]), shape=(16, 16), dtype="uint8", compression="zlib")
    opened = open_stack(tmp_path / "a.tif")
    with pytest.raises(UnmixError, match=r"a\.tif: is truncated or damaged"):
        whole(opened)


def test_a_file_that_changes_is_not_mixed_with_its_old_self(saved, pixels, whole):
    opened = open_stack(saved(pixels(8, 9)))
    saved(pixels(9, 9))
    with pytest.raises(UnmixError, match="changed while"):
        whole(opened)


def refused_quickly(path, message):
    start = time.process_time()
    with pytest.raises(UnmixError, match=message):
        open_stack(path)
    return time.process_time() - start < 1


@pytest.mark.parametrize("compression", [None, "lzw", "zstd"])
def test_a_header_that_promises_too_many_pixels(saved, pixels, compression):
    path = saved(pixels(8, 9), compression=compression, metadata=None)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for tag in "ImageWidth", "ImageLength", "RowsPerStrip":
            tiff.pages.first.tags[tag].overwrite(100_000)
    assert refused_quickly(path, "too few bytes|the limit")


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("ome", 'SizeT="1"', 'SizeT="2000000000"'),
        ("ome", 'PlaneCount="3"', 'PlaneCount="2000000000"'),
        ("imagej", "channels=3", "channels=2000000000"),
    ],
)
def test_a_header_that_promises_too_many_planes(saved, pixels, kind, old, new):
    path = saved(pixels(3, 16, 16), **KINDS[kind])
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace(old, new))
    assert refused_quickly(path, "declares 2|declares 6")


def test_too_many_channels(saved):
    path = saved(np.zeros((2, 2, 5000), "uint8"), planarconfig="contig")
    assert refused_quickly(path, "5,000 channels, and the limit is 4,096")


def test_pages_in_a_loop(saved, pixels):
    path = saved(pixels(2, 8, 9), byteorder="<")
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, 10 + 12 * content[8], 8)
    path.write_bytes(content)
    assert refused_quickly(path, "loop")
