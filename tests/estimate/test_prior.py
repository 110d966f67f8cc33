import numpy as np
import pytest

from gmrf_unmix import unmix
from gmrf_unmix.model.gmrf import half_plane_kernel
from gmrf_unmix.simulation.scenes import textures
from tests.scenes import draw_field, dyes, mix, nmse, with_white_noise

KERNELS = [half_plane_kernel(each) for each in ([-0.26, 0.55, 0.13, 0.5], [-0.5, 0.7, 0.7, 0], [0.1, -0.3, 0.4, 0.1])]
DEVIATIONS = np.array([1.0, 0.5, 2.0])
PAPER = {"prior": "stationary", "noise": "gaussian", "constraint": "none"}


@pytest.fixture(scope="module")
def fields():
    rng = np.random.default_rng(0)
    pairs = zip(KERNELS, DEVIATIONS, strict=True)
    return 50 + np.array([draw_field(kernel, (256, 320), rng, deviation) for kernel, deviation in pairs])


@pytest.mark.parametrize(("noise", "clean", "within"), [(0.1, True, 0.015), (0, False, 0.02), (0.15, False, 0.05)])
def test_known_fields_give_back_their_parameters(fields, noise, clean, within):
    spectra = dyes()
    stack = mix(spectra, fields) + noise * np.random.default_rng(1).standard_normal((6, 256, 320))
    model = unmix(stack, spectra, fit_from=fields if clean else None, **PAPER).model
    np.testing.assert_allclose([each.kernel for each in model.components], KERNELS, atol=within)
    if noise:
        assert model.noise.variance == pytest.approx(noise**2, rel=0.03)
        np.testing.assert_allclose([each.strength for each in model.components], (noise / DEVIATIONS) ** 2, rtol=0.15)


@pytest.mark.parametrize(("contrast", "brightness"), [(1, 0), (0.2, 0.75)])
def test_the_blind_fit_beats_the_papers_recipe(contrast, brightness):
    spectra = np.array([[1, 0.02, 0.01], [0.7, 0.5, 0.3], [0.3, 1, 1], [0.1, 0.6, 0.75], [0.02, 0.25, 0.35]])
    stack, _, truth = with_white_noise(brightness + contrast * textures((192, 192), 3, seed=2), spectra)
    box = PAPER | {"constraint": "box"}
    recipe = unmix(stack, spectra, fit_from=truth, lambdas=0.05, mean="zero", boundary="periodic", **box)
    assert nmse(unmix(stack, spectra, **box).maps, truth) < 0.85 * nmse(recipe.maps, truth)
