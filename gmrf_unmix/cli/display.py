"""What `run` shows of its jobs: reports on standard output, and all else on standard error."""

import json
import logging
from collections import Counter
from collections.abc import Sequence

from gmrf_unmix.batch.attempt import Advanced, Compared, Event, Logged, Outcome
from gmrf_unmix.batch.record import INDEX, SUMMARY
from gmrf_unmix.cli.common import logger, print_error, say, write_line
from gmrf_unmix.cli.progress import Progress
from gmrf_unmix.cli.tally import Tally
from gmrf_unmix.errors import SettingsError
from gmrf_unmix.jobs.outputs import report_path
from gmrf_unmix.jobs.request import Input, Job
from gmrf_unmix.model.finding import Finding, log
from gmrf_unmix.model.text import counted
from gmrf_unmix.report.terminal import headline, in_a_line, numbers


class Display:
    """Call it with each event of the `jobs`, and then `conclude`. Of several inputs, each gets one line."""

    def __init__(self, progress: Progress, jobs: Sequence[Job], *, as_json: bool) -> None:
        self.output_error: OSError | None = None
        self._progress, self._as_json = progress, as_json
        self._jobs, self._total = {job.input: job for job in jobs}, len(jobs)
        self._strict = jobs[0].request.strict
        self._records = [jobs[0].out / name for name in (SUMMARY, *[INDEX] * jobs[0].request.html)]
        self._statuses: dict[Input, str] = {}
        self._counts: Counter[str] = Counter()
        self._warned: set[Input] = set()
        self._under_way: dict[Input, float] = {}
        self._said: set[str] = set()
        self._tally = Tally()

    def __call__(self, event: Event) -> None:
        match event:
            case Advanced():
                self._under_way[event.input] = event.share
                self._update()
            case Logged():
                self._say(event)
            case Compared():
                self._found(event.input, [event.finding])
            case Outcome():
                self._finish(event)

    @property
    def failed(self) -> int:
        return self._counts["failed"] + self._strict * len(self._warned)

    def conclude(self) -> None:
        log(self._tally.findings(self._total))
        refused = self._warned if self._strict else set()
        if refused:
            print_error(
                f"--strict counts {counted(len(refused), 'input')} with warnings as failed. The results were written.",
                "",
            )
        if self._total > 1:
            counts = Counter(status for source, status in self._statuses.items() if source not in refused)
            text = "%d done, %d up to date, %d failed. See %s."
            logger.info(text, counts["done"], counts["kept"], self.failed, " and ".join(map(str, self._records)))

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
        self._statuses[source] = outcome.status
        self._counts[outcome.status] += 1
        self._under_way.pop(source, None)
        if error:
            print_error(self._about(source, str(error)), outcome.trace)
        status = "up to date" if outcome.status == "kept" else outcome.status
        if self._total > 1:
            details = f", {in_a_line(report)}" if report else ""
            self._update(f"[{self._counts.total()}/{self._total}] {source}: {status}{details}")
        elif outcome.status == "kept":
            say(logging.INFO, f"{source}: {status}")
        if not report:
            return

        in_full = not self._as_json and logger.isEnabledFor(logging.INFO if self._total == 1 else logging.DEBUG)
        if self._as_json:
            self._print(json.dumps(report))
        if in_full and outcome.status == "done":
            self._print(headline(report, report_path(self._jobs[source]).parent))
        self._found(source, [Finding(**each) for each in report["findings"]])
        if in_full:
            self._print("\n" + numbers(report, verbose=logger.isEnabledFor(logging.DEBUG)) + "\n" * (self._total > 1))

    def _found(self, source: Input, findings: Sequence[Finding]) -> None:
        for each in findings:
            if each.level == "warning":
                self._warned.add(source)
            if self._total == 1:
                log([each])
            else:
                self._tally.add(str(source), each)

    def _update(self, news: str = "") -> None:
        done = self._counts.total() + sum(self._under_way.values())
        self._progress.update(done, skipped=self._counts["kept"] + self._counts["failed"], news=news)

    def _about(self, source: Input, text: str) -> str:
        return text if self._total == 1 or text.startswith(f"{source}:") else f"{source}: {text}"

    def _print(self, text: str) -> None:
        with self._progress.hidden():
            error = write_line(text)
        if error and not isinstance(error, BrokenPipeError):  # A reader that has seen enough is no failure.
            self.output_error = error
