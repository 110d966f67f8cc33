"""Letting a caller follow a long solve, without an argument that every solver would have to hand down."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_watcher: ContextVar[Callable[[float], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(watcher: Callable[[float], None]) -> Iterator[None]:
    """Within the block, this thread's solvers tell `watcher` the share that they have done. It may fall back."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def reached(share: float) -> None:
    if watcher := _watcher.get():
        watcher(share)
