from pathlib import Path
from urllib.parse import unquote

import numpy as np
from PIL import Image

from gmrf_unmix.report.index import Entry, write_index


def entry(folder, name, residual=1.0, variance=5.0, warnings=()):
    outputs = {"preview": f"{name}.preview.png", "html": f"{name}.report.html"}
    folder.mkdir(exist_ok=True)
    Image.fromarray(np.random.default_rng(0).integers(0, 256, (200, 300, 3), np.uint8)).save(
        folder / outputs["preview"]
    )
    (folder / outputs["html"]).write_text(name)
    report = {"input": {}, "residual": {"overall": residual}, "noise": {"variance": variance}, "nmse": None}
    return Entry(Path(name), folder / "report.json", {**report, "warnings": list(warnings), "outputs": outputs}, None)


def test_trouble_comes_first_and_links_lead_to_the_pages(browse, tmp_path):
    entries = [
        entry(tmp_path, "a&b #1?"),
        entry(tmp_path / "day 2", "warned", warnings=["<b> is absent."]),
        entry(tmp_path, "misfit", residual=1.6),
        entry(tmp_path, "noisy", variance=50),
        Entry(Path("<b>"), None, None, "<b>: is empty."),
    ]
    write_index(tmp_path / "index.html", entries, tmp_path)
    with browse(tmp_path / "index.html", 360) as page:
        assert page.locator("h2").all_text_contents() == ["<b>", "misfit", "noisy", "warned", "a&b #1?"]
        assert "<b>: is empty." in page.text_content(".failed")
        assert "residual is 1.6" in page.locator(".outlier").first.text_content()
        assert page.locator("img[src^='data:']").count() == 4
        for link in page.locator("h2 a").all():
            address = link.evaluate("link => link.pathname")
            assert Path(unquote(address)).read_text() == link.text_content()


def test_a_huge_folder_stays_under_5_mb_and_keeps_its_failure(tmp_path):
    entries = [entry(tmp_path, "same", warnings=["long " * 200] * 5)] * 3000
    write_index(tmp_path / "index.html", [*entries, Entry(Path("last\udcff"), None, None, "Truncated.")], tmp_path)
    text = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert len(text.encode()) < 5e6
    assert "Truncated." in text
    assert "The other 2001" in text


def test_the_index_of_a_run_links_to_its_pages(command, tmp_path):
    command("simulate", "--out", tmp_path, "--size", 40, 40)
    (tmp_path / "empty.tif").touch()
    stacks, out = (tmp_path / "stack.tif", tmp_path / "empty.tif"), tmp_path / "out"
    command("run", *stacks, "--spectra", tmp_path / "spectra.csv", "--out", out, "--html", "--jobs", 1, exit_code=1)
    text = (out / "index.html").read_text(encoding="utf-8")
    assert text.index("empty.tif") < text.index('href="stack.report.html"')
