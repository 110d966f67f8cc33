"""How much of the computer this process may use. Containers and SLURM set limits through cgroups."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from gmrf_unmix.unmixing.threads import usable_cores

_MEMORY_SHARE = 0.75
_ASSUMED_MEMORY = 8 * 10**9  # where the system does not say


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("other_sizes", ctypes.c_uint64 * 6),
    )


def allowed_cores(root: Path = Path("/")) -> int:
    """The cores that the process may run on, or its quota of processor time if that is less."""
    quotas = [
        *_numbers(root, "", "cpu.max"),
        *_numbers(root, "cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    return min([usable_cores(), *(math.ceil(quota / period) for quota, period in quotas)])


def default_memory(root: Path = Path("/")) -> int:
    """Bytes: most of the machine's memory, or of the cgroup's."""
    limits = [*_numbers(root, "", "memory.max"), *_numbers(root, "memory", "memory.limit_in_bytes")]
    return int(_MEMORY_SHARE * min([_installed_memory(), *(limit for (limit,) in limits)]))


def _installed_memory() -> int:
    if sys.platform == "win32":
        status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
        known = ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.pointer(status))
        return int(status.total_physical) if known else _ASSUMED_MEMORY
    with suppress(ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    return _ASSUMED_MEMORY


def _numbers(root: Path, controller: str, *files: str) -> Iterator[list[int]]:
    """The limits in `files`, for our cgroup and each one above it. Version 2 has no `controller` names."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller not in controllers.split(","):
                continue
            group = Path(path.lstrip("/"))
            for level in (group, *group.parents):
                folder = root / "sys/fs/cgroup" / controller / level
                with suppress(OSError):
                    words = [word for file in files for word in (folder / file).read_text().split()]
                    if all(map(str.isdecimal, words)):  # "max" and "-1" mean no limit.
                        yield list(map(int, words))
