"""The font of the pictures, and what becomes of text that it cannot show."""

import functools
import importlib.util
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from PIL import ImageFont

from gmrf_unmix.model.text import printable

_NO_SUCH_LETTER = "\U0010ffff"


@functools.cache
def font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """DejaVu has the µ and Greek that Pillow's own font lacks. It comes with matplotlib, which is not imported."""
    package = importlib.util.find_spec("matplotlib")
    if package and package.origin:
        file = Path(package.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
        if file.is_file():
            return ImageFont.truetype(str(file), 13, layout_engine=ImageFont.Layout.BASIC)
    return ImageFont.load_default(13)


def legible(text: str, stand_in: str) -> str:
    """`text`, unless it would be drawn as empty boxes. Then the `stand_in`, with whatever can be drawn of it."""
    text = printable(unicodedata.normalize("NFC", text))
    if all(map(_can_draw, text)):
        return text
    rest = re.sub("…+", "…", "".join(letter if _can_draw(letter) else "…" for letter in text))
    return f"{stand_in} ({rest})" if any(map(str.isalnum, rest)) else stand_in


def legible_names(names: Sequence[str], kind: str = "Dye") -> list[str]:
    """A name that cannot be drawn gives way to its number, from 1."""
    return [legible(name, f"{kind} {number}") for number, name in enumerate(names, 1)]


def _can_draw(letter: str) -> bool:
    """The font has Arabic and Hebrew, but they would be set from left to right."""
    if letter.isascii():
        return True
    backwards = unicodedata.bidirectional(letter) in ("R", "AL")
    return not backwards and bytes(font().getmask(letter)) != bytes(font().getmask(_NO_SUCH_LETTER))
