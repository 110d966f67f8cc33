"""Timing a whole process. Linux and macOS."""

import json
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import NamedTuple

# A child's peak memory starts from its parent's, so a small go-between does the starting.
_GO_BETWEEN = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print([time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)])
sys.exit(bool(status))
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def run_once(command: Sequence[object], environment: Mapping[str, str] | None = None) -> Cost:
    words = [sys.executable, "-c", _GO_BETWEEN, *map(str, command)]
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(words[3:])} failed:\n{done.stderr}")
    return Cost(*json.loads(done.stdout))


def side_by_side(commands: Mapping[str, Sequence[object]], rounds: int) -> dict[str, Cost]:
    """Each command's median cost. They take turns, so that a busy spell falls on all of them."""
    costs = [{name: run_once(command) for name, command in commands.items()} for _ in range(rounds)]
    return {name: sorted(each[name] for each in costs)[rounds // 2] for name in commands}
