"""One self-contained page about one result, to look at and send on."""

import math
import shlex
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from gmrf_unmix.model.arrays import Floats
from gmrf_unmix.model.colours import component_colours
from gmrf_unmix.model.source import Source
from gmrf_unmix.report import pictures, plots
from gmrf_unmix.report.crop import Crop, solve_crop
from gmrf_unmix.report.document import Report, series_label
from gmrf_unmix.report.markup import data_uri, picture_uri, write_html
from gmrf_unmix.report.overview import LONGEST, Overview
from gmrf_unmix.report.preview import describe_view
from gmrf_unmix.unmixing.plan import Plan

# Budgets in grey pixels. Even pure noise, at a byte each and a third more in base64, leaves the page under 5 MB.
_CROP_PIXELS, _MAP_PIXELS = 1_300_000, 900_000
_CROP_SIDE = 256
_RESIDUAL_LIMITS = (0.0, 3.0)


def write_page(path: Path, report: Report, overview: Overview, plan: Plan, stack: Source) -> None:
    """`report` has its timing. A crop of `stack` is unmixed again, with the prior and without."""
    maps, residual, spectra = overview.maps, overview.residual, plan.spectra
    count, pixel_size = len(maps), report["input"]["pixel_size"]
    limits = [pictures.display_limits(plane) for plane in maps]
    composite = pictures.composite(maps, limits, pictures.composite_gain(maps, limits))
    crop = solve_crop(plan, stack, overview, min(_CROP_SIDE, math.isqrt(_CROP_PIXELS // (2 * (count + 3)))))
    components = [
        {
            **component,
            "colour": bytes(colour).hex(),
            "limits": pictures.describe_limits(own),
            "picture": _small_map(plane, own, _MAP_PIXELS / (count + 1)),
        }
        for component, colour, plane, own in zip(
            report["components"], component_colours(count), maps, limits, strict=True
        )
    ]
    write_html(
        path,
        "page.html",
        report=report,
        title=Path(report["input"]["path"]).name + series_label(report),
        view=describe_view(report, overview),
        command=shlex.join(report["command"]),
        overview=overview,
        size=pictures.fitted_size(overview.height, overview.width, LONGEST**2, LONGEST),
        bar=pictures.scale_bar(overview.width, pixel_size),
        composite=picture_uri(composite, quality=88),
        components=components,
        crop=crop.tile,
        crop_size=pictures.fitted_size(crop.tile.height, crop.tile.width, LONGEST**2, LONGEST),
        crop_bar=pictures.scale_bar(crop.tile.width, pixel_size),
        pairs=_pairs(crop, spectra.names),
        residual_map=None if residual is None else _small_map(residual, _RESIDUAL_LIMITS, _MAP_PIXELS / (count + 1)),
        residual_limits=pictures.describe_limits(_RESIDUAL_LIMITS),
        spectra_plot=data_uri(plots.spectra_plot(spectra), "svg+xml"),
        residual_plot=report["residual"] and data_uri(plots.residual_plot(report, spectra), "svg+xml"),
        convergence_plot=any(report["solver"]["residuals"]) and data_uri(plots.convergence_plot(report), "svg+xml"),
    )


def _small_map(plane: Floats, limits: pictures.Limits, area: float) -> str:
    picture = pictures.grey(plane, limits)
    zoom = math.sqrt(area / len(picture.getbands()) / plane.size)
    if zoom < 1:
        picture = pictures.resized(picture, (math.ceil(zoom * picture.width), math.ceil(zoom * picture.height)))
    return picture_uri(picture)


def _pairs(crop: Crop, names: tuple[str, ...]) -> list[dict[str, Any]]:
    """Per-pixel unmixing and ours at the same contrast: the composite, then each map."""
    limits = [pictures.display_limits(plane) for plane in crop.maps]
    gain = pictures.composite_gain(crop.maps, limits)
    sides = (crop.per_pixel, crop.maps)
    pairs = [_pair("Composite", "", [pictures.composite(maps, limits, gain) for maps in sides])]
    for index, (name, own) in enumerate(zip(names, limits, strict=True)):
        # The composite shows where data is missing. Colour here too would triple the size.
        planes = [np.nan_to_num(maps[index], nan=own[0]) for maps in sides]
        pairs.append(_pair(name, pictures.describe_limits(own), [pictures.grey(plane, own) for plane in planes]))
    return pairs


def _pair(name: str, limits: str, sides: list[Image.Image]) -> dict[str, Any]:
    return {"name": name, "limits": limits, "per_pixel": picture_uri(sides[0]), "ours": picture_uri(sides[1])}
