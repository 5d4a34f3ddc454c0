"""Encodes or decodes frames in parallel, and yields the results in order."""

import collections
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from ..backends import Backend
from ..errors import error_context
from ..options import Options
from ..system.threads import thread_pool

Item = TypeVar("Item")
Result = TypeVar("Result")

_MIN_IN_FLIGHT = 2


@dataclass(frozen=True)
class Task(Generic[Result]):
    """The work of encoding or decoding one frame."""

    backend: Backend  # the backend that owns the frame
    work: Callable[[Backend], Result]  # may run on any of the backend's workers
    # Called when the task succeeds, fails or is cancelled.
    on_finished: Callable[[], object] = lambda: None
    gives_array: bool = False
    share: float = 0  # the fraction of the device that the task occupies while in flight

    def run(self, backend: Backend) -> Result:
        try:
            with backend.active():
                return self.work(backend)
        finally:
            self.on_finished()


class _RunningTask(NamedTuple):
    """A task that has been started."""

    backend: Backend
    gives_array: bool
    share: float
    future: Future[tuple[Backend, Any]]


def in_order(
    items: Iterable[Item],
    prepare: Callable[[Item], Task[Result]],
    options: Options,
    numbers: Iterable[int] | None = None,
) -> Generator[Result, None, None]:
    """Runs a task for each item in parallel, and yields the results in order.

    `prepare` runs on the caller's thread, before the next item is requested. One more item is in
    flight than there are workers. A GPU gets enough workers to fill it, unless the options set a
    thread count. After an error the earlier results are still yielded, and the error names its item
    by the entry in `numbers`.
    """
    threads = options.thread_count
    tasks = _prepared(items, prepare, itertools.count() if numbers is None else numbers)
    if threads == 1:
        for number, task in tasks:
            with error_context(f"frame {number}"):
                result = task.run(task.backend)
            yield result
        return

    first_task = next(tasks, None)
    if first_task is None:
        return
    threads = first_task[1].backend.frames_in_flight(options.threads, threads)
    tasks = itertools.chain(iter([first_task]), tasks)
    del first_task
    pending = collections.deque[_RunningTask]()
    failure = None

    def has_room() -> bool:
        is_full = len(pending) > threads or sum(each.share for each in pending) >= 1
        return len(pending) < _MIN_IN_FLIGHT or not is_full

    with thread_pool(threads) as pool:

        def start(number: int, task: Task[Result]) -> None:
            future = pool.submit(_on_worker, number, task)
            on_finished = task.on_finished
            future.add_done_callback(lambda _: on_finished())
            pending.append(_RunningTask(task.backend, task.gives_array, task.share, future))

        while True:
            try:
                while has_room() and (numbered := next(tasks, None)):
                    start(*numbered)
            except Exception as error:
                failure = error
                tasks = iter(())
            if not pending:
                break
            backend, gives_array, _, future = pending.popleft()
            worker, result = future.result()
            if gives_array:
                with backend.active():
                    result = backend.adopt_result(result, worker)
            yield result
    if failure:
        raise failure


def _prepared(
    items: Iterable[Item], prepare: Callable[[Item], Task[Result]], numbers: Iterable[int]
) -> Iterator[tuple[int, Task[Result]]]:
    for number, item in zip(numbers, items, strict=False):
        with error_context(f"frame {number}"):
            task = prepare(item)
        yield number, task


def _on_worker(number: int, task: Task[Result]) -> tuple[Backend, Result]:
    with error_context(f"frame {number}"), task.backend.worker() as worker:
        return worker, task.run(worker)
