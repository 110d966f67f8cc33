import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter

from gmrf_unmix.io.tables import read_spectra
from gmrf_unmix.model.spectra import angles_between

TRUTH = np.array([[1, 0.6, 0.3, 0.1, 0.03, 0.01], [0, 0.1, 0.7, 1, 0.5, 0.2]]).T
MAPS = 600 * gaussian_filter(np.random.default_rng(0).normal(size=(2, 96, 96)), (0, 2, 2)).clip(min=0)
LEARN = ("spectra", "learn", "cells.ome.tif", "--out", "w.csv")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A stack with an offset of 20, and a table with one of its two dyes."""
    monkeypatch.chdir(tmp_path)
    pixels = (np.random.default_rng(1).poisson(np.tensordot(TRUTH, MAPS, 1)) + 20).astype(np.uint16)
    metadata = {"axes": "CYX", "Channel": {"EmissionWavelength": list(range(500, 620, 20))}}
    tifffile.imwrite("cells.ome.tif", pixels, photometric="minisblack", metadata=metadata)
    np.savetxt("start.csv", TRUTH[:, 0] / 3, header="GFP", comments="")
    return tmp_path


def test_blind_spectra_unmix_the_stack(command, folder):
    result = command(*LEARN, "--unknown", 2, "--offset", 20)
    assert "unknown 2: new; restarts disagree by" in result.stderr
    assert "Warning" not in result.stderr
    assert read_spectra(folder / "w.csv").wavelengths == tuple(range(500, 620, 20))
    assert (folder / "w.png").is_file()
    command("run", "cells.ome.tif", "--spectra", "w.csv", "--offset", 20, "--out", "maps")
    maps = tifffile.imread(folder / "maps/cells.abundances.ome.tif")
    assert np.square(maps - MAPS).sum() < 0.02 * np.square(MAPS).sum()


@pytest.mark.parametrize("order", [(), ("--channels", "6,5,4,3,2,1")])
def test_a_fixed_spectrum_is_written_as_given_in_the_order_of_the_file(command, folder, order):
    result = command(
        *LEARN, "--start", "start.csv", "--fix", "GFP", "--unknown", 1, "--offset", "20," * 5 + "20", *order
    )
    spectra = read_spectra(folder / "w.csv")
    assert spectra.names == ("GFP", "unknown 1")
    np.testing.assert_array_equal(spectra.matrix[:, 0], TRUTH[:, 0] / 3)
    assert angles_between(spectra.matrix[:, 1], TRUTH[:, 1]) < 2
    assert "GFP: fixed." in result.stderr


def test_refining_says_how_far_and_warns_of_what_is_left(command, folder):
    np.savetxt("start.csv", [1, 0.8, 0.4, 0.15, 0.05, 0.01], header="GFP", comments="")
    result = command(*LEARN, "--start", "start.csv", "--offset", 20)
    assert angles_between(read_spectra(folder / "w.csv").matrix[:, 0], TRUTH[:, 0]) < 2
    assert "GFP: moved by" in result.stderr
    assert "Warning: The stack holds 2 distinct spectra" in result.stderr


@pytest.mark.parametrize(
    ("options", "exit_code", "words"),
    [
        ((), 2, "--unknown"),
        (("--unknown", 1, "--fix", "GFP"), 2, "--start"),
        (("--start", "start.csv", "--fix", "RFP"), 2, "Choose from GFP"),
        (("--unknown", 2, "--offset", "dark"), 2, "dark"),
        (("--unknown", 2, "--offset", "nan"), 2, "finite"),
        (("--unknown", 7), 1, "cells.ome.tif: 7 spectra"),
        (("--start", "start.csv", "--out", "start.csv", "--overwrite"), 1, "is an input"),
    ],
)
def test_refusals_write_nothing(command, folder, options, exit_code, words):
    usual = LEARN[: LEARN.index("--out")] if "--out" in options else LEARN
    assert words in command(*usual, *options, exit_code=exit_code).stderr
    assert sorted(path.name for path in folder.iterdir()) == ["cells.ome.tif", "start.csv"]


def test_a_real_scan_leaves_its_controls_nearly_as_they_are(command, folder, reference_data):
    controls = reference_data / "five-dyes/spectra.csv"
    command("spectra", "learn", reference_data / "five-dyes/mixture.lsm", "--start", controls, "--out", "w.csv")
    assert np.diag(angles_between(read_spectra(controls).matrix, read_spectra(folder / "w.csv").matrix)).max() < 3
