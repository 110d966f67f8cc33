import numpy as np
import pytest
import tifffile


@pytest.fixture(scope="session")
def pixels():
    """Make seeded random pixels."""

    def make(*shape, dtype="uint16"):
        return np.random.default_rng(0).integers(1, 120, shape).astype(dtype)

    return make


@pytest.fixture
def saved(tmp_path):
    """Write a greyscale TIFF, and give its path."""

    def save(data, name="stack.tif", **options):
        tifffile.imwrite(tmp_path / name, data, **{"photometric": "minisblack", **options})
        return tmp_path / name

    return save


@pytest.fixture(scope="session")
def whole():
    """Read all of a stack as (plane, channel, y, x)."""

    def read(stack):
        planes, _, height, width = stack.shape
        return np.stack([stack.read(plane, slice(0, height), slice(0, width)) for plane in range(planes)])

    return read
