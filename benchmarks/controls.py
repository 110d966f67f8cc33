"""How near `spectra controls` comes to the truth, and how well its spectra explain a real mixture.

python benchmarks/controls.py [FOLDER]

FOLDER holds controls/*.lsm, mixture.lsm, and a spectra.csv to compare with.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import tifffile
from scipy.ndimage import gaussian_filter
from scipy.optimize import nnls

from gmrf_unmix.model.settings import Settings
from gmrf_unmix.model.source import ArraySource
from gmrf_unmix.model.spectra import angles_between
from gmrf_unmix.spectra.controls import measure_control

SIDE = 256


def cells(rng):
    """Smooth blobs over a third of the field."""
    field = gaussian_filter(rng.normal(size=(SIDE, SIDE)), 6)
    return (field - np.percentile(field, 67)).clip(min=0)


def discs(rng):
    """Flat objects with sharp edges."""
    y, x = np.mgrid[:SIDE, :SIDE]
    amount = np.zeros((SIDE, SIDE))
    for row, column in rng.integers(SIDE, size=(30, 2)):
        amount[np.hypot(y - row, x - column) < 10] = rng.uniform(0.1, 1)
    return amount


def beads(rng):
    """Sparse spots, a few pixels wide."""
    return gaussian_filter((rng.random((SIDE, SIDE)) < 0.001).astype(float), 1.2)


def control(rng, scene, channels, peak, gain):
    """An 8-bit stack with photon noise, read noise of 2 counts and an offset of 12; and its spectrum."""
    position = np.linspace(0, 1, channels) - rng.uniform(0.15, 0.6)
    spectrum = np.exp(-0.5 * (position / np.where(position < 0, 0.08, 0.2)) ** 2)
    amount = scene(rng)
    signal = peak * np.multiply.outer(spectrum / spectrum.max(), amount / amount.max())
    counts = gain * rng.poisson(signal / gain) + rng.normal(12, 2, signal.shape)
    return counts.round().clip(0, 255).astype(np.uint8), spectrum


def simulated():
    print("brightest  controls  median  worst  over 1°  warned")
    for peak in (60, 200, 500, 1000):
        errors, warned = [], 0
        for seed, case in enumerate(product((cells, discs, beads), (4, 12, 28), (1, 5), range(2))):
            scene, channels, gain, _ = case
            stack, truth = control(np.random.default_rng(seed), scene, channels, peak, gain)
            found = measure_control(ArraySource(stack[None]), Settings(saturation=255))
            warned += bool(found.warnings)
            errors.append(angles_between(found.spectrum[:, None], truth[:, None]).item())
        misses = sum(error > 1 for error in errors)
        print(f"{peak:9} {len(errors):9} {np.median(errors):6.2f}° {max(errors):5.2f}° {misses:8} {warned:7}")


def unexplained(spectra, pixels):
    """Mean squared error of per-pixel NNLS: on all bands, and on odd bands predicted from the even."""
    errors = []
    for fitted, scored in ((slice(None), slice(None)), (slice(0, None, 2), slice(1, None, 2))):
        maps = np.array([nnls(spectra[fitted], pixel[fitted])[0] for pixel in pixels.T]).T
        errors.append(np.mean((pixels[scored] - spectra[scored] @ maps) ** 2))
    return errors


def real(folder):
    controls = [tifffile.imread(path).squeeze() for path in sorted(folder.glob("controls/*.lsm"))]
    found = [measure_control(ArraySource(stack[None]), Settings(saturation=255)) for stack in controls]
    ours = np.column_stack([measurement.spectrum for measurement in found])
    given = np.loadtxt(folder / "spectra.csv", delimiter=",", skiprows=1)[:, 1:]
    pixels = tifffile.imread(folder / "mixture.lsm").reshape(len(given), -1).astype(float)
    print("spectra      all bands  odd from even  (mean squared error)")
    for name, spectra in (("controls", ours), ("spectra.csv", given)):
        print("{:12} {:9.3f} {:14.3f}".format(name, *unexplained(spectra, pixels)))


if __name__ == "__main__":
    simulated()
    if len(sys.argv) > 1:
        real(Path(sys.argv[1]))
