"""Telling whether an earlier result is the one that this job would write."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from gmrf_unmix import __version__
from gmrf_unmix.jobs.inputs import Opened
from gmrf_unmix.jobs.request import Request
from gmrf_unmix.report.document import Report


def fingerprint(opened: Opened, request: Request) -> str:
    """A digest of all that decides the results. Images count by size and date, as reading them is slow."""
    facts = (
        __version__,
        [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in opened.files],
        (opened.spectra.names, opened.spectra.matrix.tolist()),
        request.model and request.model.is_file() and request.model.read_bytes(),
        (request.settings, request.stack_options, bool(request.truth), bool(request.fit_from)),
        (request.format, request.uncertainty, request.residual, request.html),
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def receipt(digest: str, outputs: Mapping[str, Path]) -> dict[str, Any]:
    """The report's `resume` entry, given the outputs by kind."""
    sizes = {kind: path.stat().st_size for kind, path in outputs.items() if kind != "report"}
    return {"fingerprint": digest, "bytes": sizes}


def current_report(digest: str, outputs: Mapping[str, Path]) -> Report | None:
    """The report on disk, unless it is stale or any output is missing or damaged."""
    with suppress(OSError, ValueError):
        report = json.loads(outputs["report"].read_bytes())
        if isinstance(report, dict) and report.get("resume") == receipt(digest, outputs):
            return report
    return None
