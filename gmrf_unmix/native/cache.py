"""Where compiled kernels are kept between runs."""

import hashlib
import logging
import os
import secrets
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_PACKAGE = Path(__file__).parent
_DIGEST_BYTES = 32


def key(sources: Iterable[str], *facts: str) -> str:
    """A file name that changes with the kernel's source files, this package's, and each of `facts`."""
    digest = hashlib.sha256("\n".join(facts).encode())
    for path in sorted({*map(Path, sources), *_PACKAGE.glob("*.py")}):
        digest.update(path.read_bytes())
    return f"{digest.hexdigest()[:32]}.kernel"


def load(name: str) -> bytes | None:
    """The saved code, unless it is absent or damaged."""
    for folder in _folders():
        with suppress(OSError):
            content = (folder / name).read_bytes()
            if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                return content[_DIGEST_BYTES:]
    return None


def save(name: str, code: bytes) -> None:
    """Keep `code` in the first folder that takes it. Processes may do so at the same time."""
    for folder in _folders():
        temporary = folder / f".{name}.{secrets.token_hex(4)}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(hashlib.sha256(code).digest() + code)
            temporary.replace(folder / name)
            return
        except OSError:
            with suppress(OSError):
                temporary.unlink()
    logging.getLogger("gmrf_unmix").warning(
        "Compiled code cannot be saved, so every run compiles again. Set NUMBA_CACHE_DIR to a writable folder."
    )


def folder_to_save_in() -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen).absolute() / "gmrf-unmix"]
    folders = [_PACKAGE / "__pycache__"]
    with suppress(RuntimeError):  # an account without a home
        personal = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folders.append(Path(personal) / "gmrf-unmix")
    return folders
