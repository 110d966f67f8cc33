"""One module a format, imported only when a file of that format is met.

A module has one entry, the context manager `open_images(file)`. It yields a list of `Image`s, each of which can load
its `Series`: the axes, what is known of them, and `Page`s that give the pixels a block at a time.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.extra import needing_extra
from gmrf_unmix.io.stack import filenames
from gmrf_unmix.io.stack.guard import reading
from gmrf_unmix.io.stack.image import Image
from gmrf_unmix.io.stack.pages import File

# A file is known by how it starts, or else by its name.
_BY_SIGNATURE = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): "tiff",
    (b"\x89PNG\r\n\x1a\n",): "png",
}
_BY_SUFFIX = {".czi": "czi", ".hdr": "envi", ".lif": "lif", ".nd2": "nd2", ".oib": "olympus", ".oif": "olympus"}
_EXPORT = "Export it as OME-TIFF, with Fiji's Bio-Formats for example."
_REFUSED = {
    b"OLYMPUSRAWFORMAT": "is an Olympus OIR file, which is not read.",
    b"\0\0\0\x0cjP  ": "is JPEG 2000, or an old ND2 file that is made of it, which is not read.",
}


@contextmanager
def open_images(path: Path) -> Iterator[list[Image]]:
    """The file's images, without thumbnails and masks. Errors raised meanwhile are given its name."""
    with reading(path):
        file = File(path)
        name = _module_for(file)
        with needing_extra("this format"):
            module = import_module(f"{__name__}.{name}")
        with module.open_images(file) as images:
            if not images:
                raise UnmixError("holds no image. Check that it is the file that you meant.")
            yield images


def is_whole_stack(path: Path) -> bool:
    """Whether `path` is named as a stack that, unlike a TIFF, always holds all its own channels."""
    if path.is_dir():
        return filenames.is_zarr(path)
    if (name := _BY_SUFFIX.get(path.suffix.lower())) == "envi":
        from gmrf_unmix.io.envi import describes_cube

        return describes_cube(path)
    return name is not None or path.name.lower().endswith((".zarr.zip", ".ozx"))


def _module_for(file: File) -> str:
    if filenames.is_zarr(file.path):
        return "ome_zarr"
    if file.size == 0:
        raise UnmixError("is empty. Copy or export it again.")
    with file.open() as stream:
        start = stream.read(16)
    for signatures, name in _BY_SIGNATURE.items():
        if start.startswith(signatures):
            return name
    for signature, cause in _REFUSED.items():
        if start.startswith(signature):
            raise UnmixError(f"{cause} {_EXPORT}")
    if (suffix := file.path.suffix.lower()) in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    if filenames.is_companion(file.path):
        return "tiff"
    if filenames.header_of(file.path):
        return "envi"
    raise UnmixError(f"is not a TIFF, LSM, PNG, CZI, LIF, ND2, OIB, OIF, OME-Zarr or ENVI file. {_EXPORT}")
