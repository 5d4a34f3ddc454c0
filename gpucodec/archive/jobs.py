"""Runs one job of a plan, whatever its action."""

import contextlib
from collections.abc import Iterator

from ..errors import NoHdrLayerError
from . import encoding, packing, restoring, unpacking
from .inputs import Input
from .job import Account, Action, Job
from .outcome import SKIPPED, Outcome, Progress, VideoOutcome
from .settings import Settings

_MODULES = {
    Action.ENCODE: encoding,
    Action.PACK: packing,
    Action.RESTORE: restoring,
    Action.UNPACK: unpacking,
}


def open_account(job: Job) -> Account:
    if job.action is Action.UNPACK:
        return Account(job, VideoOutcome(str(job.inputs[0].path)))
    output = str(job.outputs[0].path) if job.outputs else None
    name = output if output and job.action is Action.PACK else str(job.inputs[0].path)
    return Account(job, Outcome(name, output))


def run(account: Account, settings: Settings, progress: Progress) -> None:
    """Writes the job's outputs, and fills in its account. It removes nothing."""
    job = account.job
    source = job.inputs[0] if job.action in (Action.RESTORE, Action.UNPACK) else None
    with account.outcome.catching(), sparing_bystanders(source, account.outcome):
        if job.problem:
            raise job.problem
        if source and source.problem:
            raise ValueError(source.problem)
        _MODULES[job.action].run(account, settings, progress)


def verify(account: Account, settings: Settings) -> None:
    """Raises unless the outputs, read anew, restore the inputs."""
    _MODULES[account.job.action].verify(account, settings)


@contextlib.contextmanager
def sparing_bystanders(source: Input | None, outcome: Outcome) -> Iterator[None]:
    """Skips another program's file, where that would otherwise fail."""
    try:
        yield
    except NoHdrLayerError:
        if not source or not source.may_be_foreign:
            raise
        outcome.status = SKIPPED
        outcome.output = None
        outcome.input_bytes = 0
        outcome.note("no HDR layer; taken for another program's file")
