"""The detector's noise, variance = gain · signal + floor, from the finest detail of a stack.

Detail that lies outside the span of the spectra, r = N y, is noise alone. It is also uncorrelated with the
signal, so E[r_c · y_c] = N_cc · variance_c gives each channel's own noise. A dye that the spectra lack has
little fine detail, and so is not mistaken for noise.
"""

import numpy as np

from gmrf_unmix.estimate.variance_line import fit_channels
from gmrf_unmix.model.arrays import Floats, Mask
from gmrf_unmix.model.noise import Noise
from gmrf_unmix.model.settings import NoiseKind

_FIRST_LOOK = 1000  # cells
_QUIET = 0.4  # a little under the lower quartile of noise power, as a share of its mean, over four terms
_UNLIKE = 2.5
_DARKEST = 0.05  # photons a pixel: no signal is trusted to be lower
_RESOLUTION = 1e-6  # float32 rounding, as a share of the signal


def fit_noise(cells: Floats, spectra: Floats, kind: NoiseKind, redundancy: float = 1.0) -> Noise:
    """Fit on small blocks of pixels (channel, cell, y, x), in which each pixel recurs `redundancy` times."""
    size = float(max(cells.max(), -cells.min())) or 1.0
    varying = _varying_channels(cells, spectra)
    blind = varying.sum() == spectra.shape[1]
    detail, level = finest_detail(cells if varying.all() else cells[varying], size, share=0.25 if blind else 0.5)
    power = np.einsum("cnq,cnq->cn", detail, detail).astype(float) / detail.shape[2]

    weights: Floats = np.ones(len(power))
    noise_share = _noise_share(cells[varying], detail, size) if blind else None
    # A first look at some of the cells gives the channels' weights for the second.
    for step in (1,) if kind == "gaussian" else (1 + level.shape[1] // _FIRST_LOOK, 1):
        if noise_share is None:
            leverage, evidence = _outside_the_span(detail[:, ::step], spectra[varying], weights)
        else:
            leverage, evidence = np.ones(len(power)), power[:, ::step] * noise_share
        gain, floor = fit_channels(level[:, ::step], evidence, leverage, weights, kind, redundancy)
        typical = np.maximum(gain[:, None] * level + floor[:, None], 0).mean(axis=1)
        weights = 1 / (typical + 0.02 * typical.mean() + _RESOLUTION**2)

    if blind:
        shares = _robust_shares(power, level, gain, floor)
        gain, floor, typical = gain * shares, floor * shares, typical * shares
    if kind != "gaussian":
        # A channel that could not be measured has borrowed the others' noise, but has no more than its detail.
        excess = np.maximum(typical / (1.5 * power.mean(axis=1) + 1e-3 * typical.mean() + _RESOLUTION**2), 1)
        gain, floor = gain / excess, floor / excess
    # A negative floor comes from an offset, and the line then holds only down to the darkest level seen.
    darkest = np.where(floor < 0, gain * np.quantile(level, 0.02, axis=1) + floor, 0)
    least = np.maximum(np.maximum(darkest, _DARKEST * gain**2), 1e-4 * typical.mean() + _RESOLUTION**2)
    typical = np.maximum(gain[:, None] * level + floor[:, None], least[:, None]).mean(axis=1)

    def for_all_channels(values: Floats, constant: float | np.floating) -> Floats:
        result = np.full(len(varying), constant, float)
        result[varying] = values
        return result

    # A constant channel may be a photon counter that has seen no light yet.
    counting = bool(gain.any() and np.median(floor) <= _DARKEST * np.median(gain) ** 2)
    live = varying | (counting & _may_be_dark(cells, spectra, varying, typical * size**2 * redundancy))
    gain, floor = for_all_channels(gain, np.median(gain)) * size, for_all_channels(floor, 0) * size**2
    least, typical = (for_all_channels(each, np.median(least)) * size**2 for each in (least, typical))
    return Noise(kind, gain, floor, least, typical, live)


def _varying_channels(cells: Floats, spectra: Floats) -> Mask:
    """The channels that are not constant; or all, if those alone cannot tell the components apart."""
    varying = np.asarray(cells.max(axis=(1, 2, 3)) > cells.min(axis=(1, 2, 3)))
    lengths = np.linalg.norm(spectra, axis=0)
    enough = varying.sum() >= len(lengths) and np.linalg.svd(spectra[varying] / lengths, compute_uv=False)[-1] > 1e-3
    return varying if enough else np.ones_like(varying)


def _may_be_dark(cells: Floats, spectra: Floats, varying: Mask, variances: Floats) -> Mask:
    """The channels that are zero where the `varying` ones, whose noise has `variances`, predict next to nothing."""
    if varying.all():
        return varying
    means = cells.mean(axis=(1, 2, 3), dtype=float)
    prediction = spectra @ np.linalg.pinv(spectra[varying])
    doubt = np.sqrt(prediction**2 @ (25 * variances / cells[0].size + (0.02 * means[varying]) ** 2))
    return np.asarray((means == 0) & (prediction @ means[varying] <= doubt))


def _robust_shares(power: Floats, level: Floats, gain: Floats, floor: Floats) -> Floats:
    """How much of each channel's line to believe, when sharp detail may have passed for noise.

    Noise is in every cell, so the quieter cells limit it. And channels of one detector are much alike, so one
    that seems far noisier than the rest more likely holds spots.
    """
    expected = np.maximum(gain[:, None] * level + floor[:, None], 0)
    shares = np.ones(len(power))
    for channel, lit in enumerate(expected > np.min(gain) ** 2 / 2):  # where noise is near enough to Gaussian
        if lit.sum() >= 100:
            shares[channel] = min(np.quantile(power[channel, lit] / expected[channel, lit], 0.25) / _QUIET, 1)
    at_same_level = shares * np.maximum(gain * level.mean() + floor, 0) + _RESOLUTION**4
    return np.asarray(shares * np.minimum(_UNLIKE * np.quantile(at_same_level, 0.5, method="lower") / at_same_level, 1))


def finest_detail(cells: Floats, size: float, share: float) -> tuple[Floats, Floats]:
    """The top `share` of each axis's cosine frequencies (channel, cell, term), and the level that they see."""
    filters = []
    for length in cells.shape[2:]:
        cosines = np.cos(np.outer(np.arange(length) + 0.5, _frequencies(length, share)))
        filters.append(cosines / np.linalg.norm(cosines, axis=0))
    basis = np.kron(*filters)
    flat = cells.reshape(-1, len(basis))
    detail = (flat @ (basis / size).astype(cells.dtype)).reshape(*cells.shape[:2], -1)
    level = flat @ ((basis**2).mean(axis=1) / size).astype(cells.dtype)
    return detail, level.reshape(cells.shape[:2]).astype(float)


def _frequencies(length: int, share: float) -> Floats:
    return np.pi / length * np.arange(length - max(int(length * share), 1), length)


def _outside_the_span(detail: Floats, spectra: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """N_cc, and r_c · y_c for each channel and cell."""
    roots = np.sqrt(weights)[:, None]
    span = np.linalg.qr(spectra * roots)[0]
    outside = np.eye(len(span)) - (span / roots) @ (span * roots).T
    residual = np.tensordot(outside.astype(detail.dtype), detail, 1)
    return np.maximum(np.diag(outside), 0), np.einsum("cnq,cnq->cn", residual, detail).astype(float) / detail.shape[2]


def _noise_share(cells: Floats, detail: Floats, size: float) -> Floats:
    """With no channel to spare the detail itself serves, less what shows itself as signal: (channel, 1).

    Noise is flat in frequency and unrelated between channels. Signal falls with frequency, and is shared.
    """
    flat = detail.reshape(len(detail), -1).astype(float)
    products = flat @ flat.T
    lengths = np.sqrt(np.diag(products))
    seen = lengths > 0
    if not seen.any() or flat.shape[1] <= 4 * len(flat):
        return np.zeros((len(flat), 1))
    unshared = np.linalg.eigvalsh(products[np.ix_(seen, seen)] / np.outer(lengths[seen], lengths[seen]))[0]

    powers = np.mean(finest_detail(cells, size, 0.75)[0].astype(float) ** 2, axis=1)
    rows, columns = (np.sin(_frequencies(length, 0.75) / 2) ** 2 for length in cells.shape[2:])
    flatness = np.zeros(len(flat))
    for channel in np.flatnonzero(seen):
        level = _flat_part(powers[channel] + _RESOLUTION**4, (rows[:, None] + columns).ravel())
        flatness[channel] = np.clip(level * flat.shape[1] / lengths[channel] ** 2, 0, 1)
    # Where most of the detail is signal the rest is in doubt, and missing noise is safer than smoothing signal away.
    return np.asarray(np.clip(flatness * np.minimum(2 * flatness, 1), 0, max(unshared, 0)))[:, None]


def _flat_part(powers: Floats, squared_frequencies: Floats) -> float:
    """The constant in the best fit of a constant plus a power law."""
    fits = []
    for exponent in (1, 1.5, 2, 3, 4, 6):
        design = np.stack([1 / powers, squared_frequencies**-exponent / powers], axis=1)
        amounts = np.linalg.lstsq(design, np.ones(len(design)))[0]
        fits.append((float(np.sum((design @ amounts - 1) ** 2)), float(amounts[0])))
    return min(fits)[1]
