import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

from gmrf_unmix.io.tables import read_spectra

SAMPLE = Path(__file__).parents[2] / "sample_data"


def reopen(folder):
    """The stack, the same without noise, the truth and the spectra."""
    spectra, truth = read_spectra(folder / "spectra.csv"), tifffile.imread(folder / "truth.tif")
    return tifffile.imread(folder / "stack.tif"), np.tensordot(spectra.matrix, truth, 1), truth, spectra


def test_the_default_is_cells_with_photon_noise(command, tmp_path):
    command("simulate", "--out", tmp_path)
    stack, clean, _, spectra = reopen(tmp_path)
    assert spectra.names == ("nuclei", "cytoplasm", "filaments", "vesicles")
    assert clean.max() == pytest.approx(20)
    assert stack.mean() == pytest.approx(clean.mean(), rel=0.01)
    assert np.mean((stack - clean) ** 2) == pytest.approx(clean.mean(), rel=0.03)


def test_gaussian_noise_has_the_snr_asked_for(command, tmp_path):
    command("simulate", "--out", tmp_path, "--scene", "textures", "--size", 60, 90, "--snr", 0, "--channels", 5)
    stack, clean, _, _ = reopen(tmp_path)
    assert stack.shape == (5, 60, 90)
    assert 10 * np.log10(np.sum(clean**2) / np.sum((stack - clean) ** 2)) == pytest.approx(0, abs=0.15)


def test_counts_beyond_16_bits_do_not_wrap(command, tmp_path):
    command("simulate", "--out", tmp_path, "--size", 32, 32, "--photons", 1e6)
    stack, clean, _, _ = reopen(tmp_path)
    assert abs(stack - clean).max() < 6e3


def test_the_seed_decides_the_bytes(command, tmp_path):
    def written(seed):
        command("simulate", "--out", tmp_path, "--size", 20, 30, "--seed", seed, "--overwrite")
        return [(tmp_path / name).read_bytes() for name in ("stack.tif", "truth.tif")]

    assert written(1) == written(1) != written(2)


def test_own_images_meet_the_spectra_of_their_names(command, tmp_path):
    images = np.random.default_rng(0).integers(0, 255, (2, 12, 17), np.uint8)
    for name, image in zip(("tubulin", "a&b"), images, strict=True):
        tifffile.imwrite(tmp_path / f"{name}.tif", image)
    (tmp_path / "dyes.csv").write_text("a&b,tubulin\n3,0\n1,2\n0,5\n")
    own = ["--truth", tmp_path / "tubulin.tif", "--truth", tmp_path / "a&b.tif", "--spectra", tmp_path / "dyes.csv"]
    command("simulate", "--out", tmp_path / "out", *own, "--snr", 100)
    stack, clean, truth, spectra = reopen(tmp_path / "out")
    assert spectra.matrix.tolist() == [[3, 0], [1, 2], [0, 5]]
    assert np.array_equal(truth, images[::-1])
    np.testing.assert_allclose(stack, clean, atol=0.1)


@pytest.mark.parametrize(
    ("options", "exit_code", "cause"),
    [
        ("--snr 20 --photons 5", 2, "--photons has no meaning with --snr"),
        ("--photons 0", 2, "--photons must"),
        ("--snr nan", 2, "--snr must"),
        ("--channels 2 --size 8 8", 2, "4 components need"),
        ("--truth truth.tif --size 8 8", 2, "--size has no meaning"),
        ("--truth truth.tif --truth dark.tif", 1, "dark.tif: is not the size"),
        ("--truth gaps.tif", 1, "gaps.tif: has missing"),
        ("--truth dark.tif --photons 9", 1, "Photons need"),
        ("--truth truth.tif --spectra two.csv", 1, "1 maps for 2 spectra"),
        ("--truth truth.tif --overwrite --out .", 1, "is an input"),
    ],
)
def test_bad_requests_leave_nothing(command, tmp_path, monkeypatch, options, exit_code, cause):
    monkeypatch.chdir(tmp_path)
    for name, image in (("truth", np.ones((8, 20))), ("dark", np.zeros((8, 8))), ("gaps", np.full((8, 8), np.nan))):
        tifffile.imwrite(f"{name}.tif", image)
    Path("two.csv").write_text("a,b\n3,0\n1,2\n0,5\n")
    out = [] if "--out" in options else ["--out", "out"]
    assert cause in command("simulate", *out, *options.split(), exit_code=exit_code).stderr
    assert not Path("out").exists()


def test_an_existing_file_is_kept(command, tmp_path):
    (tmp_path / "spectra.csv").write_text("mine")
    command("simulate", "--out", tmp_path, exit_code=1)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_the_sample_is_small_and_shows_the_gain(command, tmp_path):
    assert sum(file.stat().st_size for file in SAMPLE.iterdir()) < 2e6
    known = ["--spectra", SAMPLE / "spectra.csv", "--truth", SAMPLE / "truth.tif"]
    report = json.loads(command("run", SAMPLE / "stack.tif", *known, "--out", tmp_path, "--json").stdout)
    assert report["nmse"] < report["accuracy"]["per_pixel_nmse"] / 5
    assert report["warnings"] == []
