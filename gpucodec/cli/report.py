"""Runs a batch command's jobs, and prints a progress bar followed by a summary table or JSON."""

import contextlib
import dataclasses
import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TextIO

import typer
from rich.filesize import decimal

from ..archive import cluster, inputs, runner
from ..archive.inputs import Found
from ..archive.job import DONE, EXTRA, FAILED, INEXACT, SKIPPED, Outcome, VideoOutcome
from ..archive.paths import STDIO
from ..archive.plan import Plan
from ..archive.settings import Settings
from ..codec.selfcheck import open_backend
from ..errors import Error
from .terminal import complain, emit, is_terminal, print_rows, say

_STATUSES = (DONE, SKIPPED, FAILED, INEXACT)
_PAST_TENSE = {"encode": "encoded", "decode": "decoded", "verify": "verified"}
_REMEDIES = {
    inputs.FOLDER_LINKS: "give a link as an input to follow it",
    inputs.FLOAT_FILES: "encode them with --profile exact, or rounded with --lossy",
    inputs.PNG_FILES: 'encode them with --include "*.png"',
    inputs.LEFTOVERS: "a run is writing them, or was killed while it did",
    inputs.SET_ASIDE: "if that run was killed, run it again, which puts them back",
}
_EXIT_INTERRUPTED = 130

if TYPE_CHECKING:
    from rich.progress import Progress


class ReportStyle(NamedTuple):
    """Where a report is printed, and which parts it includes."""

    file: TextIO | None
    as_json: bool
    has_table: bool  # also enables the progress bar
    has_notes: bool


def _is_successful_video(outcome: Outcome) -> bool:
    """Returns whether the outcome is a successful video's, whose frames are counted instead."""
    return isinstance(outcome, VideoOutcome) and outcome.status == DONE


class Report:
    """Prints the progress of a command, and then its outcomes."""

    def __init__(
        self,
        action: str,
        total: int,
        passed_over: dict[str, list[Path]],
        style: ReportStyle,
        takes_floats: bool,
    ) -> None:
        self._takes_floats = takes_floats
        self._action = action
        self._total = total
        self._passed_over = passed_over
        self._file = style.file
        self._as_json = style.as_json
        self._has_table = style.has_table and not style.as_json
        self._has_notes = style.has_notes and not style.as_json
        self._outcomes: list[Outcome] = []
        self._bar: Progress | None = None
        self._start = time.perf_counter()

    def __enter__(self) -> Self:
        if self._has_table and is_terminal(sys.stderr):
            from rich import console, progress

            self._bar = progress.Progress(
                progress.SpinnerColumn(),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                "pictures in",
                progress.TimeElapsedColumn(),
                "with",
                progress.TimeRemainingColumn(),
                "left",
                console=console.Console(stderr=True, markup=False, emoji=False, highlight=False),
                transient=True,
                redirect_stdout=False,
            )
            # With no total the bar pulses, which shows activity while a single large picture is
            # coded.
            self._task = self._bar.add_task("", total=self._total if self._total > 1 else None)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def expect(self, more: int) -> None:
        self._total += more
        if self._bar:
            self._bar.update(self._task, total=self._total)

    def advance(self) -> None:
        if self._bar and not self._bar.finished:
            self._bar.advance(self._task)

    def add(self, outcome: Outcome) -> None:
        if not _is_successful_video(outcome):
            self.advance()
        elif not outcome.notes and not outcome.removed:
            return
        self._outcomes.append(outcome)
        if outcome.error:
            complain(f"{outcome.input}: {outcome.error}")
        elif outcome.status in (INEXACT, EXTRA):  # printed even with --quiet
            complain(f"{outcome.input}: {'; '.join(outcome.notes)}")
        elif self._has_notes:
            file = sys.stderr if self._bar and is_terminal(self._file) else self._file
            for note in outcome.notes:
                say(f"{outcome.input}: {note}", file)

    @property
    def outcomes(self) -> list[Outcome]:
        return list(self._outcomes)

    def finish(self, is_complete: bool = True) -> int:
        """Prints the summary, and returns the exit status."""
        counted = [outcome for outcome in self._outcomes if not _is_successful_video(outcome)]
        succeeded = [outcome for outcome in counted if not outcome.error]
        statuses = [outcome.status for outcome in counted]
        summary: dict[str, Any] = {name: statuses.count(name) for name in _STATUSES}
        summary |= {EXTRA: statuses.count(EXTRA)} if EXTRA in statuses else {}
        summary["removed"] = sum(outcome.removed for outcome in self._outcomes)
        for name in ("input_bytes", "output_bytes"):
            summary[name] = sum(getattr(outcome, name) for outcome in succeeded)
        summary["passed_over"] = sum(map(len, self._passed_over.values()))
        summary["seconds"] = round(time.perf_counter() - self._start, 3)
        if self._as_json:
            ordered = sorted(self._outcomes, key=lambda outcome: outcome.input)
            files = [dataclasses.asdict(outcome) for outcome in ordered]
            emit(json.dumps({"files": files, "summary": summary}, indent=2), self._file)
        elif succeeded and self._has_table:
            print_rows(self._table(summary, succeeded), self._file)
        self._print_skipped_files()
        verified_nothing = self._action == "verify" and summary[SKIPPED] == len(counted)
        if is_complete and (verified_nothing or not self._outcomes):
            search = "folders are searched for .jpg, .jpeg and .mkv files with an HDR layer"
            if self._action == "encode":
                search = inputs.describe_search(self._takes_floats)
            complain(f"found nothing to {self._action}; {search}")
        is_inexact = self._action == "verify" and summary[INEXACT] > 0
        return int(summary[FAILED] > 0 or verified_nothing or is_inexact)

    def _print_skipped_files(self) -> None:
        for reason, paths in self._passed_over.items() if self._has_notes else ():
            remedy = f"; {_REMEDIES[reason]}" if reason in _REMEDIES else ""
            say(f"passed over {reason}: {len(paths)}, such as {min(paths)}{remedy}", self._file)

    def _table(self, summary: dict[str, Any], succeeded: list[Outcome]) -> list[tuple[str, object]]:
        rows: list[tuple[str, object]] = [(_PAST_TENSE[self._action], summary[DONE])]
        rows += [
            (name, summary[name])
            for name in (*_STATUSES[1:], EXTRA, "removed")
            if summary.get(name)
        ]
        is_one_output = len({outcome.output for outcome in succeeded}) == 1 and succeeded[0].output
        if is_one_output and self._action != "verify":
            rows.append(("output", succeeded[0].output))
        before = summary["input_bytes"]
        after = summary["output_bytes"]
        if self._action == "encode" and before:
            rows += [("originals", decimal(before)), ("as JPEG", decimal(after))]
            change = f"{decimal(abs(before - after))} ({abs(1 - after / before):.1%})"
            rows.append(("saved" if after <= before else "grew by", change))
        elif before:
            rows += [("as JPEG", decimal(before)), ("restored", decimal(after))]
        return [*rows, ("time", f"{summary['seconds']:.2f} s")]


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    """Turns Ctrl-C into a short message and exit status 130."""
    try:
        yield
    except KeyboardInterrupt:
        complain("interrupted; every file written is complete, and the same command resumes")
        raise typer.Exit(_EXIT_INTERRUPTED) from None


def run_and_report(
    command: str,
    plan: Plan,
    listing: Found,
    settings: Settings,
    scheduler: str | None,
    as_json: bool,
    is_quiet: bool,
    further: Callable[[list[Outcome]], Iterable[Outcome]] = lambda _: (),
) -> int:
    """Runs the jobs, prints the report and returns the exit status.

    `further` is called with all the outcomes at the end, and may return more to add to the report.
    """
    total = sum(len(job.inputs) for job in plan)
    style = _report_style(plan, as_json, is_quiet)
    report = Report(command, total, listing.passed_over, style, settings.takes_floats)
    try:
        with report:
            if scheduler:
                cluster.run(plan, settings, scheduler, report)
            else:
                open_backend(settings.decoding)  # report a missing backend once, not for each file
                runner.run_plan(plan, settings, report)
            for outcome in further(report.outcomes):
                report.add(outcome)
    except Error as error:
        report.finish(is_complete=False)
        complain(str(error))
        return 1
    except KeyboardInterrupt:
        report.finish(is_complete=False)
        raise
    return report.finish()


def _report_style(plan: Plan, as_json: bool, is_quiet: bool) -> ReportStyle:
    """Chooses the report's stream and detail, so that it never mixes with piped output."""
    is_piped_out = any(output.path == STDIO for job in plan for output in job.outputs)
    is_piped_in = any(each.path == STDIO for job in plan if job.outputs for each in job.inputs)
    has_table = not (is_piped_out or is_piped_in or is_quiet)
    return ReportStyle(sys.stderr if is_piped_out else sys.stdout, as_json, has_table, not is_quiet)
