import numpy as np
import pytest

from gmrf_unmix.checks.separability import check_spectra
from gmrf_unmix.simulation.emission import dye_spectra


@pytest.mark.parametrize(("channels", "count"), [(1, 1), (2, 2), (5, 3), (8, 8), (28, 5), (30, 30), (224, 30)])
def test_spectra_are_in_order_and_can_be_separated(channels, count):
    spectra = dye_spectra(channels, [f"dye {index}" for index in range(count)])
    check_spectra(spectra)
    assert spectra.matrix.shape == (len(spectra.wavelengths), count) == (channels, count)
    assert spectra.matrix.min() >= 0
    assert (spectra.matrix.max(axis=0) == 1).all()
    assert (np.diff(spectra.matrix.argmax(axis=0)) > 0).all()
