"""Whether a set of spectra can be unmixed at all."""

from dataclasses import replace

import numpy as np

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.model.arrays import Mask
from gmrf_unmix.model.finding import Finding, warning
from gmrf_unmix.model.spectra import Spectra

_INSEPARABLE = 2e4  # a condition number that float32 data cannot carry
_NEARLY_DEPENDENT = 500
_FAINT = 1e-4  # of the brightest spectrum
_NEARLY_EQUAL = 2.0  # degrees


def condition_number(spectra: Spectra) -> float:
    """Of the spectra at unit length: how much unmixing can magnify noise."""
    return float(np.linalg.cond(spectra.directions))


def with_faint_shade(spectra: Spectra) -> Spectra:
    """On the simplex a spectrum of zeros is shade, whose map is what the others leave of 1.

    It gets a direction of its own, far too faint to explain any light, so that least squares has an answer.
    """
    matrix, shade = spectra.matrix.copy(), is_shade(spectra)
    if shade.sum() != 1 or len(shade) > len(matrix) or not np.isfinite(matrix).all():
        return spectra
    outside = np.linalg.svd(matrix[:, ~shade])[0][:, len(shade) - 1]
    matrix[:, shade] = (_FAINT / 100 * np.abs(matrix).max() * outside * np.sign(outside.sum() or 1))[:, None]
    return replace(spectra, matrix=matrix)


def is_shade(spectra: Spectra) -> Mask:
    """The spectra that are next to nothing beside the rest."""
    peaks = np.abs(spectra.matrix).max(axis=0)
    return np.asarray(peaks < _FAINT * peaks.max())


def check_spectra(spectra: Spectra) -> list[Finding]:
    """Refuse spectra that have no unique answer, and return warnings about those that barely have one."""
    channels, count = spectra.matrix.shape
    if not np.isfinite(spectra.matrix).all():
        raise UnmixError("the spectra hold NaN or infinite values. Give a number for every channel.")
    if count > channels:
        raise UnmixError(
            f"{count} components cannot be unmixed from {channels} channels. "
            "Remove components or record more channels; the table needs one row a channel."
        )
    for name, spectrum in zip(spectra.names, spectra.matrix.T, strict=True):
        if not spectrum.any():
            raise UnmixError(
                f"the spectrum of '{name}' is zero in every channel. Measure it again; "
                "or, if it is the one that stands for shade, use --constraint simplex."
            )
    condition = condition_number(spectra)
    if condition > _INSEPARABLE:
        raise UnmixError(
            f"the spectra of {_entangled(spectra)} cannot be told apart: one is a multiple or a mixture of the rest. "
            "Remove one."
        )
    angles, names = spectra.angles(), spectra.names
    faults = [
        f"'{names[i]}' and '{names[j]}' are nearly equal ({angles[i, j]:.1f}° apart)"
        for i, j in np.argwhere(np.triu(angles < _NEARLY_EQUAL, 1))
    ]
    if not faults and condition > _NEARLY_DEPENDENT:
        faults = [f"{_entangled(spectra)} are nearly mixtures of each other (condition number {condition:.0f})"]
    return [
        warning(
            "similar-spectra",
            f"The spectra of {fault}, so their maps may trade signal. Merge them, or add a channel that parts them; "
            "`gmrf-unmix run --uncertainty` shows how far to trust each.",
        )
        for fault in faults
    ]


def _entangled(spectra: Spectra) -> str:
    """The names of the spectra in the combination that comes nearest to nothing."""
    shares = np.abs(np.linalg.svd(spectra.directions)[2][-1])
    *others, last = (f"'{name}'" for name, share in zip(spectra.names, shares, strict=True) if share > 0.02)
    return f"{', '.join(others)} and {last}" if others else last
