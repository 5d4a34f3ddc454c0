"""Shares this machine's threads among files or frames."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, wait

from ..system.threads import thread_pool
from .settings import Settings


def on_threads(work: Iterable[Callable[[], None]], workers: int) -> None:
    """Runs the tasks on that many threads. When stopped, it lets the files in hand finish."""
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
    """Yields how many files to have in hand at once, and the settings for each.

    One more file than there are coders can wait for the disk. The coders have threads of their own,
    since threads that take turns at computing each start on a cold core.
    """
    threads = settings.decoding.thread_count
    if count <= threads:
        files = max(1, count)
        yield files, settings.on_threads(threads // files)
        return
    with thread_pool(threads) as coders:
        yield threads + 1, dataclasses.replace(settings.on_threads(1), coders=coders)
