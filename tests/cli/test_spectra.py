import subprocess
import sys

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from roifile import ROI_TYPE, ImagejRoi, roiwrite

from gmrf_unmix.io.stack import StackOptions
from gmrf_unmix.io.tables import open_with_spectra, read_spectra

SPECTRA = np.array([[1, 0.1], [0.5, 0.4], [0.2, 1], [0, 0.6]])
LABELS = np.zeros((48, 64), np.uint8)
LABELS[4:20, 4:30], LABELS[28:44, 30:60], LABELS[28:44, 4:20] = 1, 2, 3


def save(path, dyes, first_band=500.0):
    """A stack with an offset of 20, in which each of `dyes` fills its label."""
    signal = sum(np.multiply.outer(SPECTRA[:, dye], 180 * (dye + 1 == LABELS)) for dye in dyes)
    pixels = (np.random.default_rng(0).poisson(signal) + 20).astype(np.uint8)
    channel = {"EmissionWavelength": [first_band + 20 * i for i in range(4)]}
    tifffile.imwrite(path, pixels, photometric="minisblack", metadata={"axes": "CYX", "Channel": channel})
    return path


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("GFP.ome.tif", [0]), save("RFP.ome.tif", [1]), save("both.ome.tif", [0, 1])
    tifffile.imwrite("labels.tif", LABELS)
    (tmp_path / "dye.csv").write_text("nm,Emission\n400,0\n500,100\n600,0\n")
    return tmp_path


def test_controls(command, folder):
    result = command("spectra", "controls", "GFP.ome.tif", "RFP.ome.tif", "--out", "new/w.csv")
    spectra = read_spectra(folder / "new/w.csv")
    assert (spectra.names, spectra.wavelengths) == (("GFP", "RFP"), (500, 520, 540, 560))
    np.testing.assert_allclose(spectra.matrix, SPECTRA, atol=0.02)
    assert f"{spectra.angles()[0, 1]:.1f}°" in result.stdout
    assert "Warning" not in result.stderr
    assert iio.imread("new/w.png").std() > 0


@pytest.mark.parametrize("channels", ["3,1,2,4", "3,1"])
def test_controls_without_labels_fit_the_same_selection(command, folder, channels):
    tifffile.imwrite("plain.tif", tifffile.imread("GFP.ome.tif"), photometric="minisblack")
    result = command("spectra", "controls", "plain.tif", "--channels", channels, "--out", "w.csv")
    assert "no channel axis" in result.stderr
    stack, spectra, _ = open_with_spectra(
        folder / "plain.tif", folder / "w.csv", StackOptions(axes="CYX", channels=channels)
    )
    np.testing.assert_allclose(spectra.matrix[:, 0], SPECTRA[list(stack.kept_channels), 0], atol=0.02)


def test_regions_from_labels(command, folder):
    arguments = ("spectra", "regions", "both.ome.tif", "--labels", "labels.tif", "--name", "1=GFP")
    assert "Warning" not in command(*arguments, "--background", 3, "--out", "w.csv").stderr
    spectra = read_spectra(folder / "w.csv")
    assert spectra.names == ("GFP", "region2")
    np.testing.assert_allclose(spectra.matrix, SPECTRA, atol=0.02)
    assert "--background or --offset" in command(*arguments, "--out", "raw.csv").stderr


def test_regions_from_rois(command, folder):
    boxes = [("GFP", 4, 4, 15, 20), ("RFP", 30, 28, 60, 44), ("GFP", 15, 4, 30, 20)]
    rois = [
        ImagejRoi(roitype=ROI_TYPE.OVAL, name=name, left=left, top=top, right=right, bottom=bottom)
        for name, left, top, right, bottom in boxes
    ]
    roiwrite("set.zip", rois, name=["a", "b", "c"])
    command("spectra", "regions", "both.ome.tif", "--rois", "set.zip", "--offset", 20, "--out", "w.csv")
    spectra = read_spectra(folder / "w.csv")
    assert spectra.names == ("GFP", "RFP")
    np.testing.assert_allclose(spectra.matrix, SPECTRA, atol=0.02)


@pytest.mark.parametrize("bands", [("--bands", "0.49-0.51,0.51-0.53,0.53-0.55,0.55-0.57"), ("--like", "GFP.ome.tif")])
def test_library(command, folder, bands):
    command("spectra", "library", "dye.csv", *bands, "--out", "w.csv")
    spectra = read_spectra(folder / "w.csv")
    assert (spectra.names, spectra.wavelengths) == (("dye",), (500, 520, 540, 560))
    np.testing.assert_allclose(spectra.matrix[:, 0], np.array([95, 80, 60, 40]) / 95)


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("controls GFP.ome.tif shifted.ome.tif --out w.csv", 1, "band at 510 nm"),
        ("controls GFP.ome.tif GFP.ome.tif --out w.csv", 1, "called 'GFP'"),
        ("controls GFP.ome.tif --out dye.csv", 1, "--overwrite"),
        ("controls GFP.ome.tif --out w.png", 2, "does not name a table"),
        ("controls GFP.ome.tif --saturation 10 --out w.csv", 1, "clipped"),
        ("library dye.csv --bands 500-510 --out dye.csv --overwrite", 1, "is an input"),
        ("controls labels.tif --out w.csv", 1, "has one channel"),
        ("controls GFP.ome.tif --offset nan --out w.csv", 2, "finite"),
        ("library dye.csv --out w.csv", 2, "--like STACK or --bands"),
        ("library dye.csv --bands 510-500 --out w.csv", 2, "rising ranges"),
        ("regions both.ome.tif --labels labels.tif --background 9 --out w.csv", 1, "among 1, 2, 3"),
        ("regions both.ome.tif --labels labels.tif --name GFP --out w.csv", 2, "1=GFP"),
    ],
)
def test_refusal_writes_nothing(command, folder, arguments, code, cause):
    save("shifted.ome.tif", [1], first_band=510.0)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert cause in command("spectra", *arguments.split(), exit_code=code).stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_help_does_not_import_numpy():
    code = "import sys, gmrf_unmix.cli.spectra; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_real_controls_agree_with_the_reference(command, folder, reference_data):
    files = sorted((reference_data / "five-dyes/controls").glob("*.lsm"))
    assert "Warning" not in command("spectra", "controls", *files, "--out", "w.csv").stderr
    ours, theirs = read_spectra(folder / "w.csv"), read_spectra(reference_data / "five-dyes/spectra.csv")
    order = [ours.names.index(name) for name in theirs.names]
    np.testing.assert_allclose(ours.matrix[:, order], theirs.matrix, atol=0.03)


def test_real_blocked_bands_are_found(command, reference_data):
    curves, stack = (
        reference_data / "formats/spectra/fpbase_viewer_4FPs.csv",
        reference_data / "five-dyes/mixture.lsm",
    )
    assert "dark at 563, 633 nm" in command("spectra", "library", curves, "--like", stack, "--out", "w.csv").stderr
