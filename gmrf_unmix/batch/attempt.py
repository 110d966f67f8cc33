"""The function that every worker runs: one job, with whatever goes wrong turned into its outcome."""

import logging
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.jobs.failures import explained
from gmrf_unmix.jobs.memory import Allowance, TooLargeError
from gmrf_unmix.jobs.request import Input, Job
from gmrf_unmix.jobs.single import unmix_file
from gmrf_unmix.jobs.tiles import TileMapper, on_threads
from gmrf_unmix.model.finding import Finding
from gmrf_unmix.report.document import Report

logger = logging.getLogger("gmrf_unmix")


@dataclass(frozen=True)
class Advanced:
    """The share of an input that is solved."""

    input: Input
    share: float


@dataclass(frozen=True)
class Logged:
    """A message of the package's log."""

    input: Input
    level: int
    text: str


@dataclass(frozen=True)
class Outcome:
    """How a job ended. `trace` is the error's traceback, which would not survive the way from a worker."""

    input: Input
    status: Literal["done", "kept", "failed", "too large"]
    report: Report | None = None
    error: UnmixError | None = None
    trace: str = ""


@dataclass(frozen=True)
class Compared:
    """A finding that takes the other results of the folder to see, and so comes after all outcomes."""

    input: Input
    finding: Finding


Event = Advanced | Logged | Outcome | Compared
Tell = Callable[[Event], None]


def attempt(job: Job, allowance: Allowance, tell: Tell, map_tiles: TileMapper = on_threads) -> None:
    """Tell of the job's progress and messages, and last of its outcome."""
    thread = threading.get_ident()

    def divert(record: logging.LogRecord) -> bool:
        if allowance.threads == 1 and record.thread != thread:
            return True  # A cluster's worker runs several jobs at once.
        tell(Logged(job.input, record.levelno, record.getMessage()))
        return False

    logger.addFilter(divert)
    try:
        report, new = unmix_file(job, allowance, lambda share: tell(Advanced(job.input, share)), map_tiles)
        outcome = Outcome(job.input, "done" if new else "kept", report)
    except TooLargeError:
        outcome = Outcome(job.input, "too large")
    except Exception as error:
        outcome = Outcome(job.input, "failed", error=_named(error, job), trace=traceback.format_exc())
    finally:
        logger.removeFilter(divert)
    tell(outcome)


def lost(job: Job) -> Outcome:
    """The outcome of a job whose process died."""
    cause = "the process that was unmixing it died, perhaps for lack of memory"
    remedy = "Run again with --resume and a lower --memory."
    return Outcome(job.input, "failed", error=UnmixError(f"{job.input}: {cause}. {remedy}"))


def _named(error: Exception, job: Job) -> UnmixError:
    """A copy, without the traceback that would keep the job's arrays alive."""
    if isinstance(error, UnmixError):
        return type(error)(str(error).replace(f"{job.input.path}:", f"{job.input}:", 1))
    return UnmixError(f"{job.input}: {explained(error)}")
