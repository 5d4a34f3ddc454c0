"""Runs jobs side by side on this machine's threads."""

import contextlib
import dataclasses
import functools
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait

from ..system.threads import thread_pool
from . import jobs, keeping
from .keeping import Claims, Kept
from .outcome import Outcome, Progress, reported
from .plan import Job
from .settings import Settings


def on_threads(work: Iterable[Callable[[], None]], workers: int) -> None:
    """When stopped, it lets the files in hand finish."""
    waiting = iter(work)
    if workers == 1:
        for task in waiting:
            task()
        return
    with thread_pool(workers) as pool:
        running = {pool.submit(task) for task in itertools.islice(waiting, 2 * workers)}
        while running:
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            for future in finished:
                future.result()
            running |= {pool.submit(task) for task in itertools.islice(waiting, len(finished))}


@contextlib.contextmanager
def share_threads(settings: Settings, count: int) -> Iterator[tuple[int, Settings]]:
    """How many files to have in hand at once, and the settings for each.

    One more file than there are coders can wait for the disk. The coders have threads of their
    own, since threads that take turns at computing each start on a cold core.
    """
    threads = settings.decoding.thread_count
    if count <= threads:
        files = max(1, count)
        yield files, settings.on_threads(threads // files)
        return
    with thread_pool(threads) as coders:
        yield threads + 1, dataclasses.replace(settings.on_threads(1), coders=coders)


def families(planned: Sequence[Job], settings: Settings) -> list[list[Job]]:
    """With --rm, inputs that are one file, through links, stay or go together."""
    found: dict[object, list[Job]] = {}
    for number, job in enumerate(planned):
        found.setdefault(os.path.realpath(job.source) if settings.remove else number, []).append(
            job
        )
    return list(found.values())


def release_family(results: Sequence[Outcome], kept: Sequence[Kept | None]) -> None:
    if not (failed := [result for result in results if result.error]):
        keeping.release([each for each in kept if each])
    for result in results:
        if failed and not result.error:
            result.fail(f"not removed, as it is the same file as {failed[0].input}, which failed")


def run_here(
    action: str, planned: Sequence[Job], settings: Settings, claims: Claims, progress: Progress
) -> None:
    def run(family: Sequence[Job], each: Settings) -> None:
        results = list(map(jobs.outcome_of, family))
        with reported(results, progress):
            pairs = zip(family, results, strict=True)
            kept = [jobs.run(action, job, each, claims, result) for job, result in pairs]
            if settings.remove:
                release_family(results, kept)

    groups = families(planned, settings)
    with share_threads(settings, len(groups)) as (workers, each):
        on_threads((functools.partial(run, family, each) for family in groups), workers)
