"""How soon each solver comes within 1e-4 of the solution, with the paper's settings.

    python benchmarks/solvers.py [SCENE]

SCENE is a folder with stack.tif, spectra.csv and truth.tif. Without one, three simulated textures of 512 × 512 are
mixed into five channels at 25 dB. As in the paper, two of the three spectra are much alike.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

from gmrf_unmix.checks.separability import condition_number
from gmrf_unmix.cli import cli
from gmrf_unmix.io.stack import StackOptions
from gmrf_unmix.io.tables import write_spectra
from gmrf_unmix.jobs.inputs import open_input, plan_for
from gmrf_unmix.jobs.race import race
from gmrf_unmix.jobs.request import Input, Request
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.report.race import standings
from gmrf_unmix.simulation.emission import dye_spectra
from gmrf_unmix.unmixing.threads import single_threaded_blas

PAPER = Settings(
    prior="stationary", noise="gaussian", lambdas=(0.05,), mean="zero", boundary="periodic", constraint="box", tol=1e-4
)
REPEATS = 3
LIKENESS = 0.85  # the share of the third spectrum that is the second


def simulate_scene(folder: Path) -> Path:
    spectra = dye_spectra(5, ("first", "second", "third"))
    alike = spectra.matrix @ [[1, 0, 0], [0, 1, LIKENESS], [0, 0, 1 - LIKENESS]]
    write_spectra(folder / "alike.csv", replace(spectra, matrix=alike))
    options = ["--scene", "textures", "--size", "512", "512", "--snr", "25", "--spectra", str(folder / "alike.csv")]
    cli(["simulate", "--quiet", "--out", str(folder), *options], standalone_mode=False)
    return folder


def measure(scene: Path) -> None:
    request = Request(
        spectra=scene / "spectra.csv", settings=PAPER, stack_options=StackOptions(), fit_from=scene / "truth.tif"
    )
    with open_input(Input(scene / "stack.tif", Path("stack")), request) as opened, single_threaded_blas():
        plan = plan_for([opened.stack], opened, request)
        races = [race(plan, opened.stack) for _ in range(REPEATS)]
    medians = {
        solver: sorted((each.laps[solver] for each in races), key=lambda laps: laps[-1].seconds)[REPEATS // 2]
        for solver in races[0].laps
    }
    count, height, width = races[0].maps.shape
    print(f"{count} maps of {width} × {height}, spectra of condition number {condition_number(plan.spectra):.0f}.")
    print(f"One thread, set-up included, median of {REPEATS} runs.\n")
    print(standings(replace(races[0], laps=medians)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scene", metavar="SCENE", type=Path, nargs="?")
    with tempfile.TemporaryDirectory() as scratch:
        measure(parser.parse_args().scene or simulate_scene(Path(scratch)))
