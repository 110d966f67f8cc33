import numpy as np
import pytest

from gmrf_unmix.report import pictures


@pytest.mark.parametrize(
    ("width", "pixel_size", "pixels", "label"),
    [
        (256, (9, 0.1), 50, "5 µm"),
        (40_000, (0.25, 0.25), 8000, "2 mm"),
        (16, (0.05, 0.05), 4, "200 nm"),
        (1000, None, 200, "200 px"),
        (1, None, 1, "1 px"),
    ],
)
def test_the_scale_bar_is_as_long_as_it_says(width, pixel_size, pixels, label):
    bar = pictures.scale_bar(width, pixel_size)
    assert (bar.share * width, bar.label) == (pytest.approx(pixels), label)


def test_limits_ignore_a_hot_pixel_but_keep_a_lone_bead_and_negative_values():
    plane = np.zeros((100, 100))
    plane[0, 0] = 500
    assert pictures.display_limits(plane) == (0, 500)
    plane[50:], plane[10] = 2, -1
    assert pictures.display_limits(plane) == (-1, 2)


def test_grey_is_linear_and_missing_data_is_not_black():
    picture = pictures.grey(np.array([[-1, 1, 4, 9, np.nan]]), (0, 4))
    assert np.array(picture)[0].tolist() == [[0] * 3, [64] * 3, [255] * 3, [255] * 3, list(pictures.NO_DATA)]


def test_each_component_has_its_colour_in_the_composite():
    colours = [(255, 0, 10), (0, 90, 200), (7, 8, 9)]
    picture = pictures.composite(5 * np.eye(3)[:, None], [(0, 5)] * 3, colours, 1)
    assert np.array_equal(np.array(picture)[0], colours)
