"""The time that is said to be left, and what a run says under --strict."""

from types import SimpleNamespace

import numpy as np

from gmrf_unmix.cli import progress
from tests.jobs.scenes import SPECTRA, write_stack, write_table


def test_compiling_does_not_count_towards_the_time_left(monkeypatch):
    clock, said = SimpleNamespace(now=0, monotonic=lambda: clock.now), []
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(progress, "say", lambda _, text: said.append(text))
    shown = progress.Progress("Unmixing", 10)
    for clock.now, done, skipped in ((1, 2, 2), (60, 3, 2), (70, 4, 2), (80, 6, 3)):
        shown.update(done, skipped=skipped, news=str(done))
    assert said == ["2", "3", "4; about 0:01:00 left", "6; about 0:00:40 left"]


def test_strict_names_what_failed_and_where_to_read_why(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stacks = [write_stack(tmp_path / name).name for name in ("a.tif", "b.tif")]
    words = ("--spectra", write_table("wrong.csv", np.roll(SPECTRA, 1, 0)), "--strict", "--jobs=1", "--out")
    lines = command("run", *stacks, *words, "both", exit_code=1).stderr.splitlines()
    assert lines[0].startswith("[1/2] a.tif: failed under --strict, ")
    assert "summary.csv" in lines[-2]
    (line,) = command("run", "a.tif", *words, "one", "-q", exit_code=1).stderr.splitlines()
    assert "a.tif" in line
    assert "a.report.json" in line
