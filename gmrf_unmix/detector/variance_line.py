"""Fitting variance = gain · level + floor, with no more parameters than the data clearly need.

A line is the array (gain, floor). Levels and variances are in units of the stack's largest value.
"""

import numpy as np

from gmrf_unmix.model.arrays import Floats, Mask
from gmrf_unmix.model.settings import NoiseKind

_CLEAR = 4.5  # standard errors
_OUTLIER = 20.0  # times the expected variance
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
    pooled_level, pooled_variance = shares @ level / shares.sum(), weights @ evidence / shares.sum()
    plausible = _plausible(pooled_level, pooled_variance)
    level, evidence = level[:, plausible], evidence[:, plausible]
    candidates = _lines(pooled_level[plausible], pooled_variance[plausible], kind, redundancy)
    if kind == "gaussian" or level.shape[1] < _LEAST_CELLS:
        return np.full(len(level), candidates[0][0]), np.full(len(level), candidates[0][1])

    measurable = np.flatnonzero(leverage > 1e-3)
    variance = evidence[measurable] / leverage[measurable, None]
    # An even image cannot tell gain from floor, but its channels differ in level, and they can.
    typical, seen = np.median(level[measurable], axis=1), variance.mean(axis=1)
    errors = variance.std(axis=1) + np.finfo(float).tiny ** 0.25
    pooled = min(candidates, key=lambda line: np.sum(((line[0] * typical + line[1] - seen) / errors) ** 2))
    lines = np.tile(pooled, (len(level), 1))
    lines[measurable] = _own_lines(level[measurable], variance, pooled, kind, redundancy)
    return lines[:, 0], lines[:, 1]


def _plausible(level: Floats, variance: Floats) -> Mask:
    """The cells without a hot pixel or a cosmic ray, going by a line that errs on the high side."""
    bright = (level >= np.quantile(level, 0.7)) & (level > 0)
    gain = np.median(variance[bright] / level[bright]) if bright.any() else 0
    return np.asarray(variance <= _OUTLIER * (abs(gain) * np.abs(level) + np.quantile(np.abs(variance), 0.7)))


def _own_lines(level: Floats, variance: Floats, pooled: Floats, kind: NoiseKind, redundancy: float) -> Floats:
    """For each channel the first that its data allow: the pooled line, a multiple of it, or a line of its own."""
    probes = np.stack([np.quantile(level, (0.1, 0.95), axis=1).T, np.ones((len(level), 2))], axis=2)

    def clearly_unlike(others: Floats, lines: Floats, covariances: Floats) -> Mask:
        """At a dark level or a bright one."""
        errors = _CLEAR * np.sqrt(np.abs(np.einsum("cpi,cij,cpj->cp", probes, covariances, probes)))
        values, changes = (np.einsum("cpi,ci->cp", probes, each) for each in (lines, lines - others))
        return np.asarray((np.abs(changes) > errors).any(axis=1) & (values[:, 1] > errors[:, 1]))

    multiples, covariances = _regress(level, variance, pooled[None], redundancy)
    chosen = np.where(clearly_unlike(pooled, multiples, covariances)[:, None], multiples, pooled)
    if kind == "auto":
        for channel in np.flatnonzero(clearly_unlike(chosen, *_regress(level, variance, _BOTH, redundancy))):
            chosen[channel] = _lines(level[channel], variance[channel], kind, redundancy)[0]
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
    """Along the last axis, the best mixture of the lines in `terms`, and its jackknife covariance.

    The fit is reweighted, because the error of a variance grows with it.
    """
    variance = variance[..., None, :]
    design = terms[:, :1] * level[..., None, :] + terms[:, 1:]
    mean = np.abs(variance.mean(axis=-1, keepdims=True)) + 1e-24
    weighted = design
    for _ in range(3):
        influence = np.linalg.pinv(weighted @ design.mT, hermitian=True) @ weighted
        amounts = variance @ influence.mT
        expected = np.maximum(amounts @ design, 0) + 0.05 * mean
        weighted = design * (mean / expected) ** 2
    left_out = (variance - amounts @ design) / np.maximum(1 - (influence * design).sum(axis=-2, keepdims=True), 0.01)
    scores = terms.T @ influence * left_out
    return (amounts @ terms)[..., 0, :], redundancy * scores @ scores.mT
