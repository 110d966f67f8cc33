from pathlib import Path

import pytest

from tests.jobs.scenes import with_defaults, write_plate, write_table


@pytest.fixture(scope="session")
def plate(tmp_path_factory, command):
    """A folder with plate/, spectra.csv, and in expected/ what one undisturbed thread makes of them."""
    root = tmp_path_factory.mktemp("plate")
    write_plate(root / "plate", 6, (128, 160))
    write_table(root / "spectra.csv")
    command(
        "run", root / "plate", "--spectra", root / "spectra.csv", "--out", root / "expected", "--jobs=1", "--threads=1"
    )
    return root


@pytest.fixture
def run(command, tmp_path, monkeypatch):
    """`run` in this process, in a folder that holds plate/ with two wells, and spectra.csv."""
    monkeypatch.chdir(tmp_path)
    write_plate(Path("plate"), 2)
    write_table("spectra.csv")
    return lambda *words, **check: command("run", *with_defaults(words), **check)
