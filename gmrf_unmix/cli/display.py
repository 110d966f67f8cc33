"""What `run` shows of its jobs: reports on standard output, and all else on standard error."""

import json
import logging
from collections import Counter

from gmrf_unmix.batch.attempt import Advanced, Event, Logged, Outcome
from gmrf_unmix.cli.common import logger, print_error, say, write_line
from gmrf_unmix.cli.progress import Progress
from gmrf_unmix.errors import SettingsError
from gmrf_unmix.jobs.request import Input
from gmrf_unmix.model.finding import Finding, log
from gmrf_unmix.report.document import Report


class Display:
    """Call it with each event of a run of `total` inputs."""

    def __init__(self, progress: Progress, total: int, *, as_json: bool) -> None:
        self.counts: Counter[str] = Counter()
        self.output_error: OSError | None = None
        self._progress, self._total, self._as_json = progress, total, as_json
        self._under_way: dict[Input, float] = {}
        self._said: set[str] = set()

    def __call__(self, event: Event) -> None:
        match event:
            case Advanced():
                self._under_way[event.input] = event.share
                self._update()
            case Logged():
                self._say(event)
            case Outcome():
                self._finish(event)

    def _say(self, event: Logged) -> None:
        """Notes such as that on compiling come from every worker, and are not about one input."""
        text = self._about(event.input, event.text) if event.level >= logging.WARNING else event.text
        if text not in self._said:
            self._said.add(text)
            say(event.level, text)

    def _finish(self, outcome: Outcome) -> None:
        source, report, error = outcome.input, outcome.report, outcome.error
        if isinstance(error, SettingsError):
            raise error
        self.counts[outcome.status] += 1
        self._under_way.pop(source, None)
        if error:
            print_error(self._about(source, str(error)), outcome.trace)
        if report and self._as_json:
            self._print(json.dumps(report))
        if report and outcome.status == "done":
            if not self._as_json and logger.isEnabledFor(logging.INFO):
                self._print(_table(report) + "\n" * (self._total > 1))
            log((Finding(**each) for each in report["findings"]), source if self._total > 1 else None)
        status = "up to date" if outcome.status == "kept" else outcome.status
        if self._total > 1:
            self._update(f"[{self.counts.total()}/{self._total}] {source}: {status}")
        elif outcome.status == "kept":
            say(logging.INFO, f"{source}: {status}")

    def _update(self, news: str = "") -> None:
        done = self.counts.total() + sum(self._under_way.values())
        self._progress.update(done, skipped=self.counts["kept"] + self.counts["failed"], news=news)

    def _about(self, source: Input, text: str) -> str:
        return text if self._total == 1 or text.startswith(f"{source}:") else f"{source}: {text}"

    def _print(self, text: str) -> None:
        with self._progress.hidden():
            error = write_line(text)
        if error and not isinstance(error, BrokenPipeError):  # A reader that has seen enough is no failure.
            self.output_error = error


def _table(report: Report) -> str:
    from rich.console import Console

    from gmrf_unmix.report.terminal import print_report

    console = Console(highlight=False)
    with console.capture() as captured:  # Left to itself, rich ends the program at a closed pipe.
        print_report(report, console)
    return captured.get().rstrip("\n")
