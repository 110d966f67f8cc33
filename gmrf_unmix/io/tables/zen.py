"""The spectrum of one dye, as ZEN exports it for linear unmixing."""

from xml.etree.ElementTree import ParseError, fromstring

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.tables.cells import Row
from gmrf_unmix.io.tables.labels import TEXT_MARK
from gmrf_unmix.io.tables.numbers import is_number, to_number


def zen_rows(text: str, file_name: str) -> list[Row]:
    """A title, a header, and a row for each band of the detector."""
    try:
        root = fromstring(text.strip())
    except ParseError as error:
        raise UnmixError(f"is truncated or damaged ({error}). Export it again.") from error
    spectra = root.findall(".//{*}SpectrumData")
    if len(spectra) != 1:
        raise UnmixError("is XML, but not one spectrum from ZEN. Give the spectra as a CSV table.")
    points = [point.split() for point in (spectra[0].text or "").split(";") if point.strip()]
    if not points or not all(len(point) == 2 and all(map(is_number, point)) for point in points):
        raise UnmixError("has SpectrumData that is not pairs of a wavelength and a value. Export it again.")
    header = ["wavelength", TEXT_MARK + (root.get("Name") or file_name)]
    if is_number(width := root.findtext("{*}Resolution", "").strip()) and (half := to_number(width) / 2) > 0:
        header += ["from", "to"]
        points = [[*point, *(f"{to_number(point[0]) + side:.6f}" for side in (-half, half))] for point in points]
    return [Row(line, cells) for line, cells in enumerate([["emission"], header, *points], 1)]
