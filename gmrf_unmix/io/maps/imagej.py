"""An ImageJ hyperstack, which Fiji opens without Bio-Formats: no tiles, no pyramid and no BigTIFF."""

from typing import Any

import numpy as np
from tifffile import FileHandle, TiffWriter, imagej_description, imagej_metadata_tag

from gmrf_unmix.io.maps.plan import CLASSIC_TIFF_BYTES, PAGE, Plan


def lay_out(file: FileHandle, plan: Plan) -> None:
    """Write everything but the pixels."""
    metadata, size = plan.metadata, plan.metadata.pixel_size
    header: dict[str, Any] = {
        "mode": "grayscale" if plan.colours is None else "composite",
        "unit": "micron" if size else None,
        "spacing": metadata.z_spacing if size else None,  # One unit serves all three lengths.
        "finterval": metadata.frame_interval,
    }
    shape = (metadata.frames, metadata.slices, len(plan.names), plan.height, plan.width)
    description = imagej_description(shape, "TZCYX", **{k: v for k, v in header.items() if v is not None})
    labels: dict[str, Any] = {"Labels": list(plan.names) * (metadata.frames * metadata.slices)}
    if plan.colours is not None:
        ramp = np.linspace(0, 1, 256)
        labels["LUTs"] = [np.outer(colour, ramp).round().astype(np.uint8) for colour in plan.colours]
    with TiffWriter(file, byteorder="<") as tiff:
        tiff.write(
            shape=(plan.images, plan.height, plan.width),
            description=description,
            extratags=imagej_metadata_tag(labels, "<"),
            resolution=size and (1 / size[1], 1 / size[0]),
            resolutionunit="none",
            rowsperstrip=plan.height,
            # Above 4 GB, ImageJ expects one header for all the images.
            truncate=plan.images * (4 * plan.height * plan.width + 512) > CLASSIC_TIFF_BYTES,
            **PAGE,
        )
