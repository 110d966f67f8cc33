"""The scene under File > Open Sample."""

import numpy as np
from scipy.ndimage import uniform_filter

from gmrf_unmix.napari.reader import LayerData
from gmrf_unmix.napari.regions import KEY
from gmrf_unmix.simulation import detector, emission, scenes

_NAMES = ("nuclei", "membranes", "mitochondria", "vesicles")
_SHAPE, _CHANNELS, _PHOTONS = (384, 384), 12, 250
_PIXEL = 0.3  # µm
_SIDE = 9  # of a region


def sample_layers() -> list[LayerData]:
    """A noisy stack, and a region for each dye where that is most nearly alone."""
    stains = scenes.cell_names(6)
    maps = scenes.cells(_SHAPE, len(stains))[[stains.index(name) for name in _NAMES]]
    clean = detector.mix(emission.dye_spectra(_CHANNELS, _NAMES).matrix, maps)
    stack = detector.with_photon_noise(detector.photon_scale(clean, _PHOTONS) * clean).astype(np.uint16)

    local = uniform_filter(maps, (0, _SIDE, _SIDE), mode="constant")
    centres = [np.unravel_index(each.argmax(), _SHAPE) for each in local / (local.sum(axis=0) + 0.1)]
    square = np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]]) * _SIDE / 2
    image = {"axis_labels": ("C", "Y", "X"), "scale": (1, _PIXEL, _PIXEL), "units": ("pixel", "µm", "µm")}
    shapes = {"features": {KEY: _NAMES}, "scale": (_PIXEL, _PIXEL), "units": "µm", "face_color": "transparent"}
    return [
        (stack, {"name": "cells", **image}, "image"),
        ([square + centre for centre in centres], {"name": "regions", **shapes}, "shapes"),
    ]
