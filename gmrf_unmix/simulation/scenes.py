"""Seeded float32 maps (count, y, x) in [0, 1]. Sizes are in pixels, so a larger image shows a wider field."""

import numpy as np
from scipy.spatial import KDTree

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.simulation.fields import Shape, edge, smooth_noise, streaks
from gmrf_unmix.simulation.organelles import STAINS, grow_culture

GRAIN_AREA = 110**2


def cells(shape: Shape, count: int, seed: int = 0) -> Floats:
    """Cultured cells on a dark background, with one of the STAINS a map. Past the last, they are drawn anew."""
    rng = np.random.default_rng(seed)
    culture = grow_culture(shape, rng)
    stains = list(STAINS.values())
    maps = np.empty((count, *shape), np.float32)
    for index in range(count):
        uptake = rng.uniform(0.6, 1, len(culture.centres))[culture.owner]
        stained = np.maximum(stains[index % len(stains)](culture, rng) * uptake, 0)
        maps[index] = stained / (stained.max() or 1)
    return maps


def cell_names(count: int) -> tuple[str, ...]:
    """What each map of `cells` shows."""
    names = list(STAINS)
    places = (divmod(index, len(names)) for index in range(count))
    return tuple(f"{names[stain]} {turn + 1}" if turn else names[stain] for turn, stain in places)


def textures(shape: Shape, count: int, seed: int = 0) -> Floats:
    """Streaks with a direction of their own in each map, cut by the sharp edges of grains."""
    rng = np.random.default_rng(seed)
    pixels = np.moveaxis(np.indices(shape), 0, -1)
    first_angle = rng.uniform(0, np.pi)
    maps = np.empty((count, *shape), np.float32)
    for index in range(count):
        seeds = rng.uniform(0, shape, (3 + shape[0] * shape[1] // GRAIN_AREA, 2))
        _, grain = KDTree(seeds).query(pixels)
        angle = first_angle + np.pi * index / count
        fine = streaks(shape, angle, rng.uniform(6, 14), rng.uniform(0.7, 1.3), rng)
        bands = edge(streaks(shape, angle, rng.uniform(20, 40), rng.uniform(3, 6), rng), 0.15) - 0.5
        level = rng.uniform(0.3, 0.7, len(seeds))[grain]
        maps[index] = np.clip(level + 0.1 * fine + 0.25 * bands + 0.05 * smooth_noise(shape, 12, rng), 0, 1)
    return maps


def texture_names(count: int) -> tuple[str, ...]:
    return tuple(f"texture {index + 1}" for index in range(count))
