"""Runs a plan on a Dask cluster. Workers write; only this machine, once it has looked, removes."""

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
_BYTES_AT_ONCE = 1 << 22


class _Answer(NamedTuple):
    """What a worker reports of one job."""

    job_result: JobResult
    frames: list[Outcome]  # of a video that was unpacked
    sizes: dict[Path, int]  # of the outputs
    proof: list[int]  # the checksums of the inputs and outputs that the worker has verified


class _Family:
    """Jobs that share an input, and their answers so far."""

    def __init__(self, members: Sequence[Job]) -> None:
        self.jobs = members


@dataclass
class _Collector:
    """Keeps what a worker would report."""

    outcomes: list[Outcome] = field(default_factory=list)

    def expect(self, more: int) -> None:
        pass

    def advance(self) -> None:
        pass

    def add(self, outcome: Outcome) -> None:
        self.outcomes.append(outcome)


def run(plan: Sequence[Job], settings: Settings, address: str, progress: Progress) -> None:
    """Workers read and write the files themselves, under the same absolute paths."""
    families = removal.families(list(map(_absolute, plan)), settings.remove)
    statuses = {
        each.path: _status(each.path)
        for family in families
        for job in family
        for each in job.inputs
    }
    work = functools.partial(_work, settings.on_threads(settings.decoding.threads or 1))
    for answers in _answers(work, families, address):
        job_results = [answer.job_result for answer in answers]
        with reported((o for job_result in job_results for o in job_result.outcomes), progress):
            for answer in answers:
                progress.expect(max(len(answer.frames) - 1, 0))
                for outcome in answer.frames:
                    progress.add(outcome)
                _check_seen(answer, statuses)
            if settings.remove:
                removal.remove_verified(job_results, functools.partial(_check_proof, answers))


def _absolute(job: Job) -> Job:
    inputs = tuple(replace(each, path=each.path.absolute()) for each in job.inputs)
    outputs = tuple(replace(each, path=each.path.absolute()) for each in job.outputs)
    return replace(job, inputs=inputs, outputs=outputs)


def _status(path: Path) -> os.stat_result | None:
    with contextlib.suppress(OSError):
        return path.stat()
    return None


def _proof_of(job_result: JobResult) -> list[int]:
    proof = []
    for path in (*(each.path for each in job_result.covered), *sorted(job_result.written.values())):
        with path.open("rb") as file:
            digest = xxhash.xxh3_64()
            while piece := file.read(_BYTES_AT_ONCE):
                digest.update(piece)
        proof.append(digest.intdigest())
    return proof


def _work(settings: Settings, family: _Family) -> list[_Answer]:
    answers = []
    for job in family.jobs:
        job_result = runner.new_job_result(job)
        frames = _Collector()
        sizes = {}
        proof = []
        runner.run_job(job_result, settings, frames)
        verdict = Outcome("")
        with verdict.catching():
            sizes = {p: p.stat().st_size for p in job_result.written.values() if not is_sink(p)}
            if job_result.covered and settings.remove:
                proof = _proof_of(job_result)
                runner.verify_job(job_result, settings)
        if verdict.error:
            job_result.fail(verdict.error)
        answers.append(_Answer(job_result, frames.outcomes, sizes, proof))
    return answers


def _unseen(path: Path) -> str:
    return f"this machine does not see the {path} that a worker saw; do they share that folder?"


def _check_seen(answer: _Answer, statuses: dict[Path, os.stat_result | None]) -> None:
    """Fails a job unless this machine sees the files that the worker wrote and read.

    A worker's word is not enough: its folders may not be ours.
    """
    job_result = answer.job_result
    for path, size in answer.sizes.items():
        if not path.exists():
            with contextlib.suppress(OSError):
                os.listdir(path.parent)  # a network disk may remember that the name was absent
        if not (seen := _status(path)) or seen.st_size != size:
            return job_result.fail(_unseen(path))
    for number, covered in enumerate(job_result.covered):
        if not (status := statuses[covered.path]):
            return job_result.fail(_unseen(covered.path))
        job_result.covered[number] = covered._replace(status=status)


def _check_proof(answers: Sequence[_Answer], job_result: JobResult) -> None:
    (proof,) = (answer.proof for answer in answers if answer.job_result is job_result)
    if _proof_of(job_result) != proof:
        raise ValueError(_unseen(min(job_result.written.values())))


def _answers(work: Any, families: list[list[Job]], address: str) -> Iterator[list[_Answer]]:
    distributed = import_extra("distributed", "dask", "--scheduler")

    def lost(family: list[Job], error: BaseException) -> list[_Answer]:
        job_results = list(map(runner.new_job_result, family))
        for job_result in job_results:
            job_result.fail(f"the cluster did not finish it: {type(error).__name__}: {error}")
        return [_Answer(job_result, [], {}, []) for job_result in job_results]

    with _without_logs():
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise BackendUnavailableError(f"no Dask scheduler at {address}: {error}") from error
        waiting = dict(enumerate(families))
        try:
            # Dask would search a bare list for tasks, and a video's has thousands of entries.
            futures = client.map(work, [_Family(family) for family in families], pure=False)
            numbers = {future: number for number, future in enumerate(futures)}
            for future in distributed.as_completed(futures, loop=client.loop):
                family = waiting.pop(numbers[future])
                try:
                    answers = future.result()
                except Exception as error:  # its workers kept dying, or the scheduler went away
                    answers = lost(family, error)
                yield answers
        except Exception as error:
            yield from (lost(family, error) for family in waiting.values())
        finally:
            with contextlib.suppress(Exception):
                client.close()


@contextlib.contextmanager
def _without_logs() -> Iterator[None]:
    """Silences Dask's loggers for a while.

    Dask logs a traceback for each lost connection, and we report each lost file.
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
