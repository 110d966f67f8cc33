import numpy as np
import pytest

from gmrf_unmix.model.planes import Axis
from gmrf_unmix.report import overview as module
from gmrf_unmix.report.crop import brightest_tile
from gmrf_unmix.report.overview import Overview
from gmrf_unmix.unmixing.solve import TileResult
from gmrf_unmix.unmixing.tiles import GRID, cut


def gathered(planes, side, axis=None):
    overview = Overview(planes.shape, planes.shape[1], axis)
    for tile in reversed(cut(planes.shape, side, axis)):
        maps = planes[tile.planes, :, tile.rows, tile.columns].swapaxes(0, 1)
        overview.add(TileResult(tile, maps, None, maps[:1], (), True))
    return overview


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
@pytest.mark.parametrize(("side", "step"), [(100, 1), (20, 3), (3, 19)])
def test_pixels_are_block_means_of_the_middle_plane_across_tiles_and_gaps(monkeypatch, side, step):
    monkeypatch.setattr(module, "SIDE", side)
    planes = np.random.default_rng(0).random((3, 2, 50, 61), np.float32)
    planes[:, :, :20, 5:41] = np.nan
    overview = gathered(planes, 16)
    assert overview.step == step

    def means(plane):
        return [[np.nanmean(plane[y : y + step, x : x + step]) for x in range(0, 61, step)] for y in range(0, 50, step)]

    np.testing.assert_allclose(overview.maps, [means(plane) for plane in planes[1]], rtol=1e-5)
    np.testing.assert_allclose(overview.residual, np.sqrt(means(planes[1, 0] ** 2)), rtol=1e-5)


@pytest.mark.parametrize("size", [(200_000, 150_000), (1, 10**8), (40_000, 900)])
def test_memory_is_bounded(size):
    assert Overview((1, 8, *size), 1).maps.size < 420_000


def test_the_crop_finds_the_specimen():
    planes = np.zeros((1, 2, 900, 1500), np.float32)
    planes[0, 0, 820:850, 300:330] = 1
    tile = brightest_tile(gathered(planes, 512), 128)
    assert (tile.top % GRID, tile.left % GRID) == (0, 0)
    assert planes[0, 0, tile.rows, tile.columns].shape == (128, 128)
    assert planes[0, 0, tile.rows, tile.columns].sum() == 900


def test_the_side_view_cuts_through_the_middle_row_of_the_middle_frame():
    planes = np.random.default_rng(0).random((3 * 40, 2, 50, 61), np.float32)
    np.testing.assert_array_equal(gathered(planes, 16, Axis("z", 40, 1)).side, planes[40:80, :, 25].swapaxes(0, 1))
