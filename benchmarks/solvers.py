"""How soon each solver comes within 1e-4 of the solution, with the paper's settings.

    python benchmarks/solvers.py [SCENE ...] [--fb]

A SCENE is a folder with stack.tif, spectra.csv and truth.tif. After those come ten simulated ones: three textures of
512 × 512 that differ in brightness and contrast, mixed into five channels at 25 dB. As in the paper, two of the three
spectra are much alike.
"""

import argparse
from collections.abc import Iterator

import numpy as np
from accuracy import Scene, load, table

from gmrf_unmix.jobs.race import race
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.model.source import ArraySource
from gmrf_unmix.model.spectra import Spectra
from gmrf_unmix.simulation import detector, scenes
from gmrf_unmix.simulation.emission import dye_spectra
from gmrf_unmix.unmixing.planning import make_plan
from gmrf_unmix.unmixing.threads import single_threaded_blas

PAPER = Settings(
    prior="stationary", noise="gaussian", lambdas=(0.05,), mean="zero", boundary="periodic", constraint="box", tol=1e-4
)
REPEATS = 3
LIKENESS = 0.85  # the share of the third spectrum that is the second
NAMES = ("first", "second", "third")
LEVELS = (0.5, 0.5, 0.5, 0.5, 0.35, 0.25, 0.12, 0.65, 0.75, 0.85)
CONTRASTS = (0.95, 1.2, 1.6, 2.0, 1.0, 0.9, 0.4, 1.0, 1.0, 0.5)


def simulated() -> Iterator[Scene]:
    spectra = dye_spectra(5, NAMES).matrix @ [[1, 0, 0], [0, 1, LIKENESS], [0, 0, 1 - LIKENESS]]
    for seed, (level, contrast) in enumerate(zip(LEVELS, CONTRASTS, strict=True), 30):
        truth = np.clip(level + contrast * (scenes.textures((512, 512), 3, seed) - 0.5), 0, 1)
        stack = detector.with_gaussian_noise(detector.mix(spectra, truth), 25, seed)
        yield Scene(f"mean {level}, contrast {contrast}", stack, spectra, truth)


def measure(scene: Scene, solvers: list[str]) -> list[object]:
    """On one thread, set-up included, as the median of REPEATS runs."""
    source, clean = ArraySource(scene.stack[None]), ArraySource(scene.truth[None])
    with single_threaded_blas():
        plan = make_plan([source], Spectra(scene.spectra, NAMES), PAPER, clean_maps=clean)
        races = [race(plan, source, solvers=solvers) for _ in range(REPEATS)]
    seconds = np.median([[each.laps[solver][-1].seconds for solver in solvers] for each in races], axis=0)
    bound = np.mean((races[0].maps == 0) | (races[0].maps == 1))
    return [scene.name, f"{bound:.1%}", *(len(races[0].laps[each]) for each in solvers), *seconds[1:] / seconds[0]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenes", metavar="SCENE", nargs="*")
    parser.add_argument("--fb", action="store_true", help="also race forward-backward, which takes minutes")
    options = parser.parse_args()
    rivals = ["fista", "fb"] if options.fb else ["fista"]
    headings = ["Scene", "On a bound", *(f"Iterations, {each}" for each in ("admm", *rivals))]
    rows = (measure(each, ["admm", *rivals]) for group in (map(load, options.scenes), simulated()) for each in group)
    table(" | ".join([*headings, *(f"Time of {each} over ADMM's" for each in rivals)]), rows)
