import base64
import io
import json
import re
import shlex

import numpy as np
import pytest
import tifffile
from PIL import Image

from gmrf_unmix.io.tables import write_spectra
from gmrf_unmix.report import pictures
from gmrf_unmix.simulation.emission import dye_spectra

NAMES = ("<b>", "a&b [/red]", '"><i id=x>', "../x $\\x$")


def unmix(command, folder, *options):
    command("run", folder / "stack.tif", "--spectra", folder / "spectra.csv", "--out", folder, "--html", *options)
    return folder / "stack.report.html"


def embedded(html, alt):
    (data,) = re.findall(rf'base64,([^"]+)" alt="{re.escape(alt)}"', html.read_text(encoding="utf-8"))
    return np.array(Image.open(io.BytesIO(base64.b64decode(data))), float)


@pytest.fixture(scope="module")
def html(command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    write_spectra(folder / "dyes.csv", dye_spectra(8, NAMES))
    command("simulate", "--out", folder, "--size", 100, 300, "--spectra", folder / "dyes.csv")
    return unmix(command, folder, "--truth", folder / "truth.tif", "--max-iter", 2, "--uncertainty")


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_works_offline_and_says_what_the_report_does(browse, html, width):
    report = json.loads(html.with_suffix(".json").read_text(encoding="utf-8"))
    with browse(html, width) as page:
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.locator("#maps b").all_text_contents() == list(NAMES)
        assert page.locator("#uncertainty b").all_text_contents() == list(NAMES)
        assert page.locator("#x").count() == 0
        assert page.locator("#warnings li").all_text_contents() == report["warnings"] != []
        assert shlex.split(page.text_content("#command")) == report["command"]
        errors = [report["accuracy"][key][0] for key in ("nmse_by_component", "per_pixel_nmse_by_component")]
        assert page.locator("#accuracy td").all_text_contents()[:2] == [f"{error:.3g}" for error in errors]


def test_the_slider_wipes_from_ours_to_per_pixel(browse, html):
    with browse(html) as page:
        frame = page.locator("#wipe .frame:visible")

        def roughness():
            shot = np.array(Image.open(io.BytesIO(frame.screenshot())).convert("L"), float)
            return abs(np.diff(shot, axis=0)).mean()

        page.select_option("#shown", index=2)
        assert frame.locator("img").first.get_attribute("alt").startswith(NAMES[1])
        page.press("#split", "Home")
        ours = roughness()
        page.press("#split", "End")
        assert roughness() > 2 * ours
        frame.click()
        assert page.input_value("#split") == "50"


def test_the_crop_shows_the_written_maps_and_per_pixel_ones_at_one_contrast(command, tmp_path):
    command("simulate", "--out", tmp_path, "--size", 290, 340, "--components", 2)
    html = unmix(command, tmp_path)
    ours, per_pixel = embedded(html, "cytoplasm, this result"), embedded(html, "cytoplasm, per pixel")
    left, top = map(int, re.search(r"x = (\d+), y = (\d+)", html.read_text(encoding="utf-8")).groups())

    def written():
        return tifffile.imread(tmp_path / "stack.abundances.ome.tif")[1, top : top + 256, left : left + 256]

    limits = pictures.display_limits(written())
    np.testing.assert_allclose(ours, pictures.grey(written(), limits), atol=1)
    unmix(command, tmp_path, "--prior", "none", "--overwrite")
    np.testing.assert_allclose(per_pixel, pictures.grey(written(), limits), atol=1)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 2, 3000), (7, 640, 640), (30, 200, 200)])
def test_pure_noise_of_any_shape_stays_under_5_mb(command, tmp_path, shape):
    noise = np.random.default_rng(0).random(shape, np.float32)
    noise[:, 1:2, :1] = np.nan
    tifffile.imwrite(tmp_path / "stack.tif", noise, imagej=True, metadata={"axes": "CYX"})
    header = ",".join(f"dye {index}" for index in range(shape[0]))
    np.savetxt(tmp_path / "spectra.csv", np.eye(shape[0]), delimiter=",", header=header, comments="")
    assert 1e4 < unmix(command, tmp_path, "--prior", "none", "--uncertainty").stat().st_size < 5e6
