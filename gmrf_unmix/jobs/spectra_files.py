"""Spectra that were made here, and the files that hold them: the table, its plot and the record of exposures."""

import hashlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from PIL import Image

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.atomic import claimed, drafts, publish, writing
from gmrf_unmix.io.stack import Stack
from gmrf_unmix.io.tables import write_spectra
from gmrf_unmix.io.tables.exposure_record import record_path, write_record
from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.colours import Colour
from gmrf_unmix.model.spectra import Spectra

_DIGEST = "SHA-256 of the table"  # in the plot's metadata


@dataclass(frozen=True, eq=False)
class SpectraTable:
    """`exposures` are seconds, shaped like the spectra, and NaN where they are unknown."""

    spectra: Spectra
    exposures: Floats | None = None

    @classmethod
    def measured_in(cls, stacks: Sequence[Stack], spectra: Spectra) -> Self:
        """One stack for each spectrum. The channels are labelled as in the first."""
        exposures = np.column_stack([stack.metadata.exposures or np.full(stack.shape[1], np.nan) for stack in stacks])
        rows = _file_order(stacks[0])
        return cls(_labelled(spectra, stacks[0], rows), None if np.isnan(exposures).all() else exposures[rows])

    def per_second(self) -> Self:
        """All exposures have to be known."""
        assert self.exposures is not None
        return type(self)(
            replace(self.spectra, matrix=self.spectra.matrix / self.exposures), np.ones_like(self.exposures)
        )

    def save(self, path: Path, colours: Sequence[Colour]) -> None:
        from gmrf_unmix.report.spectra import plot_spectra  # brings in matplotlib

        finals = record, _, _ = table_files(path)
        with claimed(path) as scratch, drafts(scratch, finals) as temporaries:
            new_record, new_plot, new_table = temporaries
            with writing(new_table):
                write_spectra(new_table, self.spectra)
            with writing(new_plot):
                plot_spectra(new_plot, self.spectra, colours, {_DIGEST: _digest(new_table)})
            moves = dict(zip(temporaries, finals, strict=True))
            if self.exposures is None:
                del moves[new_record]
            else:
                with writing(new_record):
                    write_record(new_record, self.spectra, self.exposures)
            if self.exposures is None and record.exists():
                publish(moves, [record])
            elif changed := {new: final for new, final in moves.items() if not _renewed(final, new)}:
                publish(changed)


def refuse_repeated_names(spectra: Iterable[tuple[str, object]]) -> None:
    """Each spectrum is given by its name and the file that it is from."""
    seen = set()
    for name, source in spectra:
        if name in seen:
            raise UnmixError(f"{source}: two spectra would be called '{name}'. Rename one of them.")
        seen.add(name)


def table_files(path: Path) -> tuple[Path, Path, Path]:
    """The record of exposures, the plot and the table."""
    return record_path(path), path.with_suffix(".png"), path


def is_as_saved(path: Path) -> bool:
    """Whether we wrote this table, and nobody has edited it since."""
    with suppress(OSError), Image.open(path.with_suffix(".png")) as plot:
        return bool(plot.info.get(_DIGEST) == _digest(path))
    return False


def _renewed(path: Path, draft: Path) -> bool:
    """Whether `path` is like `draft`, and so gets only a new date. Excel or another run may have it open."""
    same = False
    with suppress(OSError):
        if same := path.read_bytes() == draft.read_bytes():
            path.touch()
    return same


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _file_order(stack: Stack) -> list[int]:
    """`run` reads a table with a row for every channel in the file's order, so it is written in that."""
    rows = list(range(stack.shape[1]))
    return sorted(rows, key=stack.kept_channels.__getitem__) if len(rows) == stack.file_channels else rows


def _labelled(spectra: Spectra, stack: Stack, rows: list[int]) -> Spectra:
    wavelengths, names = stack.metadata.wavelengths or spectra.wavelengths, stack.metadata.channel_names
    if (filters := stack.metadata.filter_names) and len(set(filters)) == len(filters):
        names = filters  # A control's markers are not those of the sample, but its filters are.
    return replace(
        spectra,
        matrix=spectra.matrix[rows],
        wavelengths=wavelengths and tuple(wavelengths[row] for row in rows),
        channel_names=names and tuple(names[row] for row in rows),
    )
