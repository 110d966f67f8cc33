"""What the user says about a stack, where the file says nothing or is wrong."""

import re
from dataclasses import dataclass

from gmrf_unmix.errors import SettingsError


@dataclass(frozen=True)
class StackOptions:
    """`series` counts from 0, as in Bio-Formats; channel numbers count from 1, as in Fiji.

    As text, `series` is "all" or a list of numbers, names and patterns, and may stand for several.
    """

    axes: str | None = None
    series: int | str | None = None
    channels: str | None = None
    drop_channels: str | None = None
    channel_files: bool = False
    per_exposure: bool = False

    def __post_init__(self) -> None:
        if self.letters is not None and not (
            re.fullmatch("[TZC]*Y[TZC]*X[TZC]*", self.letters)
            and max(self.letters.count("T"), self.letters.count("Z")) <= 1
        ):
            raise SettingsError(
                f"--axes {self.axes}: give one of T, Z, C, Y and X for each axis of the file, "
                "with Y before X, such as ZCYX or YXC."
            )
        if isinstance(self.series, int) and self.series < 0:
            raise SettingsError(f"--series {self.series}: series count from 0.")
        for flag, text in (("--channels", self.channels), ("--drop-channels", self.drop_channels)):
            if text is not None and not all(item.strip() for item in text.split(",")):
                raise SettingsError(f"{flag} '{text}': an item is empty. Give a list such as 1-4,7,DAPI.")

    @property
    def letters(self) -> str | None:
        """`axes` in capitals, with samples (S) and wavelength (E) as the channels that they are."""
        return None if self.axes is None else re.sub("[SE]", "C", self.axes.upper())
