"""Windows that span several planes. A transform along the depth turns them into planes with independent noise.

The first of those is the planes' weighted mean, and the rest hold ever faster changes. Each is then solved like any
single plane, which is the case of depth 1.
"""

import numpy as np

from gmrf_unmix.model.arrays import Floats


def taper(depth: int) -> Floats:
    """Its squares add up to 1 over windows that overlap by half."""
    return np.sin(np.pi * (np.arange(depth) + 0.5) / depth)


def analysis(depth: int) -> Floats:
    """(term, plane). White noise keeps its variance."""
    tapered = _sines(depth) * taper(depth)
    return np.asarray(tapered / np.linalg.norm(tapered, axis=1, keepdims=True))


def synthesis(depth: int) -> Floats:
    """(plane, term): undoes `analysis`, and tapers again."""
    return np.asarray(taper(depth)[:, None] ** 2 * np.linalg.inv(analysis(depth)))


def term_powers(depth: int, correlations: Floats) -> Floats:
    """The variance (term, ...) for planes of variance 1, of which each has these `correlations` with the next."""
    rows = analysis(depth)
    by_lag = [(2 - (lag == 0)) * np.sum(rows[:, lag:] * rows[:, : depth - lag], axis=1) for lag in range(depth)]
    return np.tensordot(np.transpose(by_lag), [correlations**lag for lag in range(depth)], 1)


def _sines(depth: int) -> Floats:
    return np.sin(np.pi * np.outer(np.arange(depth) + 1, np.arange(depth) + 0.5) / depth)
