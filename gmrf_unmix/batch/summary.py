"""summary.csv: one row for each input of a run."""

import csv
from collections.abc import Iterable
from pathlib import Path

from gmrf_unmix.io.tables import spreadsheet_text
from gmrf_unmix.report.document import Report

Row = dict[str, str | float | None]

_COLUMNS = (
    *("input", "status", "error", "maps", "channels", "frames", "slices", "height", "width"),
    *("converged", "iterations", "residual", "clipped_fraction", "nmse", "seconds", "warnings"),
)


def summary_row(source: Path, folder: Path, report: Report | None, error: str | None) -> Row:
    """`folder` is where the results are, seen from the summary."""
    if report is None:
        return {"input": str(source), "status": "failed", "error": error}
    return {
        "input": str(source),
        "status": "done",
        "maps": (folder / report["outputs"]["abundances"]).as_posix(),
        **{key: report["input"][key] for key in ("channels", "frames", "slices", "height", "width")},
        **{key: report["solver"][key] for key in ("converged", "iterations")},
        "residual": report["residual"] and report["residual"]["overall"],
        "clipped_fraction": report["noise"]["clipped_fraction"],
        "nmse": report["nmse"],
        "seconds": report["timing"]["total"],
        "warnings": " ".join(report["warnings"]),
    }


def write_summary(path: Path, rows: Iterable[Row]) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.DictWriter(file, _COLUMNS)
        writer.writeheader()
        for row in rows:
            writer.writerow(
                {key: spreadsheet_text(cell) if isinstance(cell, str) else cell for key, cell in row.items()}
            )
