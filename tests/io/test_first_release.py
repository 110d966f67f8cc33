"""A model and the maps that it gave, as the first release wrote them."""

from pathlib import Path

import numpy as np
import tifffile

FOLDER = Path(__file__).parent / "first_release"


def test_its_model_still_gives_the_same_maps(command, tmp_path):
    files = ("--spectra", FOLDER / "spectra.csv", "--model", FOLDER / "model.json")
    assert "Warning" not in command("run", FOLDER / "stack.tif", *files, "--out", tmp_path).stderr
    ours, stored = (tifffile.imread(each / "stack.abundances.ome.tif") for each in (tmp_path, FOLDER))
    np.testing.assert_allclose(ours, stored, atol=1e-3 * stored.max())
