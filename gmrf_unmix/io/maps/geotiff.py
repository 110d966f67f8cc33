"""GeoTIFF: the maps are the bands of one page, placed where the input was, with NaN as nodata."""

from html import escape
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from tifffile import FileHandle, TiffWriter

from gmrf_unmix.io.maps.blueprint import PAGE, Blueprint

_METADATA, _NODATA = 42112, 42113


def lay_out(file: FileHandle, blueprint: Blueprint) -> None:
    """Write everything but the pixels. The pyramid is further pages, which GDAL calls overviews."""
    nodata = (_NODATA, 2, 0, "nan", True)
    tags = [(*tag, True) for tag in blueprint.metadata.geo or ()]
    tags += [(_METADATA, 2, 0, _band_names(blueprint), True), nodata]
    page: dict[str, Any] = dict(PAGE, extrasamples=[0] * (blueprint.images - 1))
    with TiffWriter(file, bigtiff=blueprint.needs_bigtiff, byteorder="<") as tiff:
        for level, shape in enumerate(blueprint.levels):
            tiff.write(
                shape=(blueprint.images, *shape) if blueprint.images > 1 else shape,
                planarconfig="separate" if blueprint.images > 1 else None,
                extratags=[nodata] if level else tags,
                subfiletype=1 if level else 0,
                **blueprint.division,
                **page,
            )


def _band_names(blueprint: Blueprint) -> bytes:
    root = Element("GDALMetadata")
    for sample, name in enumerate(blueprint.names):
        item = SubElement(root, "Item", name="DESCRIPTION", sample=str(sample), role="description")
        item.text = escape(name, quote=False)  # GDAL unescapes twice.
    return tostring(root, encoding="unicode").encode()
