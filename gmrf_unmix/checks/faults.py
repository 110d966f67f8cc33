"""Signs that the maps will be wrong however clean they look. Each warning names its cause and the next step."""

from collections.abc import Iterator

import numpy as np

from gmrf_unmix.checks.misfit import Misfit, offset_warning
from gmrf_unmix.detector.sample import Sample
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.finding import Finding, warning
from gmrf_unmix.model.noise import Noise
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.model.spectra import Spectra
from gmrf_unmix.solvers.least_squares import LeastSquares

_CLEAR = 5.0  # standard errors
_LEAK = 0.01  # of a block's signal: what inexact spectra move from one map to another
_BREACH = 0.05  # of a block's signal: how far inexact spectra may take a map past its constraint
_NOTABLE_AREA = 0.02  # of the blocks
_NOTABLE_CLIPPING = 1e-3  # of the pixels
_CORRELATED = 3.0  # times the noise that independent pixels would leave in a block
_LEAST_BLOCKS = 4


def diagnose(sample: Sample, spectra: Spectra, noise: Noise, offsets: Floats, settings: Settings) -> list[Finding]:
    """The warnings that a sample of the stack calls for."""
    if pile_up := _pile_up(sample, noise, offsets):
        return [pile_up]  # until that is mended, every other sign misleads
    warnings = _clipping(sample)
    _, blocks, height, width = sample.cells.shape
    if blocks < _LEAST_BLOCKS or not np.ptp(sample.cells):
        return warnings
    means = sample.cells.mean(axis=(2, 3)).astype(float)
    variances = noise.expected_variance(means.T).T / (height * width)
    unmixer = LeastSquares(spectra.matrix, noise)
    coarseness = _coarseness(sample.cells, unmixer, variances)
    variances *= coarseness
    abundances, errors = unmixer.operator @ means, np.sqrt(unmixer.operator**2 @ variances)
    # The abundance at which each component alone would be as bright as the block.
    brightness = np.linalg.norm(means, axis=0) / np.linalg.norm(spectra.matrix, axis=0)[:, None]

    misfit = Misfit(means, variances, blocks / sample.redundancy, spectra, noise.live).explain()
    wrong = misfit or _dark_level(means, noise)
    if not wrong and coarseness > _CORRELATED:
        warnings.append(
            warning(
                "shared-noise",
                "The noise is shared between neighbouring pixels, as after resampling, registration or smoothing, so "
                "the prior takes much of it for signal. Give `gmrf-unmix run` the raw stack, and process the maps.",
            )
        )
    if not wrong and settings.limits[0] == 0:
        wrong = _negative(spectra, abundances, errors, brightness)
    if settings.constraint == "box":
        warnings += _outside_the_box(spectra, abundances, errors, settings.limits)
    if settings.constraint == "simplex":
        warnings += _off_the_simplex(abundances.sum(axis=0), np.sqrt(unmixer.operator.sum(axis=0) ** 2 @ variances))
    warnings += _dead_channels(noise, spectra.matrix @ abundances.mean(axis=1), sample.missing.size / sample.redundancy)
    return [*warnings, wrong] if wrong else [*warnings, *_absent(spectra, abundances, errors, brightness, sample)]


def _coarseness(cells: Floats, unmixer: LeastSquares, variances: Floats) -> float:
    """How much more noise there is across a block than between neighbours: 1 for white noise.

    A misfit shows in few directions of the channels, and this in all.
    """
    live, count = unmixer.noise.live, len(unmixer.gram)
    if live.sum() < count + 2 or cells.shape[2:] != (8, 8):
        return 1.0
    slope = np.cos(np.pi * (np.arange(8) + 0.5) / 8) / 32**0.5 / 8  # with the noise of a block's mean
    slopes = np.tensordot(cells, np.stack(np.broadcast_arrays(slope, slope[:, None]), axis=2).astype(cells.dtype), 2)
    scales = np.sqrt(variances[live].mean(axis=1, keepdims=True) + 1e-3 * variances.mean())
    outside = np.linalg.svd(unmixer.spectra[live] / scales)[0][:, count:].T
    residuals = outside @ (slopes[live].reshape(len(scales), -1) / scales)
    powers = np.linalg.eigvalsh(residuals @ residuals.T / residuals.shape[1])
    return max(float(np.quantile(powers, 0.5, method="lower")), 1.0)


def _clipping(sample: Sample) -> list[Finding]:
    if (share := sample.clipped.mean()) < _NOTABLE_CLIPPING:
        return []
    return [
        warning(
            "clipped",
            f"{share:.1%} of the pixels are clipped (saturated) in some channel. The other channels decide those "
            "pixels, less surely. Lower the exposure or gain; `gmrf-unmix run --residual` shows any harm.",
        )
    ]


def _pile_up(sample: Sample, noise: Noise, offsets: Floats) -> Finding | None:
    """A histogram dies away towards its top, unless the detector clipped there."""
    peaks = sample.patches.max(axis=(1, 2, 3))
    spreads = np.sqrt(noise.variance_at(peaks))
    limit = (peaks + offsets).max()
    for channel in np.flatnonzero(np.isclose(peaks + offsets, limit, atol=0) & noise.live & ~sample.clipped.any()):
        values, peak = sample.patches[channel], peaks[channel]
        below = values[values < peak]
        if not below.size or spreads[channel] < 1e-3 * abs(peak):
            continue
        near = np.count_nonzero(below >= min(below.max(), peak - spreads[channel] / 4))
        if values.size - below.size > 1.5 * near + 15 * sample.redundancy:
            return warning(
                "ceiling",
                f"Many pixels have exactly the highest value, {limit:g}, so the detector probably clipped there. "
                f"Run again with --saturation {limit:g}.",
            )
    return None


def _dark_level(means: Floats, noise: Noise) -> Finding | None:
    """Counts that bring no photon noise with them are an offset, even one that the spectra can imitate."""
    counting = noise.live & (noise.gain > 0)
    if not counting.any():
        return None
    gain = np.median(noise.gain[counting])
    offset = float(np.median(-noise.floor[counting] / noise.gain[counting]))
    darkest = np.median(np.quantile(means[counting], 0.01, axis=1))
    large = offset > max(0.5 * gain, 0.03 * means[counting].mean(), darkest / 3)
    return offset_warning(offset) if large and darkest > 0.8 * offset else None


def _negative(spectra: Spectra, abundances: Floats, errors: Floats, brightness: Floats) -> Finding | None:
    shares = (abundances < -_CLEAR * errors - _BREACH * brightness).mean(axis=1)
    if shares.max() < _NOTABLE_AREA:
        return None
    transposed = "The table needs one row a channel; is it transposed? " * (len(spectra.matrix) == len(spectra.names))
    return warning(
        "negative",
        f"To fit the stack, '{spectra.names[np.argmax(shares)]}' would have to be negative in {shares.max():.0%} of "
        f"the image. {transposed}A spectrum may be shifted or missing, the channels in the wrong order, or "
        "the offset wrong. Check with `gmrf-unmix info STACK`, or refine with `gmrf-unmix spectra learn`.",
    )


def _outside_the_box(
    spectra: Spectra, abundances: Floats, errors: Floats, bounds: tuple[float, float]
) -> list[Finding]:
    lower, upper = bounds
    slack = _CLEAR * errors + _BREACH * np.abs(abundances)
    # Negative maps point to other faults, and have their own warning.
    shares = ((abundances > upper + slack) | ((abundances < lower - slack) & (lower != 0))).mean(axis=1)
    if shares.max() < _NOTABLE_AREA:
        return []
    return [
        warning(
            "outside-box",
            f"The stack puts '{spectra.names[np.argmax(shares)]}' outside the bounds {lower:g} to {upper:g} in "
            f"{shares.max():.0%} of the image, where its map is cut off. "
            "Run again with wider --bounds, or --constraint nonneg.",
        )
    ]


def _off_the_simplex(sums: Floats, errors: Floats) -> list[Finding]:
    share = np.mean(np.abs(sums - 1) > _CLEAR * errors + 2 * _BREACH)
    if share < _NOTABLE_AREA:
        return []
    return [
        warning(
            "off-simplex",
            f"The stack's abundances do not sum to one in {share:.0%} of the image (the median is "
            f"{np.median(sums):.3g}), so the simplex distorts the maps. Give spectra in the stack's units, or run "
            "again with --constraint nonneg.",
        )
    ]


def _dead_channels(noise: Noise, expected: Floats, pixels: float) -> list[Finding]:
    noticeable = np.maximum(0.05 * expected.mean(), _CLEAR * np.sqrt(noise.variance / pixels))
    silent = np.flatnonzero(~noise.live & (expected > noticeable)) + 1
    if not len(silent):
        return []
    return [
        warning(
            "dead-channel",
            f"Channel {', '.join(map(str, silent))} is constant where the spectra expect signal, so it was left out as "
            "dead. Check it with `gmrf-unmix info STACK`; --drop-channels leaves it out without this warning.",
        )
    ]


def _absent(
    spectra: Spectra, abundances: Floats, errors: Floats, brightness: Floats, sample: Sample
) -> Iterator[Finding]:
    for name, amounts, error, bright in zip(spectra.names, abundances, errors, brightness, strict=True):
        somewhere = (np.abs(amounts) > (_CLEAR + 1) * error + _LEAK * bright).any()
        detectable = _CLEAR * np.sqrt(sample.redundancy * error @ error) + _LEAK / 2 * bright.sum()
        # Where even a sizeable share of the light could hide in the noise, there is nothing to conclude.
        if not somewhere and abs(amounts.sum()) < detectable < bright.sum() / (3 * len(spectra.names)):
            yield warning(
                "absent",
                f"'{name}' seems to be absent: no signal of it stands out from the noise in the parts sampled. "
                "If it is not in this specimen, remove it from the spectra and run again for cleaner maps.",
            )
