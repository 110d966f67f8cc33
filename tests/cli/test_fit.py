import json
from pathlib import Path

import pytest
import tifffile

from tests.jobs.scenes import listing, pixels, report, write_plate, write_table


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
