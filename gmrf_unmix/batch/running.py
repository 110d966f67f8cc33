"""All the jobs of a run: where they are done, and the summary of them."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from gmrf_unmix.batch.attempt import Event, Outcome, Tell, attempt
from gmrf_unmix.batch.summary import Row, summary_row, write_summary
from gmrf_unmix.errors import SettingsError
from gmrf_unmix.io.atomic import claimed, clear_leftovers, publish, refuse_existing, temporary_in
from gmrf_unmix.io.model_file import read_model
from gmrf_unmix.io.tables import read_table
from gmrf_unmix.jobs.machine import allowed_cores, default_memory
from gmrf_unmix.jobs.memory import SUPERVISOR, USUAL_JOB, Allowance
from gmrf_unmix.jobs.outputs import report_path
from gmrf_unmix.jobs.request import Input, Job


@dataclass(frozen=True, kw_only=True)
class Resources:
    """The options of the same names. None leaves the choice to us."""

    jobs: int | None = None
    threads: int | None = None
    memory: int | None = None
    scheduler: str | None = None

    def divided(self, inputs: int, cores: int, memory: int) -> tuple[int, int]:
        """Processes, and threads in each. Separate files scale better than one file's tiles, so they come first."""
        wanted = self.jobs or cores // (self.threads or 1)
        processes = max(1, min(wanted, inputs, cores, (memory - SUPERVISOR) // USUAL_JOB))
        return processes, min(self.threads or cores, cores // processes)


def run_jobs(jobs: Sequence[Job], resources: Resources, tell: Tell) -> None:
    """Attempt every job, and tell of each. One that fails does not stop the others."""
    out, request = jobs[0].out, jobs[0].request
    # What is wrong for every input is said once.
    if len(jobs) > 1:
        read_table(request.spectra)
        if request.model:
            read_model(request.model)
    try:
        with _summarised(jobs, tell) if len(jobs) > 1 else nullcontext(tell) as record:
            _distribute(jobs, resources, record)
    finally:
        for folder in {out, *(report_path(job).parent for job in jobs)}:
            clear_leftovers(folder)


def _distribute(jobs: Sequence[Job], resources: Resources, tell: Tell) -> None:
    """Side by side where that is possible; then those that need more than a share, one at a time."""
    cores, memory = allowed_cores(), resources.memory or default_memory()
    whole = Allowance(memory, min(resources.threads or cores, cores))
    alone = {job.input: job for job in jobs}

    def sift(event: Event) -> None:
        if isinstance(event, Outcome):
            if event.status == "too large":
                return
            del alone[event.input]
        tell(event)

    if resources.scheduler:
        if not find_spec("distributed"):
            raise SettingsError('--scheduler needs dask. Install it with: pip install "gmrf-unmix[cluster]"')
        from gmrf_unmix.batch.cluster import connected

        with connected(resources.scheduler, jobs) as cluster:
            if len(jobs) > 1:
                cluster.run(jobs, resources.memory, sift)
            for job in alone.values():
                attempt(job, whole, tell, cluster.map_tiles)
        return

    processes, threads = resources.divided(len(jobs), cores, memory)
    if processes > 1:
        from gmrf_unmix.batch.pool import run_in_pool

        run_in_pool(jobs, processes, Allowance((memory - SUPERVISOR) // processes, threads, shared=True), sift)
    for job in alone.values():
        attempt(job, whole, tell)


@contextmanager
def _summarised(jobs: Sequence[Job], tell: Tell) -> Iterator[Tell]:
    """Yield `tell`, made to keep a row for each outcome. Write summary.csv, and index.html, at the end."""
    out, request = jobs[0].out, jobs[0].request
    summary, index = out / "summary.csv", out / "index.html"
    rows: dict[Input, Row] = {}

    def record(event: Event) -> None:
        if isinstance(event, Outcome):
            if isinstance(event.error, SettingsError):
                raise event.error
            while event.status == "done" and outdated:
                outdated.pop().unlink(missing_ok=True)
            error = str(event.error) if event.error else None
            rows[event.input] = summary_row(event.input.path, event.input.name.parent, event.report, error)
        tell(event)

    with claimed(summary) as scratch:
        outdated = [summary, index] if request.html or _is_our_index(index) else [summary]
        refuse_existing(
            *outdated, overwrite=request.overwrite or request.resume, inputs=request.files.values(), resumable=True
        )
        finals = {temporary_in(scratch): path for path in ([index, summary] if request.html else [summary])}
        yield record
        for temporary, path in finals.items():
            if path == summary:
                write_summary(temporary, [rows[job.input] for job in jobs])
            else:
                _write_index(temporary, jobs, rows)
        publish(finals, [path for path in outdated if path not in finals.values()])


def _is_our_index(path: Path) -> bool:
    with suppress(OSError):
        return "· gmrf-unmix</title>".encode() in path.read_bytes()
    return False


def _write_index(path: Path, jobs: Sequence[Job], rows: dict[Input, Row]) -> None:
    from gmrf_unmix.report.index import Entry, write_index  # brings in Jinja

    def entry(job: Job) -> Entry:
        if error := rows[job.input].get("error"):
            return Entry(job.input.path, None, None, str(error))
        return Entry(job.input.path, report_path(job), json.loads(report_path(job).read_bytes()), None)

    write_index(path, list(map(entry, jobs)), jobs[0].out)
