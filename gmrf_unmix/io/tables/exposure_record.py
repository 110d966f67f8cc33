"""The exposures with which a table's spectra were measured, in a file beside it.

In the table itself, even a comment would become a row of data in pandas or a spreadsheet.
"""

import json
from pathlib import Path

import numpy as np

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.json_file import write_json
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.finding import Finding, warning
from gmrf_unmix.model.spectra import Spectra

_MAX_BYTES = 64 * 2**20
_ROUNDING = 1e-3  # of a spectrum's peak; a spreadsheet may save fewer digits


def record_path(table: Path) -> Path:
    """spectra.exposures.json for spectra.csv."""
    return table.parent / f"{table.stem}.exposures.json"


def write_record(path: Path, spectra: Spectra, exposures: Floats) -> None:
    """`exposures` are seconds, shaped like the spectra, and NaN where they are unknown."""
    entries = [
        {"name": name, "spectrum": spectrum.tolist(), "exposures": None if np.isnan(times).any() else times.tolist()}
        for name, spectrum, times in zip(spectra.names, spectra.matrix.T, exposures.T, strict=True)
    ]
    write_json(path, {"schema": 1, "components": entries})


def recorded_exposures(table: Path, values: Floats) -> tuple[Floats | None, list[Finding]]:
    """The exposures of the table's `values`, if it has a record.

    A spectrum is known by its values, so a dye may be renamed, and no record is applied to another table.
    """
    path = record_path(table)
    if not path.is_file():
        return None, []
    entries = [(spectrum, times) for spectrum, times in _read(path) if len(spectrum) == len(values)]
    exposures, unknown = np.full(values.shape, np.nan), []
    for column, ours in enumerate(values.T):
        same = (times for spectrum, times in entries if np.abs(spectrum - ours).max() <= _ROUNDING * spectrum.max())
        if (times := next(same, None)) is None:
            unknown.append(str(column + 1))
        else:
            exposures[:, column] = times
    message = (
        f"has changed since {path.name} was written, so the exposures of spectrum {', '.join(unknown)} are unknown. "
        "Make the table again, or delete that file."
    )
    return exposures, [warning("exposure-record-stale", message)] if unknown else []


def _read(path: Path) -> list[tuple[Floats, Floats]]:
    try:
        with path.open("rb") as file:
            components = json.loads(file.read(_MAX_BYTES))["components"]
        entries = []
        for entry in components:
            spectrum, times = np.array(
                [entry["spectrum"], entry["exposures"] or [np.nan] * len(entry["spectrum"])], float
            )
            if spectrum.ndim != 1 or (times <= 0).any() or np.isinf(times).any():
                raise ValueError("it needs one positive exposure a channel")
            entries.append((spectrum, times))
    except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise UnmixError(
            f"{path}: cannot be read as a record of exposures ({error}). Make the table again, or delete this file."
        ) from error
    return entries
