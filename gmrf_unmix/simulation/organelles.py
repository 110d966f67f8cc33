"""A field of cultured cells, and what each stain shows of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.simulation.fields import Shape, curves, edge, smooth_noise, spots

SPACING = 88  # pixels between cells, unless the image is smaller


@dataclass(frozen=True, eq=False)
class Culture:
    """`owner` is each pixel's nearest cell. Depths are pixels inside an outline, and negative outside it."""

    shape: Shape
    radius: float
    centres: Floats
    owner: Array
    cell_depth: Floats
    nucleus_depth: Floats

    @property
    def cytosol(self) -> Floats:
        return edge(self.cell_depth, 1.2) * (1 - 0.85 * edge(self.nucleus_depth, 1.2))

    def scatter(self, each: int, spread: float, rng: Generator) -> Floats:
        """`each` points about the centre of every cell; `spread` is in cell radii."""
        centres = self.centres.repeat(each, axis=0)
        return centres + rng.normal(0, spread * self.radius, centres.shape)


def grow_culture(shape: Shape, rng: Generator) -> Culture:
    """Cells with wavy outlines on a shaken grid, which stop short of their neighbours."""
    spacing = min(SPACING, max(*shape, 8))
    counts = np.maximum(np.round(np.divide(shape, spacing)), 1).astype(int)
    grid = np.indices(tuple(counts)).reshape(2, -1).T
    centres = (grid + 0.5 + rng.uniform(-0.3, 0.3, grid.shape)) * shape / counts
    centres = rng.permutation(centres)[: len(centres) - len(centres) // 5]

    pixels = np.moveaxis(np.indices(shape), 0, -1)
    warp = np.stack([smooth_noise(shape, spacing / 7, rng) for _ in "yx"], axis=-1) * spacing / 22
    distances, nearest = KDTree(centres).query(pixels + warp, k=2)
    owner, radius = nearest[..., 0], spacing / 2
    gap = (distances[..., 1] - distances[..., 0]) / 2 - 1.5

    def depth(points: Floats, size: float) -> Floats:
        angle, stretch = rng.uniform(0, np.pi, len(centres))[owner], rng.uniform(1, 1.3, len(centres))[owner]
        dy, dx = np.moveaxis(points - centres[owner], -1, 0)
        along, across = dx * np.cos(angle) + dy * np.sin(angle), dy * np.cos(angle) - dx * np.sin(angle)
        sizes = size * rng.uniform(0.85, 1.1, len(centres))
        return np.asarray(sizes[owner] - np.hypot(along / stretch, across * stretch))

    cell_depth = np.minimum(depth(pixels + warp, radius), gap)
    nucleus_depth = np.minimum(depth(pixels + 0.3 * warp, 0.36 * radius), cell_depth - 2)
    return Culture(shape, radius, centres, owner, cell_depth, nucleus_depth)


def nuclei(culture: Culture, rng: Generator) -> Floats:
    chromatin = 1 + 0.13 * smooth_noise(culture.shape, 1.3, rng)
    nucleoli = edge(smooth_noise(culture.shape, 2.5, rng) - 1.5, 0.3)
    return edge(culture.nucleus_depth, 1.2) * chromatin * (1 - 0.6 * nucleoli)


def cytoplasm(culture: Culture, rng: Generator) -> Floats:
    thickness = 0.35 + 0.65 * np.clip(culture.cell_depth / (0.5 * culture.radius), 0, 1)
    mottle = np.exp(0.12 * smooth_noise(culture.shape, 5, rng) + 0.06 * smooth_noise(culture.shape, 1.3, rng))
    return np.asarray(culture.cytosol * thickness * mottle)


def filaments(culture: Culture, rng: Generator) -> Floats:
    points = curves(culture.scatter(30, 0.4, rng), int(1.4 * culture.radius), 0.04, rng)
    density = spots(culture.shape, points, rng.uniform(0.1, 0.3, (len(points), 1)), 0.8)
    return np.asarray(culture.cytosol * np.tanh(density + 0.04))


def vesicles(culture: Culture, rng: Generator) -> Floats:
    density = np.zeros(culture.shape)
    for each, size in ((45, 1.0), (14, 1.8)):
        points = culture.scatter(each, 0.5, rng)
        density += spots(culture.shape, points, rng.uniform(0.4, 1.3, len(points)), size)
    return np.asarray(culture.cytosol * np.tanh(density))


def membranes(culture: Culture, rng: Generator) -> Floats:
    rim = np.exp(-((culture.cell_depth / 1.6) ** 2)) * np.exp(0.2 * smooth_noise(culture.shape, 4, rng))
    return np.asarray(rim + 0.1 * edge(culture.cell_depth, 1.2))


def mitochondria(culture: Culture, rng: Generator) -> Floats:
    points = curves(culture.scatter(36, 0.45, rng), 11, 0.25, rng)
    density = spots(culture.shape, points, rng.uniform(0.15, 0.4, (len(points), 1)), 1.1)
    return np.asarray(culture.cytosol * np.tanh(density))


STAINS: dict[str, Callable[[Culture, Generator], Floats]] = {
    stain.__name__: stain for stain in (nuclei, cytoplasm, filaments, vesicles, membranes, mitochondria)
}
