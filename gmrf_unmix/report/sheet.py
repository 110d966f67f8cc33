"""Captioned pictures in a grid. Drawn with Pillow, which starts in a small part of matplotlib's time."""

import math
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from gmrf_unmix.model.colours import Colour
from gmrf_unmix.model.text import printable
from gmrf_unmix.report.lettering import font
from gmrf_unmix.report.pictures import ScaleBar, Size, resized

PAPER, INK, FAINT = (28, 30, 34), (240, 240, 240), (165, 170, 178)
GAP, LINE = 12, 20
_UP = 2  # the PNG filter that stores each row less the one above
_NARROWEST = 150  # room for a caption


@dataclass(frozen=True)
class Panel:
    """The title goes above the picture, and the note or the scale bar below it."""

    picture: Image.Image
    title: str
    note: str | ScaleBar = ""
    colour: Colour | None = None


def draw_sheet(panels: Sequence[Panel], size: Size, heading: str, columns: int | None = None) -> Image.Image:
    """Every picture at `size`. Without `columns`, the sheet takes about the shape of a screen."""
    across, down = max(size[0], _NARROWEST) + GAP, size[1] + 2 * LINE + GAP
    columns = columns or _best_columns(len(panels), across / down)
    top = LINE + 2 * GAP
    sheet = Image.new("RGB", (GAP + columns * across, top + math.ceil(len(panels) / columns) * down), PAPER)
    draw = ImageDraw.Draw(sheet)
    _write(draw, GAP, GAP, heading, sheet.width - GAP, FAINT)
    for index, panel in enumerate(panels):
        x, y = GAP + index % columns * across, top + index // columns * down
        right, below = x + across - GAP, y + LINE + size[1] + 3
        sheet.paste(resized(panel.picture, size), (x, y + LINE))
        if panel.colour:
            draw.rectangle((x, y + 3, x + 10, y + 13), panel.colour)
        _write(draw, x + (16 if panel.colour else 0), y, panel.title, right, INK)
        if isinstance(panel.note, ScaleBar):
            length = max(round(panel.note.share * size[0]), 1)
            draw.rectangle((x, below + 6, x + length - 1, below + 9), INK)
            _write(draw, x + length + 6, below, panel.note.label, right, INK)
        else:
            _write(draw, x, below, panel.note, right, FAINT)
    return sheet


def save_quickly(sheet: Image.Image, path: Path) -> None:
    """As a PNG, in a third of the time that Pillow takes to try every filter. Noise has no repeats worth a search."""
    pixels = np.asarray(sheet).reshape(sheet.height, -1)
    lines = np.full((sheet.height, 1 + pixels.shape[1]), _UP, np.uint8)
    lines[0, 1:], lines[1:, 1:] = pixels[0], pixels[1:] - pixels[:-1]
    coder = zlib.compressobj(1, strategy=zlib.Z_RLE)
    header = struct.pack(">2I5B", *sheet.size, 8, 2, 0, 0, 0)  # 8-bit RGB
    chunks = (b"IHDR" + header, b"IDAT" + coder.compress(lines.data) + coder.flush(), b"IEND")
    framed = (struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each)) for each in chunks)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))


def _best_columns(count: int, aspect: float) -> int:
    def awkwardness(columns: int) -> float:
        rows = math.ceil(count / columns)
        return abs(math.log(aspect * columns / rows / 1.4)) + 3 * (columns * rows / count - 1)

    return min(range(1, count + 1), key=awkwardness)


def _write(draw: ImageDraw.ImageDraw, x: int, y: int, text: str, right: int, colour: Colour) -> None:
    """Text that is too long loses its middle, since names often differ only at the end."""
    whole = text = printable(text)
    kept = min(len(whole) // 2, 200)
    while kept > 1 and font().getlength(text) > right - x:
        kept -= 1 + kept // 20
        text = f"{whole[:kept]}…{whole[-kept:]}"
    draw.text((x, y), text, colour, font())
