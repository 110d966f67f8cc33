"""Cores and memory."""

import itertools
import re
import sys

import numpy as np
import pytest

from gmrf_unmix.batch import running
from gmrf_unmix.batch.running import Resources
from gmrf_unmix.jobs import machine, memory
from tests.jobs.scenes import PROGRAM, finished, maps, report, summary, write_plate, write_stack

GB = 10**9


def test_jobs_and_threads_never_oversubscribe():
    for jobs, threads, inputs, cores in itertools.product([None, 1, 3, 99], [None, 1, 3, 99], [1, 2, 50], [1, 2, 7]):
        processes, each = Resources(jobs=jobs, threads=threads).divided(inputs, cores, 100 * GB)
        assert 1 <= processes * each <= cores
        assert processes <= min(inputs, jobs or cores)
        assert each <= (threads or cores)


def test_cores_that_memory_denies_to_jobs_go_to_threads():
    assert Resources().divided(50, 8, 100 * GB) == (8, 1)
    assert Resources().divided(50, 8, GB) == (1, 8)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/slurm/job", {"slurm/memory.max": GB, "slurm/job/memory.max": "max", "slurm/job/cpu.max": "300 100"}),
        (
            "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a",
            {"memory/memory.limit_in_bytes": GB, "cpu/cpu.cfs_quota_us": 250, "cpu/cpu.cfs_period_us": 100},
        ),
    ],
)
def test_limits_come_from_the_cgroup(tmp_path, monkeypatch, membership, files):
    monkeypatch.setattr(machine, "usable_cores", lambda: 64)
    assert machine.allowed_cores(tmp_path) == 64
    for name, content in {"../../../proc/self/cgroup": membership, **files}.items():
        path = (tmp_path / "sys/fs/cgroup" / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{content}\n")
    assert machine.default_memory(tmp_path) == 0.75 * GB
    assert machine.allowed_cores(tmp_path) == 3


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_the_least_memory_that_is_accepted_is_enough(plate, tmp_path, command):
    stack = write_stack(tmp_path / "slide.tif", (1100, 1300), compression="zlib", rowsperstrip=16)
    words = ("run", stack, "--spectra", plate / "spectra.csv", "--uncertainty", "--html", "--out")
    refusal = command(*words, tmp_path / "tight", "--memory=100MB", exit_code=1).stderr
    least = int(re.search(r"slide\.tif: cannot be unmixed in 100 MB .* --memory (\d+)MB or more", refusal)[1])

    script = (
        "import atexit, gmrf_unmix.cli as c; atexit.register(lambda: print(open('/proc/self/status').read())); c.main()"
    )
    result = finished(PROGRAM[0], "-c", script, *words, tmp_path / "tight", f"--memory={least}MB", "-q")
    assert result.returncode == 0, result.stderr
    assert int(re.search(r"VmHWM:\s*(\d+)", result.stdout)[1]) * 1024 <= least * 10**6

    command(*words[:4], "--out", tmp_path / "roomy", "--threads=1")
    np.testing.assert_array_equal(maps(tmp_path / "tight", "slide"), maps(tmp_path / "roomy", "slide"))


@pytest.mark.parametrize("prior", ["adaptive", "stationary"])
def test_tiles_shrink_last_and_leave_no_seam(plate, tmp_path, command, monkeypatch, prior):
    monkeypatch.setattr(memory, "_values_per_pixel", lambda plan, request: 2000)  # as for a huge number of maps
    words = ("run", write_stack(tmp_path / "a.tif", (400, 500)), "--spectra", plate / "spectra.csv", "--prior", prior)
    command(*words, "--out", tmp_path / "whole", "--memory=100GB")
    command(*words, "--out", tmp_path / "tiled", "--memory=1500MB")
    assert report(tmp_path / "whole", "a")["settings"]["tile_side"] == 512
    assert report(tmp_path / "tiled", "a")["settings"]["tile_side"] <= 256
    whole, tiled = maps(tmp_path / "whole", "a"), maps(tmp_path / "tiled", "a")
    for axis in (1, 2):  # The worst row and the worst column, where a seam would be.
        assert np.mean((tiled - whole) ** 2, axis=(0, axis)).max() < 1e-4 * np.mean(whole**2)


@pytest.mark.skipif(machine.allowed_cores() < 2, reason="one core gives no worker processes")
def test_a_file_too_large_for_a_worker_runs_alone_with_the_usual_tiles(plate, tmp_path, command, monkeypatch):
    monkeypatch.setattr(running, "USUAL_JOB", 1)
    folder = write_plate(tmp_path / "in", 2)
    write_stack(folder / "large.tif", (600, 700))
    total = memory.SUPERVISOR + 2 * (memory.PROCESS + 20 * memory.MB)
    result = command("run", folder, "--spectra", plate / "spectra.csv", "--out", tmp_path, f"--memory={total / GB}GB")
    assert "[3/3] " + str(folder / "large.tif") in result.stderr  # though it is first in the list
    assert [row["status"] for row in summary(tmp_path)] == ["done"] * 3
    assert report(tmp_path, "large")["settings"]["tile_side"] == 512
