"""An ImageJ hyperstack, which Fiji opens without Bio-Formats: no tiles, no pyramid and no BigTIFF."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from tifffile import FileHandle, TiffFile, TiffWriter, imagej_description, imagej_metadata_tag

from gmrf_unmix.io.maps.blueprint import CLASSIC_TIFF_BYTES, PAGE, Blueprint
from gmrf_unmix.model.arrays import Floats

# ImageJ's own. In a little-endian file it garbles every character of a label past U+00FF.
_BYTE_ORDER: Literal[">"] = ">"


def lay_out(file: FileHandle, blueprint: Blueprint) -> None:
    """Write everything but the pixels."""
    metadata, size = blueprint.metadata, blueprint.metadata.pixel_size
    header: dict[str, Any] = {
        "mode": "grayscale" if blueprint.colours is None else "composite",
        "unit": "micron" if size else None,
        "spacing": metadata.z_spacing if size else None,  # One unit serves all three lengths.
        "finterval": metadata.frame_interval,
    }
    shape = (metadata.frames, metadata.slices, len(blueprint.names), blueprint.height, blueprint.width)
    description = imagej_description(shape, "TZCYX", **{k: v for k, v in header.items() if v is not None})
    with TiffWriter(file, byteorder=_BYTE_ORDER) as tiff:
        tiff.write(
            shape=(blueprint.images, blueprint.height, blueprint.width),
            description=description,
            extratags=_display_tags(blueprint, np.zeros((len(blueprint.names), 2))),
            resolution=size and (1 / size[1], 1 / size[0]),
            resolutionunit="none",
            rowsperstrip=blueprint.height,
            # Above 4 GB, ImageJ expects one header for all the images.
            truncate=blueprint.images * (4 * blueprint.height * blueprint.width + 512) > CLASSIC_TIFF_BYTES,
            **PAGE,
        )


def set_ranges(path: Path, blueprint: Blueprint, ranges: Floats) -> None:
    """Store each map's (low, high). Without them, ImageJ shows every map with the range of the first."""
    code, _, _, content, _ = _display_tags(blueprint, ranges)[0]
    with TiffFile(path) as tiff:
        offset = tiff.pages.first.tags[code].valueoffset
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(content)


def _display_tags(blueprint: Blueprint, ranges: Floats) -> Any:
    """The tag of names, colours and ranges, then that of their lengths. Its size does not depend on the ranges."""
    planes = blueprint.metadata.frames * blueprint.metadata.slices
    display: dict[str, Any] = {"Labels": list(blueprint.names) * planes, "Ranges": ranges.ravel().tolist()}
    if blueprint.colours is not None:
        ramp = np.linspace(0, 1, 256)
        display["LUTs"] = [np.outer(colour, ramp).round().astype(np.uint8) for colour in blueprint.colours]
    return imagej_metadata_tag(display, _BYTE_ORDER)
