"""Spectra of made-up dyes, which overlap as real ones do."""

from collections.abc import Sequence

import numpy as np

from gmrf_unmix.errors import SettingsError
from gmrf_unmix.model.spectra import Spectra

DETECTOR = (460.0, 660.0)  # nm
STEPS = 32  # samples of a curve in each band


def dye_spectra(channels: int, names: Sequence[str]) -> Spectra:
    """Evenly spaced peaks with a steep blue side and a long red tail, in equal bands. Each spectrum peaks at 1."""
    if not 1 <= len(names) <= channels:
        raise SettingsError(
            f"{len(names)} components need at least as many channels, not {channels}. Raise --channels."
        )
    low, high = DETECTOR
    band = (high - low) / channels
    # Peaks less than a band apart could not be told apart.
    spacing = min(max(18.0, band), (high - low) / len(names))
    peaks = (low + high) / 2 + spacing * (np.arange(len(names)) - (len(names) - 1) / 2)
    width = min(20.0, 1.1 * spacing)

    wavelengths = low + band * (np.arange(channels * STEPS) + 0.5).reshape(channels, STEPS) / STEPS
    shift = (wavelengths[..., None] - peaks) / width
    matrix = np.exp(-shift - np.exp(-np.maximum(shift, -30))).mean(axis=1)  # Gumbel's curve
    centres = wavelengths.mean(axis=1).round(3)
    return Spectra((matrix / matrix.max(axis=0)).round(6), tuple(names), tuple(centres.tolist()))
