"""Layers that came from no file of ours, as a file that `run` reads."""

from collections.abc import Iterator
from pathlib import Path

import tifffile

from gmrf_unmix.io.atomic import staged, writing
from gmrf_unmix.jobs.progress import Advance
from gmrf_unmix.model.arrays import Array
from gmrf_unmix.napari.picture import Picture


def export_stack(picture: Picture, path: Path, advance: Advance) -> None:
    """OME-TIFF, with the pixels unchanged."""
    source, metadata = picture.source, picture.metadata
    planes, channels, height, width = source.shape
    y, x = metadata.pixel_size or (None, None)
    calibration = {
        "PhysicalSizeX": x,
        "PhysicalSizeY": y,
        "PhysicalSizeZ": metadata.z_spacing,
        "TimeIncrement": metadata.frame_interval,
    }

    def pages() -> Iterator[Array]:
        for plane in range(planes):
            for channel, page in enumerate(source.read(plane, slice(0, height), slice(0, width))):
                advance((plane + channel / channels) / planes)
                yield page

    with staged(path) as (draft,), writing(draft), tifffile.TiffWriter(draft, bigtiff=True, ome=True) as tiff:
        tiff.write(
            pages(),
            shape=(metadata.frames, metadata.slices, channels, height, width),
            dtype=source.read(0, slice(0, 1), slice(0, 1)).dtype,
            photometric="minisblack",
            metadata={"axes": "TZCYX", **{key: value for key, value in calibration.items() if value}},
        )
