"""`run` on one stack."""

import json
import os
import sys
from contextlib import suppress

import numpy as np
import pytest
import tifffile

from gmrf_unmix.jobs import single
from tests.jobs import scenes
from tests.jobs.scenes import PROGRAM, SPECTRA, finished, listing, maps, report, results, write_stack, write_table

RUN = ("run", "cells.tif", "--spectra", "spectra.csv", "--out", "out")


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_stack(tmp_path / "cells.tif")
    write_table(tmp_path / "spectra.csv")
    return tmp_path / "out"


def write_truth(path, truth):
    tifffile.imwrite(path, truth.astype(np.float32), photometric="minisblack", metadata={"axes": "CYX"})


def test_the_report_describes_the_maps_on_disk(command, out):
    truth = scenes.true_maps((80, 700))  # two tiles
    write_stack(out.parent / "cells.tif", (80, 700))
    write_truth("truth.tif", truth)
    printed = command(*RUN, "--truth", "truth.tif", "--json").stdout
    assert listing(out) == results("cells")
    document = report(out, "cells")
    assert [json.loads(line) for line in printed.splitlines()] == [document]
    assert document["nmse"] == pytest.approx(np.sum((maps(out, "cells") - truth) ** 2) / np.sum(truth**2), rel=1e-4)
    assert document["nmse"] < document["accuracy"]["per_pixel_nmse"] / 3
    assert list(document["timing"]) == ["read", "fit", "solve", "write", "total"]


def test_the_table_goes_to_standard_output_unless_quiet(command):
    assert "green" in command(*RUN).stdout
    assert command(*RUN, "--overwrite", "-q").output == ""


def test_overwrite_is_needed_and_leaves_nothing_stale(command, out):
    command(*RUN, "--uncertainty", "--residual", "--html", "--format=imagej")
    assert tifffile.imread(out / "cells.uncertainty.tif").shape == (2, 64, 80)
    assert tifffile.imread(out / "cells.residual.tif").shape == (64, 80)
    assert "green" in (out / "cells.report.html").read_text(encoding="utf-8")
    assert "already exists" in command(*RUN, exit_code=1).stderr
    command(*RUN, "--overwrite")
    assert listing(out) == results("cells")


def test_an_input_is_never_replaced(command, out):
    command(*RUN)
    before = (out / "cells.abundances.ome.tif").read_bytes()
    result = command(*RUN, "--overwrite", "--truth", out / "cells.abundances.ome.tif", exit_code=1)
    assert "is an input" in result.stderr
    assert (out / "cells.abundances.ome.tif").read_bytes() == before


BAD_INPUTS = {
    "cells.tif: no such file": lambda stack: stack.unlink(),
    "cells.tif: is empty": lambda stack: stack.write_bytes(b""),
    "cells.tif: is truncated": lambda stack: stack.write_bytes(stack.read_bytes()[:9000]),
    "cells.tif: is not a TIFF": lambda stack: stack.write_text("some notes"),
    "spectra.csv": lambda stack: write_table("spectra.csv", np.vstack([SPECTRA, [0.3, 0.1]])),
    "channels": lambda stack: write_table("spectra.csv", np.random.default_rng(0).random((4, 5))),
    "red": lambda stack: write_table("spectra.csv", SPECTRA * [1, 0]),
    "green": lambda stack: write_table("spectra.csv", SPECTRA[:, [0, 0]] * [1, 2]),
    "truth.tif: has the shape": lambda stack: write_truth("truth.tif", scenes.true_maps((32, 80))),
    "cannot be written": lambda stack: stack.with_name("out").touch(),
}


@pytest.mark.parametrize("words", BAD_INPUTS)
def test_bad_input_is_one_line_before_any_work(command, out, monkeypatch, words):
    monkeypatch.delattr(single, "plan_for")
    write_truth("truth.tif", scenes.true_maps())
    BAD_INPUTS[words](out.parent / "cells.tif")
    result = command(*RUN, "--truth", "truth.tif", exit_code=1)
    (line,) = result.output.splitlines()
    assert line.startswith("Error: ")
    assert words in line
    assert not out.is_dir()


@pytest.mark.parametrize("options", [["--memory=2"], ["--memory=0GB"], ["--jobs=0"], ["--tv=1"]])
def test_wrong_usage_exits_with_2(command, out, options):
    assert options[0].split("=")[0] in command(*RUN, *options, exit_code=2).stderr
    assert not out.exists()


def test_an_unexpected_error_has_a_traceback_only_on_request(command, out, monkeypatch):
    monkeypatch.setattr(single, "write_preview", lambda *arguments: 1 / 0)
    assert command(*RUN, "-q", exit_code=1).stderr.startswith("Error: cells.tif: unexpected ZeroDivisionError")
    assert "Traceback" in command(*RUN, "-v", exit_code=1).stderr
    assert listing(out) == []


def modules_of(*words):
    result = finished(sys.executable, "-X", "importtime", *PROGRAM[1:], *words)
    assert result.returncode == 0, result.stderr
    return {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}


def test_one_input_imports_only_what_it_needs(command):
    command(*RUN)  # so that the kernels are compiled
    modules = modules_of(*RUN, "--overwrite")
    assert "numpy" in modules
    assert not modules & {"multiprocessing", "dask", "distributed", "psutil", "matplotlib", "jinja2", "asyncio"}
    assert "numpy" not in modules_of("--help") | modules_of("run", "--help")


def test_a_terminal_gets_a_bar_and_its_cursor_back():
    ours, theirs = pytest.importorskip("pty").openpty()
    with scenes.started(*PROGRAM, *RUN, "--json", stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # how Linux ends a terminal
            while chunk := os.read(ours, 4096):
                shown += chunk
        os.close(ours)
        assert json.loads(process.communicate()[0])["schema"] == 1
    assert b"100%" in shown
    assert b"0:00:00" in shown.partition(b"%")[0]  # A clock runs before there is any progress.
    assert shown.rfind(b"\x1b[?25h") > shown.rfind(b"\x1b[?25l")
