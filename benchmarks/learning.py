"""How near `spectra learn` comes to the true spectra, beside scikit-learn's NMF.

python benchmarks/learning.py [--spectra CSV] [--mixtures N] [IMAGE...]

Each IMAGE is a TIFF of one or more maps. Every mixture deals maps out to the dyes at random. Without images the
maps are simulated cells, and without a table the spectra are five simulated dyes in 28 bands.
"""

import argparse
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import tifffile
from scipy.ndimage import shift
from scipy.optimize import linear_sum_assignment
from sklearn.decomposition import NMF
from sklearn.exceptions import ConvergenceWarning

from gmrf_unmix.io.tables import read_spectra
from gmrf_unmix.model.source import ArraySource
from gmrf_unmix.model.spectra import Spectra, angles_between
from gmrf_unmix.simulation.emission import dye_spectra
from gmrf_unmix.simulation.scenes import cells
from gmrf_unmix.spectra.learning import learn_spectra

PHOTONS = 200  # of a dye over all bands, at the 99.9th percentile of its map
TARGETS = {"Right spectra": 2, "One shifted by half a band": 3, "One missing": 5, "Blind": 10}


def read_maps(paths):
    """All maps of all files, cut about their centres to one size."""
    images = [np.atleast_3d(tifffile.imread(path).squeeze()) for path in paths]
    maps = [plane for image in images for plane in np.moveaxis(image, np.argmin(image.shape), 0)]
    height, width = np.min([plane.shape for plane in maps], axis=0)
    return np.array(
        [each[(len(each) - height) // 2 :, (each.shape[1] - width) // 2 :][:height, :width] for each in maps]
    )


def starts(truth, dye, bands):
    """What is given for each of the TARGETS."""
    shifted = truth.copy()
    shifted[:, dye] = shift(truth[:, dye], bands, mode="nearest").clip(min=0)
    return truth, shifted, np.delete(truth, dye, axis=1), truth[:, :0]


def ours(stack, start, count):
    given = Spectra(start, tuple(map(str, range(start.shape[1]))))
    learned = learn_spectra(ArraySource(stack[None]), given, unknown=count - start.shape[1])
    return learned.spectra.matrix, bool(learned.warnings)


def nmf(stack, start, count):
    """On sums of 4×4 pixels, with the Poisson loss. Given spectra are its first guess: it cannot hold them."""
    channels, height, width = stack.shape
    blocks = stack[:, : height // 4 * 4, : width // 4 * 4].reshape(channels, height // 4, 4, -1, 4)
    pixels = blocks.sum(axis=(2, 4), dtype=float).reshape(channels, -1).T
    model = NMF(count, init="nndsvda", solver="mu", beta_loss="kullback-leibler", max_iter=500, random_state=0)
    guess = {}
    if start.size:
        spectra = np.column_stack([start, *[pixels.mean(axis=0)] * (count - start.shape[1])])
        spectra = spectra / spectra.sum(axis=0) + 1e-6
        maps = (pixels @ np.linalg.pinv(spectra).T).clip(min=1e-3 * pixels.mean())
        guess = {"W": maps, "H": np.ascontiguousarray(spectra.T)}
        model.set_params(init="custom")
    model.fit_transform(pixels, **guess)
    return model.components_.T, False


def measure(truth, images, mixtures):
    """For each task and method, a row a mixture: the worst spectrum's error, whether it warned, and seconds."""
    count, rows = truth.shape[1], defaultdict(list)
    for seed in range(mixtures):
        rng = np.random.default_rng(1000 + seed)
        maps = rng.permutation(cells((256, 256), count, seed) if images is None else images)[:count].clip(min=0)
        maps = maps / np.quantile(maps, 0.999, axis=(1, 2), keepdims=True)
        stack = rng.poisson(np.tensordot(PHOTONS * truth / truth.sum(axis=0), maps, 1)).astype(np.float32)
        for task, start in zip(TARGETS, starts(truth, seed % count, 0.5 * (-1) ** seed), strict=True):
            for method in (ours, nmf):
                began = time.process_time()
                found, warned = method(stack, start, count)
                angles = angles_between(truth, found)
                rows[task, method].append(
                    (angles[linear_sum_assignment(angles)].max(), warned, time.process_time() - began)
                )
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="*", type=Path)
    parser.add_argument("--spectra", type=Path)
    parser.add_argument("--mixtures", type=int, default=20)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    truth = read_spectra(options.spectra) if options.spectra else dye_spectra(28, "abcde")
    rows = measure(truth.matrix, read_maps(options.images) if options.images else None, options.mixtures)

    print("| Task | Method | Median | Worst | Within target | Misses warned of | Others warned of | CPU |")
    print("|---" * 8 + "|")
    for (task, method), results in rows.items():
        errors, warned, seconds = np.transpose(results)
        met = errors <= TARGETS[task]
        alarms = [f"{warned[some].sum():.0f} of {some.sum()}" if method is ours else "" for some in (~met, met)]
        print(
            f"| {task}, {TARGETS[task]}° | {'`learn`' if method is ours else 'NMF'} | {np.median(errors):.1f}° "
            f"| {errors.max():.1f}° | {met.sum()} of {len(met)} | {' | '.join(alarms)} | {seconds.mean():.1f} s |"
        )


if __name__ == "__main__":
    main()
