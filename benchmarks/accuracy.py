"""The error of the defaults, beside methods that are tuned against the truth, which no user can do.

python benchmarks/accuracy.py [FOLDER[:CONSTRAINT] ...] [--real STACK SPECTRA] [--noise [FOLDER or CONTROL ...]]

A folder holds stack.tif, spectra.csv and truth.tif. Without any, simulated scenes are used.
--noise measures only real and smeared noise: on folders of recordings, on single-dye lambda scans, and on simulations.
"""

import argparse
import io
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter, rotate, shift, zoom
from scipy.signal import lfilter

from gmrf_unmix import Result, unmix
from gmrf_unmix.io.tables import read_spectra
from gmrf_unmix.simulation import detector, scenes
from gmrf_unmix.simulation.emission import dye_spectra

per_pixel = partial(unmix, prior="none", noise="gaussian")


class Scene(NamedTuple):
    name: str
    stack: np.ndarray
    spectra: np.ndarray
    truth: np.ndarray
    constraint: str = "nonneg"


def counted(name: str, truth: np.ndarray, channels: int = 5) -> Scene:
    """With spectra that sum to one, so that the truth counts photons."""
    spectra = dye_spectra(channels, scenes.cell_names(len(truth))).matrix
    spectra = spectra / spectra.sum(axis=0)
    return Scene(name, detector.with_photon_noise(detector.mix(spectra, truth)), spectra, truth)


def simulated() -> Iterator[Scene]:
    for photons in (3, 30, 300, 30000):
        yield counted(f"cells, {photons} photons", photons * scenes.cells((256, 256), 3, seed=1))
    yield counted("cells, 5 dyes in 28 bands", 200 * scenes.cells((256, 256), 5, seed=2), channels=28)
    yield counted("cells, 3 dyes in 3 bands", 100 * scenes.cells((256, 256), 3, seed=3), channels=3)
    _, _, spectra, truth, _ = counted("", scenes.textures((256, 256), 3, seed=4))
    yield Scene(
        "textures, 15 dB", detector.with_gaussian_noise(detector.mix(spectra, truth), 15), spectra, truth, "box"
    )


def load(argument: str) -> Scene:
    name, _, constraint = argument.partition(":")
    stack, truth = (tifffile.imread(Path(name, each)) for each in ("stack.tif", "truth.tif"))
    return Scene(Path(name).name, stack, read_spectra(Path(name, "spectra.csv")).matrix, truth, constraint or "nonneg")


def tuned(error: Callable[[float], float], start: float) -> float:
    """The least error over a positive parameter, found to a quarter of an octave."""
    at, best = cache(lambda octave: error(start * 2**octave)), 0.0
    for step in (-1, 1, -0.5, 0.5, -0.25, 0.25):
        while at(best + step) < at(best) and abs(best) < 12:
            best += step
    return at(best)


def blurred(stack: np.ndarray, width: float) -> np.ndarray:
    return gaussian_filter(stack.astype(np.float32), (0, width, width))


def errors(scene: Scene) -> list[float]:
    def nmse(method=unmix, stack=scene.stack, **options) -> float:
        maps = method(stack, scene.spectra, constraint=scene.constraint, **options).maps
        return float(np.mean((maps - scene.truth) ** 2) / np.mean(scene.truth**2))

    noise = np.sqrt(per_pixel(scene.stack, scene.spectra).model.noise.variance)
    return [
        nmse(per_pixel),
        tuned(lambda width: nmse(per_pixel, blurred(scene.stack, width)), 1),
        tuned(lambda weight: nmse(per_pixel, tv=weight), noise * np.linalg.norm(scene.spectra, axis=0).mean() / 8),
        nmse(prior="none", tv="auto"),
        nmse(prior="stationary"),
        nmse(),
    ]


def trust(scene: Scene) -> list[str]:
    """Coverage of ±1.96 standard deviations, and the median error of the means over regions with signal."""
    result = unmix(scene.stack, scene.spectra, constraint=scene.constraint, uncertainty=True)
    covered = np.abs(result.maps - scene.truth) < 1.96 * result.uncertainty
    bright = scene.truth >= np.quantile(scene.truth, 0.9, axis=(1, 2), keepdims=True)

    def region_means(maps: np.ndarray) -> np.ndarray:
        count, rows, columns = len(maps), maps.shape[1] // 64, maps.shape[2] // 64
        return maps[:, : 64 * rows, : 64 * columns].reshape(count, rows, 64, columns, 64).mean(axis=(2, 4))

    true = region_means(scene.truth)
    lit = true > 0.1 * true.max(axis=(1, 2), keepdims=True)
    rival = per_pixel(scene.stack, scene.spectra, constraint=scene.constraint).maps
    biases = [np.median(np.abs(region_means(maps)[lit] / true[lit] - 1)) for maps in (result.maps, rival)]
    return [f"{value:.1%}" for value in (covered.mean(), covered[bright].mean(), *biases)]


def spots(photons: float) -> list[str]:
    """Spots of σ = 1.2 pixels in the middle dye, on 2 photons of the others: their peak, and their 9×9 sum."""
    truth = np.full((3, 384, 384), 2.0)
    centres = np.arange(15, 370, 27)
    truth[1] = 0
    truth[1][np.ix_(centres, centres)] = 1
    truth[1] = gaussian_filter(truth[1], 1.2)
    truth[1] *= photons / truth[1].max()
    scene, around = counted("", truth), (centres[:, None] + np.arange(-4, 5)).ravel()
    found = [method(scene.stack, scene.spectra).maps[1] for method in (unmix, per_pixel)]
    return [
        f"{maps[at].sum() / truth[1][at].sum():.0%}" for at in map(np.ix_, *[(centres, around)] * 2) for maps in found
    ]


def leak(photons: float) -> list[str]:
    """The mean of an absent dye's map, as a share of its spectral neighbour's."""
    scene = counted("", photons * scenes.cells((256, 256), 3, seed=5) * np.array([0.2, 1, 0])[:, None, None])
    found = [method(scene.stack, scene.spectra).maps[2] for method in (unmix, per_pixel)]
    return [f"{maps.mean() / scene.truth[1].mean():.1%}" for maps in found]


def unseen_bands(stack: np.ndarray, spectra: np.ndarray) -> list[float]:
    """Unmix from the even bands, and take the mean squared error of the odd ones that the maps predict."""

    def score(method, even: np.ndarray) -> float:
        return float(np.mean((detector.mix(spectra[1::2], method(even, spectra[::2]).maps) - stack[1::2]) ** 2))

    even = stack[::2]
    return [score(per_pixel, even), tuned(lambda width: score(per_pixel, blurred(even, width)), 1), score(unmix, even)]


def against_blur(stack: np.ndarray, error: Callable[[np.ndarray, int], float]) -> tuple[np.ndarray, Result]:
    """For channels without bleed-through: each one's error over that of its own best blur."""
    result = unmix(stack, np.eye(len(stack)), uncertainty=True)
    blurs = [tuned(lambda width, at=at: error(blurred(stack[[at]], width)[0], at), 1) for at in range(len(stack))]
    return np.array([error(each, at) for at, each in enumerate(result.maps)]) / blurs, result


def recording(path: Path) -> list[object]:
    """A raw frame with the mean of many as its truth; or the brightest band of a single-dye lambda scan.

    The scan's other bands, odd and even, are two noisy truths. The product of the errors against them is on average
    the squared error against the clean one.
    """
    if path.is_dir():
        stack, truth = (tifffile.imread(path / each) for each in ("stack.tif", "truth.tif"))
        ratios, result = against_blur(stack, lambda plane, at: np.mean((plane - truth[at]) ** 2))
        covered = f"{np.mean(np.abs(result.maps - truth) < 1.96 * result.uncertainty):.1%}"
    else:
        bands = tifffile.imread(path).squeeze().astype(float)
        brightest = bands.mean(axis=(1, 2)).argmax()
        others = np.delete(bands, brightest, axis=0)
        odd, even = (each * bands[brightest].mean() / each.mean() for each in (others[::2].sum(0), others[1::2].sum(0)))
        ratios, _ = against_blur(bands[[brightest]], lambda plane, _: np.mean((plane - odd) * (plane - even)))
        covered = ""
    return [path.stem, float(np.exp(np.log(ratios).mean())), ", ".join(f"{each:.2f}" for each in ratios), covered]


def as_jpeg(stack: np.ndarray) -> np.ndarray:
    files = [io.BytesIO() for _ in stack]
    for plane, file in zip(stack, files, strict=True):
        Image.fromarray(np.uint8(4 * plane.clip(0, 63))).save(file, "JPEG", quality=75)
    return np.array([np.asarray(Image.open(file)) / 4 for file in files])


SMEARS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "an RC amplifier": lambda planes: lfilter([0.55], [1, -0.45], planes),
    "a cubic shift": lambda planes: shift(planes, (0, 0.4, 0.3), mode="mirror"),
    "a bilinear turn by 17°": lambda planes: rotate(planes, 17, (1, 2), reshape=False, order=1, mode="mirror"),
    "enlarging by 1.5": lambda planes: zoom(planes, (1, 1.5, 1.5), order=1),
    "JPEG at quality 75": as_jpeg,
    "a Gaussian of 0.6 pixels": lambda planes: gaussian_filter(planes, (0, 0.6, 0.6)),
    "shrinking by 0.8": lambda planes: zoom(planes, (1, 0.8, 0.8)),
    "demosaicing": lambda planes: zoom(planes[:, ::2, ::2], (1, 2, 2), order=1, mode="nearest", grid_mode=True),
}


def smeared() -> Iterator[list[object]]:
    """Signal and noise alike. Compression is no linear smear, so its truth is the scene as it was."""
    truth = 30 * scenes.cells((384, 384), 3, seed=21) + 1
    for name, smear in SMEARS.items():
        row: list[object] = [name]
        for channels in (5, 3):
            scene = counted("", truth, channels)
            stack, known = smear(scene.stack.astype(float)), truth if smear is as_jpeg else smear(truth)

            def error(maps: np.ndarray, known: np.ndarray = known) -> float:
                return float(np.mean((maps - known) ** 2))

            result, solve = unmix(stack, scene.spectra, uncertainty=True), partial(per_pixel, spectra=scene.spectra)
            blur = tuned(lambda width, stack=stack, solve=solve: error(solve(blurred(stack, width)).maps), 1)
            row += [
                error(result.maps) / blur,
                f"{np.mean(np.abs(result.maps - known) < 1.96 * result.uncertainty):.1%}",
            ]
        yield row


def table(headings: str, rows) -> None:
    print(f"\n| {headings} |\n{'|---' * (headings.count('|') + 1)}|")
    for row in rows:
        print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="*")
    parser.add_argument("--real", nargs=2, type=Path, metavar=("STACK", "SPECTRA"), help="a stack without truth")
    parser.add_argument("--noise", nargs="*", type=Path, metavar="PATH")
    options = parser.parse_args()
    if options.noise is not None:
        table("Recording | Over the best blur | By channel | Covered", map(recording, options.noise))
        table("Smeared by | Five bands | Covered | Three bands | Covered", smeared())
        return
    chosen = [load(each) for each in options.folders] or list(simulated())
    table(
        "Scene | Per pixel | Tuned blur | Tuned TV | `--tv auto` | Stationary | Default",
        ([scene.name, *errors(scene)] for scene in chosen),
    )
    table(
        "Scene | Covered | Bright tenth | Region error | Per pixel", ([scene.name, *trust(scene)] for scene in chosen)
    )
    table(
        "Photons at the peak | Peak | Per pixel | Sum | Per pixel | Leak | Per pixel",
        ([photons, *spots(photons), *leak(photons)] for photons in (3, 10, 30, 300)),
    )
    if options.real:
        stack, spectra = options.real
        table("Per pixel | Tuned blur | Default", [unseen_bands(tifffile.imread(stack), read_spectra(spectra).matrix)])


if __name__ == "__main__":
    main()
