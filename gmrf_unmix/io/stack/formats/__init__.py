"""One module a format. Each finds a file's images, and says what it knows of them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.stack.formats import png, tiff
from gmrf_unmix.io.stack.formats.tiff import companion
from gmrf_unmix.io.stack.guard import reading
from gmrf_unmix.io.stack.image import Image
from gmrf_unmix.io.stack.pages import File


@contextmanager
def open_images(path: Path) -> Iterator[list[Image]]:
    """The file's images, without thumbnails and masks. Errors raised meanwhile are given its name."""
    with reading(path):
        file = File(path)
        if file.size == 0:
            raise UnmixError("is empty. Copy or export it again.")
        with file.open() as stream:
            signature = stream.read(8)
        if signature == png.SIGNATURE:
            yield [png.image(file)]
        elif signature[:4] in tiff.SIGNATURES:
            with tiff.open_tiff(file) as images:
                yield images
        elif companion.is_companion(path):
            with tiff.open_tiff(File(companion.first_part(path))) as images:
                yield [replace(image, held=True) for image in images]
        else:
            raise UnmixError(
                "is not a TIFF, LSM or PNG file. Export it as OME-TIFF, with Fiji's Bio-Formats for example."
            )
