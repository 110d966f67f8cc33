import imageio.v3 as iio
import numpy as np

from gmrf_unmix.model.spectra import Spectra
from gmrf_unmix.report.spectra import angle_table, hard_to_separate, plot_spectra


def test_angles_and_close_pairs():
    spectra = Spectra(np.array([[1, 1, 0], [0, 0.1, 0], [0, 0, 1]]), ("GFP", "[b]YFP", "RFP\x1b"))
    assert [line.split() for line in angle_table(spectra).splitlines()[3:]] == [
        ["2", "[b]YFP", "5.7°"],
        ["3", "RFP\\x1b", "90.0°", "90.0°"],
    ]
    assert hard_to_separate(spectra) == ["'GFP' and '[b]YFP' are 5.7° apart, and will be hard to separate."]


def test_spectrum_that_the_others_add_up_to():
    spectra = Spectra(np.array([[1, 0, 1], [0, 1, 1], [0, 0, 0.05]]), ("A", "B", "A+B"))
    assert "'A+B' is 2.0° from a combination" in hard_to_separate(spectra)[-1]
    assert hard_to_separate(Spectra(np.eye(3), ("A", "B", "C"))) == []


def test_plot_draws_each_spectrum_whatever_its_name(tmp_path):
    names = (r"$\nonsense{$", "_dye")
    colours = [(255, 0, 0), (0, 90, 200)]
    plot_spectra(tmp_path / "plot.png", Spectra(np.eye(2), names, channel_names=names), colours)
    picture = iio.imread(tmp_path / "plot.png")[..., :3]
    for colour in colours:
        assert (picture == colour).all(axis=-1).sum() > 500
