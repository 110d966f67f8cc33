"""What reaching across planes gains, what it lets leak between frames, and what it costs. Linux only.

python benchmarks/volumes.py [accuracy] [leaks] [cost] [small] [--folder FOLDER:AXIS ...]

A folder holds stack.tif, spectra.csv and truth.tif. `cost` needs 5 GB in the temporary folder.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from accuracy import Scene, counted, load
from scaling import measure, row, table

from gmrf_unmix import unmix
from gmrf_unmix.simulation import scenes


def nmse(maps: np.ndarray, truth: np.ndarray) -> float:
    return float(np.mean((maps - truth) ** 2) / np.mean(truth**2))


def accuracy(folders: list[str]) -> None:
    """The planes of every stack come second here."""
    truth = 30 * scenes.evolving(scenes.cells((128, 128), 3, seed=11), 24, seed=11)
    whole = counted("simulated cells", truth)
    cases = [
        (whole, "z"),
        (counted("the same, fading twentyfold", 3 * truth * np.exp(-np.arange(24) / 8)[:, None, None]), "z"),
        (counted("the same, shuffled", truth[:, np.random.default_rng(0).permutation(24)]), "z"),
        (counted("three planes of it", truth[:, :3]), "z"),
        (Scene("each plane twice", whole.stack.repeat(2, axis=1), whole.spectra, truth.repeat(2, axis=1)), "z"),
        (counted("unrelated planes", 30 * np.stack([scenes.cells((128, 128), 3, seed) for seed in range(12)], 1)), "z"),
    ]
    for name, stack, spectra, known, axis in map(load, folders):  # the axis stands where a constraint would
        cases.append((Scene(name, stack.swapaxes(0, 1), spectra, known.swapaxes(0, 1)), axis))
    table("Volume", "`--across none`", "Across", "Covered", "Stationary, none", "Stationary, across")
    for scene, axis in cases:
        results = [
            unmix(scene.stack, scene.spectra, prior=prior, across=across, uncertainty=True)
            for prior in ("adaptive", "stationary")
            for across in ("none", axis)
        ]
        errors = [f"{nmse(each.maps, scene.truth):.3g}" for each in results]
        covered = np.mean(np.abs(results[1].maps - scene.truth) < 1.96 * results[1].uncertainty)
        row(scene.name, *errors[:2], f"{covered:.1%}", *errors[2:])


def leaks() -> None:
    """Spots of σ = 1.2 pixels in the middle dye of still cells, where the prior has most reason to average frames."""
    y, x = np.indices((128, 128))
    still = np.repeat(20 * scenes.cells((128, 128), 3, seed=12)[:, None] + 2, 32, axis=1)
    events = {
        "flash": [(4 + number, 20 + 22 * (number // 5), 20 + 22 * (number % 5)) for number in range(25)],
        "moving spot": [(frame, 31, 15 + 3 * frame) for frame in range(1, 31)],
    }
    table("Event", "Photons", "Peak, `--across t`", "Beside", "Peak, `--across none`", "Beside")
    for name, places in events.items():
        for photons in (10, 30, 300):
            truth, (frames, rows, columns) = still.copy(), np.transpose(places)
            for frame, centre_y, centre_x in places:
                truth[1, frame] += photons * np.exp(-((y - centre_y) ** 2 + (x - centre_x) ** 2) / (2 * 1.2**2))
            scene, cells = counted("", truth), []
            for across in ("t", "none"):
                errors = (unmix(scene.stack, scene.spectra, across=across).maps - truth)[1] / photons
                beside = np.mean([errors[frames + step, rows, columns] for step in (-1, 1)])
                cells += [f"{1 + errors[frames, rows, columns].mean():.0%}", f"{beside:.0%}"]
            row(name, photons, *cells)


def write_volume(folder: Path, planes: int, side: int, channels: int, axes: str = "ZCYX") -> Path:
    """A small simulated volume, repeated to that size with fresh noise in each plane."""
    scene = counted("", 40 * scenes.evolving(scenes.cells((256, 256), 3), min(planes, 31)) + 0.5, channels)
    clean, rng = np.tensordot(scene.spectra, scene.truth, 1), np.random.default_rng(0)
    repeated = np.ix_(*[(np.arange(side) + 100) % 256] * 2)
    pages = (rng.poisson(each).astype(np.uint16)[repeated] for z in range(planes) for each in clean[:, z % 31])
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    np.savetxt(folder / "spectra.csv", scene.spectra, delimiter=",", header="A,B,C", comments="")
    shape = (planes, channels, side, side)
    tifffile.imwrite(
        folder / "0.tif", pages, shape=shape, dtype=np.uint16, photometric="minisblack", metadata={"axes": axes}
    )
    return folder


def cost(folder: Path) -> None:
    table("Under `--memory 1GB`", "Seconds", "Peak MB", "`--across none`", "Ratio")
    for planes in (20, 200):
        write_volume(folder, planes, 1024, 5)
        (seconds, peak), (apart, _) = (measure(folder, "--memory", "1GB", "--across", each) for each in ("z", "none"))
        row(f"5×{planes}×1024×1024", f"{seconds:.1f}", f"{peak:.0f}", f"{apart:.1f}", f"{seconds / apart:.2f}")


def small(folder: Path) -> None:
    table("2000 frames of 3×32×32", "Seconds", "× one plane of as many pixels")
    many, one = write_volume(folder, 2000, 32, 3, "TCYX"), write_volume(folder.with_name("one"), 1, 1431, 3)
    runs = [(one, "none"), (many, "none"), (many, "t")]
    base, *times = np.median(
        [[measure(each, "--across", across)[0] for each, across in runs] for _ in range(5)], axis=0
    )
    for (_, across), seconds in zip(runs[1:], times, strict=True):
        row(f"`--across {across}`", f"{seconds:.2f}", f"{seconds / base:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--folder", action="append", default=[])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary) / "input"
        measure(write_volume(work, 8, 64, 3))  # to compile
        parts = {
            "accuracy": lambda: accuracy(options.folder),
            "leaks": leaks,
            "cost": lambda: cost(work),
            "small": lambda: small(work),
        }
        for chosen in options.parts or parts:
            parts[chosen]()
