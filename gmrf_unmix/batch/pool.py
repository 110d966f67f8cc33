"""Jobs on worker processes, each of which starts and compiles once.

The standard library's pools give up on every job when one worker dies, and outlive a parent that is killed.
"""

import logging
import multiprocessing
import signal
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import TYPE_CHECKING, Any

from gmrf_unmix.jobs.process import prepare_process
from gmrf_unmix.jobs.signals import ending_by_signal, starting_children

if TYPE_CHECKING:  # A new worker imports this module before it can set itself up.
    from gmrf_unmix.batch.attempt import Tell
    from gmrf_unmix.jobs.memory import Allowance
    from gmrf_unmix.jobs.request import Job

_SECONDS_TO_STOP = 5


class _Worker:
    def __init__(self, allowance: "Allowance") -> None:
        context = multiprocessing.get_context("spawn")  # A fork would copy the progress bar's thread and locks.
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,), daemon=True)
        self.process.start()
        far_end.close()
        self._allowance = allowance

    def give(self, job: "Job") -> None:
        self.job = job
        with suppress(OSError):  # If it has died, reading will tell.
            self.pipe.send((job, self._allowance))

    def stop(self) -> None:
        self.process.terminate()
        self.process.join(_SECONDS_TO_STOP)
        self.process.kill()
        self.process.join()
        self.pipe.close()


def run_in_pool(jobs: Sequence["Job"], size: int, allowance: "Allowance", tell: "Tell") -> None:
    """Attempt every job. A worker that dies costs its own job, and is replaced."""
    from gmrf_unmix.batch.attempt import Outcome, lost

    waiting = deque(jobs)
    busy: dict[Any, _Worker] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < size:
                with starting_children():
                    worker = _Worker(allowance)
                    busy[worker.pipe] = worker
                worker.give(waiting.popleft())
            for pipe in wait(busy):
                worker = busy[pipe]
                try:
                    event = worker.pipe.recv()
                except (EOFError, OSError):
                    busy.pop(pipe).stop()
                    tell(lost(worker.job))
                    continue
                if isinstance(event, Outcome) and waiting:
                    worker.give(waiting.popleft())
                elif isinstance(event, Outcome):
                    busy.pop(pipe).stop()
                tell(event)
    finally:
        for worker in busy.values():  # All at once, or the last would go on while the first cleans up.
            worker.process.terminate()
        for worker in busy.values():
            worker.stop()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and is the parent's to handle.
    prepare_process()
    logging.getLogger("gmrf_unmix").setLevel(logging.DEBUG)  # The parent chooses what to show.
    sending = threading.Lock()

    def tell(event: object) -> None:
        with sending, suppress(OSError):  # Without a parent, the end is near.
            pipe.send(event)

    with ending_by_signal(), suppress(EOFError, OSError):
        threading.Thread(target=_end_with_parent, daemon=True).start()
        from gmrf_unmix.batch.attempt import attempt

        while True:
            job, allowance = pipe.recv()
            attempt(job, allowance, tell)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        signal.raise_signal(signal.SIGTERM)
