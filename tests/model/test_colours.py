import numpy as np
import pytest

from gmrf_unmix.model.colours import component_colours
from gmrf_unmix.model.spectra import Spectra
from gmrf_unmix.simulation.emission import dye_spectra


@pytest.mark.parametrize("count", range(2, 8))
def test_colours_go_from_blue_to_red_whatever_the_order_of_dyes_and_channels(count):
    spectra = dye_spectra(12, "abcdefg"[:count])
    colours = component_colours(spectra)
    assert len(set(colours)) == count
    assert (np.argmax(colours[0]), np.argmax(colours[-1])) == (2, 0)

    rng = np.random.default_rng(count)
    rows, columns = rng.permutation(12), rng.permutation(count)
    matrix = spectra.matrix[rows][:, columns] * rng.uniform(0.1, 10, count)
    shuffled = Spectra(matrix, spectra.names, tuple(np.take(spectra.wavelengths, rows)))
    assert component_colours(shuffled) == [colours[column] for column in columns]
