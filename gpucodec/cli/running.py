"""Runs the plan of encode, decode or verify, and connects it to the report."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator

import typer

from ..archive import batch, cluster
from ..archive.inputs import Found
from ..archive.outcome import Outcome
from ..archive.places import STDIO
from ..archive.plan import Plan
from ..archive.settings import Settings
from ..engine.opening import open_backend
from ..errors import Error
from .report import Manner, Report
from .terminal import complain

_INTERRUPTED = 130


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        complain("interrupted; every file written is whole, and the same command carries on")
        raise typer.Exit(_INTERRUPTED) from None


def run(
    command: str,
    plan: Plan,
    listing: Found,
    settings: Settings,
    scheduler: str | None,
    as_json: bool,
    is_quiet: bool,
    further: Callable[[list[Outcome]], Iterable[Outcome]] = lambda _: (),
) -> int:
    """Returns the exit status. `further` is given the outcomes at the end, and may add some."""
    total = sum(len(job.inputs) for job in plan)
    manner = _manner(plan, as_json, is_quiet)
    report = Report(command, total, listing.passed_over, manner, settings.takes_floats)
    try:
        with report:
            if scheduler:
                cluster.run(plan, settings, scheduler, report)
            else:
                open_backend(settings.decoding)  # one message, and not one for each file
                batch.run(plan, settings, report)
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


def _manner(plan: Plan, as_json: bool, is_quiet: bool) -> Manner:
    is_piped_out = any(output.path == STDIO for job in plan for output in job.outputs)
    is_piped_in = any(each.path == STDIO for job in plan if job.outputs for each in job.inputs)
    has_table = not (is_piped_out or is_piped_in or is_quiet)
    return Manner(sys.stderr if is_piped_out else sys.stdout, as_json, has_table, not is_quiet)
