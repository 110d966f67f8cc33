import pytest

from tests.jobs.scenes import write_plate, write_table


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
