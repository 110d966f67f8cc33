"""Small stacks, and real processes of the command."""

import csv
import json
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import tifffile

PROGRAM = (sys.executable, "-m", "gmrf_unmix")
SPECTRA = np.array([[1.0, 0.1], [0.6, 0.4], [0.2, 0.9], [0.05, 0.5]])
PATIENCE = 180  # seconds; only a hung test waits that long


def true_maps(shape=(64, 80), seed=0):
    y, x = np.indices(shape)
    return np.stack([60 + 50 * np.sin(y / 7 + seed) * np.cos(x / 9), 70 + 60 * np.cos((x + y) / 11 - seed)])


def pixels(shape=(64, 80), seed=0):
    return np.random.default_rng(seed).poisson(np.tensordot(SPECTRA, true_maps(shape, seed), 1)).astype(np.uint16)


def write_stack(path, shape=(64, 80), seed=0, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(path, pixels(shape, seed), photometric="minisblack", metadata={"axes": "CYX"}, **options)
    return path


def write_plate(folder, count, shape=(64, 80)):
    for number in range(count):
        write_stack(folder / f"well{number}.tif", shape, number)
    return folder


def write_table(path, matrix=SPECTRA):
    names = ",".join(["green", "red", "blue", "cyan", "grey"][: matrix.shape[1]])
    np.savetxt(path, matrix, delimiter=",", header=names, comments="")
    return path


def with_defaults(words):
    """The words of a `run` in the working directory, with the usual options unless they are among them."""
    given = {str(word).partition("=")[0] for word in words}
    usual = {"--spectra": "spectra.csv", "--out": "out", "--jobs": 1}
    return [*(f"{flag}={value}" for flag, value in usual.items() if flag not in given), *words]


def listing(folder):
    """Everything in it, hidden or not."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))


def results(*names):
    return sorted(f"{name}.{end}" for name in names for end in ("abundances.ome.tif", "preview.png", "report.json"))


def maps(folder, name):
    return tifffile.imread(folder / f"{name}.abundances.ome.tif")


def report(folder, name):
    return json.loads((folder / f"{name}.report.json").read_text())


def summary(folder):
    with (folder / "summary.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.003)
    return value


@contextmanager
def started(*words, **options):
    """A process in a group of its own, which does not outlive the block."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with psutil.Popen(list(map(str, words)), start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for each in (*process.children(recursive=True), process):
                    each.kill()


def finished(*words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run(list(map(str, words)), text=True, timeout=PATIENCE, **options)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
