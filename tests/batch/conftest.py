import os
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


@pytest.fixture
def held_open(monkeypatch):
    """Add a name to this set, and the file can be neither renamed, replaced nor deleted, as on Windows."""
    names = set()

    def guarded(function):
        def call(*paths, **options):
            if any(Path(path).name in names for path in paths):
                raise PermissionError(13, "The file is being used by another process", paths[0])
            return function(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    return names
