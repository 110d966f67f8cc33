"""The preview picture: a colour composite, and each map under its name."""

from pathlib import Path

import numpy as np

from gmrf_unmix.report import pictures
from gmrf_unmix.report.document import Report, colours_in, series_label
from gmrf_unmix.report.lettering import legible, legible_names
from gmrf_unmix.report.overview import LONGEST, Overview
from gmrf_unmix.report.sheet import Panel, draw_sheet, save_quickly

_PIXELS = 540_000  # of all panels together; the time to write the PNG goes with it
_SIDES = (170, 420)  # of a square panel


def write_preview(path: Path, report: Report, overview: Overview) -> None:
    """Write the PNG. Under each map are the values that black and white stand for."""
    maps, colours = overview.maps, colours_in(report)
    names = legible_names([each["name"] for each in report["maps"]])
    limits = [pictures.display_limits(plane) for plane in maps]
    bar = pictures.scale_bar(overview.width, report["input"]["pixel_size"])
    gain = pictures.composite_gain(maps, limits, colours)
    panels = [Panel(pictures.composite(maps, limits, colours, gain), "Composite", bar)]
    for plane, own, name, colour in zip(maps, limits, names, colours, strict=True):
        panels.append(Panel(pictures.grey(plane, own), name, pictures.describe_limits(own), colour))
    area = min(max(_PIXELS / len(panels), _SIDES[0] ** 2), _SIDES[1] ** 2)
    size = pictures.fitted_size(overview.height, overview.width, area, LONGEST * 3 // 4)
    title = legible(Path(report["input"]["path"]).name + series_label(report), "Image")
    heading = f"{title} · {describe_view(report, overview)}"
    save_quickly(draw_sheet(panels, size, heading), path)


def describe_view(report: Report, overview: Overview) -> str:
    """What part of the result the pictures show."""
    stack = report["input"]
    frame, depth = divmod(overview.plane, stack["slices"])
    parts = [
        f"{overview.width} × {overview.height} pixels",
        stack["frames"] > 1 and f"frame {frame + 1} of {stack['frames']}",
        stack["slices"] > 1 and f"slice {depth + 1} of {stack['slices']}",
        bool(np.isnan(overview.maps[0]).any()) and "brown is no data",
    ]
    return " · ".join(part for part in parts if part)
