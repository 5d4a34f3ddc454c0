"""Codes frames side by side, and hands them back in order."""

import collections
import itertools
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from typing import TypeVar

from ..backends import Backend
from ..errors import naming
from ..system.threads import thread_pool

Item = TypeVar("Item")
Result = TypeVar("Result")
# The backend that a frame belongs to, and what is left to do, which any of its workers can.
Task = tuple[Backend, Callable[[Backend], Result]]

_MOST_STREAMS = 4


def in_order(
    items: Iterable[Item], prepare: Callable[[Item], Task[Result]], threads: int
) -> Generator[tuple[Backend, Result], None, None]:
    """`prepare` runs on the caller's thread, in order, before the next item is asked for.

    At most `threads` + 1 items are in flight. Results before an error still come out.
    """
    tasks = _prepared(items, prepare)
    if threads == 1:
        for number, (backend, work) in tasks:
            yield backend, _run(number, backend, work)
        return

    first = next(tasks, None)
    if first is None:
        return
    if first[1][0].device is not None:
        threads = min(threads, _MOST_STREAMS)
    tasks = itertools.chain([first], tasks)
    del first
    local = threading.local()

    def run_on_worker(number: int, backend: Backend, work: Callable[[Backend], Result]) -> Result:
        workers = vars(local)
        if (key := f"{backend.name} {backend.device}") not in workers:
            workers[key] = backend.worker()
        return _run(number, workers[key], work)

    pending: collections.deque[tuple[Backend, Future[Result]]] = collections.deque()
    failure = None
    with thread_pool(threads) as pool:
        while True:
            try:
                for number, (backend, work) in itertools.islice(tasks, threads + 1 - len(pending)):
                    pending.append((backend, pool.submit(run_on_worker, number, backend, work)))
            except Exception as error:
                failure, tasks = error, iter(())
            if not pending:
                break
            backend, future = pending.popleft()
            yield backend, future.result()
    if failure:
        raise failure


def _prepared(
    items: Iterable[Item], prepare: Callable[[Item], Task[Result]]
) -> Iterator[tuple[int, Task[Result]]]:
    for number, item in enumerate(items):
        with naming(f"frame {number}"):
            task = prepare(item)
        yield number, task


def _run(number: int, backend: Backend, work: Callable[[Backend], Result]) -> Result:
    with naming(f"frame {number}"), backend.active():
        return work(backend)
