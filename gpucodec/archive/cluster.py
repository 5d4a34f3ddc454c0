"""Runs a plan of jobs on a Dask cluster.

Workers write the outputs. Only the client deletes inputs, after checking the outputs itself.
"""

import contextlib
import functools
import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import xxhash

from ..errors import BackendUnavailableError, import_extra
from . import removal, runner
from .job import Job, JobResult, Outcome, Progress, reported
from .paths import is_sink
from .settings import Settings

_CONNECT_SECONDS = 15
_LOGGERS = ("distributed", "tornado", "asyncio")
_READ_BYTES = 1 << 22


class _WorkerResult(NamedTuple):
    """The result that a Dask worker returns for one job."""

    job_result: JobResult
    frames: list[Outcome]  # one outcome for each frame of a decoded video
    sizes: dict[Path, int]  # the size of each output, in bytes
    checksums: list[int]  # of the inputs and outputs that the worker has verified


class _JobGroup:
    """Wraps jobs that share an input file, so that Dask treats the list as one opaque argument."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs = jobs


@dataclass
class _OutcomeCollector:
    """A `Progress` implementation that stores a worker's outcomes, to be sent to the client."""

    outcomes: list[Outcome] = field(default_factory=list)

    def expect(self, more: int) -> None:
        pass

    def advance(self) -> None:
        pass

    def add(self, outcome: Outcome) -> None:
        self.outcomes.append(outcome)


def run(plan: Sequence[Job], settings: Settings, address: str, progress: Progress) -> None:
    """Runs the jobs on the Dask cluster at `address`, and reports their outcomes to `progress`.

    Workers read and write the files themselves, under the same absolute paths as the client.
    """
    families = removal.families(list(map(_with_absolute_paths, plan)), settings.remove)
    statuses = {
        each.path: _stat_or_none(each.path)
        for group in families
        for job in group
        for each in job.inputs
    }
    work = functools.partial(_run_on_worker, settings.on_threads(settings.decoding.threads or 1))
    for worker_results in _run_groups(work, families, address):
        job_results = [worker_result.job_result for worker_result in worker_results]
        with reported((o for job_result in job_results for o in job_result.outcomes), progress):
            for worker_result in worker_results:
                progress.expect(max(len(worker_result.frames) - 1, 0))
                for outcome in worker_result.frames:
                    progress.add(outcome)
                _check_visible_to_client(worker_result, statuses)
            if settings.remove:
                removal.remove_verified(
                    job_results, functools.partial(_check_checksums, worker_results)
                )


def _with_absolute_paths(job: Job) -> Job:
    inputs = tuple(replace(each, path=each.path.absolute()) for each in job.inputs)
    outputs = tuple(replace(each, path=each.path.absolute()) for each in job.outputs)
    return replace(job, inputs=inputs, outputs=outputs)


def _stat_or_none(path: Path) -> os.stat_result | None:
    with contextlib.suppress(OSError):
        return path.stat()
    return None


def _checksums_of(job_result: JobResult) -> list[int]:
    """Returns the XXH3 checksum of each of a job's inputs and outputs."""
    checksums = []
    for path in (*(each.path for each in job_result.covered), *sorted(job_result.written.values())):
        with path.open("rb") as file:
            digest = xxhash.xxh3_64()
            while piece := file.read(_READ_BYTES):
                digest.update(piece)
        checksums.append(digest.intdigest())
    return checksums


def _run_on_worker(settings: Settings, group: _JobGroup) -> list[_WorkerResult]:
    """Runs a group of jobs on a worker. With --rm, also verifies and checksums the outputs."""
    worker_results = []
    for job in group.jobs:
        job_result = runner.new_job_result(job)
        frames = _OutcomeCollector()
        sizes = {}
        checksums = []
        runner.run_job(job_result, settings, frames)
        verification = Outcome("")
        with verification.catching():
            sizes = {p: p.stat().st_size for p in job_result.written.values() if not is_sink(p)}
            if job_result.covered and settings.remove:
                checksums = _checksums_of(job_result)
                runner.verify_job(job_result, settings)
        if verification.error:
            job_result.fail(verification.error)
        worker_results.append(_WorkerResult(job_result, frames.outcomes, sizes, checksums))
    return worker_results


def _not_visible_message(path: Path) -> str:
    return f"this machine does not see the {path} that a worker saw; do they share that folder?"


def _check_visible_to_client(
    worker_result: _WorkerResult, statuses: dict[Path, os.stat_result | None]
) -> None:
    """Fails a job unless the client can see the files that the worker wrote and read.

    A worker's report is not enough, because the worker may not share the client's file system.
    """
    job_result = worker_result.job_result
    for path, size in worker_result.sizes.items():
        if not path.exists():
            with contextlib.suppress(OSError):
                os.listdir(path.parent)  # a network file system may have cached the name as missing
        if not (seen := _stat_or_none(path)) or seen.st_size != size:
            return job_result.fail(_not_visible_message(path))
    for number, covered in enumerate(job_result.covered):
        if not (status := statuses[covered.path]):
            return job_result.fail(_not_visible_message(covered.path))
        job_result.covered[number] = covered._replace(status=status)


def _check_checksums(worker_results: Sequence[_WorkerResult], job_result: JobResult) -> None:
    """Raises ValueError unless the job's files have the checksums that the worker verified."""
    (checksums,) = (
        worker_result.checksums
        for worker_result in worker_results
        if worker_result.job_result is job_result
    )
    if _checksums_of(job_result) != checksums:
        raise ValueError(_not_visible_message(min(job_result.written.values())))


def _run_groups(
    work: Any, families: list[list[Job]], address: str
) -> Iterator[list[_WorkerResult]]:
    """Submits each group of jobs to the cluster, and yields the results as the groups finish."""
    distributed = import_extra("distributed", "dask", "--scheduler")

    def failed_results(group: list[Job], error: BaseException) -> list[_WorkerResult]:
        job_results = list(map(runner.new_job_result, group))
        for job_result in job_results:
            job_result.fail(f"the cluster did not finish this job: {type(error).__name__}: {error}")
        return [_WorkerResult(job_result, [], {}, []) for job_result in job_results]

    with _without_logs():
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise BackendUnavailableError(f"no Dask scheduler at {address}: {error}") from error
        waiting = dict(enumerate(families))
        try:
            # Dask would search a bare list for tasks, and a video job has thousands of entries.
            futures = client.map(work, [_JobGroup(group) for group in families], pure=False)
            numbers = {future: number for number, future in enumerate(futures)}
            for future in distributed.as_completed(futures, loop=client.loop):
                group = waiting.pop(numbers[future])
                try:
                    worker_results = future.result()
                except Exception as error:  # the workers kept dying, or the scheduler went away
                    worker_results = failed_results(group, error)
                yield worker_results
        except Exception as error:
            yield from (failed_results(group, error) for group in waiting.values())
        finally:
            with contextlib.suppress(Exception):
                client.close()


@contextlib.contextmanager
def _without_logs() -> Iterator[None]:
    """Temporarily silences Dask's loggers.

    Dask logs a traceback for each lost connection, but the report already names each failed file.
    """
    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    levels |= {(client_logger := logging.getLogger("distributed.client")): client_logger.level}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
