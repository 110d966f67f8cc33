"""Real processes, cut short in the ways that a night's run can be."""

import json
import os
import signal
import subprocess
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest
from PIL import Image

from gmrf_unmix.io.atomic import claimed
from gmrf_unmix.jobs.machine import allowed_cores
from tests.jobs.scenes import PATIENCE, PROGRAM, finished, is_gone, listing, maps, results, started, summary, until

resource = pytest.importorskip("resource", reason="these are POSIX signals and limits")
needs_workers = pytest.mark.skipif(allowed_cores() < 2, reason="one core gives no worker processes")


def run(plate, out, *options, source="plate"):
    return (*PROGRAM, "run", plate / source, "--spectra", plate / "spectra.csv", "--out", out, *options)


def assert_whole(out, plate):
    for path in out.glob("*.tif"):
        name = path.name.split(".")[0]
        np.testing.assert_array_equal(maps(out, name), maps(plate / "expected", name))
    for path in out.glob("*.png"):
        with Image.open(path) as picture:
            picture.load()
    for path in out.glob("*.json"):
        assert all((out / name).exists() for name in json.loads(path.read_text())["outputs"].values())


def assert_complete(out, plate):
    assert listing(out) == listing(plate / "expected")
    assert [row["status"] for row in summary(out)] == ["done"] * 6
    assert_whole(out, plate)


def obey_ctrl_c():  # A shell's background jobs ignore it.
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def workers_of(process):
    def is_worker(child):
        with suppress(psutil.NoSuchProcess):
            return "spawn_main" in " ".join(child.cmdline())

    return list(filter(is_worker, process.children()))


@needs_workers
def test_kills_at_random_moments_leave_whole_files_and_resume_finishes(plate, tmp_path, command):
    for delay in np.random.default_rng(0).uniform(0, 0.4, 2):
        # The last input is held back, so that the run cannot end before the kill.
        with claimed(tmp_path / "well5.report.json"):
            before = set(tmp_path.glob(".*/*.part"))
            with started(*run(plate, tmp_path, "--overwrite", "--jobs=2")) as process:
                until(lambda before=before: {*tmp_path.glob(".well*/*.part")} - before)
                time.sleep(delay)
                children = process.children(recursive=True)
                process.kill()
                until(lambda children=children: all(map(is_gone, children)))
        assert children
        assert_whole(tmp_path, plate)
    command(*run(plate, tmp_path, "--resume", "--jobs=1")[3:])
    assert_complete(tmp_path, plate)


def test_resume_clears_what_a_kill_in_mid_file_has_left(plate, tmp_path, command):
    with started(*run(plate, tmp_path, "--jobs=1")) as process:
        until(lambda: any(tmp_path.glob(".well*/*.part")))
        process.kill()
    assert any(tmp_path.glob(".*"))
    assert_whole(tmp_path, plate)
    command(*run(plate, tmp_path, "--resume", "--jobs=1")[3:])
    assert_complete(tmp_path, plate)


@pytest.mark.parametrize(
    ("number", "send", "jobs"),
    [(signal.SIGINT, os.killpg, 2), (signal.SIGTERM, os.kill, 2), (signal.SIGINT, os.kill, 1)],
)
def test_a_signal_ends_the_run_as_that_signal_and_leaves_nothing(plate, tmp_path, number, send, jobs):
    with (
        claimed(tmp_path / "well5.report.json"),
        started(*run(plate, tmp_path, f"--jobs={jobs}"), preexec_fn=obey_ctrl_c) as process,
    ):
        until(lambda: "[1/6]" in process.stderr.readline())
        workers = workers_of(process)
        send(process.pid, number)
        assert "Traceback" not in process.communicate(timeout=PATIENCE)[1]
        assert process.returncode == -number
        assert all(map(is_gone, workers))
    assert not any(tmp_path.glob(".*"))
    assert_whole(tmp_path, plate)
    done = {path.name.split(".")[0] for path in tmp_path.glob("*.json")}
    assert {row["result"]: row["status"] == "done" for row in summary(tmp_path)} == {
        f"well{number}": f"well{number}" in done for number in range(6)
    }


@needs_workers
@pytest.mark.parametrize("delay", [0, 0.02, 0.06, 0.3])
def test_ctrl_c_while_workers_start_is_quiet(plate, tmp_path, delay):
    with (
        claimed(tmp_path / "well5.report.json"),
        started(*run(plate, tmp_path, "--jobs=2", "-q"), preexec_fn=obey_ctrl_c) as process,
    ):
        until(lambda: workers_of(process))
        time.sleep(delay)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=PATIENCE) == ("", "")
        assert process.returncode == -signal.SIGINT


SWALLOWER = """
import ctypes, signal, time, weakref
from gmrf_unmix.jobs.signals import ending_by_signal

def ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)
    time.sleep(0.01)

def bare_except():
    try:
        ctrl_c()
    except BaseException:
        pass

with ending_by_signal():
    try:
        {}
        time.sleep(10)
        print("went on")
    finally:
        ctrl_c()
        time.sleep(0.2)
        print("cleaned up", flush=True)
"""


@pytest.mark.parametrize(
    "place", ["ctrl_c()", "weakref.finalize(set(), ctrl_c)", "ctypes.CFUNCTYPE(None)(ctrl_c)()", "bare_except()"]
)
def test_ctrl_c_is_never_swallowed_and_never_cuts_the_clean_up_short(place):
    result = finished(PROGRAM[0], "-c", SWALLOWER.format(place), preexec_fn=obey_ctrl_c)
    assert (result.returncode, result.stdout, result.stderr) == (-signal.SIGINT, "cleaned up\n", "")


@needs_workers
def test_a_dead_worker_costs_one_input(plate, tmp_path, command):
    with (
        claimed(tmp_path / "well0.report.json"),
        started(*run(plate, tmp_path, "--jobs=2", "--json")) as process,
    ):
        until(lambda: len(list(tmp_path.glob("*.json"))) == 5 and len(workers_of(process)) == 1)
        workers_of(process)[0].kill()
        printed, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 1
    assert "well0.tif: the process that was unmixing it died" in errors
    assert len(printed.splitlines()) == 5
    assert [row["status"] for row in summary(tmp_path)] == ["failed"] + ["done"] * 5
    command(*run(plate, tmp_path, "--resume", "--jobs=1")[3:])
    assert_complete(tmp_path, plate)


@needs_workers
def test_dead_workers_are_replaced(plate, tmp_path):
    with started(*run(plate, tmp_path, "--jobs=2")) as process:
        for worker in until(lambda: len(workers := workers_of(process)) == 2 and workers):
            worker.kill()
        process.communicate(timeout=PATIENCE)
    assert [row["status"] for row in summary(tmp_path)].count("done") == 4
    assert not any(tmp_path.glob(".*"))


def test_an_earlier_result_survives_a_full_disk(plate, tmp_path, command):
    words = run(plate, tmp_path, "--overwrite", source="plate/well0.tif")
    command(*words[3:])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = finished(*words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)))
    assert result.returncode == 1
    assert "well0.abundances.ome.tif: cannot be written (File too large)" in result.stderr
    assert "Traceback" not in result.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_library_that_cannot_be_loaded_is_named(plate, tmp_path):
    (tmp_path / "llvmlite").mkdir()
    (tmp_path / "llvmlite/__init__.py").write_text("raise OSError('failed to map segment')")
    script = f"import sys, gmrf_unmix.cli; sys.path.insert(0, {str(tmp_path)!r}); gmrf_unmix.cli.main()"
    result = finished(PROGRAM[0], "-c", script, *run(plate, tmp_path / "out", source="plate/well0.tif")[3:])
    assert result.returncode == 1
    assert "llvmlite cannot be loaded (failed to map segment)" in result.stderr
    assert "report" not in result.stderr


def test_closed_pipes_lose_no_result(plate, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    result = finished(*run(plate, tmp_path, "--jobs=1"), stdout=writer, stderr=writer)
    os.close(writer)
    assert result.returncode == 0
    assert_complete(tmp_path, plate)


def test_reports_that_cannot_be_printed_fail_the_run(plate, tmp_path):
    out = tmp_path / "out"
    (tmp_path / "log").touch()
    with (tmp_path / "log").open() as read_only:
        result = finished(*run(plate, out, "--json", source="plate/well0.tif"), stdout=read_only)
    assert result.returncode == 1
    assert "standard output: cannot be written" in result.stderr
    assert listing(out) == results("well0")


def test_of_two_runs_on_one_input_the_second_waits_and_is_refused(plate, tmp_path):
    words = run(plate, tmp_path, source="plate/well0.tif")
    with started(*words) as first, started(*words) as second:
        errors = [each.communicate(timeout=PATIENCE)[1] for each in (first, second)]
    assert sorted([first.returncode, second.returncode]) == [0, 1]
    assert "already exists" in "".join(errors)
    assert listing(tmp_path) == results("well0")
    assert_whole(tmp_path, plate)


def test_a_run_leaves_the_files_of_a_live_run_alone(plate, tmp_path):
    with claimed(tmp_path / "other.report.json") as scratch:
        (scratch / "maps.part").touch()
        result = finished(*run(plate, tmp_path, "--resume", source="plate/well0.tif"), stdout=subprocess.DEVNULL)
        assert result.returncode == 0
        assert (scratch / "maps.part").exists()


@needs_workers
def test_workers_give_the_same_maps_and_open_no_port(plate, tmp_path):
    with started(*run(plate, tmp_path, "--jobs=8", "--threads=8", "-q")) as process:
        with claimed(tmp_path / "well5.report.json"):
            until(lambda: any(tmp_path.glob("*.json")))
            family = [psutil.Process(process.pid), *workers_of(process)]
            assert 1 < len(family) <= 1 + allowed_cores()
            assert not family[0].net_connections("inet")
        assert process.communicate(timeout=PATIENCE) == ("", "")
    assert_complete(tmp_path, plate)
