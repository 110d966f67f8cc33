import numpy as np
import pytest

from gmrf_unmix.model.noise import Noise
from gmrf_unmix.report.amounts import Amounts
from gmrf_unmix.solvers.least_squares import LeastSquares
from tests.jobs.scenes import SPECTRA

ONES = np.ones(4)
UNMIXER = LeastSquares(SPECTRA, Noise("poisson", ONES, 0 * ONES, ONES / 100, 20 * ONES, ONES > 0))


def measured(*tiles):
    amounts = Amounts(2)
    for tile in tiles:
        amounts.add(tile)
    return amounts.measures(UNMIXER)


def test_tiles_add_up_and_missing_pixels_do_not_count():
    maps = np.random.default_rng(0).normal(1, 2, (2, 30, 40))
    maps[:, :10, :25] = np.nan
    for dye, plane in zip(measured(maps[:, :10, :20], maps[:, :10, 20:], maps[:, 10:]), maps, strict=True):
        assert (dye["mean"], dye["total"]) == pytest.approx((np.nanmean(plane), np.nansum(plane)))


@pytest.mark.parametrize("background", [0, 5000])
def test_signal_to_noise_is_that_of_repeated_recordings_of_a_stained_pixel(background):
    stained = np.array([40.0, 90.0])
    repeats = np.random.default_rng(0).poisson(SPECTRA @ stained, (20_000, 4)) @ UNMIXER.operator.T
    dyes = measured(np.tile(stained[:, None, None], (1, 5, 5)), np.zeros((2, 1, background)))
    np.testing.assert_allclose([dye["signal_to_noise"] for dye in dyes], stained / repeats.std(axis=0), rtol=0.02)


@pytest.mark.parametrize("value", [0, np.nan])
def test_nothing_gives_zeros(value):
    assert measured(np.full((2, 3, 3), value)) == [{"mean": 0, "total": 0, "signal_to_noise": 0}] * 2
