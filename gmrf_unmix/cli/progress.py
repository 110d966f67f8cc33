"""Progress on standard error: a bar in a terminal, and plain lines in a log."""

import logging
import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING, Self

from gmrf_unmix.cli.common import logger, say

if TYPE_CHECKING:
    import rich.progress

_SECONDS_BETWEEN_LINES = 15
_SECONDS_FOR_A_PACE = 2


class Progress:
    """Of work that comes to `total` units, such as files."""

    def __init__(self, verb: str, total: int) -> None:
        self._verb, self._total = verb, total
        self._first: tuple[float, float] | None = None  # when work was first done, and how much
        self._last_line = time.monotonic()
        self._bar = _bar(verb) if sys.stderr.isatty() and logger.isEnabledFor(logging.INFO) else None

    def __enter__(self) -> Self:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar:
            self._bar.stop()

    def update(self, done: float, *, skipped: float = 0, news: str = "") -> None:
        """Of the units `done`, the `skipped` took no time. `news` gets a line, and a log also one now and then."""
        left = self._time_left(done - skipped, self._total - done)
        if self._bar:
            self._bar.update(self._bar.task_ids[0], total=self._total, completed=done, left=left)
            if news:
                with self.hidden():
                    say(logging.INFO, news)
        elif news or time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            parts = (news or f"{self._verb}: {done / self._total:.0%}", left)
            say(logging.INFO, "; ".join(filter(None, parts)))

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Take the bar away while a line is written to what may be the same terminal."""
        self.__exit__()
        yield
        self.__enter__()

    def _time_left(self, worked: float, left: float) -> str:
        """The pace leaves out what comes before the first gain, such as compiling, since that is not done again."""
        if worked <= 0 or left <= 0:
            return ""
        self._first = self._first or (time.monotonic(), worked)
        seconds, gained = time.monotonic() - self._first[0], worked - self._first[1]
        if seconds < _SECONDS_FOR_A_PACE or gained <= 0:
            return ""
        return f"about {timedelta(seconds=math.ceil(seconds * left / gained))} left"


def _bar(verb: str) -> "rich.progress.Progress":
    """A fit tells of no progress. So the bar pulses until it is given a total, and a clock runs beside it."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = (verb, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), "{task.fields[left]}")
    bar = Progress(*columns, console=Console(stderr=True, soft_wrap=True), transient=True, redirect_stdout=False)
    bar.add_task(verb, total=None, left="")
    return bar
