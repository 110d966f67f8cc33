"""What the `Pixels` element of OME-XML says of an image's channels, whether they are kept in TIFF or in Zarr."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element

from gmrf_unmix.io.stack.metadata import Channel, nanometres, seconds

_TRANSMITTED_CONTRAST = {"Brightfield", "Phase", "DIC", "HoffmanModulation", "ObliqueIllumination"}


def channels(pixels: Element) -> list[Channel]:
    return [_channel(element) for element in pixels.findall("{*}Channel")]


def exposures(pixels: Element, sizes: Mapping[str, int]) -> dict[int, float | None]:
    """Seconds by the number of the plane, given the `sizes` of the axes with the slowest first."""
    found = {}
    for plane in pixels.findall("{*}Plane[@ExposureTime]"):
        number = 0
        for axis, size in sizes.items():
            number = number * size + int(plane.get(f"The{axis}", 0))
        found[number] = seconds(plane.get("ExposureTime"), plane.get("ExposureTimeUnit", "s"))
    return found


def _channel(element: Element) -> Channel:
    return Channel(
        name=element.get("Name") or element.get("Fluor"),
        wavelength=nanometres(element.get("EmissionWavelength"), element.get("EmissionWavelengthUnit", "nm")),
        transmitted=element.get("IlluminationType") == "Transmitted"
        or element.get("ContrastMethod") in _TRANSMITTED_CONTRAST,
    )
