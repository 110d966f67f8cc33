"""Ctrl-C, SIGTERM and SIGHUP: clean up, and then die of that signal. Nothing here imports NumPy.

A handler's exception comes up wherever the main thread happens to be, and in a finaliser or a callback from C it is
dropped. So a signal is repeated until the process has ended, and raises whenever no clean-up is under way.
"""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SECONDS_BETWEEN_REMINDERS = 0.05
_SECONDS_TO_CLEAN_UP = 20
_holding = threading.Event()


class _Signalled(SystemExit):
    """Unwinds the main thread."""


@contextmanager
def ending_by_signal() -> Iterator[None]:
    """On a signal, unwind the block so that it cleans up, and then die of that signal."""
    received, since, ending = 0, 0.0, False
    usual_hook = sys.unraisablehook

    def unwind(number: int, frame: object) -> None:
        nonlocal received, since
        if not received:
            received, since = number, time.monotonic()
            _thread.start_new_thread(_remind, (number,))  # `threading` takes locks that we may have interrupted.
        overdue = time.monotonic() - since > _SECONDS_TO_CLEAN_UP
        if not ending and (overdue or not (_holding.is_set() or _is_unwinding())):
            raise _Signalled(128 + received)

    def pass_over_ours(dropped: Any) -> None:
        if not isinstance(dropped.exc_value, _Signalled):
            usual_hook(dropped)

    sys.unraisablehook = pass_over_ours
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, unwind)
    try:
        yield
    finally:
        ending = bool(received)
        if received:
            signal.signal(received, signal.SIG_DFL)
            signal.raise_signal(received)


@contextmanager
def starting_children() -> Iterator[None]:
    """Our own signals wait until the block is over, and a process that is started in it does not hear Ctrl-C.

    Python would otherwise print a traceback in a child that has not yet come to its first line.
    """
    _holding.set()
    try:
        with _ctrl_c_shut_out():
            yield
    finally:
        _holding.clear()


@contextmanager
def _ctrl_c_shut_out() -> Iterator[None]:
    """By the means that children inherit."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
    else:
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # Its start, with the first child, would lift the mask.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _is_unwinding() -> bool:
    error = sys.exception()
    while error and not isinstance(error, _Signalled):
        error = error.__context__
    return error is not None


def _remind(number: int) -> None:
    while True:
        time.sleep(_SECONDS_BETWEEN_REMINDERS)
        if sys.platform == "win32":
            _thread.interrupt_main(signal.Signals(number))
        else:  # A real signal also ends a wait.
            signal.pthread_kill(threading.main_thread().ident or 0, number)
