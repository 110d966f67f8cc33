import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmrf_unmix.model.planes import Planes
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.model.source import ArraySource
from gmrf_unmix.model.spectra import Spectra
from gmrf_unmix.unmixing.planning import make_plan
from gmrf_unmix.unmixing.solve import TileSolver
from gmrf_unmix.unmixing.tiles import Tile, cut, read_tile
from tests.scenes import cells, nmse

SIDES = st.integers(1, 12)


@given(SIDES, SIDES, st.integers(-30, 15), st.integers(-30, 15), st.integers(1, 40), st.booleans())
def test_reading_past_the_border_is_numpys_padding(height, width, top, left, side, mirror):
    plane = np.arange(2 * height * width).reshape(2, height, width)
    padded = np.pad(plane, ((0, 0), (60, 60), (60, 60)), "symmetric" if mirror else "wrap")
    found = read_tile(
        ArraySource(plane[None]), Tile(0, top, left, side, side + 3), [0], "mirror" if mirror else "periodic"
    )[:, 0]
    np.testing.assert_array_equal(found, padded[:, 60 + top : 60 + top + side, 60 + left : 63 + left + side])


@given(st.integers(1, 300), st.integers(1, 300), st.integers(1, 3), st.integers(1, 90), st.sampled_from(["", "z", "t"]))
def test_tiles_cover_each_pixel_once(height, width, frames, slices, name):
    covered = np.zeros((frames * slices, height, width), np.uint8)
    axis = Planes(frames, slices, "TZ").axis(name) if name else None
    for tile in cut((len(covered), 5, height, width), 128, axis):
        assert max(tile.height, tile.width) <= 160
        covered[tile.planes, tile.rows, tile.columns] += 1
    assert (covered == 1).all()


@pytest.mark.parametrize(
    ("options", "within"),
    [
        ({}, 1e-12),
        ({"boundary": "periodic"}, 1e-12),
        ({"prior": "stationary"}, 1e-5),
        ({"prior": "stationary", "lambdas": (300.0,)}, 1e-4),
        ({"prior": "none", "tv": 1.0}, 1e-4),
    ],
)
def test_tiles_leave_no_seam(options, within):
    stack, spectra, _ = cells(photons=20, shape=(211, 190))
    source = ArraySource(stack[None])
    solve = TileSolver(make_plan([source], Spectra(spectra, tuple("ABC")), Settings(**options)), source)
    whole = solve(Tile(0, 0, 0, 211, 190)).maps
    tiled = np.empty_like(whole)
    for tile in cut(source.shape, 64):
        tiled[..., tile.rows, tile.columns] = solve(tile).maps
    assert nmse(tiled, whole) < within
    assert nmse(tiled[..., 63:65], whole[..., 63:65]) < 10 * within
