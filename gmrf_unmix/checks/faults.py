"""Signs that the maps will be wrong however clean they look. Each warning names its cause and the next step."""

from collections.abc import Iterator

import numpy as np

from gmrf_unmix.checks.misfit import explain_misfit
from gmrf_unmix.checks.recording import about_noise, about_recording, offset_warning
from gmrf_unmix.checks.separability import is_shade
from gmrf_unmix.checks.transmitted import TRANSMITTED, looks_transmitted
from gmrf_unmix.detector.blocks import Blocks, block_means
from gmrf_unmix.detector.detector import Detector
from gmrf_unmix.detector.offset import evident_offset
from gmrf_unmix.detector.sample import Sample
from gmrf_unmix.model.arrays import Array, Floats
from gmrf_unmix.model.finding import Finding, note, warning
from gmrf_unmix.model.noise import Noise
from gmrf_unmix.model.settings import Settings
from gmrf_unmix.model.spectra import Spectra
from gmrf_unmix.solvers.least_squares import LeastSquares

_CLEAR = 5.0  # standard errors
_LEAK = 0.01  # of a block's signal: what inexact spectra move from one map to another
_BREACH = 0.05  # of a block's signal: how far inexact spectra may take a map past its constraint
_NOTABLE_AREA = 0.02  # of the blocks
_LEAST_BLOCKS, _LEAST_PIXELS = 4, 16


def diagnose(sample: Sample, spectra: Spectra, noise: Noise, detector: Detector, settings: Settings) -> list[Finding]:
    """The findings that a sample of the stack calls for."""
    findings = about_recording(sample, detector, settings)
    sample = sample if sample.cells.shape[1] >= _LEAST_BLOCKS else sample.as_single_pixels()
    if sample.cells[0].size < _LEAST_PIXELS or not np.ptp(sample.cells):
        return findings
    findings += about_noise(sample, noise, len(spectra.names)) if settings.prior != "none" else []
    means, variances = block_means(sample, noise)
    unmixer = LeastSquares(spectra.matrix, noise)
    abundances, errors = unmixer.operator @ means, np.sqrt(unmixer.operator**2 @ variances)
    # The abundance at which each component alone would be as bright as the block.
    brightness = np.linalg.norm(means, axis=0) / np.linalg.norm(spectra.matrix, axis=0)[:, None]

    blocks = Blocks(sample, noise, spectra.matrix)
    offsets = evident_offset(sample, noise, blocks) if detector.white is None else None
    negative = _negative(spectra, abundances, errors, brightness) if settings.limits[0] == 0 else None
    if offsets is None:
        wrong = explain_misfit(blocks, spectra, harmful=negative is not None) or negative
    else:
        wrong = offset_warning(offsets, detector.offsets)
    may_be_transmitted = detector.white is None and settings.constraint != "simplex"
    if may_be_transmitted and looks_transmitted(sample, spectra.matrix, misfit=wrong is not None):
        return [TRANSMITTED]
    if any(each.code == "white-differs" and each.level == "warning" for each in findings):
        return findings  # It would pass for a missing stain.
    if settings.constraint == "box":
        findings += _outside_the_box(spectra, abundances, errors, settings.limits)
    # Shade takes up what the others leave, so then only too large a sum is a fault.
    shade = is_shade(spectra) & (settings.constraint == "simplex")
    if settings.constraint == "simplex":
        sums = np.maximum(abundances[~shade].sum(axis=0), 1 if shade.any() else -np.inf)
        findings += _off_the_simplex(sums, np.sqrt(unmixer.operator[~shade].sum(axis=0) ** 2 @ variances))
    findings += _dead_channels(noise, spectra.matrix @ abundances.mean(axis=1), sample.missing.size / sample.redundancy)
    findings += [wrong] if wrong else []
    if wrong and wrong.level == "warning":
        return findings
    return [
        *findings,
        *_absent(np.array(spectra.names)[~shade], abundances[~shade], errors[~shade], brightness[~shade], sample),
    ]


def _negative(spectra: Spectra, abundances: Floats, errors: Floats, brightness: Floats) -> Finding | None:
    # An uneven background takes dark blocks below zero, by too little to matter.
    light = np.maximum(brightness, brightness.mean(axis=1, keepdims=True))
    negative = abundances < -_CLEAR * errors - _BREACH * light
    shares, lost = negative.mean(axis=1), -np.sum(abundances * negative, axis=1) / brightness.sum(axis=1)
    if shares.max() < _NOTABLE_AREA or lost.max() < 2 * _LEAK:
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


def _absent(names: Array, abundances: Floats, errors: Floats, brightness: Floats, sample: Sample) -> Iterator[Finding]:
    for name, amounts, error, bright in zip(names, abundances, errors, brightness, strict=True):
        somewhere = (np.abs(amounts) > (_CLEAR + 1) * error + _LEAK * bright).any()
        detectable = _CLEAR * np.sqrt(sample.redundancy * error @ error) + _LEAK / 2 * bright.sum()
        # Where even a sizeable share of the light could hide in the noise, there is nothing to conclude.
        if not somewhere and abs(amounts.sum()) < detectable < bright.sum() / (3 * len(names)):
            yield note(
                "absent",
                f"'{name}' seems to be absent: no signal of it stands out from the noise in the parts sampled. "
                "If it is not in this specimen, remove it from the spectra and run again for cleaner maps.",
            )
