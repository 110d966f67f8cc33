import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

from gmrf_unmix.io.model_file import read_model
from tests.jobs.scenes import listing, pixels, report, write_plate, write_table
from tests.scenes import cells, smeared


@pytest.fixture
def fit(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_plate(Path("plate"), 3)
    write_table("spectra.csv")
    return lambda *words, **check: command("fit", "--spectra=spectra.csv", "--out=model.json", *words, **check)


def components():
    return json.loads(Path("model.json").read_text())["components"]


def test_one_model_serves_a_folder(fit, command):
    fit("plate/well0.tif")
    of_the_first = components()
    assert "3 stacks" in fit("plate", "--overwrite").stderr
    assert components() != of_the_first
    command("run", "plate", "--spectra=spectra.csv", "--model=model.json", "--out=out", "--jobs=1")
    for number in range(3):
        used = report(Path("out"), f"well{number}")["components"]
        assert [each["kernel"] for each in used] == [each["kernel"] for each in components()]


def test_channel_files_are_one_stack(fit):
    fit("plate/well0.tif")
    expected = components()
    Path("scans/a").mkdir(parents=True)
    for number, channel in enumerate(pixels()):
        tifffile.imwrite(f"scans/a/ch{number}.tif", channel)
    fit("scans", "--recursive", "--overwrite")
    assert components() == expected


def test_no_model_is_written_without_every_input(fit):
    Path("plate/well1.tif").write_bytes(b"")
    before = listing(Path())
    assert "well1.tif: is empty" in fit("plate", exit_code=1).stderr
    assert listing(Path()) == before


@pytest.mark.parametrize("target", ["spectra.csv", "plate/well2.tif"])
@pytest.mark.usefixtures("fit")
def test_an_input_is_never_replaced(command, target):
    before = Path(target).read_bytes()
    words = ("fit", "plate", "--spectra=spectra.csv", "--out", target, "--overwrite")
    assert "is an input" in command(*words, exit_code=1).stderr
    assert Path(target).read_bytes() == before


def test_what_is_refused(fit):
    assert "nothing to fit" in fit("plate", "--prior=none", exit_code=2).stderr
    Path("model.json").write_text("mine")
    assert "already exists" in fit("plate", exit_code=1).stderr


def test_the_optics_and_the_colour_are_saved_and_give_the_same_maps(command, tmp_path):
    stack, spectra, _ = smeared(cells(60), "registration")
    tifffile.imwrite(tmp_path / "a.tif", stack.astype(np.float32), photometric="minisblack", metadata={"axes": "CYX"})
    np.savetxt(tmp_path / "w.csv", spectra, delimiter=",", header="A,B,C", comments="")
    given = (tmp_path / "a.tif", "--spectra", tmp_path / "w.csv")
    command("fit", *given, "--out", tmp_path / "model.json")
    command("run", *given, "--out", tmp_path / "fitted")
    assert (
        "Warning" not in command("run", *given, "--model", tmp_path / "model.json", "--out", tmp_path / "saved").stderr
    )
    model = read_model(tmp_path / "model.json")
    assert model.noise.colour
    assert all(each.optics for each in model.components)
    np.testing.assert_array_equal(
        *(tifffile.imread(tmp_path / each / "a.abundances.ome.tif") for each in ("fitted", "saved"))
    )
