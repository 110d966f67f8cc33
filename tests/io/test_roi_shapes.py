"""ROIs cover the pixels that they cover in ImageJ. The counts are those of ImageJ 1.53."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi

from gmrf_unmix.io.roi_shapes import fill, outlines_of


def polygon(points, **fields):
    points = np.array(points)
    return ImagejRoi(roitype=ROI_TYPE.POLYGON, integer_coordinates=points, n_coordinates=len(points), **fields)


def box(kind, **fields):
    return ImagejRoi(roitype=kind, left=0, top=0, right=40, bottom=30, **fields)


@pytest.mark.parametrize(
    ("roi", "area"),
    [
        (polygon([(0, 0), (20, 0), (0, 20)]), 210),
        (polygon([(20, 0), (20, 20), (0, 20)]), 190),
        (polygon([(10, 10), (40, 10), (40, 40), (10, 40)], options=ROI_OPTIONS.SPLINE_FIT), 1364),
        (box(ROI_TYPE.RECT, rounded_rect_arc_size=28), 1032),
    ],
)
def test_areas(roi, area):
    assert fill(outlines_of(roi), 60, 60).sum() == area


@pytest.mark.parametrize("curve", [[2, 15, 60, 30, 0], [3, 10, 40, 20, 40, 30, 0]], ids=["quadratic", "cubic"])
def test_a_curved_path_is_followed(curve):
    roi = box(ROI_TYPE.RECT, multi_coordinates=np.array([0, 0, 0, *curve, 4], np.float32))
    y, x = np.mgrid[:40, :40] + 0.5
    assert np.count_nonzero(fill(outlines_of(roi), 40, 40) != (y < 2 * x * (30 - x) / 15)) <= 2


def test_rois_that_imagej_wrote(cases):
    paths = sorted((cases / "imagej-rois").glob("*.roi"))
    assert paths
    for path in paths:
        mask = tifffile.imread(path.with_suffix(".mask.tif")) > 0
        assert_array_equal(fill(outlines_of(ImagejRoi.fromfile(path)), *mask.shape), mask, path.name)
