"""How much of the computer this process may use. Containers and SLURM set limits through cgroups."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from gmrf_unmix.unmixing.threads import usable_cores

_MEMORY_SHARE = 0.75
_ASSUMED_MEMORY = 8 * 10**9  # where the system does not say


def allowed_cores(root: Path = Path("/")) -> int:
    """The cores that the process may run on, or its quota of processor time if that is less."""
    quotas = [
        *_numbers(root, "", "cpu.max"),
        *_numbers(root, "cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    return min([usable_cores(), *(math.ceil(quota / period) for quota, period in quotas)])


def default_memory(root: Path = Path("/")) -> int:
    """Bytes: most of the machine's memory, or of the cgroup's."""
    try:
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        installed = _ASSUMED_MEMORY
    limits = [*_numbers(root, "", "memory.max"), *_numbers(root, "memory", "memory.limit_in_bytes")]
    return int(_MEMORY_SHARE * min([installed, *(limit for (limit,) in limits)]))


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
