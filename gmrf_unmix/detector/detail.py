"""The finest detail of small blocks of pixels, where there is least signal and all of the noise."""

import numpy as np

from gmrf_unmix.model.arrays import Floats


def finest_detail(cells: Floats, size: float, share: float) -> tuple[Floats, Floats]:
    """The top `share` of each axis's cosine frequencies (channel, cell, term), and the level that they see."""
    filters = []
    for length in cells.shape[2:]:
        cosines = np.cos(np.outer(np.arange(length) + 0.5, top_frequencies(length, share)))
        filters.append(cosines / np.linalg.norm(cosines, axis=0))
    basis = np.kron(*filters)
    flat = cells.reshape(-1, len(basis))
    detail = (flat @ (basis / size).astype(cells.dtype)).reshape(*cells.shape[:2], -1)
    level = flat @ ((basis**2).mean(axis=1) / size).astype(cells.dtype)
    return detail, level.reshape(cells.shape[:2]).astype(float)


def top_frequencies(length: int, share: float) -> Floats:
    """In radians a pixel."""
    return np.pi / length * np.arange(length - max(int(length * share), 1), length)
