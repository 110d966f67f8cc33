import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmrf_unmix.model.penalties import Box, Simplex
from tests import dense


@given(count=st.integers(1, 6), seed=st.integers(0, 1000))
def test_simplex_prox_honours_unequal_steps(count, seed):
    rng = np.random.default_rng(seed)
    point, steps = rng.normal(0.3, 1, count), rng.uniform(0.1, 10, count)
    expected = dense.minimise_on_simplex(np.diag(1 / steps), point / steps, count)
    np.testing.assert_allclose(Simplex().prox(point[:, None, None], steps).ravel(), expected, atol=1e-5)


@pytest.mark.parametrize("ratio", [1e-6, 1e-16])
def test_simplex_keeps_its_own_points_however_unequal_the_steps(ratio):
    maps = np.random.default_rng(0).dirichlet(np.ones(3), 50).T[:, None].astype(np.float32)
    np.testing.assert_allclose(Simplex().prox(maps, np.array([ratio, ratio, 1])), maps, atol=1e-6)


def test_simplex_holds_for_values_too_large_to_resolve_one():
    maps = np.array([3e9, 3e9, -1e9], np.float32)[:, None, None]
    assert Simplex().prox(maps, np.ones(3)).ravel().tolist() == [0.5, 0.5, 0]


@pytest.mark.parametrize("point", [-3, -0.3, 0.1, 0.9, 4])
def test_box_prox_is_the_best_point_of_a_fine_grid(point):
    grid = np.linspace(-1, 2, 3001)
    expected = grid[np.argmin(0.4 * np.abs(grid) + (grid - point) ** 2 / (2 * 0.5))]
    assert Box(-1, 2, 0.4).prox(np.full((1, 1, 1), float(point)), np.array([0.5])).item() == pytest.approx(expected)


def test_bounds_hold_exactly_in_float32():
    maps = Box(0.7, 1.1).prox(np.array([[[0, 5]]], np.float32), np.ones(1)).astype(float)
    assert 0.7 <= maps.min() < 0.700001
    assert 1.099999 < maps.max() <= 1.1
