import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from gmrf_unmix.report.lettering import legible_names
from gmrf_unmix.report.preview import write_preview
from gmrf_unmix.report.sheet import PAPER
from tests.report.test_overview import gathered


def drawn(path, maps):
    report = {
        "input": {"path": "a\udcff\n.tif", "pixel_size": None, "frames": 1, "slices": 1},
        "maps": [{"name": f"α-{'long ' * 60 * index}", "colour": f"#ff00{index:02x}"} for index in range(len(maps))],
    }
    write_preview(path, report, gathered(maps[None], 512))
    with Image.open(path) as picture:
        return np.array(picture)


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 1, 9000), (3, 9000, 2), (30, 40, 50), (2, 1300, 1700)])
def test_every_map_is_shown_at_a_usable_size(tmp_path, shape):
    sheet = drawn(tmp_path / "preview", np.ones(shape, np.float32))
    assert 150 < min(sheet.shape[:2]) <= max(sheet.shape[:2]) < 2000
    assert (sheet == 255).all(axis=-1).sum() > shape[0] * 120**2
    for index in range(shape[0]):
        assert (sheet == (255, 0, index)).all(axis=-1).any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0, np.nan])
def test_empty_maps_are_drawn_dark(tmp_path, value):
    sheet = drawn(tmp_path / "preview", np.full((2, 30, 30), value, np.float32))
    assert np.median(sheet[(sheet != PAPER).any(axis=-1)]) < 50


def test_names_that_the_font_lacks_give_way_to_numbers():
    names = ["α-tubulin µ", "зелёный", "细胞核", "核 DAPI", "נקודה", "cafe\u0301"]
    assert legible_names(names) == ["α-tubulin µ", "зелёный", "Dye 3", "Dye 4 (… DAPI)", "Dye 5", "café"]


def test_matplotlib_is_not_imported():
    code = "import sys, gmrf_unmix.report.preview as p; p.draw_sheet([], (9, 9), 'µ', 1); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"matplotlib", "jinja2"} & set(modules)
