"""Stacks that share their spectra, but not their exposures."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from gmrf_unmix.io.stack.exposures import all_equal, in_milliseconds
from gmrf_unmix.model.finding import Finding, warning

Key = TypeVar("Key")


def unlike_exposures(exposures: Mapping[Key, Sequence[float] | None]) -> dict[Key, Finding]:
    """A warning for each stack whose exposures are not the usual ones. Even a common factor spoils a comparison."""
    known = {key: tuple(times) for key, times in exposures.items() if times}
    if not known:
        return {}
    ((usual, count),) = Counter(known.values()).most_common(1)
    others = "another input has" if count == 1 else f"{count} other inputs have"
    return {
        key: warning(
            "exposure-differs-between-inputs",
            f"Its exposures are {in_milliseconds(times)}, while {others} {in_milliseconds(usual)}, so their maps "
            "cannot be compared. Pass --per-exposure to correct for that.",
        )
        for key, times in known.items()
        if not all(map(all_equal, np.column_stack([times, usual])))
    }
