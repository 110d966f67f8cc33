"""What the command and its workers both settle before any work. Nothing here imports NumPy."""

import logging
import math
import os
import signal
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def prepare_process() -> None:
    """Call it before NumPy is imported, which is when BLAS would start a thread for each core."""
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    warnings.showwarning = lambda message, *details, **more: logging.getLogger("gmrf_unmix").warning("%s", message)


@contextmanager
def ending_by_signal() -> Iterator[None]:
    """On a signal, unwind the block so that it cleans up, and then die of that signal."""
    received, when = 0, -math.inf

    def unwind(number: int, frame: object) -> None:
        nonlocal received, when
        if time.monotonic() - when > 1:  # `timeout` sends two at once, and the second would cut the clean-up short.
            received, when = number, time.monotonic()
            raise SystemExit(128 + number)

    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, unwind)
    try:
        yield
    finally:
        if received:
            signal.signal(received, signal.SIG_DFL)
            signal.raise_signal(received)
