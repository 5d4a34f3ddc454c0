"""Runs jobs on a Dask cluster. Workers write; only this machine, once it has looked, removes."""

import collections
import contextlib
import dataclasses
import functools
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import BackendUnavailableError, import_extra
from ..formats import container
from . import batch, jobs
from .keeping import Claims, Kept, Original
from .outcome import Outcome, Progress, reported
from .plan import MISSING, Job, folded, is_sink
from .settings import Settings

_CONNECT_SECONDS = 15
_LOGGERS = ("distributed", "tornado", "asyncio")


class _Proof(NamedTuple):
    """The checksums of an input and an output that a worker has verified against each other."""

    source: int
    target: int


def run(
    action: str,
    planned: Sequence[Job],
    settings: Settings,
    address: str,
    claims: Claims,
    progress: Progress,
) -> None:
    """Workers read and write the files themselves, under the same absolute paths."""
    # Names that a disk may take for one need a look at each other's outputs, so they stay here.
    names = collections.Counter(_folded_target(job) for job in planned if job.target)
    local, remote = [], []
    for family in batch.families(planned, settings):
        if any(job.problem == MISSING or names[_folded_target(job)] > 1 for job in family):
            local += family
        else:
            remote.append([_absolute(job) for job in family])

    statuses = {job.source: _status(job.source) for family in remote for job in family}
    each = settings.on_threads(settings.decoding.threads or 1)
    for family, answers in _answers(functools.partial(_work, action, each), remote, address):
        results = [result for result, _ in answers]
        with reported(results, progress):
            kept = [
                _seen(job, statuses[job.source], *answer)
                for job, answer in zip(family, answers, strict=True)
            ]
            if settings.remove:
                batch.release_family(results, kept)
    batch.run_here(action, local, settings, claims, progress)


def _folded_target(job: Job) -> str:
    return folded(Path(os.path.realpath(job.target))) if job.target else ""


def _absolute(job: Job) -> Job:
    target = job.target and job.target.absolute()
    return dataclasses.replace(job, source=job.source.absolute(), target=target)


def _status(path: Path) -> os.stat_result | None:
    with contextlib.suppress(OSError):
        return path.stat()
    return None


def _proof_of(*paths: Path) -> _Proof:
    return _Proof(*(container.checksum(path.read_bytes()) for path in paths))


_Answers = list[tuple[Outcome, _Proof | None]]


def _work(action: str, settings: Settings, family: Sequence[Job]) -> _Answers:
    answers: _Answers = []
    for job in family:
        result, proof = jobs.outcome_of(job), None
        kept = jobs.run(action, job, settings, Claims(), result)
        if kept and settings.remove:
            with result.catching():
                proof = _proof_of(job.source, *kept.outputs)
                kept.verify()
        answers.append((result, proof))
    return answers


def _seen(
    job: Job, status: os.stat_result | None, result: Outcome, proof: _Proof | None
) -> Kept | None:
    """A worker's word is not enough: its folders may not be ours."""
    if result.error or not result.output or is_sink(target := Path(result.output)):
        return None
    unseen = (
        f"this machine does not see the {target} that a worker wrote; do they share that folder?"
    )
    found = _status(target)
    if not found:
        with contextlib.suppress(OSError):
            os.listdir(target.parent)  # a network disk may remember that the name was absent
        found = _status(target)
    if not found or found.st_size != result.output_bytes:
        result.fail(unseen)
    if result.error or not proof or not status:
        return None

    def verify() -> None:
        if _proof_of(job.source, target) != proof:
            raise ValueError(unseen)

    return Kept([Original(job.source, status, result)], [target], verify)


def _answers(
    work: Any, families: list[list[Job]], address: str
) -> Iterator[tuple[list[Job], _Answers]]:
    distributed = import_extra("distributed", "dask", "--scheduler")

    def lost(family: list[Job], error: BaseException) -> _Answers:
        results = list(map(jobs.outcome_of, family))
        for result in results:
            result.fail(f"the cluster did not finish it: {type(error).__name__}: {error}")
        return [(result, None) for result in results]

    with _without_logs():
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise BackendUnavailableError(f"no Dask scheduler at {address}: {error}") from error
        waiting = dict(enumerate(families))
        try:
            futures = client.map(work, families, pure=False)
            numbers = {future: number for number, future in enumerate(futures)}
            for future in distributed.as_completed(futures, loop=client.loop):
                family = waiting.pop(numbers[future])
                try:
                    answers = future.result()
                except Exception as error:  # its workers kept dying, or the scheduler went away
                    answers = lost(family, error)
                yield family, answers
        except Exception as error:
            yield from ((family, lost(family, error)) for family in waiting.values())
        finally:
            with contextlib.suppress(Exception):
                client.close()


@contextlib.contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs a traceback for each lost connection, and we report each lost file."""
    levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
    levels |= {(own := logging.getLogger("distributed.client")): own.level}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
