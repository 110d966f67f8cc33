"""What the user asked for, apart from which files and with how much of the computer."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from gmrf_unmix.io.maps import Format
from gmrf_unmix.io.stack import StackOptions
from gmrf_unmix.model.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Request:
    """The same for every input of a run."""

    spectra: Path
    settings: Settings
    stack_options: StackOptions
    model: Path | None = None
    fit_from: Path | None = None
    truth: Path | None = None
    format: Literal["auto"] | Format = "auto"
    uncertainty: bool = False
    residual: bool = False
    html: bool = False
    command: tuple[str, ...] = ()
