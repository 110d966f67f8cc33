"""Fine detail that is too faint to see in any one window, but shows over the whole sample.

A window without visible detail is taken to be smooth, and its posterior variance comes out near zero. Where a
map has such grain, that would be overconfident.
"""

import numpy as np

from gmrf_unmix.detector.detail import finest_detail, finest_patterns
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.solvers.least_squares import LeastSquares


def least_variances(cells: Floats, unmixer: LeastSquares) -> Floats:
    """For each map, the posterior variance that the grain of its dimmer half leaves.

    `cells` are small blocks of the stack, (channel, cell, y, x).
    """
    scaled = unmixer.in_noise_units()
    detail, levels = finest_detail(scaled.maps(cells), 1.0, share=0.5)
    colour = unmixer.noise.colour
    fine = colour.of_patterns(finest_patterns(cells.shape[2:], 0.5)).mean(axis=1) if colour else 1
    powers = np.mean(np.square(detail, dtype=float), axis=2)
    noises = scaled.operator**2 * fine @ unmixer.noise.variance_at(levels.T @ scaled.spectra.T).T
    weights = (levels <= np.median(levels, axis=1, keepdims=True)) / (noises + noises.mean(axis=1, keepdims=True)) ** 2
    noise = np.average(noises, axis=1, weights=weights)
    grain = np.maximum(np.average(powers, axis=1, weights=weights) - noise, 0)
    return np.asarray(grain * noise / (grain + noise) * unmixer.units**2)
