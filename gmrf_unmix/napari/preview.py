"""Unmixing only the part in view."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from gmrf_unmix.errors import UnmixError, concerning
from gmrf_unmix.jobs.machine import allowed_cores
from gmrf_unmix.jobs.progress import Advance
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.finding import log
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.napari.dyes import Dyes
from gmrf_unmix.napari.maps import map_layers
from gmrf_unmix.napari.picture import Picture
from gmrf_unmix.napari.reader import LayerData
from gmrf_unmix.unmixing.plan import Plan
from gmrf_unmix.unmixing.planning import make_plan
from gmrf_unmix.unmixing.solve import TileSolver
from gmrf_unmix.unmixing.threads import in_order
from gmrf_unmix.unmixing.tiles import GRID, Tile, cut, usual_side

LARGEST = 1024  # pixels a side

logger = logging.getLogger("gmrf_unmix")


def part_in_view(layer: Any, dims: Any, picture: Picture) -> Tile:
    """Of the plane that the viewer's `dims` show of the picture's `layer`."""
    *others, y, x = picture.axes
    if {axis - dims.ndim + layer.ndim for axis in dims.displayed} != {y, x}:
        raise UnmixError("A preview is of one plane. Show the stack's rows and columns in 2D.")
    position = np.round(layer.world_to_data(dims.point)).clip(0, np.subtract(picture.shape, 1)).astype(int)
    corners = (layer.corner_pixels + np.array([[0], [1]])) * layer.downsample_factors[layer.data_level]
    (top, left), (bottom, right) = np.minimum(corners, picture.shape)[:, [y, x]].astype(int).tolist()
    return Tile(int(picture.plane_numbers[*position[others]]), top, left, bottom - top, right - left)


class Previewer:
    """Keeps its plan, which is that of the whole stack, from one view to the next."""

    def __init__(self) -> None:
        self._planned: tuple[object, Plan] | None = None

    def __call__(
        self, picture: Picture, dyes: Dyes, settings: Settings, view: Tile, advance: Advance
    ) -> tuple[list[LayerData], list[LayerData]]:
        """The layers with the prior, and those of per-pixel unmixing."""
        spectra, view = dyes.spectra_for(picture), _limited(view)
        key = (picture, spectra.names, spectra.matrix.tolist(), settings)
        with concerning(picture.name):
            if self._planned is None or self._planned[0] != key:
                plan = make_plan([picture.source], spectra, settings, layouts=[picture.planes])
                self._planned = key, plan
            plan = self._planned[1]
            log(plan.findings)
            ours = _solved(plan, picture, view, lambda share: advance(0.8 * share))
            plain = _solved(plan.per_pixel(), picture, view, lambda share: advance(0.8 + 0.2 * share))
        return _layers(ours, dyes, picture, view), _layers(plain, dyes, picture, view)


def _limited(view: Tile) -> Tile:
    """The middle of a large view. It starts on the grid, so that its maps are those of the whole stack."""
    height, width = min(view.height, LARGEST), min(view.width, LARGEST)
    if (height, width) != (view.height, view.width):
        logger.info("Note: The preview covers the middle %d×%d pixels of the view.", width, height)
    middle = view.grown((height - view.height) // 2, (width - view.width) // 2, height, width)
    above, before = middle.top % GRID, middle.left % GRID
    return middle.grown(above, before, height + above, width + before)


def _solved(plan: Plan, picture: Picture, view: Tile, advance: Advance) -> Floats:
    channels = picture.source.shape[1]
    parts = cut((1, channels, view.height, view.width), usual_side(channels, volume=bool(plan.axis)))
    tiles = [replace(each, plane=view.plane, top=view.top + each.top, left=view.left + each.left) for each in parts]
    maps = np.empty((len(plan.priors), view.height, view.width), np.float32)
    for done, result in enumerate(in_order(TileSolver(plan, picture.source), tiles, allowed_cores()), 1):
        maps[:, *result.tile.within(view)] = result.maps[:, 0]
        advance(done / len(tiles))
    return maps


def _layers(maps: Floats, dyes: Dyes, picture: Picture, view: Tile) -> list[LayerData]:
    position = np.argwhere(picture.plane_numbers == view.plane)[0].tolist()
    corner = np.zeros(len(picture.shape), int)
    corner[picture.axes] = (*position, view.top, view.left)
    results = {"abundances": maps[:, *[None] * len(position)]}
    return map_layers(results, dyes.names, dyes.colours, picture, corner.tolist())
