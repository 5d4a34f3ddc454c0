"""Runs jobs side by side: on this machine's threads, or on a Dask cluster."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait

from ..errors import BackendUnavailableError, import_extra
from ..system.threads import thread_pool
from . import jobs
from .jobs import Settings
from .outcome import Outcome
from .plan import Job

Outcomes = Generator[Outcome, None, None]
_CONNECT_SECONDS = 15


def on_threads(work: Iterable[Callable[[], Outcome]], workers: int) -> Outcomes:
    """Outcomes as they come. When stopped, it lets the files in hand finish."""
    waiting = iter(work)
    if workers == 1:
        yield from (task() for task in waiting)
        return
    with thread_pool(workers) as pool:
        running = {pool.submit(task) for task in itertools.islice(waiting, 2 * workers)}
        while running:
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            running |= {pool.submit(task) for task in itertools.islice(waiting, len(finished))}
            yield from (future.result() for future in finished)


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


def run_here(action: str, planned: Sequence[Job], settings: Settings) -> Outcomes:
    with share_threads(settings, len(planned)) as (workers, each):
        work = (functools.partial(jobs.run, action, job, each) for job in planned)
        yield from on_threads(work, workers)


def run_on_cluster(
    action: str, planned: Sequence[Job], settings: Settings, address: str
) -> Outcomes:
    """Workers read and write the files themselves, under the same absolute paths."""
    distributed = import_extra("distributed", "dask", "--scheduler")
    each = settings.on_threads(settings.decoding.threads or 1)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendUnavailableError(f"no Dask scheduler at {address}: {error}") from error
    with client:
        absolute = [
            dataclasses.replace(
                job, source=job.source.absolute(), target=job.target and job.target.absolute()
            )
            for job in planned
        ]
        work = functools.partial(jobs.run, action, settings=each)
        owners = dict(zip(client.map(work, absolute, pure=False), absolute, strict=True))
        for future in distributed.as_completed(owners, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:  # its workers kept dying, or the scheduler went away
                lost = Outcome(str(owners[future].source))
                lost.fail(f"the cluster did not finish it: {error!r}")
                yield lost
