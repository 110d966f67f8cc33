"""However the pixels are stored, they read back the same, lazily and within the memory given."""

import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from gmrf_unmix.io.stack import StackOptions, open_stack
from gmrf_unmix.io.stack.formats.tiff.segments import CodedPage

CYX = StackOptions(axes="CYX")
TYPES = [f"{kind}{size}" for kind in "uif" for size in (1, 2, 4, 8) if f"{kind}{size}" != "f1"]


def spans(length):
    ends = st.lists(st.integers(0, length), min_size=2, max_size=2, unique=True)
    return ends.map(lambda pair: slice(*sorted(pair)))


@settings(max_examples=150)
@given(
    shape=st.tuples(st.integers(2, 5), st.integers(2, 150), st.integers(2, 70)),
    dtype=st.sampled_from(TYPES),
    planar=st.sampled_from([None, "separate", "contig"]),
    compression=st.sampled_from([None, None, "lzw", "zlib", "zstd", "packbits"]),
    division=st.sampled_from([{}, {"rowsperstrip": 1}, {"rowsperstrip": 7}, {"tile": (16, 32)}]),
    container=st.fixed_dictionaries({"byteorder": st.sampled_from("<>"), "bigtiff": st.booleans()}),
    data=st.data(),
)
def test_any_layout_reads_back(tmp_path_factory, pixels, shape, dtype, planar, compression, division, container, data):
    stack = pixels(*shape, dtype=dtype)
    path = tmp_path_factory.getbasetemp() / "layout.tif"
    tifffile.imwrite(
        path,
        np.moveaxis(stack, 0, -1) if planar == "contig" else stack,
        photometric="minisblack",
        planarconfig=planar,
        compression=compression,
        predictor=compression == "zlib" and dtype[1] != "8",
        metadata=None,
        **division,
        **container,
    )
    rows, columns = data.draw(spans(shape[1])), data.draw(spans(shape[2]))
    with open_stack(path, expected_channels=shape[0]) as opened:
        opened.cache_bytes = data.draw(st.sampled_from([0, 2**20]))
        region = opened.read(0, rows, columns)
    assert region.dtype == np.dtype(dtype)
    assert_array_equal(region, stack[:, rows, columns])


def test_very_wide_rows_are_read_in_parts(saved, pixels):
    stack = pixels(2, 70, 40_001)
    opened = open_stack(saved(stack), CYX)
    assert opened.least_memory < stack[0].nbytes * 1.5
    assert_array_equal(opened.read(0, slice(3, 70), slice(13_000, 40_001)), stack[:, 3:, 13_000:])


def test_packed_bits_set_the_saturation(saved, pixels, whole):
    mask = pixels(9, 13) > 60
    opened = open_stack(saved(mask))
    assert opened.saturation == 1
    assert_array_equal(whole(opened)[0, 0], mask)


def test_imagej_file_with_one_header(saved, pixels, whole):
    stack = pixels(2, 3, 4, 9, 11)
    path = saved(stack, imagej=True, truncate=True, metadata={"axes": "TZCYX"})
    assert_array_equal(whole(open_stack(path)), stack.reshape(6, 4, 9, 11))


@pytest.mark.parametrize(("rowsperstrip", "cache"), [(8, None), (1200, 10_000)])
def test_threads_reading_tiles_decode_each_strip_once(saved, pixels, monkeypatch, rowsperstrip, cache):
    stack = pixels(3, 1200, 300)
    opened = open_stack(saved(stack, compression="zstd", rowsperstrip=rowsperstrip), CYX)
    opened.cache_bytes = cache or opened.cache_for(300)
    assert opened.cache_bytes < stack.nbytes / 2
    loads, load = [], CodedPage.load
    monkeypatch.setattr(CodedPage, "load", lambda *block: loads.append(block) or load(*block))
    with opened, ThreadPoolExecutor(3) as pool:
        for top in range(0, 1200, 100):
            rows = slice(top, top + 100)
            tiles = pool.map(opened.read, [0] * 3, [rows] * 3, [slice(x, x + 100) for x in (0, 100, 200)])
            assert_array_equal(np.concatenate(list(tiles), axis=2), stack[:, rows])
    assert len(loads) == len(set(loads)) > 0


@pytest.mark.parametrize("options", [{}, {"compression": "zstd", "rowsperstrip": 16}, {"tile": (128, 128)}])
def test_memory_is_bounded(saved, options):
    opened = open_stack(saved(np.ones((4, 1024, 1024), "float32"), **options), CYX)
    opened.cache_bytes = 2**20
    tracemalloc.start()
    total = sum(opened.read(0, slice(top, top + 32), slice(0, 1024)).sum() for top in range(0, 1024, 32))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 4 * 1024**2
    assert peak < 3 * 2**20


def test_an_ordinary_read_imports_nothing_slow(saved, pixels):
    script = (
        "import sys, pathlib; from gmrf_unmix.io.stack import read_maps; read_maps(pathlib.Path(sys.argv[1]));"
        "print(sorted({'zarr', 'imageio', 'PIL', 'scipy'} & set(sys.modules)))"
    )
    result = subprocess.run([sys.executable, "-c", script, saved(pixels(2, 8, 9))], capture_output=True)
    assert result.stdout.strip() == b"[]"
