import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from matplotlib.path import Path as Polygon
from roifile import ROI_TYPE, ImagejRoi

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.regions import read_regions
from gmrf_unmix.io.stack import StackOptions, open_stack

BOX = {"roitype": ROI_TYPE.RECT, "left": 2, "top": 3, "right": 7, "bottom": 5}


@pytest.fixture
def painted(tmp_path):
    """The regions in a file, as (time, z, y, x) masks."""
    stack_path = tmp_path / "stack.tif"
    tifffile.imwrite(stack_path, np.ones((2, 3, 4, 20, 600), np.uint8), imagej=True, metadata={"axes": "TZCYX"})

    def paint(path):
        with open_stack(stack_path, StackOptions()) as stack:
            regions = read_regions([path], stack)
        masks = {name: np.zeros((6, 20, 600), bool) for name in regions}
        for name, patches in regions.items():
            for patch in patches:
                height, width = patch.mask.shape
                masks[name][patch.plane, patch.top :, patch.left :][:height, :width] |= patch.mask
        return {name: mask.reshape(2, 3, 20, 600) for name, mask in masks.items()}

    return paint


def test_rectangle_lies_in_its_slice_and_frame(painted, tmp_path):
    ImagejRoi(**BOX, z_position=3, t_position=1).tofile(tmp_path / "GFP.roi")
    expected = np.zeros((2, 3, 20, 600), bool)
    expected[0, 2, 3:5, 2:7] = True
    np.testing.assert_array_equal(painted(tmp_path / "GFP.roi")["GFP"], expected)


@pytest.mark.parametrize("seed", range(3))
def test_polygon_fills_as_matplotlib_does(painted, tmp_path, seed):
    points = np.random.default_rng(seed).uniform(-5, 28, (7, 2)).astype(np.float32)
    ImagejRoi.frompoints(points).tofile(tmp_path / "a.roi")
    y, x = np.mgrid[:20, :600] + 0.5
    expected = Polygon(points).contains_points(np.c_[x.ravel(), y.ravel()]).reshape(20, 600)
    np.testing.assert_array_equal(painted(tmp_path / "a.roi")["a"][1, 1], expected)


def test_hole_stays_empty(painted, tmp_path):
    path = np.float32([v for a, b in ((0, 9), (3, 6)) for v in (0, a, a, 1, b, a, 1, b, b, 1, a, b, 4)])
    ImagejRoi(**BOX, multi_coordinates=path, shape_roi_size=len(path)).tofile(tmp_path / "ring.roi")
    assert painted(tmp_path / "ring.roi")["ring"][0, 0].sum() == 81 - 9


def test_label_images_of_one_plane_and_of_all(painted, tmp_path):
    labels = np.random.default_rng(0).choice(np.uint8([0, 2, 10]), (2, 3, 20, 600))
    iio.imwrite(tmp_path / "flat.png", labels[0, 0])
    tifffile.imwrite(tmp_path / "deep.tif", labels, imagej=True, metadata={"axes": "TZYX"})
    flat, deep = painted(tmp_path / "flat.png"), painted(tmp_path / "deep.tif")
    assert list(flat) == list(deep) == ["2", "10"]
    assert (flat["10"] == (labels[0, 0] == 10)).all()
    assert (deep["10"] == (labels == 10)).all()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.tif", np.ones((20, 20), np.uint8), "stack's size"),
        ("a.tif", np.zeros((20, 600), np.uint8), "marks no region"),
        ("a.tif", np.full((20, 600), 0.5, np.float32), "whole-number labels"),
        ("a.roi", ImagejRoi(roitype=ROI_TYPE.LINE, x2=5, y2=5).tobytes(), "not an area"),
        ("a.roi", ImagejRoi(**{**BOX, "top": 30, "bottom": 40}).tobytes(), "covers no pixel"),
        ("a.roi", ImagejRoi(**BOX, z_position=4).tobytes(), "Z position 4"),
        ("a.roi", b"Iout", "cannot be read"),
        ("a.zip", b"PK", "cannot be read"),
    ],
    ids=range(8),
)
def test_refusals(painted, tmp_path, name, content, cause):
    path = tmp_path / name
    path.write_bytes(content) if isinstance(content, bytes) else tifffile.imwrite(path, content)
    with pytest.raises(UnmixError, match=cause):
        painted(path)
