"""A part of the image at full resolution, unmixed with the prior and without it."""

from dataclasses import dataclass

import numpy as np

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.source import Source
from gmrf_unmix.report.overview import Overview
from gmrf_unmix.unmixing.plan import Plan
from gmrf_unmix.unmixing.solve import TileSolver
from gmrf_unmix.unmixing.tiles import GRID, Tile


@dataclass(frozen=True, eq=False)
class Crop:
    """Maps are (component, y, x)."""

    tile: Tile
    maps: Floats
    per_pixel: Floats


def solve_crop(plan: Plan, stack: Source, overview: Overview, side: int) -> Crop:
    """The square of at most `side` pixels in which there is most to see."""
    tile = brightest_tile(overview, side)
    return Crop(tile, TileSolver(plan, stack)(tile).maps[:, 0], TileSolver(plan.per_pixel(), stack)(tile).maps[:, 0])


def brightest_tile(overview: Overview, side: int) -> Tile:
    """Every map counts alike, and the square root favours places that have several of them."""
    maps = np.nan_to_num(abs(overview.maps))
    means = maps.mean(axis=(1, 2), keepdims=True)
    score = np.sqrt(maps / np.where(means > 0, means, 1)).sum(axis=0, dtype=float)
    height, width = min(side, overview.height), min(side, overview.width)
    for length in (height, width):
        windows = np.lib.stride_tricks.sliding_window_view(score, max(length // overview.step, 1), axis=0)
        score = (windows @ np.hamming(windows.shape[-1])).T  # tapered, to put a lone specimen in the middle
    row, column = np.unravel_index(score.argmax(), score.shape)
    top = min(int(row) * overview.step, overview.height - height)
    left = min(int(column) * overview.step, overview.width - width)
    return Tile(overview.plane, top - top % GRID, left - left % GRID, height, width)
