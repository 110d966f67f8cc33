"""Published curves, in the layouts of FPbase, dye makers and the mineral libraries."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from gmrf_unmix.errors import UnmixError, concerning
from gmrf_unmix.io.tables.channels import component_names
from gmrf_unmix.io.tables.labels import Labels, nanometres
from gmrf_unmix.io.tables.orientation import oriented
from gmrf_unmix.io.tables.table import Table, read_table
from gmrf_unmix.spectra.library import Curve

logger = logging.getLogger("gmrf_unmix")


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", re.IGNORECASE)


_EMISSION = _word("em|emission")
_OTHER = _word("ex|exc|excitation|ab|abs|absorption|absorbance|2p|sd|std|stdev|standard deviation|error")
_REFLECTANCE = _word("reflectance|[ar]ref|rtgc")
# As SpekCheck and ECOSTRESS, and then the USGS library, name a curve above its table.
_TITLE = re.compile(r"^[# ]*Name: *(.+)|^(?:.*Record=\d+: )?(.+) \S+ (?:[AR]REF|RTGC)$", re.MULTILINE)
_FILLER = _word(r"em|emission|fluorescence|reflectance|intensity|normali[sz]ed|relative|value|percent|a\.u")


def read_curves(path: Path, wavelengths: Path | None = None) -> tuple[list[Curve], list[str]]:
    """The curves in a file, and warnings. `wavelengths` lists those of a file that has none."""
    table = read_table(path)
    with concerning(path):
        table = oriented(table)
        if not table.rows.wavelengths and wavelengths:
            table = replace(table, rows=Labels(wavelengths=_listed_wavelengths(wavelengths, table)))
        return curves_in(table, path.stem), [f"{path.name} {warning}" for warning in table.warnings]


def curves_in(table: Table, file_name: str) -> list[Curve]:
    """The emission or reflectance curves of an upright table."""
    if not table.rows.wavelengths:
        raise UnmixError("has no wavelengths. Add a first column of them, or list them with --wavelengths.")
    wavelengths = np.array(table.rows.wavelengths)
    order = np.argsort(wavelengths, kind="stable")
    reflectance = bool(_REFLECTANCE.search(table.title))
    curves = []
    for column, name in _wanted(table, file_name).items():
        known = order[~np.isnan(table.values[order, column])]
        if len(known) < 2:
            raise UnmixError(f"has fewer than two values for '{name}'. Remove that column.")
        values = table.values[known, column]
        if reflectance and (values.max() > 2 or re.search(r"reflectance \((percent|%)", table.title, re.I)):
            values = values / 100
        curves.append(Curve(name, wavelengths[known], values, reflectance))
    return curves


def _wanted(table: Table, file_name: str) -> dict[int, str]:
    """The name of each column that is neither excitation nor an error bar."""
    count = table.values.shape[1]
    titled = _TITLE.search(table.title)
    fallback = (titled[1] or titled[2]) if titled else file_name
    if not table.columns.names or (titled and count == 1 and titled[0] in table.columns.names):
        if count == 1 or (count == 2 and "standard deviation" in table.title.lower()):
            return {0: fallback}
        if count == 2:
            raise UnmixError(
                "has two unnamed curves, which may be excitation and emission. Add a header that names them."
            )
        return {column: f"{fallback} {column + 1}" for column in range(count)}
    headings = component_names(table)
    wanted = {
        column: _without_filler(heading)
        for column, heading in enumerate(headings)
        if _EMISSION.search(heading) or not _OTHER.search(heading)
    }
    if not wanted:
        raise UnmixError(f"has no emission curve, only {', '.join(headings[:4])}. Export the emission.")
    if len(wanted) < count:
        logger.info("Left out: %s.", ", ".join(name for i, name in enumerate(headings) if i not in wanted))
    return {column: name or fallback for column, name in wanted.items()}


def _without_filler(heading: str) -> str:
    name = re.sub(r"[(\[][ .%]*[)\]]", "", _FILLER.sub("", heading))
    return " ".join(name.strip(" _-:.%").split())


def _listed_wavelengths(path: Path, table: Table) -> tuple[float, ...]:
    values = read_table(path).values.ravel()
    if len(values) != len(table.values) or not (values > 0).all():
        raise UnmixError(
            f"has {len(table.values)} rows, but {path} lists {(values > 0).sum()} wavelengths. "
            "Give the list that belongs to it."
        )
    return nanometres(values)
