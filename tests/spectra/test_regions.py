import numpy as np
import pytest

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.model.source import ArraySource
from gmrf_unmix.spectra.regions import MarkedStack, Patch

GREEN, RED, HAZE = np.array([0.2, 1, 0.5]), np.array([0, 0.3, 1]), np.array([30, 10, 5])


def strip(left, right):
    return [Patch(0, 0, left, np.ones((150, right - left), bool))]


@pytest.fixture(scope="module")
def source():
    """Haze everywhere; green that grows until it clips, then red, then nothing."""
    signal = np.zeros((3, 150, 300)) + HAZE[:, None, None]
    signal[:, :, :100] += GREEN[:, None, None] * np.linspace(500, 50, 100)
    signal[:, :, 100:200] += RED[:, None, None] * 100
    return ArraySource(np.random.default_rng(0).poisson(signal).clip(max=255)[None])


def measure(source, region):
    marked = MarkedStack(source, Settings(saturation=255))
    return marked.measure(region, marked.background(strip(200, 300)))


def test_background_and_clipped_pixels_are_taken_out(source):
    found = measure(source, strip(0, 100))
    np.testing.assert_allclose(found.spectrum, GREEN, atol=0.005)
    assert not found.warnings


def test_region_over_two_dyes_is_warned_of(source):
    assert "more than one spectrum" in measure(source, strip(70, 130)).warnings[0]


def test_single_pixel_is_warned_of(source):
    assert "only 1 usable" in measure(source, [Patch(0, 5, 150, np.ones((1, 1), bool))]).warnings[0]


@pytest.mark.parametrize(("region", "cause"), [(strip(0, 10), "only clipped"), (strip(200, 300), "no brighter")])
def test_region_without_a_spectrum_is_refused(source, region, cause):
    with pytest.raises(UnmixError, match=cause):
        measure(source, region)
