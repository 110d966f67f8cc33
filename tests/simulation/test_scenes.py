import numpy as np
import pytest

from gmrf_unmix.simulation import scenes


@pytest.mark.parametrize("scene", [scenes.cells, scenes.textures])
@pytest.mark.parametrize(("shape", "count"), [((1, 1), 1), ((1, 50), 2), ((7, 5), 14), ((200, 3), 4), ((65, 90), 7)])
def test_any_shape_and_count_gives_maps_in_range(scene, shape, count):
    maps = scene(shape, count, 3)
    assert maps.shape == (count, *shape)
    assert maps.min() >= 0
    assert maps.max() <= 1
    assert maps.any(axis=(1, 2)).all()


@pytest.mark.parametrize("scene", [scenes.cells, scenes.textures])
def test_the_seed_decides_the_scene(scene):
    first, again, other = (scene((48, 40), 3, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other, atol=0.1)


def test_cells_lie_on_a_dark_background_and_a_repeated_stain_is_drawn_anew():
    maps = scenes.cells((200, 200), 9, 0)
    assert 0.15 < np.mean(maps.max(axis=0) < 0.01) < 0.7
    assert np.corrcoef(maps[2].ravel(), maps[8].ravel())[0, 1] < 0.7
    assert scenes.cell_names(9)[2::6] == ("filaments", "filaments 2")


def test_each_texture_has_a_direction_of_its_own():
    directions = []
    for plane in scenes.textures((128, 128), 2, 0):
        strengths, axes = np.linalg.eigh(np.cov(np.reshape(np.gradient(plane), (2, -1))))
        assert strengths[1] > 4 * strengths[0]
        directions.append(axes[:, 0])
    assert abs(directions[0] @ directions[1]) < 0.2
