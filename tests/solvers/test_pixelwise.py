import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from gmrf_unmix import unmix
from gmrf_unmix.solvers.pixelwise import Covariances, Limits, constrain
from tests import dense
from tests.dense import distance, random_problem


def per_pixel(stack, spectra, **options):
    return unmix(stack, spectra, prior="none", noise="gaussian", **options)


@given(count=st.integers(1, 8), likeness=st.sampled_from([0, 3, 20]), seed=st.integers(0, 1000))
def test_no_prior_is_nnls_however_alike_the_spectra(count, likeness, seed):
    rng = np.random.default_rng(seed)
    spectra = rng.random((12, count)) + likeness * rng.random((12, 1))
    stack = np.tensordot(spectra, rng.random((count, 3, 7)), 1) + 0.5 * rng.standard_normal((12, 3, 7))
    expected = [optimize.nnls(spectra, pixel)[0] for pixel in stack.reshape(12, -1).T]
    result = per_pixel(stack, spectra)
    assert result.converged
    assert distance(result.maps, np.transpose(expected)) < 1e-3


@pytest.mark.parametrize(
    ("options", "minimise"),
    [
        ({"constraint": "box", "bounds": (0.1, 0.7)}, lambda a, b: dense.minimise_in_box(a, b, 0.1, 0.7)),
        ({"constraint": "simplex"}, lambda a, b: dense.minimise_on_simplex(a, b, 3)),
        ({"constraint": "none", "l1": 0.5}, lambda a, b: dense.minimise_with_l1(a, b, 0.5)),
    ],
)
@pytest.mark.parametrize(("tol", "within"), [(1e-4, 1e-3), (1e-9, 1e-5)])
def test_other_penalties(options, minimise, tol, within):
    problem = random_problem((4, 6))._replace(lambdas=np.zeros(3))
    maps = per_pixel(problem.stack, problem.spectra, tol=tol, **options).maps
    assert distance(maps, minimise(*problem.normal_equations())) < within


@pytest.mark.parametrize("step", [4, 32])
def test_each_pixel_takes_the_covariance_between_its_corners(step):
    rng = np.random.default_rng(0)
    roots = rng.standard_normal((3, 9, 3, 5))
    corners, means = roots @ roots.mT, rng.standard_normal((3, 8, 32))
    covariances = Covariances(corners.transpose(2, 3, 0, 1)[:, :, None], step)
    solution = constrain(means[:, None], covariances, Limits(np.zeros(3), np.full(3, np.inf), np.zeros(3)), 1e-9, 1000)
    for y, x in np.ndindex(8, 32):
        down, across = ((each % step + 0.5) / step for each in (y, x))
        around = corners[y // step :, x // step :][:2, :2]
        precision = np.linalg.inv(np.tensordot(np.outer([1 - down, down], [1 - across, across]), around, 2))
        expected = dense.minimise_in_box(precision, precision @ means[:, y, x], 0, np.inf)
        np.testing.assert_allclose(solution.maps[:, 0, y, x], expected, atol=1e-6)
