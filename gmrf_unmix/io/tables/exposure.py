"""Spectra that were measured with other exposures than the stack.

The spectra are scaled and the pixels are not, so offset, saturation and noise keep their meaning.
A spectrum that is given per second is one that was measured with one second in every channel.
"""

from dataclasses import replace

import numpy as np

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.stack import Stack
from gmrf_unmix.io.stack.exposures import all_equal, in_milliseconds
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.finding import Finding, note, warning
from gmrf_unmix.model.spectra import Spectra


def required_exposures(stack: Stack) -> Floats:
    """Seconds for each channel, without which --per-exposure cannot be honoured."""
    if stack.metadata.exposures is None:
        raise UnmixError(
            f"{stack.path}: does not record one exposure for each channel. Leave out --per-exposure, "
            "or export it as OME-TIFF with its metadata."
        )
    return np.array(stack.metadata.exposures)


def at_exposures(spectra: Spectra, measured: Floats, stack: Stack) -> tuple[Spectra, list[Finding]]:
    """The spectra as `stack` would show them. `measured` are their own exposures, (channel, component)."""
    factors = required_exposures(stack)[:, None] / np.nan_to_num(measured, nan=1)
    unknown = [name for name, times in zip(spectra.names, measured.T, strict=True) if np.isnan(times).any()]
    message = f"has no record of exposures for {', '.join(unknown)}, whose values were taken to be per second."
    return replace(spectra, matrix=spectra.matrix * factors), [note("exposure-assumed", message)] if unknown else []


def compare_exposures(spectra: Spectra, measured: Floats, stack: Stack) -> list[Finding]:
    """A warning if the stack's exposures give the spectra another shape. A common factor only scales the maps."""
    if stack.metadata.exposures is None:
        return []
    ours = np.array(stack.metadata.exposures)
    known = [(name, times) for name, times in zip(spectra.names, measured.T, strict=True) if np.isfinite(times).all()]

    def contrast(name: str, times: Floats) -> str:
        theirs = "is given per unit of exposure" if (times == 1).all() else f"had exposures of {in_milliseconds(times)}"
        return f"has a spectrum, '{name}', that {theirs}, while the stack has {in_milliseconds(ours)}"

    for name, times in known:
        if not all_equal(ours / times):
            message = f"{contrast(name, times)}, so it does not fit the stack. Pass --per-exposure to correct for that."
            return [warning("exposure-differs", message)]
    for name, times in known:
        if not all_equal([ours[0], times[0]]) and (times != 1).any():
            return [note("exposure-scaled", f"{contrast(name, times)}. That changes only the scale of the maps.")]
    return []
