"""Fitting variance = gain · level + floor, with no more parameters than the data clearly need.

A line is the array (gain, floor). Levels and variances are in units of the stack's largest value.
"""

import numpy as np

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.settings import NoiseKind

_CLEAR = 4.5  # standard errors
_OUTLIER = 20.0  # times the expected variance: hot pixels and cosmic rays
_LEAST_CELLS = 16  # for anything more than one variance
_BOTH = np.eye(2)
_GAIN, _FLOOR = _BOTH[:1], _BOTH[1:]


def fit_channels(
    level: Floats, evidence: Floats, leverage: Floats, weights: Floats, kind: NoiseKind, redundancy: float
) -> tuple[Floats, Floats]:
    """Each channel's gain and floor, where `evidence` (channel, cell) is on average leverage × variance.

    Summed with `weights`, the evidence is free of the signal, and gives one line for all channels. A channel
    that clearly differs gets its own.
    """
    shares = weights * leverage
    candidates = _lines(shares @ level / shares.sum(), weights @ evidence / shares.sum(), kind, redundancy)
    if kind == "gaussian" or level.shape[1] < _LEAST_CELLS:
        return np.full(len(level), candidates[0][0]), np.full(len(level), candidates[0][1])

    measurable = np.flatnonzero(leverage > 1e-3)
    variance = evidence[measurable] / leverage[measurable, None]
    # An even image cannot tell gain from floor, but its channels differ in level, and they can.
    typical, seen = np.median(level[measurable], axis=1), variance.mean(axis=1)
    errors = variance.std(axis=1) + np.finfo(float).tiny ** 0.25
    pooled = min(candidates, key=lambda line: np.sum(((line[0] * typical + line[1] - seen) / errors) ** 2))
    lines = np.tile(pooled, (len(level), 1))
    for channel, own in zip(measurable, variance, strict=True):
        lines[channel] = _own_line(level[channel], own, pooled, kind, redundancy)
    return lines[:, 0], lines[:, 1]


def _own_line(level: Floats, variance: Floats, pooled: Floats, kind: NoiseKind, redundancy: float) -> Floats:
    """The first that the data allow: the pooled line, a multiple of it, or a line of the channel's own."""
    dark_and_bright = np.stack([np.quantile(level, (0.1, 0.95)), np.ones(2)], axis=1)

    def clearly_unlike(other: Floats, line: Floats, covariance: Floats) -> bool:
        errors = _CLEAR * np.sqrt(np.abs(np.diag(dark_and_bright @ covariance @ dark_and_bright.T)))
        return bool((np.abs(dark_and_bright @ (line - other)) > errors).any() and dark_and_bright[1] @ line > errors[1])

    multiple, covariance = _regress(level, variance, pooled[None], redundancy)
    chosen = multiple if clearly_unlike(pooled, multiple, covariance) else pooled
    if kind == "auto" and clearly_unlike(chosen, *_regress(level, variance, _BOTH, redundancy)):
        return _lines(level, variance, kind, redundancy)[0]
    return chosen


def _lines(level: Floats, variance: Floats, kind: NoiseKind, redundancy: float) -> list[Floats]:
    """The simplest lines through (level, variance) that the data allow."""
    if kind == "gaussian" or len(level) < _LEAST_CELLS:
        return [_regress(level, variance, _FLOOR, redundancy)[0]]
    if kind == "poisson":
        return [_regress(np.maximum(level, 0), variance, _GAIN, redundancy)[0]]
    both, covariance = _regress(level, variance, _BOTH, redundancy)
    errors = _CLEAR * np.sqrt(np.diag(covariance))
    needs_gain, needs_floor = both[0] > errors[0], abs(both[1]) > errors[1]
    if needs_gain and needs_floor:
        return [both]
    allowed = [_GAIN] if needs_gain else [_FLOOR] if needs_floor or level.mean() <= 0 else [_FLOOR, _GAIN]
    return [_regress(level, variance, terms, redundancy)[0] for terms in allowed]


def _regress(level: Floats, variance: Floats, terms: Floats, redundancy: float) -> tuple[Floats, Floats]:
    """The best mixture of the lines in `terms`, and its jackknife covariance.

    The fit is reweighted, because the error of a variance grows with it.
    """
    design = terms @ np.stack([level, np.ones_like(level)])
    mean = abs(variance.mean()) + 1e-24
    weights = np.ones_like(level)
    for _ in range(3):
        influence = np.linalg.pinv((design * weights) @ design.T, hermitian=True) @ (design * weights)
        amounts = influence @ variance
        expected = np.maximum(amounts @ design, 0) + 0.05 * mean
        weights = (mean / expected) ** 2 * (np.abs(variance) < _OUTLIER * (expected + mean))
    left_out = (variance - amounts @ design) / np.maximum(1 - (influence * design).sum(axis=0), 0.01)
    scores = terms.T @ influence * left_out
    return amounts @ terms, redundancy * scores @ scores.T
