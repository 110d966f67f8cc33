"""Files that appear under their final name only when they are whole.

They are written in a hidden scratch folder beside that name. A lock in the folder keeps two runs apart,
and tells a live run's files from those that a killed one has left.
"""

import errno
import logging
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.identity import same_file

_SCRATCH = ".unmix.part"
_LOCK = "lock"


class TakenError(UnmixError):
    """The name belongs to a file that may not be replaced."""


class InUseError(UnmixError):
    """A file cannot be replaced. Windows says so of any that is open in Fiji or Excel."""


def refuse_existing(*paths: Path, overwrite: bool, inputs: Iterable[Path | None] = (), resumable: bool = False) -> None:
    """Stop before any work if a result would be replaced unasked, or one of `inputs` at all."""
    existing = [path for path in paths if path.exists()]
    sources = [source for source in inputs if source and source.exists()] if existing else []
    for path in existing:
        if path.is_dir() and path.suffix != ".zarr":
            raise UnmixError(f"{path}: is a folder, where a file is to be written. Choose another --out.")
        if any(same_file(path, source) for source in sources):
            raise UnmixError(f"{path}: is an input, and is never written to. Choose another --out.")
    if existing and not overwrite:
        resume = " --resume to keep what is up to date," * resumable
        raise TakenError(
            f"{existing[0]}: already exists. Pass --overwrite to replace it,{resume} or choose another --out."
        )


@contextmanager
def staged(*paths: Path) -> Iterator[list[Path]]:
    """Yield a temporary path for each of `paths`, which share a folder, and on success rename them in order."""
    with claimed(paths[-1]) as scratch, drafts(scratch, paths) as temporaries:
        yield temporaries
        publish(dict(zip(temporaries, paths, strict=True)))


@contextmanager
def claimed(path: Path) -> Iterator[Path]:
    """Wait until no other run is writing `path`, and yield an empty scratch folder that is removed afterwards."""
    scratch = path.with_name(f".{path.name}{_SCRATCH}")
    with ExitStack() as held:
        try:
            scratch.parent.mkdir(parents=True, exist_ok=True)
            if (lock := _acquire(scratch)) is None:
                logging.getLogger("gmrf_unmix").info("Waiting for another run that is writing %s.", path)
            while lock is None:
                time.sleep(0.1)
                lock = _acquire(scratch)
            held.callback(_release, scratch, lock)
            _empty(scratch)
        except OSError as error:
            raise _unwritable(path, error) from error
        yield scratch


@contextmanager
def drafts(scratch: Path, paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Yield a new empty file for each of `paths`. An error about one of them is told under its final name."""
    temporaries = [_unused_name(scratch) for _ in paths]
    try:
        for temporary in temporaries:
            temporary.touch(exist_ok=False)
        yield temporaries
    except OSError as error:
        for temporary, path in zip(temporaries, paths, strict=True):
            if isinstance(error.filename, str | Path) and Path(error.filename).is_relative_to(temporary):
                raise _unwritable(path, error) from error
        raise


@contextmanager
def writing(temporary: Path) -> Iterator[None]:
    """Put it round the code that fills a draft: the system's errors, as for a full disk, name no file."""
    try:
        yield
    except OSError as error:
        if error.filename is not None:
            raise
        raise OSError(error.errno, error.strerror or str(error), str(temporary)) from error


def publish(finals: Mapping[Path, Path], obsolete: Iterable[Path] = ()) -> None:
    """Give each temporary file or folder its final name, and remove what is `obsolete`: all of that, or none.

    The last of `finals` vouches for the others, so its old version goes first and its new one comes last.
    """
    scratch = next(iter(finals)).parent
    replaced = [path for temporary, path in reversed([*finals.items()]) if temporary.is_dir() or not path.is_dir()]
    old = [path for path in dict.fromkeys([*replaced, *obsolete]) if os.path.lexists(path)]
    if len(finals) == 1 and old == replaced and not any(map(Path.is_dir, old)):
        old = []  # One file takes another's place in a single step.
    moves = [*((path, _unused_name(scratch)) for path in old), *finals.items()]
    try:
        for source, target in moves:
            _move(source, target, source if source in old else target)
    except BaseException:
        with suppress(OSError):
            for source, target in reversed(moves):
                if os.path.lexists(target) and not os.path.lexists(source):
                    target.replace(source)
        raise


def clear_leftovers(folder: Path) -> None:
    """Remove the scratch folders of runs that were killed."""
    scratches: list[Path] = []
    with suppress(OSError):
        scratches += folder.glob(f".*{_SCRATCH}")
    for scratch in scratches:
        with suppress(OSError):
            if (lock := _acquire(scratch, must_lock=True)) is not None:
                _release(scratch, lock)


def _unused_name(scratch: Path) -> Path:
    """It is random, so that runs stay apart even on a filesystem without locks."""
    return scratch / f"{secrets.token_hex(8)}.part"


def _move(source: Path, target: Path, known_as: Path) -> None:
    try:
        source.replace(target)
    except OSError as error:
        if isinstance(error, PermissionError) and known_as.exists():
            raise InUseError(
                f"{known_as}: cannot be replaced ({error.strerror or error}), so it stays as it was. "
                "Close any program that has it open, and run again."
            ) from error
        raise _unwritable(known_as, error) from error


def _unwritable(path: Path, error: OSError) -> UnmixError:
    return UnmixError(
        f"{path}: cannot be written ({error.strerror or error}). "
        "Check the folder's permissions and free space, or choose another --out."
    )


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
        if temporary.is_dir() and not temporary.is_symlink():
            shutil.rmtree(temporary)
        else:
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
