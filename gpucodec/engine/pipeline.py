"""Codes frames side by side, and hands them back in order."""

import collections
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Generic, TypeVar

from ..backends import Backend
from ..errors import naming
from ..system.threads import thread_pool

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_CUDA_STREAMS = 4


@dataclass(frozen=True)
class Task(Generic[Result]):
    backend: Backend  # the one that the frame belongs to
    work: Callable[[Backend], Result]  # any of its workers can do it
    settle: Callable[[], object] = lambda: None  # is called once it is done, failed or dropped
    gives_array: bool = False

    def run(self, backend: Backend) -> Result:
        try:
            with backend.active():
                return self.work(backend)
        finally:
            self.settle()


def in_order(
    items: Iterable[Item], prepare: Callable[[Item], Task[Result]], threads: int, first: int = 0
) -> Generator[Result, None, None]:
    """`prepare` runs on the caller's thread, in order, before the next item is asked for.

    One more item is in flight than there are workers. Results before an error still come out.
    """
    tasks = _prepared(items, prepare, first)
    if threads == 1:
        for number, task in tasks:
            with naming(f"frame {number}"):
                result = task.run(task.backend)
            yield result
        return

    opening = next(tasks, None)
    if opening is None:
        return
    if opening[1].backend.device is not None:
        threads = min(threads, MOST_CUDA_STREAMS)
    tasks = itertools.chain(iter([opening]), tasks)
    del opening
    pending: collections.deque[tuple[Backend, bool, Future[tuple[Backend, Result]]]]
    pending, failure = collections.deque(), None
    with thread_pool(threads) as pool:

        def start(number: int, task: Task[Result]) -> None:
            future, settle = pool.submit(_on_worker, number, task), task.settle
            future.add_done_callback(lambda _: settle())
            pending.append((task.backend, task.gives_array, future))

        while True:
            try:
                for numbered in itertools.islice(tasks, threads + 1 - len(pending)):
                    start(*numbered)
            except Exception as error:
                failure, tasks = error, iter(())
            if not pending:
                break
            backend, gives_array, future = pending.popleft()
            worker, result = future.result()
            if gives_array:
                with backend.active():
                    result = backend.take_over(result, worker)
            yield result
    if failure:
        raise failure


def _prepared(
    items: Iterable[Item], prepare: Callable[[Item], Task[Result]], first: int
) -> Iterator[tuple[int, Task[Result]]]:
    for number, item in enumerate(items, first):
        with naming(f"frame {number}"):
            task = prepare(item)
        yield number, task


def _on_worker(number: int, task: Task[Result]) -> tuple[Backend, Result]:
    with naming(f"frame {number}"), task.backend.worker() as worker:
        return worker, task.run(worker)
