"""Text for people to read."""

import unicodedata


def printable(text: str) -> str:
    """`text` with control characters and undecodable bytes spelled out, so that no terminal obeys them."""
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in ("Cc", "Cs") else character for character in text
    )


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def rounded(value: float | None) -> str:
    """To three digits, with no exponent for the sizes that counts usually have."""
    if value is None:
        return "–"
    short = f"{value:.3g}"
    return f"{float(short):.0f}" if 1e3 <= abs(float(short)) < 1e9 else short
