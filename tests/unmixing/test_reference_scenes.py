"""The accuracy that the default has to keep on real images."""

import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter

from gmrf_unmix import unmix
from tests.scenes import mix, nmse

TARGETS = {
    "textures-25db": ("box", 0.0150),
    "hela-30": ("nonneg", 0.0164),
    "hela-300": ("nonneg", 0.00420),
    "cytoskeleton-30": ("nonneg", 0.0308),
    "cytoskeleton-300": ("nonneg", 0.00970),
    "minerals1-30db": ("simplex", 0.00230),
    "minerals2-20db": ("simplex", 0.00910),
    "slow-amplifier": ("nonneg", 0.0140),
    "registered": ("nonneg", 0.0130),
}
RECORDINGS = {"confocal-bpae": 0.97, "widefield-bpae": 0.92, "camera-001": 0.89, "camera-040": 0.87}


def load(reference_data, name):
    folder = reference_data / "scenes" / name
    spectra = np.loadtxt(folder / "spectra.csv", delimiter=",", skiprows=1)
    return tifffile.imread(folder / "stack.tif"), spectra, tifffile.imread(folder / "truth.tif")


@pytest.mark.parametrize("name", TARGETS)
def test_default_accuracy_and_uncertainty(reference_data, name):
    stack, spectra, truth = load(reference_data, name)
    constraint, target = TARGETS[name]
    result = unmix(stack, spectra, constraint=constraint, uncertainty=True)
    assert nmse(result.maps, truth) < target
    assert result.warnings == ()
    if constraint != "simplex":
        covered = np.abs(result.maps - truth) < 1.96 * result.uncertainty
        assert 0.9 < covered.mean() < 0.99
        assert covered[truth > np.quantile(truth, 0.9, axis=(1, 2), keepdims=True)].mean() > 0.85


@pytest.mark.parametrize("name", RECORDINGS)
def test_real_noise_is_removed_better_than_by_the_best_blur(reference_data, name):
    stack, truth = (tifffile.imread(reference_data / "recordings" / name / each) for each in ("stack.tif", "truth.tif"))

    def errors(maps):
        return np.mean((maps - truth) ** 2, axis=(1, 2))

    blurs = [errors(gaussian_filter(stack.astype(np.float32), (0, each, each))) for each in np.geomspace(0.5, 6, 22)]
    ratios = errors(unmix(stack, np.eye(3)).maps) / np.min(blurs, axis=0)
    assert np.exp(np.log(ratios).mean()) < RECORDINGS[name]


@pytest.mark.parametrize(
    ("name", "across", "target"), [("mitosis", "t", 0.0086), ("nucleus-golgi", "z", 0.0118), ("drift", "t", 0.0047)]
)
def test_volumes(reference_data, name, across, target):
    folder = reference_data / "volumes" / name
    stack, truth = (tifffile.imread(folder / each) for each in ("stack.tif", "truth.tif"))
    spectra = np.loadtxt(folder / "spectra.csv", delimiter=",", skiprows=1)
    result = unmix(stack, spectra, channel_axis=1, across=across, uncertainty=True)
    assert nmse(result.maps, truth) < target
    assert 0.9 < np.mean(np.abs(result.maps - truth) < 1.96 * result.uncertainty) < 0.99


def test_the_papers_experiment(reference_data):
    stack, spectra, truth = load(reference_data, "textures-25db")

    def error(**options):
        return nmse(unmix(stack, spectra, noise="gaussian", constraint="box", **options).maps, truth)

    assert error(prior="none") == pytest.approx(0.150, rel=0.01)
    recipe = error(prior="stationary", fit_from=truth, lambdas=0.05, mean="zero", boundary="periodic")
    assert recipe == pytest.approx(0.0236, rel=0.01)
    assert error(prior="stationary") < 0.0165


@pytest.mark.parametrize(("name", "tuned"), [("minerals1-30db", 0.000858), ("minerals2-20db", 0.00599)])
def test_automatic_tv(reference_data, name, tuned):
    stack, spectra, truth = load(reference_data, name)
    assert nmse(unmix(stack, spectra, constraint="simplex", prior="none", tv="auto").maps, truth) < 1.25 * tuned


def test_unseen_bands_of_a_real_scan(reference_data):
    stack = tifffile.imread(reference_data / "five-dyes" / "mixture.lsm")
    spectra = np.loadtxt(reference_data / "five-dyes" / "spectra.csv", delimiter=",", skiprows=1)[:, 1:]
    maps = unmix(stack[::2], spectra[::2]).maps
    assert np.mean((mix(spectra[1::2], maps) - stack[1::2]) ** 2) < 52.2
