"""What a shell does to a command's words everywhere but on Windows.

click's own stand-in takes brackets for a pattern, so that `cell[1].tif` would become `cell1.tif`.
"""

import glob
import os
from collections.abc import Sequence
from itertools import pairwise

_TAKE_A_PATTERN = ("--controls", "--series")  # as one word, which they match themselves


def expand_words(words: Sequence[str]) -> list[str]:
    """Only `*`, `?` and a leading `~` are special. No name on Windows can hold the first two."""
    pairs = pairwise(["", *map(_at_home, words)])
    return [match for before, word in pairs for match in ([word] if before in _TAKE_A_PATTERN else _matches(word))]


def _at_home(word: str) -> str:
    return os.path.expanduser(word) if word[:2] in ("~", "~/", "~\\") else word  # noqa: PTH111


def _matches(word: str) -> list[str]:
    if "*" not in word and "?" not in word:
        return [word]
    return sorted(glob.glob(word.replace("[", "[[]"), recursive=True)) or [word]  # noqa: PTH207
