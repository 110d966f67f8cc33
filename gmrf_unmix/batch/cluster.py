"""Jobs and tiles on a dask cluster that shares our filesystem. Tasks carry paths; only tiles' results travel."""

import functools
import itertools
import json
import logging
import math
import secrets
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeVar

from distributed import Client, KilledWorker, get_worker

from gmrf_unmix import __version__
from gmrf_unmix.batch.attempt import Advanced, Event, Outcome, Tell, attempt, lost
from gmrf_unmix.errors import UnmixError
from gmrf_unmix.io.atomic import claimed
from gmrf_unmix.jobs.inputs import open_input
from gmrf_unmix.jobs.memory import PROCESS, Allowance, Layout
from gmrf_unmix.jobs.outputs import earlier_outputs, report_path
from gmrf_unmix.jobs.progress import TileProgress
from gmrf_unmix.jobs.request import Job
from gmrf_unmix.jobs.resume import fingerprint
from gmrf_unmix.jobs.tiles import Solved, TileWork
from gmrf_unmix.report.document import Report
from gmrf_unmix.unmixing.plan import Plan
from gmrf_unmix.unmixing.threads import single_threaded_blas
from gmrf_unmix.unmixing.tiles import Tile

Item = TypeVar("Item")
logger = logging.getLogger("gmrf_unmix")

_SECONDS_TO_CONNECT = 5
_MOST_TILES_FOR_ONE_WORKER = 16
_USABLE_MEMORY = 0.7  # of a worker's limit: dask pauses it at 80 %, and kills it at 95 %


@dataclass(frozen=True)
class _Setting:
    """What a worker must share with us. Every task checks it, since workers may join at any time.

    The `probe` is a folder that lasts as long as the run.
    """

    probe: Path
    paths: tuple[Path, ...]
    version: str = __version__

    def check(self) -> None:
        if self.version != __version__:
            raise UnmixError(f"a worker has gmrf-unmix {__version__}, not {self.version}. Install the same on all.")
        for path in (self.probe, *self.paths):
            if not path.exists():
                name = path.parent if path == self.probe else path
                raise UnmixError(f"{name}: is not shared with every worker. Use a filesystem that all of them mount.")
        _prepare_worker()


@dataclass(frozen=True)
class _Image:
    """Enough for a worker to open a stack and solve its tiles."""

    token: str
    job: Job = field(compare=False)
    plan: Plan = field(compare=False)
    fingerprint: str = field(compare=False)
    cache_bytes: int = field(compare=False)


@dataclass(frozen=True)
class _Order:
    """A job that may be done twice: dask repeats a task whose worker dies, even after it has written its results."""

    job: Job
    earlier_report: Report | None

    @classmethod
    def of(cls, job: Job) -> Self:
        if not (job.request.overwrite or earlier_outputs(job)):  # The second try must not refuse what the first wrote.
            return cls(replace(job, request=replace(job.request, resume=True)), None)
        with suppress(OSError, ValueError):
            return cls(job, json.loads(report_path(job).read_bytes()))
        return cls(job, None)

    def corrected(self, event: Event) -> Event:
        """What the second try keeps of the first is new to the user, who has yet to see its warnings."""
        if isinstance(event, Outcome) and event.status == "kept" and event.report != self.earlier_report:
            return replace(event, status="done")
        return event


class Cluster:
    """A connection whose workers were found fit."""

    def __init__(self, client: Client, setting: _Setting) -> None:
        self._client, self._setting = client, setting

    def run(self, jobs: Sequence[Job], memory: int | None, tell: Tell) -> None:
        """Attempt each job on one worker. While some workers would stand idle, a large image is handed back."""
        most_tiles = _MOST_TILES_FOR_ONE_WORKER if len(jobs) < self._threads() else math.inf
        task = functools.partial(_attempt, self._setting, memory, most_tiles)
        # dask blames every task that a dying worker held, so those that it gives up on are tried again, each alone.
        for suspect in self._attempted(task, map(_Order.of, jobs), tell):
            if self._attempted(task, [suspect], tell):
                tell(lost(suspect.job))

    def _attempted(self, task: Callable[[Job], list[Event]], orders: Iterable[_Order], tell: Tell) -> list[_Order]:
        """Tell of each job, and return those whose workers died."""
        abandoned = []
        orders, sent = itertools.tee(orders)
        for order, future in zip(orders, self._submitted(task, (each.job for each in sent)), strict=True):
            try:
                events = self._result(future)
            except KilledWorker:
                abandoned.append(order)
                continue
            for event in events:
                tell(order.corrected(event))
        return abandoned

    def map_tiles(self, work: TileWork, layout: Layout, progress: TileProgress) -> Iterator[Solved]:
        """The `TileMapper` for a cluster. Its workers say nothing of the `progress` within a tile."""
        digest = fingerprint(work.opened, work.job.request)
        image = _Image(secrets.token_hex(8), work.job, work.plan, digest, layout.cache_bytes)
        try:
            yield from map(self._result, self._submitted(functools.partial(_solve, self._setting, image), layout.tiles))
        except KilledWorker as error:
            raise UnmixError("several workers died on one of its tiles. Give them more memory.") from error

    def _submitted(self, task: Callable[[Item], object], items: Iterable[Item]) -> Iterator[Any]:
        """Futures in order, submitted only so far ahead that finished results cannot pile up on the workers."""
        pending: deque[Any] = deque()
        ahead = 0
        for count, item in enumerate(items):
            if count % 8 == 0:
                ahead = max(8, 4 * self._threads())
            pending.append(self._client.submit(task, item, key=f"gmrf-unmix-{secrets.token_hex(8)}"))
            while len(pending) > ahead:
                yield pending.popleft()
        while pending:
            yield pending.popleft()

    def _threads(self) -> int:
        with _connection_errors():
            return int(sum(self._client.nthreads().values()))

    def _result(self, future: Any) -> Any:
        with _connection_errors():
            return future.result()


@contextmanager
def connected(address: str, jobs: Sequence[Job]) -> Iterator[Cluster]:
    """Connect, wait for a worker, and check that those that are there see our files."""
    if not logger.isEnabledFor(logging.DEBUG):  # dask logs tracebacks for what we report in a line.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UnmixError(f"{address}: no dask scheduler answers there. Check the address, and that it runs.") from error
    first = jobs[0]
    # A worker may have a folder of the same name on its own disk, so it has to find something that we just made.
    with client, claimed(first.out / f"cluster-{secrets.token_hex(4)}") as probe:
        paths = (first.input.path, *filter(None, first.request.files.values()))
        setting = _Setting(probe, tuple(filter(Path.exists, paths)))
        if not client.nthreads():
            logger.info("Waiting for a worker to join %s.", address)
            client.wait_for_workers(1)
        try:
            client.run(setting.check)
        except UnmixError:
            raise
        except Exception as error:
            raise UnmixError(
                f"{address}: its workers cannot run our tasks ({error!s:.100}). Install gmrf-unmix on all of them."
            ) from error
        yield Cluster(client, setting)


@contextmanager
def _connection_errors() -> Iterator[None]:
    try:
        yield
    except (CancelledError, OSError) as error:
        raise UnmixError("the connection to the scheduler was lost. Restart it, and run with --resume.") from error


@functools.cache
def _prepare_worker() -> None:
    single_threaded_blas()  # For good: tasks that each set and restored the limit would undo one another's.
    logger.setLevel(logging.DEBUG)  # The client chooses what to show.


def _task_memory() -> int:
    """The threads of a worker share one process, so each counts it whole, and has a part of the rest."""
    worker = get_worker()
    usable = int(_USABLE_MEMORY * (worker.memory_manager.memory_limit or 2**62))
    return PROCESS + (usable - PROCESS) // int(worker.state.nthreads)


def _attempt(setting: _Setting, memory: int | None, most_tiles: float, job: Job) -> list[Event]:
    setting.check()
    events: list[Event] = []

    def tell(event: Event) -> None:
        if not isinstance(event, Advanced):
            events.append(event)
        elif not setting.probe.exists():  # dask cannot stop a task that has begun.
            raise UnmixError("the run has ended.")

    share = _task_memory()
    attempt(job, Allowance(min(share, memory or share), 1, shared=True, most_tiles=most_tiles), tell)
    return events


def _solve(setting: _Setting, image: _Image, tile: Tile) -> Solved:
    setting.check()
    return _work_for(image)(tile)


@functools.lru_cache(maxsize=1)
def _work_for(image: _Image) -> TileWork:
    opened = open_input(image.job.input, image.job.request)
    if fingerprint(opened, image.job.request) != image.fingerprint:
        raise UnmixError("a worker sees another file under this name. Use a filesystem that all of them mount.")
    opened.limit_caches(min(image.cache_bytes, max(0, _task_memory() - PROCESS) // 2))
    return TileWork(image.job, opened, image.plan)
