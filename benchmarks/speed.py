"""Whole processes, from reading the TIFF to the written maps, beside per-pixel unmixing on two threads.

python benchmarks/speed.py [--stack FILE --spectra CSV] [--loop]

A given stack takes the place of the simulated 28-channel one, and is tiled up to 2048 × 2048.
"""

import argparse
import compileall
import json
import os
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tifffile
from processes import run_once, side_by_side

import gmrf_unmix
from gmrf_unmix.io.stack import StackOptions
from gmrf_unmix.io.tables import open_with_spectra, write_spectra
from gmrf_unmix.model.spectra import Spectra
from gmrf_unmix.simulation import detector, scenes
from gmrf_unmix.simulation.emission import dye_spectra

PYTHON = sys.executable
COMMAND = [PYTHON, "-m", "gmrf_unmix"]
IMPORTS = [PYTHON, "-c", "import numpy, scipy.fft, tifffile, click, rich.console"]
ROUNDS = 5


@dataclass(eq=False)
class Case:
    folder: Path
    truth: np.ndarray | None
    constraint: str

    def ours(self, *options: str, threads: int = 2, out: str = "ours") -> list[object]:
        files = [self.folder / "stack.tif", "--spectra", self.folder / "spectra.csv", "--out", self.folder / out]
        return [*COMMAND, "run", *files, "--constraint", self.constraint, "--threads", threads, "--overwrite", *options]

    def peer(self, name: str) -> list[object]:
        files = [self.folder / each for each in ("stack.tif", "spectra.npy", f"{name}.tif")]
        return [PYTHON, Path(__file__).with_name("peers.py"), name, *files, self.constraint]

    def error(self, maps: str) -> str:
        if self.truth is None:
            return "no truth"
        return f"{np.mean((tifffile.imread(self.folder / maps) - self.truth) ** 2) / np.mean(self.truth**2):.3g}"

    def solve_seconds(self, threads: int) -> tuple[float, float]:
        """The report's `solve`, and that with `write`, which overlaps it and runs on one thread."""
        run_once(self.ours(threads=threads))
        timing = json.loads((self.folder / "ours" / "stack.report.json").read_text())["timing"]
        return timing["solve"], timing["solve"] + timing["write"]


def write_case(folder: Path, stack: np.ndarray, spectra: Spectra, truth=None, constraint="nonneg") -> Case:
    folder.mkdir()
    tifffile.imwrite(folder / "stack.tif", stack, photometric="minisblack", metadata={"axes": "CYX"})
    write_spectra(folder / "spectra.csv", spectra)
    np.save(folder / "spectra.npy", spectra.matrix)
    return Case(folder, truth, constraint)


def tiled(planes: np.ndarray, side: int) -> np.ndarray:
    return np.tile(planes, (1, *(-(-side // length) for length in planes.shape[1:])))[:, :side, :side]


def cells(channels: int, count: int, side: int) -> tuple[np.ndarray, Spectra, np.ndarray]:
    spectra, maps = dye_spectra(channels, scenes.cell_names(count)), scenes.cells((min(side, 512),) * 2, count)
    truth = tiled(maps * detector.photon_scale(detector.mix(spectra.matrix, maps), 50), side).astype(np.float32)
    return detector.with_photon_noise(detector.mix(spectra.matrix, truth)).astype(np.uint8), spectra, truth


def minerals(channels: int, count: int, side: int) -> tuple[np.ndarray, Spectra, np.ndarray, str]:
    spectra, shares = dye_spectra(channels, scenes.texture_names(count)), scenes.textures((side, side), count) ** 8
    truth = ((shares + 1e-9) / (shares + 1e-9).sum(axis=0)).astype(np.float32)
    return detector.with_gaussian_noise(detector.mix(spectra.matrix, truth), 20), spectra, truth, "simplex"


def against_peers(title: str, case: Case, with_loop: bool) -> None:
    rows = {
        "gmrf-unmix": (case.ours(), "ours/stack.abundances.ome.tif"),
        "`--prior stationary`": (case.ours("--prior", "stationary", out="flat"), "flat/stack.abundances.ome.tif"),
        "`--prior none`": (case.ours("--prior", "none", out="none"), "none/stack.abundances.ome.tif"),
        "SPAMS": (case.peer("spams"), "spams.tif"),
        "Floor": (case.peer("floor"), None),
    }
    costs = side_by_side({name: command for name, (command, _) in rows.items()}, ROUNDS)
    if with_loop:
        rows["SciPy loop"], costs["SciPy loop"] = (None, "nnls.tif"), run_once(case.peer("nnls"))
    print(f"\n| {title} | Seconds | × SPAMS | Peak MB | NMSE |\n|---|---|---|---|---|")
    for name, (seconds, megabytes) in costs.items():
        error = case.error(maps) if (maps := rows[name][1]) else ""
        print(f"| {name} | {seconds:.2f} | {seconds / costs['SPAMS'].seconds:.2f} | {megabytes:.0f} | {error} |")


def overheads(small: Case, large: Case, prime: Case) -> None:
    commands = {"imports": IMPORTS, "The small stack": small.ours()}
    costs = side_by_side(commands | {f"`{flag}`": [*COMMAND, flag] for flag in ("--help", "--version")}, 2 * ROUNDS + 1)
    imports = costs.pop("imports").seconds
    print("\n| Case | Measured | Against |\n|---|---|---|")
    for name, cost in costs.items():
        print(f"| {name} | {cost.seconds:.2f} s | {cost.seconds / imports:.2f} × the imports ({imports:.2f} s) |")
    times = np.array([[large.solve_seconds(threads) for threads in (1, 2)] for _ in range(2 * ROUNDS + 1)])
    for name, (one, two) in zip(("The large solve", "The same with writing"), times.T, strict=True):
        print(f"| {name}, on two threads | {np.median(two):.2f} s | {np.median(one / two):.2f} × as fast as on one |")
    with_it, without = side_by_side({"with": large.ours("--uncertainty"), "without": large.ours()}, ROUNDS).values()
    print(f"| `--uncertainty` | {with_it.seconds:.2f} s | {with_it.seconds / without.seconds:.2f} × without |")
    for name, options in (("", ()), (", `--prior stationary`", ("--prior", "stationary"))):
        odd, even = side_by_side({"odd": prime.ours(*options), "even": large.ours(*options)}, ROUNDS).values()
        print(f"| A side of 2039{name} | {odd.seconds:.2f} s | {odd.seconds / even.seconds:.2f} × that of 2048 |")
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(small.folder / "cache")}
    first, second = (run_once(small.ours(), fresh).seconds for _ in range(2))
    print(f"| The first run | {first:.1f} s | {first - second:.1f} s more than the second |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--stack", type=Path)
    parser.add_argument("--spectra", type=Path)
    parser.add_argument("--loop", action="store_true", help="also time a loop over SciPy's NNLS, which takes minutes")
    options = parser.parse_args()
    if bool(options.stack) != bool(options.spectra):
        parser.error("--stack and --spectra go together")
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "2"

    if options.stack:
        source, spectra, _ = open_with_spectra(options.stack, options.spectra, StackOptions())
        plane = source.read(0, slice(0, source.shape[2]), slice(0, source.shape[3]))
        stack, truth = tiled(plane, 2048), None
    else:
        stack, spectra, truth = cells(28, 5, 2048)
        plane = stack[:, :256, :256]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        small, large = write_case(folder / "small", plane, spectra), write_case(folder / "large", stack, spectra, truth)
        compileall.compile_dir(Path(gmrf_unmix.__file__).parent, quiet=1)  # as installing it does
        run_once([*COMMAND, "compile"])
        cube = write_case(folder / "cube", *minerals(224, 9, 512))
        cases = {
            f"{len(stack)}×2048×2048, {len(spectra.names)} components": large,
            "5×2048×2048, 3 components": write_case(folder / "few", *cells(5, 3, 2048)),
            "5×1024×1024, 3 components": write_case(folder / "megapixel", *cells(5, 3, 1024)),
            "32×1024×1024, 15 components": write_case(folder / "crowded", *cells(32, 15, 1024)),
            "224×512×512, 9 components": replace(cube, constraint="nonneg"),
            "224×512×512, 9 on the simplex": cube,
            f"{'×'.join(map(str, plane.shape))}, the small stack": small,
        }
        for title, case in cases.items():
            against_peers(title, case, with_loop=options.loop and case in (large, small))
        overheads(small, large, write_case(folder / "prime", stack[:, :2039, :2039], spectra))


if __name__ == "__main__":
    main()
