import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmrf_unmix import SylvesterProx, UnmixError
from tests.dense import distance, random_problem


@given(
    shape=st.tuples(st.integers(1, 7), st.integers(1, 8)),
    count=st.integers(1, 4),
    gamma=st.sampled_from([0, 0.3, 20]),
    mean=st.sampled_from(["zero", "free"]),
    seed=st.integers(0, 1000),
)
def test_prox_is_the_dense_formula(shape, count, gamma, mean, seed):
    problem = random_problem(shape, seed, count=count)
    anchor = np.random.default_rng(seed).standard_normal(problem.shape)
    matrix, right = problem.normal_equations(mean)
    expected = np.linalg.solve(matrix + gamma * np.eye(len(right)), right + gamma * anchor.ravel())
    assert distance(SylvesterProx(*problem, gamma=gamma, mean=mean)(anchor), expected) < 1e-10


def test_one_step_solves_the_unconstrained_problem_in_float32():
    problem = random_problem((6, 9))
    maps = SylvesterProx(problem.stack.astype(np.float32), *problem[1:], gamma=0)()
    assert maps.dtype == np.float32
    assert distance(maps, np.linalg.solve(*problem.normal_equations())) < 1e-5


def test_prox_exists_with_fewer_channels_than_components():
    problem = random_problem((4, 5), channels=2)
    matrix, right = problem.normal_equations()
    expected = np.linalg.solve(matrix + np.eye(len(right)), right + 1)
    assert distance(SylvesterProx(*problem, gamma=1)(np.ones(problem.shape)), expected) < 1e-10
    with pytest.raises(UnmixError, match="positive gamma"):
        SylvesterProx(*problem, gamma=0)


def test_shapes_that_do_not_fit_are_refused():
    problem = random_problem((4, 5))
    with pytest.raises(UnmixError, match=r"\(3, 4, 5\) does not fit"):
        SylvesterProx(problem.stack[:3], *problem[1:], gamma=1)
    with pytest.raises(UnmixError, match=r"\(3, 4, 5\) is needed"):
        SylvesterProx(*problem, gamma=1)(np.zeros((3, 5, 4)))
