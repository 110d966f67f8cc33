"""Files that appear under their final name only when they are whole."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gmrf_unmix.errors import UnmixError


def refuse_existing(*paths: Path, overwrite: bool) -> None:
    """Stop before any work if a result would be replaced unasked."""
    for path in paths:
        if path.is_dir():
            raise UnmixError(f"{path}: is a folder, where a file is to be written. Choose another --out.")
        if path.exists() and not overwrite:
            raise UnmixError(
                f"{path}: already exists. Pass --overwrite to replace it, or choose another --out."
            )


@contextmanager
def staged(*paths: Path) -> Iterator[list[Path]]:
    """Yield a hidden temporary path for each of `paths`, and on success rename them in order."""
    token = secrets.token_hex(4)
    temporaries = [path.with_name(f".{path.name}.{token}.part") for path in paths]
    try:
        for temporary in temporaries:
            temporary.parent.mkdir(parents=True, exist_ok=True)
            temporary.touch(exist_ok=False)
        yield temporaries
        for temporary, path in zip(temporaries, paths, strict=True):
            temporary.replace(path)
    except OSError as error:
        raise UnmixError(
            f"{paths[0]}: cannot be written ({error.strerror or error}). "
            "Check the folder's permissions and free space, or choose another --out."
        ) from error
    finally:
        for temporary in temporaries:
            if temporary.is_file():
                temporary.unlink()
