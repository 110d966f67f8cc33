"""The command line that does what the widget did."""

import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from gmrf_unmix.jobs.request import Request
from gmrf_unmix.model.colours import as_hex


def command_words(sources: Sequence[Path], out: Path, request: Request, series: int | str | None) -> tuple[str, ...]:
    """With those options that the widget can set. Paths are absolute, so that none is taken for an option."""
    words = ["gmrf-unmix", "run", *map(str, sources), "--spectra", str(request.spectra), "--out", str(out)]
    words += [f"--series={series}"] * (series is not None)
    for name in ("offset", "absorbance"):
        if value := getattr(request.settings, name):
            words.append(f"--{name}={value if value == 'auto' else ','.join(map(str, value))}")
    words += [f"--colour={name}={as_hex(colour)}" for name, colour in request.colours]
    words += [f"--{flag}" for flag in ("uncertainty", "residual") if getattr(request, flag)]
    return tuple(words)


def quoted(words: Sequence[str], platform: str = sys.platform) -> str:
    """For a POSIX shell, or on Windows for PowerShell, to which curly quotes are quotes too."""
    if platform != "win32":
        return shlex.join(words)
    return " ".join(
        word if re.fullmatch(r"[a-z-]+", word) else "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) + "'" for word in words
    )
