"""An ImageJ hyperstack, which Fiji opens without Bio-Formats: no tiles, no pyramid and no BigTIFF."""

from typing import Any

import numpy as np
from tifffile import FileHandle, TiffWriter, imagej_description, imagej_metadata_tag

from gmrf_unmix.io.maps.blueprint import CLASSIC_TIFF_BYTES, PAGE, Blueprint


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
    labels: dict[str, Any] = {"Labels": list(blueprint.names) * (metadata.frames * metadata.slices)}
    if blueprint.colours is not None:
        ramp = np.linspace(0, 1, 256)
        labels["LUTs"] = [np.outer(colour, ramp).round().astype(np.uint8) for colour in blueprint.colours]
    with TiffWriter(file, byteorder="<") as tiff:
        tiff.write(
            shape=(blueprint.images, blueprint.height, blueprint.width),
            description=description,
            extratags=imagej_metadata_tag(labels, "<"),
            resolution=size and (1 / size[1], 1 / size[0]),
            resolutionunit="none",
            rowsperstrip=blueprint.height,
            # Above 4 GB, ImageJ expects one header for all the images.
            truncate=blueprint.images * (4 * blueprint.height * blueprint.width + 512) > CLASSIC_TIFF_BYTES,
            **PAGE,
        )
