"""The weight of total variation that gives the least estimated error."""

import functools
from collections.abc import Sequence

import numpy as np

from gmrf_unmix.detector.sample import Sample
from gmrf_unmix.estimate.risk import Risk
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.gmrf import Gmrf
from gmrf_unmix.model.penalties import penalty_for
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.solvers.admm import admm
from gmrf_unmix.solvers.iteration import converge
from gmrf_unmix.solvers.least_squares import LeastSquares
from gmrf_unmix.solvers.sylvester import Quadratic
from gmrf_unmix.solvers.total_variation import total_variation

_ITERATIONS = 80  # always as many, so that a nudge to the stack is all that differs between two solves
_FIRST, _LEAST, _MOST = -3.0, -10.0, 4.0  # octaves above the weight that matches the noise


def choose_tv_weights(sample: Sample, unmixer: LeastSquares, priors: Sequence[Gmrf], settings: Settings) -> Floats:
    """One weight a component, in proportion to its spectrum's length, so that rescaling that changes nothing."""
    unit = np.sqrt(unmixer.noise.variance * np.diag(unmixer.gram))
    means = np.zeros(len(priors)) if settings.mean == "zero" else None
    risk = Risk(sample, unmixer, patches_a_side=5)

    def solve(octave: float, stack: Floats) -> Floats:
        quadratic = Quadratic(unmixer.gram_by_colour, unmixer.maps(stack), priors, means, unmixer.noise.colour)
        iterates = admm(quadratic, penalty_for(settings), total_variation(quadratic, unit * 2**octave))
        return converge(iterates, 0, _ITERATIONS).maps

    risk_at = functools.cache(lambda octave: risk(functools.partial(solve, octave)))
    best = _FIRST
    for step in (-1.0, 1.0, -0.5, 0.5):
        while _LEAST <= best + step <= _MOST and risk_at(best + step) < risk_at(best):
            best += step
    return np.asarray(unit * 2**best)
