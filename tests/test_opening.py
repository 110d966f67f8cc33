"""`open_stack` gives a lazy array that behaves as NumPy's does."""

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis.extra.numpy import basic_indices
from numpy.testing import assert_array_equal

import gmrf_unmix
from tests.jobs.scenes import SPECTRA, pixels, write_stack

PIXELS = np.arange(3 * 2 * 4 * 5 * 6, dtype=np.uint16).reshape(3, 2, 4, 5, 6)


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    path = tmp_path_factory.mktemp("opening") / "stack.ome.tif"
    sizes = {"PhysicalSizeZ": 2.0, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.25}
    channels = {"EmissionWavelength": [500, 550, 600]}
    tifffile.imwrite(path, PIXELS, photometric="minisblack", metadata={"axes": "CTZYX", **sizes, "Channel": channels})
    return gmrf_unmix.open_stack(str(path))


def test_it_describes_the_file(opened):
    assert (opened.axes, opened.shape, opened.dtype) == ("CTZYX", PIXELS.shape, np.uint16)
    assert (opened.scale, opened.wavelengths) == ((None, None, 2, 0.5, 0.25), (500, 550, 600))


@given(key=basic_indices(PIXELS.shape, allow_ellipsis=False) | basic_indices(PIXELS.shape, allow_newaxis=True))
def test_indexing_is_numpys(opened, key):
    assert_array_equal(opened[key], PIXELS[key], strict=True)


def test_it_can_be_unmixed(tmp_path):
    stack = gmrf_unmix.open_stack(write_stack(tmp_path / "stack.tif"), channels="1-3")
    assert_array_equal(gmrf_unmix.unmix(stack, SPECTRA[:3]).maps, gmrf_unmix.unmix(pixels()[:3], SPECTRA[:3]).maps)
