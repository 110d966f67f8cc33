"""The manual's examples on the sample work, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def beside_the_sample(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("beside_the_sample")
@pytest.mark.parametrize("name", ["README.md", "docs/commands.md", "docs/method.md", "docs/trust.md"])
def test_commands(name, command):
    lines = "".join(blocks(ROOT / name, "sh")).replace("\\\n", "").splitlines()
    examples = [shlex.split(line)[1:] for line in lines if line.startswith("gmrf-unmix")]
    assert examples
    for words in examples:
        command(*words, *(["--max-iter", 20] if words[0] == "compare" else []))
        assert "--out" not in words or Path(words[words.index("--out") + 1]).exists()


@pytest.mark.usefixtures("beside_the_sample")
def test_python():
    names = {}
    exec("\n".join(blocks(ROOT / "docs" / "python.md", "python")), names)
    assert names["result"].warnings == ()
    assert not names["masked"].maps[:, ~names["inside"]].any()
    assert names["maps"].shape == names["unconstrained"].shape == names["smooth"].maps.shape


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
