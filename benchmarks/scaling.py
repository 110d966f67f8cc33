"""Time and peak memory as the work grows, and what tiles do to the maps. Linux only.

python benchmarks/scaling.py [memory] [growth] [tiles]

It needs 3 GB in the temporary folder. Times are of whole processes, with the kernels already compiled.
"""

import re
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import tifffile
from scipy.ndimage import gaussian_filter

from gmrf_unmix.io.stack import open_stack
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.model.spectra import Spectra
from gmrf_unmix.unmixing.planning import make_plan
from gmrf_unmix.unmixing.solve import TileSolver
from gmrf_unmix.unmixing.tiles import Tile, cut, usual_side

PERIOD = 700  # of the scene; no multiple of a tile


def spectra_of(channels: int, components: int) -> Spectra:
    matrix = np.exp(-(((np.linspace(0, components - 1, channels)[:, None] - np.arange(components)) / 0.8) ** 2))
    return Spectra(names=tuple(f"dye {number}" for number in range(components)), matrix=matrix)


def write_input(folder: Path, shape: tuple[int, int, int, int], components: int, files: int = 1, **storage) -> Path:
    """Smooth blobs with photon noise, repeated to (planes, channels, height, width), beside their spectra.csv."""
    planes, channels, height, width = shape
    rng = np.random.default_rng(0)
    maps = 500 * gaussian_filter(rng.normal(size=(components, PERIOD, PERIOD)), (0, 3, 3), mode="wrap").clip(0)
    spectra = spectra_of(channels, components)
    scene = rng.poisson(np.tensordot(spectra.matrix, maps + 1, 1)).astype(np.uint16)
    repeated = np.ix_(np.arange(height) % PERIOD, np.arange(width) % PERIOD)
    pages = (channel[repeated] for _ in range(planes) for channel in scene)

    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    np.savetxt(folder / "spectra.csv", spectra.matrix, delimiter=",", header=",".join(spectra.names), comments="")
    options = {"photometric": "minisblack", "metadata": {"axes": "ZCYX"}, **storage}
    tifffile.imwrite(folder / "0.tif", pages, shape=shape, dtype=np.uint16, **options)
    for number in range(1, files):
        shutil.copy(folder / "0.tif", folder / f"{number}.tif")
    return folder


def measure(folder: Path, *options: str) -> tuple[float, float]:
    """Seconds, and the sum over all processes of each one's peak resident size in MB."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    words = ["run", folder, "--spectra", folder / "spectra.csv", "--out", folder / "out", "-q", *options]
    peaks = {}
    start = time.perf_counter()
    process = psutil.Popen([sys.executable, "-m", "gmrf_unmix", *map(str, words)])
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess, OSError):
            for each in (process, *process.children()):
                if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{each.pid}/status").read_text()):
                    peaks[each.pid] = int(found[1]) * 1024 / 1e6
        time.sleep(0.03)
    if process.returncode:
        sys.exit(f"The run failed: {words}")
    return time.perf_counter() - start, sum(peaks.values())


def table(*headings: str) -> None:
    print()
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def memory(folder: Path) -> None:
    table("Input", "Components", "Options", "Seconds", "Peak MB")
    for shape, components, storage, runs in (
        ((1, 5, 9216, 9216), 3, {}, ["--memory 1GB"]),
        ((1, 5, 9216, 9216), 3, {"compression": "zstd"}, ["--memory 1GB"]),
        ((1, 28, 2048, 2048), 5, {}, ["", "--prior stationary", "--memory 500MB", "--prior stationary --memory 500MB"]),
    ):
        write_input(folder, shape, components, **storage)
        name = f"{'×'.join(map(str, shape[1:]))}, {storage.get('compression', 'plain')} strips"
        for options in runs:
            seconds, peak = measure(folder, *options.split())
            row(name, components, options or "defaults", f"{seconds:.1f}", f"{peak:.0f}")


def growth(folder: Path) -> None:
    table("Ten times the", "From", "Seconds", "Ratio", "Peak MB")
    for name, start, cases in (
        ("pixels", "5×2048×2048", [((1, 5, 2048, 2048), 1), ((1, 5, 6476, 6476), 1)]),
        ("planes", "4 of 5×1024×1024", [((4, 5, 1024, 1024), 1), ((40, 5, 1024, 1024), 1)]),
        ("files", "10 of 5×256×256", [((1, 5, 256, 256), 10), ((1, 5, 256, 256), 100)]),
    ):
        (short, low), (long, high) = (measure(write_input(folder, shape, 3, files)) for shape, files in cases)
        row(name, start, f"{short:.1f} → {long:.1f}", f"{long / short:.1f}", f"{low:.0f} → {high:.0f}")


def tiles(folder: Path) -> None:
    """A seam would show in the worst line: the row or column whose squared difference is largest."""
    table("Prior", "Tile side", "NMSE against one tile", "In the worst line")
    shape = (1, 5, 1200, 1200)
    with open_stack(write_input(folder, shape, 3) / "0.tif") as stack:
        for prior in ("adaptive", "stationary"):
            solve = TileSolver(make_plan([stack], spectra_of(5, 3), Settings(prior=prior)), stack)
            whole = solve(Tile(0, 0, 0, *shape[2:])).maps.astype(float)
            for side in (usual_side(5), 128):
                tiled = np.empty_like(whole)
                for tile in cut(shape, side):
                    tiled[..., tile.rows, tile.columns] = solve(tile).maps
                errors = ((tiled - whole) ** 2).mean(axis=(0, 1)) / (whole**2).mean()
                worst = max(errors.mean(axis=axis).max() for axis in (0, 1))
                row(prior, side, f"{errors.mean():.1e}", f"{worst:.1e}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (memory, growth, tiles)}
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary) / "input"
        measure(write_input(work, (1, 5, 64, 64), 3))  # to compile
        for chosen in sys.argv[1:] or parts:
            parts[chosen](work)
