"""How long each channel was exposed."""

import numpy as np
from numpy.typing import ArrayLike

from gmrf_unmix.model.arrays import Array
from gmrf_unmix.model.finding import Finding, warning

# Cameras round an exposure to their clock, so equal settings are not always equal numbers.
_TOLERANCE = 0.01


def all_equal(exposures: ArrayLike) -> bool:
    """Whether exposures, or ratios of them, agree as well as equal settings do."""
    return bool(np.ptp(exposures) <= _TOLERANCE * np.max(exposures))


def in_milliseconds(exposures: ArrayLike) -> str:
    """For messages: "100, 300 ms"."""
    return ", ".join(f"{1e3 * each:.4g}" for each in np.ravel(exposures)) + " ms"


def channel_exposures(bands: Array) -> tuple[tuple[float, ...] | None, list[Finding]]:
    """Seconds for each channel of (plane, channel) `bands`, if each has one exposure throughout."""
    recorded = [[band.exposure for band in planes if band.exposure] for planes in bands.T]
    for number, times in enumerate(recorded, 1):
        if times and not all_equal(times):
            message = (
                f"The exposure of channel {number} changes between planes, from {in_milliseconds(min(times))} to "
                f"{in_milliseconds(max(times))}, so no one table fits them all. Export the planes apart."
            )
            return None, [warning("exposure-varies", message)]
    return tuple(times[0] for times in recorded) if all(recorded) else None, []
