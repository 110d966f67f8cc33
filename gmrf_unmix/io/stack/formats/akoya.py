"""Akoya (PerkinElmer) QPI files, from inForm and Vectra: each page names its channel."""

from xml.etree.ElementTree import ParseError, fromstring

from tifffile import TiffFile, TiffPageSeries

from gmrf_unmix.io.stack.metadata import Channel
from gmrf_unmix.io.stack.series import Series


def describe(series: Series, tiff: TiffFile, source: TiffPageSeries) -> None:
    """Add channel names, and warn of a file that inForm has unmixed already."""
    series.format = "Akoya QPI TIFF"
    try:
        headers = [fromstring(page.aspage().description) for page in source if page is not None]
    except ParseError:
        series.notes.append("The channel names cannot be read.")
        return
    series.channels = [Channel(name=header.findtext("Name")) for header in headers]
    if any(header.findtext("IsUnmixedComponent") == "True" for header in headers):
        series.warnings.append("The file says that its channels are components that were already unmixed.")
