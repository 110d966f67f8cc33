"""One image of a file, with its axes as the file labels them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.stack.metadata import Channel, Metadata
from gmrf_unmix.io.stack.pages import Band, Page
from gmrf_unmix.model.arrays import Array


@dataclass
class Series:
    """A format's reader fills this in.

    `axes` has tifffile's letters: C channel, E wavelength, S sample, Z, T, and Q or I for unknown.
    The pages' rows and columns are axes `rows_at` and `rows_at + 1`; `bands` holds a `Band` for each
    position along the others. `channels` describes the channel axes, if the file has any.
    """

    format: str
    axes: str
    shape: tuple[int, ...]
    rows_at: int
    bands: Array
    metadata: Metadata = field(default_factory=Metadata)
    channels: list[Channel] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of_pages(cls, format: str, axes: str, shape: Sequence[int], pages: Sequence[Page], rows_at: int) -> "Series":
        bands = np.array([Band(page, sample) for page in pages for sample in range(page.shape[0])], object)
        return cls(format, axes, tuple(shape), rows_at, bands.reshape((*shape[:rows_at], *shape[rows_at + 2 :])))

    @property
    def layout(self) -> str:
        """For messages: "ZYX (5 × 24 × 18)"."""
        return f"{self.axes} ({' × '.join(map(str, self.shape))})"

    def amend_bands(self, **changes: Any) -> None:
        """Set fields of every band."""
        self.bands.flat[:] = [replace(band, **changes) for band in self.bands.flat]

    def samples_are_channels(self) -> None:
        self.axes = self.axes.replace("S", "C")


def joined(parts: Sequence[Series], names: Sequence[str], axes: str, shape: Sequence[int]) -> Series:
    """Single-channel `parts` of one shape, laid along new leading `axes`; the last is the channels."""
    first = parts[0]
    for part, name in zip(parts, names, strict=True):
        if (part.shape, part.rows_at) != (first.shape, first.rows_at):
            raise UnmixError(f"{name} is {part.layout} but {names[0]} is {first.layout}. Channels must have one shape.")
        if part.metadata.geo != first.metadata.geo:
            raise UnmixError(f"{name} and {names[0]} cover different ground. Resample them to one grid.")
    return Series(
        first.format,
        axes + first.axes,
        (*shape, *first.shape),
        len(axes) + first.rows_at,
        np.stack([part.bands for part in parts]).reshape(*shape, *first.bands.shape),
        first.metadata,
        [
            replace(channel, name=channel.name or name)
            for part, name in zip(parts[: shape[-1]], names, strict=False)
            for channel in part.channels[:1] or [Channel()]
        ],
        list(dict.fromkeys(note for part in parts for note in part.notes)),
        list(dict.fromkeys(warning for part in parts for warning in part.warnings)),
    )
