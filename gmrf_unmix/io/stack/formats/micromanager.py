"""Micro-Manager's NDTiff and image stack files."""

from tifffile import TiffFile, TiffPageSeries

from gmrf_unmix.io.stack.metadata import Channel, Metadata, micrometres, pixel_size, seconds
from gmrf_unmix.io.stack.series import Series


def why_unused(tiff: TiffFile) -> list[str]:
    """A warning for a Micro-Manager file that is read as plain pages."""
    if not tiff.is_micromanager or tiff.is_ome:
        return []
    return ["Micro-Manager's index (NDTiff.index) is not beside the file, so the pages' order is unknown."]


def describe(series: Series, tiff: TiffFile, source: TiffPageSeries) -> None:
    """Add calibration, channel names and the camera's bit depth."""
    summary = (tiff.micromanager_metadata or {}).get("Summary", {})
    plane = source.keyframe.tags.valueof("MicroManagerMetadata")
    header = {**summary, **(plane if isinstance(plane, dict) else {})}
    size = micrometres(header.get("PixelSizeUm", header.get("PixelSize_um")))
    step = str(summary.get("z-step_um")).removeprefix("-")
    series.format = "Micro-Manager TIFF"
    series.metadata = Metadata(
        pixel_size=pixel_size(size, size),
        z_spacing=micrometres(step),
        frame_interval=seconds(summary.get("Interval_ms"), "ms"),
    )
    if source.kind == "mmstack":  # NDTiff orders its channels by its index, not by this list.
        series.channels = [Channel(name=str(name)) for name in summary.get("ChNames", [])]
    if (bits := str(header.get("BitDepth"))).isdecimal() and 8 <= int(bits) < source.keyframe.bitspersample:
        series.amend_bands(bits=int(bits))
