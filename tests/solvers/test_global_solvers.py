"""ADMM, FISTA and forward-backward against dense minimisers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, optimize

from gmrf_unmix import Gmrf, Model, unmix
from gmrf_unmix.model.gmrf import Coupling
from gmrf_unmix.model.noise import Noise
from gmrf_unmix.model.noise_colour import NoiseColour
from gmrf_unmix.model.penalties import penalty_for
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.solvers.admm import admm
from gmrf_unmix.solvers.gradient import proximal_gradient
from gmrf_unmix.solvers.iteration import converge
from gmrf_unmix.solvers.least_squares import LeastSquares
from gmrf_unmix.solvers.sylvester import Quadratic, Sylvester
from tests import dense
from tests.dense import distance, random_problem

SHAPES = [(5, 7), (6, 4)]


def priors(problem):
    return tuple(Gmrf(str(i), *pair) for i, pair in enumerate(zip(problem.kernels, problem.lambdas, strict=True)))


def solve(problem, **options):
    paper = {"prior": "stationary", "noise": "gaussian", "mean": "zero", "boundary": "periodic"}
    return unmix(problem.stack, problem.spectra, model=Model(priors(problem)), **paper | options)


CASES = {
    "nonneg": ({}, lambda a, b: dense.minimise_in_box(a, b, 0, np.inf)),
    "box": ({"constraint": "box", "bounds": (0.1, 0.7)}, lambda a, b: dense.minimise_in_box(a, b, 0.1, 0.7)),
    "simplex": ({"constraint": "simplex"}, lambda a, b: dense.minimise_on_simplex(a, b, 3)),
    "none": ({"constraint": "none"}, np.linalg.solve),
    "l1": ({"constraint": "none", "l1": 0.4}, lambda a, b: dense.minimise_with_l1(a, b, 0.4)),
    "nonneg l1": ({"l1": 0.4}, lambda a, b: dense.minimise_in_box(a, b - 0.4, 0, np.inf)),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("shape", "mean"), list(zip(SHAPES, ("zero", "free"), strict=True)))
def test_every_solver_finds_the_dense_solution(shape, mean, case):
    options, minimise = CASES[case]
    problem = random_problem(shape)
    expected = minimise(*problem.normal_equations(mean))
    for solver in ("admm", "fista", "fb"):
        result = solve(problem, solver=solver, mean=mean, **options)
        assert result.converged
        assert distance(result.maps, expected) < 1e-3, solver


@pytest.mark.parametrize("colours", [1, 3])
def test_coloured_noise_gives_generalised_least_squares(colours):
    problem, rng = random_problem((6, 5), channels=3), np.random.default_rng(0)
    cepstra = np.pad(rng.uniform(0, 0.08, (colours, 3, 3)), ((0, 0), (3, 3), (3, 3)))
    colour = NoiseColour(cepstra + cepstra[:, ::-1, ::-1])
    noise = Noise("auto", np.zeros(3), np.ones(3), np.ones(3), np.ones(3), np.ones(3, bool), colour)
    unmixer, (height, width) = LeastSquares(problem.spectra, noise), problem.shape[1:]
    fourier = np.kron(linalg.dft(height, "sqrtn"), linalg.dft(width, "sqrtn"))
    powers = np.broadcast_to(colour.power(np.fft.fftfreq(height), np.fft.fftfreq(width)), problem.shape)
    weights = linalg.block_diag(*((fourier.conj().T / each.ravel() @ fourier).real for each in powers))
    design = np.kron(problem.spectra, np.eye(height * width))
    matrix = problem.normal_equations()[0] + design.T @ (weights - np.eye(len(weights))) @ design
    expected = dense.minimise_in_box(matrix, design.T @ weights @ problem.stack.ravel(), 0, np.inf)

    maps = unmixer.maps(problem.stack, np.float64)
    quadratic = Quadratic(unmixer.gram_by_colour, maps, priors(problem), np.zeros(3), colour)
    penalty = penalty_for(Settings())
    for iterates in (admm(quadratic, penalty), proximal_gradient(quadratic, penalty, accelerated=True)):
        assert distance(converge(iterates, 1e-7, 5000).maps, expected) < 1e-5


def test_a_volume_against_the_dense_solution():
    """Each plane is the last times ρ plus a new field, which gives a tridiagonal precision with mirrored ends."""
    planes, correlation = [random_problem((4, 5), seed) for seed in range(3)], 0.7
    problem = planes[0]
    data = np.kron(problem.spectra.T @ problem.spectra, np.eye(20))
    beside = np.eye(3, k=1) + np.eye(3, k=-1) + np.diag([1, 0, 1])
    chain = ((1 + correlation**2) * np.eye(3) - correlation * beside) / (1 - correlation**2)
    matrix = np.kron(np.eye(3), data) + np.kron(chain, problem.normal_equations("free")[0] - data)
    right = np.concatenate([problem._replace(stack=each.stack).normal_equations()[1] for each in planes])
    expected = dense.minimise_in_box(matrix, right, 0, np.inf).reshape(3, *problem.shape).swapaxes(0, 1)

    maps = np.tensordot(np.linalg.pinv(problem.spectra), np.concatenate([each.stack for each in planes], axis=1), 1)
    coupled = [replace(each, coupling=Coupling("z", correlation, 0)) for each in priors(problem)]
    quadratic = Quadratic(problem.spectra.T @ problem.spectra, maps, coupled, None, depth=3)
    penalty = penalty_for(Settings())
    for iterates in (admm(quadratic, penalty), proximal_gradient(quadratic, penalty, accelerated=True)):
        assert distance(converge(iterates, 1e-7, 5000).maps, expected) < 1e-5


def test_a_tight_tolerance_is_met_in_float64():
    problem = random_problem((5, 7))
    maps = solve(problem, tol=1e-11).maps
    assert maps.dtype == np.float64
    assert distance(maps, dense.minimise_in_box(*problem.normal_equations(), 0, np.inf)) < 1e-8


@pytest.mark.parametrize("solver", ["admm", "fista"])
def test_a_callers_own_penalty(solver):
    problem = random_problem((5, 6))
    pull = np.random.default_rng(1).uniform(0, 3, problem.shape)
    matrix, right = problem.normal_equations()
    result = solve(problem, solver=solver, penalty=lambda maps, step: maps / (1 + step * pull))
    assert distance(result.maps, np.linalg.solve(matrix + np.diag(pull.ravel()), right)) < 1e-3


def test_the_iteration_limit_is_reported_and_the_constraint_still_holds():
    result = solve(random_problem((6, 7)), constraint="box", max_iter=2)
    assert (result.iterations, result.converged) == (2, False)
    assert "did not converge" in result.warnings[-1]
    assert result.maps.min() == 0
    assert result.maps.max() <= 1


def test_total_variation_matches_a_numerical_minimiser():
    problem, weight = random_problem((4, 5), count=2), 0.3
    matrix, right = problem.normal_equations()

    def cost(flat):
        maps = flat.reshape(problem.shape)
        down, across = np.roll(maps, -1, 1) - maps, np.roll(maps, -1, 2) - maps
        length = np.sqrt(down**2 + across**2 + 1e-9)
        pull = np.roll(down / length, 1, 1) - down / length + np.roll(across / length, 1, 2) - across / length
        value = flat @ matrix @ flat / 2 - right @ flat + weight * length.sum()
        return value, matrix @ flat - right + weight * pull.ravel()

    options = {"ftol": 1e-16, "gtol": 1e-9, "maxiter": 20000}
    expected = optimize.minimize(cost, right * 0, jac=True, bounds=[(0, None)] * len(right), options=options).x
    assert distance(solve(problem, tv=weight, tol=1e-7).maps, expected) < 1e-3
    assert distance(solve(problem).maps, expected) > 0.1


@pytest.mark.parametrize("shape", SHAPES)
def test_posterior_variances_are_the_dense_inverses_diagonal(shape):
    problem = random_problem(shape)
    quadratic = Quadratic(problem.spectra.T @ problem.spectra, np.zeros(problem.shape), priors(problem), np.zeros(3))
    expected = np.diag(np.linalg.inv(problem.normal_equations()[0])).reshape(3, -1)[:, 0]
    np.testing.assert_allclose(Sylvester(quadratic).variances(), expected, rtol=1e-10)
