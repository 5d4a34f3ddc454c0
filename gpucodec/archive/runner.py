"""Runs a plan of jobs on local threads, and dispatches each job to the module for its action."""

import contextlib
import functools
from collections.abc import Iterator, Sequence

from ..errors import NoHdrLayerError
from . import copy_video, decode, decode_video, encode, encode_video, removal
from .inputs import Input
from .job import SKIPPED, Action, Job, JobResult, Outcome, Progress, VideoOutcome, reported
from .settings import Settings, on_threads, share_threads

_MODULES = {
    Action.ENCODE: encode,
    Action.PACK: encode_video,
    Action.COPY: copy_video,
    Action.RESTORE: decode,
    Action.UNPACK: decode_video,
}


def run_plan(plan: Sequence[Job], settings: Settings, progress: Progress) -> None:
    """Runs every job, and deletes the verified inputs if --rm was given.

    Pictures are processed in parallel. Videos run one at a time, since each uses all the threads.
    """

    def run_group(group: Sequence[Job], each: Settings) -> None:
        job_results = list(map(new_job_result, group))
        with reported((o for job_result in job_results for o in job_result.outcomes), progress):
            for job_result in job_results:
                run_job(job_result, each, progress)
            if settings.remove:
                removal.remove_verified(
                    job_results, lambda job_result: verify_job(job_result, each)
                )

    pictures: list[list[Job]] = []
    videos: list[list[Job]] = []
    for group in removal.families(plan, settings.remove):
        (videos if any(job.is_video for job in group) else pictures).append(group)
    with share_threads(settings, len(pictures)) as (workers, each):
        work = (functools.partial(run_group, group, each) for group in pictures)
        on_threads(work, workers)
    for group in videos:
        run_group(group, settings)


def new_job_result(job: Job) -> JobResult:
    if job.action is Action.UNPACK:
        return JobResult(job, VideoOutcome(str(job.inputs[0].path)))
    output = str(job.outputs[0].path) if job.outputs else None
    name = (
        output if output and job.action in (Action.PACK, Action.COPY) else str(job.inputs[0].path)
    )
    return JobResult(job, Outcome(name, output))


def run_job(job_result: JobResult, settings: Settings, progress: Progress) -> None:
    """Writes a job's outputs, and records the result or error in `job_result`. Deletes nothing."""
    job = job_result.job
    source = job.inputs[0] if job.action in (Action.RESTORE, Action.UNPACK) else None
    with job_result.outcome.catching(), skipping_foreign_files(source, job_result.outcome):
        if job.problem:
            raise job.problem
        if source and source.problem:
            raise ValueError(source.problem)
        _MODULES[job.action].run(job_result, settings, progress)


def verify_job(job_result: JobResult, settings: Settings) -> None:
    """Reads a job's outputs back from disk, and raises an error unless they restore the inputs."""
    _MODULES[job_result.job.action].verify(job_result, settings)


@contextlib.contextmanager
def skipping_foreign_files(source: Input | None, outcome: Outcome) -> Iterator[None]:
    """Marks another program's JPEG or video as skipped, instead of failing for its lack of HDR."""
    try:
        yield
    except NoHdrLayerError:
        if not source or not source.may_be_foreign:
            raise
        outcome.status = SKIPPED
        outcome.output = None
        outcome.input_bytes = 0
        outcome.note("no HDR layer; assumed to be another program's file")
