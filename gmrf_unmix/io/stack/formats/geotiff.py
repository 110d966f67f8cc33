"""GeoTIFF, and GDAL's nodata value, mask, scale and offset."""

import html
import math
from collections import defaultdict
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import fromstring

import numpy as np
from tifffile import DATATYPE, TiffFile, TiffPage, TiffPageSeries

from gmrf_unmix.io.stack.limits import damaged
from gmrf_unmix.io.stack.metadata import Channel, GeoTags, nanometres
from gmrf_unmix.io.stack.pages import Band
from gmrf_unmix.io.stack.segments import tiff_page
from gmrf_unmix.io.stack.series import Series

_POSITION_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
_METADATA, _NODATA = 42112, 42113


def describe(series: Series, tiff: TiffFile, source: TiffPageSeries) -> None:
    """Add what the file has of these; any TIFF may have some."""
    key = source.keyframe
    if position := _position(key):
        series.metadata = replace(series.metadata, geo=position, pixel_size=None)
        series.format = "GeoTIFF"
    if position or _METADATA in key.tags:
        series.samples_are_channels()
    if _METADATA in key.tags:
        _describe_bands(series, key)
    if _NODATA in key.tags and (nodata := _nodata(key.tags[_NODATA].value, key.dtype)) is not None:
        series.amend_bands(nodata=nodata)
        series.notes.append(f"Pixels of value {nodata:g} (nodata) are missing.")
    masks = [each.keyframe for each in tiff.series if each.keyframe.is_mask]
    for mask in masks:
        if (mask.imagelength, mask.imagewidth) == (key.imagelength, key.imagewidth):
            series.amend_bands(mask=Band(tiff_page(mask, series.bands.flat[0].page.file)))
            series.notes.append("Pixels outside the file's mask are missing.")
            break


def _position(key: TiffPage) -> GeoTags:
    tags = []
    for tag in filter(None, map(key.tags.get, _POSITION_TAGS)):
        if tag.dtype == DATATYPE.ASCII:  # Other tags point into this text, so it must keep its very bytes.
            key.parent.filehandle.seek(tag.valueoffset)
            value: Any = key.parent.filehandle.read(tag.count)
        else:
            value = tuple(np.ravel(tag.value).tolist())
        tags.append((tag.code, int(tag.dtype), tag.count, value))
    return tuple(tags)


def _nodata(text: str, dtype: Any) -> float | None:
    """The value as the pixels would store it; None if no pixel can have it."""
    value = float(text.replace(",", "."))
    if dtype.kind == "f":
        # Writers round the most negative float32 to a decimal just beyond it.
        largest = float(np.finfo(dtype).max)
        stored = value if math.isinf(value) else min(max(value, -largest), largest)
        return None if math.isnan(value) else float(dtype.type(stored))
    limits = np.iinfo(np.uint8 if dtype.kind == "b" else dtype)
    return value if value.is_integer() and limits.min <= value <= limits.max else None


def _describe_bands(series: Series, key: TiffPage) -> None:
    items: defaultdict[int, dict[str, str]] = defaultdict(dict)
    for item in fromstring(key.tags[_METADATA].value).iter("Item"):
        text = html.unescape(item.text or "")  # GDAL escapes its text twice.
        items[int(item.get("sample", -1))][(item.get("role") or item.get("name", "")).lower()] = text
    unit = items[-1].get("wavelength_units")
    series.channels = series.channels or [
        Channel(
            name=item.get("description"),
            wavelength=nanometres(item.get("wavelength"), item.get("wavelength_units", unit))
            or nanometres(item.get("central_wavelength_um"), "µm"),
        )
        for item in (items[sample] for sample in range(key.samplesperpixel))
    ]
    for index, band in np.ndenumerate(series.bands):
        scale, offset = float(items[band.sample].get("scale", 1)), float(items[band.sample].get("offset", 0))
        if not math.isfinite(scale + offset):
            raise damaged("a band's scale or offset is not a number")
        series.bands[index] = replace(band, scale=scale, offset=offset)
    if any(band.rescaled for band in series.bands.flat):
        series.notes.append("Each band's scale and offset are applied.")
