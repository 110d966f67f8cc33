"""Strict JSON that people can read too."""

import json
import re
from pathlib import Path
from typing import Any

_LIST_OF_NUMBERS = re.compile(r"\[\n(?: *(?:[-+.\deE]+|null),?\n)+ *\]")


def write_json(path: Path, document: Any) -> None:
    """Indented, but with each list of numbers on one line. NaN is refused."""
    text = json.dumps(document, indent=2, allow_nan=False)
    text = _LIST_OF_NUMBERS.sub(lambda found: f"[{' '.join(found[0][1:-1].split())}]", text)
    path.write_text(text + "\n", encoding="ascii")
