"""OME-TIFF sets whose OME-XML is kept once: in a .companion.ome file, or in one of the TIFFs."""

from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

from tifffile import TiffFile, TiffFileError

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.stack.filenames import is_companion
from gmrf_unmix.io.stack.formats.tiff import ome
from gmrf_unmix.io.stack.limits import MAX_METADATA_BYTES, check_limit, damaged


def first_part(companion: Path) -> Path:
    """A TIFF of the set that `companion` describes."""
    for part in _read(companion).iterfind(".//{*}TiffData/{*}UUID[@FileName]"):
        if (path := companion.parent / part.attrib["FileName"]).is_file():
            return path
    raise UnmixError("names no TIFF file that is beside it. Keep all the files in one folder under their first names.")


def shared_xml(tiff: TiffFile, path: Path) -> tuple[Path, str] | None:
    """The file that describes the set, and its OME-XML as the part at `path` would carry it; None if none does."""
    own = ome.root_of(tiff) if "BinaryOnly" in (tiff.ome_metadata or "") else None
    if own is None or (pointer := own.find("{*}BinaryOnly")) is None:
        return None
    companion = path.parent / pointer.get("MetadataFile", "")
    if not companion.is_file():
        return None
    root = _read(companion)
    for planes in root.iterfind(".//{*}TiffData"):
        if planes.find("{*}UUID") is None:  # These are in the file that holds the XML.
            SubElement(planes, "UUID", FileName=companion.name).text = root.get("UUID", companion.name)
    parts = {part.text: part.get("FileName") for part in root.iterfind(".//{*}TiffData/{*}UUID")}
    # A companion of the same name may belong to another acquisition, so the name counts only without a UUID.
    uuid = own.get("UUID") or next((key for key, name in parts.items() if name == path.name), None)
    if uuid is None or uuid not in parts:
        return None
    root.set("UUID", uuid)
    return companion, tostring(root, encoding="unicode")


def _read(path: Path) -> Element:
    try:
        if is_companion(path):
            check_limit(path.stat().st_size, MAX_METADATA_BYTES, "bytes of OME-XML")
            return fromstring(path.read_bytes())
        with TiffFile(path) as tiff:
            return fromstring(tiff.ome_metadata or "")
    except (ParseError, TiffFileError) as error:
        raise damaged(f"{path.name}, which describes it, holds no OME-XML") from error
