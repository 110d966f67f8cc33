"""The detector's noise, variance = gain · signal + floor, from the finest detail of a stack.

Detail that lies outside the span of the spectra, r = N y, is noise alone. It is also uncorrelated with the
signal, so E[r_c · y_c] = N_cc · variance_c gives each channel's own noise. A dye that the spectra lack has
little fine detail, and so is not mistaken for noise.
"""

from dataclasses import dataclass

import numpy as np

from gmrf_unmix.model.arrays import Floats, Mask
from gmrf_unmix.model.noise import Noise
from gmrf_unmix.model.settings import NoiseKind

_SIGNIFICANT = 4.0  # standard errors
_OUTLIER = 20.0  # times the expected variance: hot pixels and cosmic rays
_LEAST_CELLS = 16  # for anything more than one variance
_DARKEST = 0.05  # photons a pixel: no signal is trusted to be lower
_RESOLUTION = 1e-6  # float32 rounding, as a share of the signal


@dataclass(frozen=True)
class _Line:
    """A fit of gain and floor, with the covariance of the two."""

    values: Floats
    covariance: Floats


def fit_noise(cells: Floats, spectra: Floats, kind: NoiseKind, redundancy: float = 1.0) -> Noise:
    """Fit on small blocks of pixels (channel, cell, y, x), in which each pixel recurs `redundancy` times."""
    size = float(max(cells.max(), -cells.min())) or 1.0
    live = _live_channels(cells, spectra)
    blind = live.sum() == spectra.shape[1]
    detail, level = _finest_detail(cells if live.all() else cells[live], size, share=4 if blind else 2)
    power = np.einsum("cnq,cnq->cn", detail, detail).astype(float) / detail.shape[2]

    weights: Floats = np.ones(len(power))
    for _ in range(1 if kind == "gaussian" else 2):
        if blind:
            leverage, evidence = np.ones(len(power)), power * _noise_share(detail)
        else:
            leverage, evidence = _outside_the_span(detail, spectra[live], weights)
        gain, floor = _fit_channels(level, evidence, leverage, weights, kind, redundancy)
        typical = np.maximum(gain[:, None] * level + floor[:, None], 0).mean(axis=1)
        weights = 1 / (typical + 0.02 * typical.mean() + _RESOLUTION**2)

    if kind != "gaussian":
        # A channel that could not be measured has borrowed the others' noise, but has no more than its detail.
        excess = np.maximum(typical / (1.5 * power.mean(axis=1) + 1e-3 * typical.mean() + _RESOLUTION**2), 1)
        gain, floor = gain / excess, floor / excess
    # A negative floor comes from an offset, and the line then holds only down to the darkest level seen.
    darkest = np.where(floor < 0, gain * np.quantile(level, 0.02, axis=1) + floor, 0)
    least = np.maximum(np.maximum(darkest, _DARKEST * gain**2), 1e-4 * typical.mean() + _RESOLUTION**2)
    typical = np.maximum(gain[:, None] * level + floor[:, None], least[:, None]).mean(axis=1)

    def for_all_channels(values: Floats, dead: float) -> Floats:
        result = np.full(len(live), dead)
        result[live] = values
        return result

    gain, floor = for_all_channels(gain * size, 0.0), for_all_channels(floor * size**2, 0.0)
    least, typical = (for_all_channels(each * size**2, typical.mean() * size**2) for each in (least, typical))
    return Noise(kind, gain, floor, least, typical, live)


def _live_channels(cells: Floats, spectra: Floats) -> Mask:
    """A constant channel is dead, unless the others cannot tell the components apart without it."""
    varying = np.asarray(cells.max(axis=(1, 2, 3)) > cells.min(axis=(1, 2, 3)))
    lengths = np.linalg.norm(spectra, axis=0)
    enough = varying.sum() >= len(lengths) and np.linalg.svd(spectra[varying] / lengths, compute_uv=False)[-1] > 1e-3
    return varying if enough else np.ones_like(varying)


def _finest_detail(cells: Floats, size: float, share: int) -> tuple[Floats, Floats]:
    """The top 1/share of each axis's cosine frequencies (channel, cell, term), and the level that they see."""
    filters = []
    for length in cells.shape[2:]:
        orders = np.arange(length - max(length // share, 1), length)
        cosines = np.cos(np.pi * np.outer(np.arange(length) + 0.5, orders) / length)
        filters.append(cosines / np.linalg.norm(cosines, axis=0))
    basis = np.kron(*filters)
    flat = cells.reshape(-1, len(basis))
    detail = (flat @ (basis / size).astype(cells.dtype)).reshape(*cells.shape[:2], -1)
    level = flat @ ((basis**2).mean(axis=1) / size).astype(cells.dtype)
    return detail, level.reshape(cells.shape[:2]).astype(float)


def _outside_the_span(detail: Floats, spectra: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """N_cc, and r_c · y_c for each channel and cell."""
    roots = np.sqrt(weights)[:, None]
    span = np.linalg.qr(spectra * roots)[0]
    detail = detail.astype(float)
    inside = np.tensordot(span / roots, np.tensordot((span * roots).T, detail, 1), 1)
    leverage = np.maximum(1 - (span**2).sum(axis=1), 0)
    return leverage, np.einsum("cnq,cnq->cn", detail - inside, detail) / detail.shape[2]


def _noise_share(detail: Floats) -> float:
    """With no channel to spare the detail itself serves, less what the channels share, which is signal."""
    flat = detail.reshape(len(detail), -1).astype(float)
    products = flat @ flat.T
    lengths = np.sqrt(np.diag(products))
    seen = lengths > 0
    if not seen.any() or flat.shape[1] <= 4 * len(flat):
        return 0.0
    weakest = np.linalg.eigvalsh(products[np.ix_(seen, seen)] / np.outer(lengths[seen], lengths[seen]))[0]
    return float(np.clip(weakest, 0, 1))


def _fit_channels(
    level: Floats, evidence: Floats, leverage: Floats, weights: Floats, kind: NoiseKind, redundancy: float
) -> tuple[Floats, Floats]:
    """One line for all channels, in which the signal cancels exactly; a channel that clearly differs gets its own."""
    shares = weights * leverage
    pooled = _fit_line(shares @ level / shares.sum(), weights @ evidence / shares.sum(), kind, redundancy)
    lines = np.tile(pooled.values, (len(level), 1))
    if kind != "gaussian":
        for channel in np.flatnonzero(leverage > 1e-3):
            own = evidence[channel] / leverage[channel]
            lines[channel] = _own_line(level[channel], own, pooled.values, kind, redundancy)
    return lines[:, 0], lines[:, 1]


def _own_line(level: Floats, variance: Floats, pooled: Floats, kind: NoiseKind, redundancy: float) -> Floats:
    """The simplest that the data allow of: the pooled line, a multiple of it, and a line of the channel's own."""
    if len(level) < _LEAST_CELLS:
        return pooled
    chosen = pooled
    # Each candidate is judged at a dark and a bright level.
    probes = np.stack([np.quantile(level, (0.1, 0.95)), np.ones(2)], axis=1)
    for terms in (pooled[None], *([np.eye(2)] if kind == "auto" else [])):
        line = _regress(level, variance, terms, redundancy)
        errors = _SIGNIFICANT * np.sqrt(np.einsum("pi,ij,pj->p", probes, line.covariance, probes))
        if (np.abs(probes @ (line.values - chosen)) > errors).any() and probes[1] @ line.values > errors[1]:
            chosen = line.values if len(terms) == 1 else _fit_line(level, variance, kind, redundancy).values
    return chosen


def _fit_line(level: Floats, variance: Floats, kind: NoiseKind, redundancy: float) -> _Line:
    """The line through (level, variance), without a term that the data do not clearly need."""
    gain_only, floor_only = np.eye(2)[:, None]
    if kind == "gaussian" or len(level) < _LEAST_CELLS:
        return _regress(level, variance, floor_only, redundancy)
    if kind == "poisson":
        return _regress(np.maximum(level, 0), variance, gain_only, redundancy)
    both = _regress(level, variance, np.eye(2), redundancy)
    gain_is_clear, floor_is_clear = np.abs(both.values) > _SIGNIFICANT * np.sqrt(np.diag(both.covariance))
    if both.values[0] <= 0 or not gain_is_clear:
        return _regress(level, variance, floor_only, redundancy)
    return both if floor_is_clear else _regress(level, variance, gain_only, redundancy)


def _regress(level: Floats, variance: Floats, terms: Floats, redundancy: float) -> _Line:
    """The best mixture of `terms`, each a (gain, floor), with a sandwich covariance.

    It is reweighted, because the error of a variance grows with it.
    """
    design = terms @ np.stack([level, np.ones_like(level)])
    mean = abs(variance.mean()) + _RESOLUTION**4
    weights = np.ones_like(level)
    for _ in range(3):
        bread = np.linalg.pinv((design * weights) @ design.T, hermitian=True)
        amounts = bread @ (design @ (weights * variance))
        expected = np.maximum(amounts @ design, 0) + 0.05 * mean
        used, weights = weights, (mean / expected) ** 2 * (np.abs(variance) < _OUTLIER * (expected + mean))
    scores = terms.T @ bread @ design * (used * (variance - amounts @ design))
    return _Line(amounts @ terms, redundancy * scores @ scores.T)
