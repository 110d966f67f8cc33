"""Whether two paths lead to one file."""

import os
from pathlib import Path


def same_file(first: Path, second: Path) -> bool:
    """Whether both paths lead to the same existing file, by whatever links or spelling."""
    try:
        one, other = first.stat(), second.stat()
    except OSError:
        return False
    if one.st_ino and other.st_ino:
        return os.path.samestat(one, other)
    # Some Windows network drives give every file the inode 0, so only the path can tell files apart.
    return os.path.normcase(first.resolve()) == os.path.normcase(second.resolve())
