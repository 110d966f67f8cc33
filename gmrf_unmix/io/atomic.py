"""Files that appear under their final name only when they are whole.

They are written in a hidden scratch folder beside that name. A lock in the folder keeps two runs apart,
and tells a live run's files from those that a killed one has left.
"""

import errno
import logging
import os
import secrets
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from gmrf_unmix.errors import UnmixError

_SCRATCH = ".unmix.part"
_LOCK = "lock"


def refuse_existing(*paths: Path, overwrite: bool, inputs: Iterable[Path | None] = (), resumable: bool = False) -> None:
    """Stop before any work if a result would be replaced unasked, or one of `inputs` at all."""
    existing = [path for path in paths if path.exists()]
    sources = [source for source in inputs if source and source.exists()] if existing else []
    for path in existing:
        if path.is_dir():
            raise UnmixError(f"{path}: is a folder, where a file is to be written. Choose another --out.")
        if any(map(path.samefile, sources)):
            raise UnmixError(f"{path}: is an input, and is never written to. Choose another --out.")
    if existing and not overwrite:
        resume = " --resume to keep what is up to date," * resumable
        raise UnmixError(
            f"{existing[0]}: already exists. Pass --overwrite to replace it,{resume} or choose another --out."
        )


@contextmanager
def staged(*paths: Path) -> Iterator[list[Path]]:
    """Yield a temporary path for each of `paths`, which share a folder, and on success rename them in order."""
    with claimed(paths[-1]) as scratch:
        temporaries = [temporary_in(scratch) for _ in paths]
        yield temporaries
        publish(dict(zip(temporaries, paths, strict=True)))


@contextmanager
def claimed(path: Path) -> Iterator[Path]:
    """Wait until no other run is writing `path`, and yield an empty scratch folder that is removed afterwards."""
    scratch = path.with_name(f".{path.name}{_SCRATCH}")
    try:
        scratch.parent.mkdir(parents=True, exist_ok=True)
        if (lock := _acquire(scratch)) is None:
            logging.getLogger("gmrf_unmix").info("Waiting for another run that is writing %s.", path)
        while lock is None:
            time.sleep(0.1)
            lock = _acquire(scratch)
        try:
            _empty(scratch)
            yield scratch
        finally:
            _release(scratch, lock)
    except OSError as error:
        raise UnmixError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Check the folder's permissions and free space, or choose another --out."
        ) from error


def temporary_in(scratch: Path) -> Path:
    """A new empty file. Its name is random, so that runs stay apart even on a filesystem without locks."""
    temporary = scratch / f"{secrets.token_hex(8)}.part"
    temporary.touch(exist_ok=False)
    return temporary


def publish(finals: Mapping[Path, Path], obsolete: Iterable[Path] = ()) -> None:
    """Remove what is `obsolete`, then give each temporary its final name."""
    for path in obsolete:
        path.unlink(missing_ok=True)
    for temporary, path in finals.items():
        temporary.replace(path)


def clear_leftovers(folder: Path) -> None:
    """Remove the scratch folders of runs that were killed."""
    scratches: list[Path] = []
    with suppress(OSError):
        scratches += folder.glob(f".*{_SCRATCH}")
    for scratch in scratches:
        with suppress(OSError):
            if (lock := _acquire(scratch, must_lock=True)) is not None:
                _release(scratch, lock)


def _acquire(scratch: Path, *, must_lock: bool = False) -> int | None:
    """The descriptor of the lock, or None while another run has it. The system frees a killed run's."""
    with suppress(FileExistsError):
        scratch.mkdir()
    # The last holder removes the file and the folder, and may do so at any point in here.
    with suppress(FileNotFoundError):
        lock = os.open(scratch / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            if _lock(lock, must_lock) and os.path.samestat(os.fstat(lock), (scratch / _LOCK).stat()):
                return os.dup(lock)
        finally:
            os.close(lock)
    return None


def _lock(descriptor: int, must_lock: bool) -> bool:
    # Importing filelock would add a tenth to the time of an ordinary run.
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        held = error.errno in (errno.EAGAIN, errno.EACCES)  # Otherwise the filesystem has no locks.
        return not (held or must_lock)
    return True


def _empty(scratch: Path) -> None:
    for temporary in scratch.glob("*.part"):
        temporary.unlink(missing_ok=True)


def _release(scratch: Path, lock: int) -> None:
    with suppress(OSError):
        _empty(scratch)
        (scratch / _LOCK).unlink()
    os.close(lock)
    with suppress(OSError):  # Another run may have moved in already.
        if sys.platform == "win32":  # It deletes no file that is open.
            (scratch / _LOCK).unlink()
        scratch.rmdir()
