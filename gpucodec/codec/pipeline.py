"""Encodes or decodes frames in parallel, and yields the results in order."""

from __future__ import annotations  # or each call evaluates its nested functions' annotations

import collections
import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from typing import Any, Generic, NamedTuple, TypeVar

from ..backends import Backend
from ..errors import error_context
from ..options import Options
from ..system.threads import ForkSafeLock, thread_pool

Item = TypeVar("Item")
Result = TypeVar("Result")

_MIN_IN_FLIGHT = 2


@dataclasses.dataclass(frozen=True)
class Task(Generic[Result]):
    """The work of encoding or decoding one frame, or a few consecutive frames."""

    backend: Backend  # the backend that owns the frames
    work: Callable[[Backend], Result]  # may run on any of the backend's workers
    # Called when the task succeeds, fails or is cancelled.
    on_finished: Callable[[], object] = lambda: None
    # Makes a worker's result safe for the caller to keep. It runs on the caller's thread.
    adopt: Callable[[Result], Result] | None = None
    share: float = 0  # the fraction of the device that the task occupies while in flight
    number: int | None = None  # of the first frame, for error messages

    def run(self, backend: Backend) -> Result:
        try:
            with _frame_context(self.number), backend.active():
                return self.work(backend)
        finally:
            self.on_finished()


def _frame_context(number: int | None) -> contextlib.AbstractContextManager[None]:
    return contextlib.nullcontext() if number is None else error_context(f"frame {number}")


class _RunningTask(NamedTuple):
    """A task that has been started, without the frames that its work refers to."""

    backend: Backend
    adopt: Callable[[Any], Any] | None
    share: float
    future: Future[Any]


def in_order(
    items: Iterable[Item], prepare: Callable[[Item], Task[Result]], options: Options
) -> Generator[Result, None, None]:
    """Runs a task for each item with `run_tasks`. An error names its item as a frame."""

    def tasks() -> Iterator[Task[Result]]:
        for number, item in enumerate(items):
            with _frame_context(number):
                task = prepare(item)
            yield dataclasses.replace(task, number=number)

    return run_tasks(tasks(), options)


def run_tasks(
    tasks: Iterator[Task[Result]],
    options: Options,
    deliver: Callable[[Result], object] | None = None,
    are_ready: bool = False,
) -> Generator[Result, None, None]:
    """Runs the tasks in parallel, and yields the results in order.

    `tasks` is advanced on the caller's thread. One more task is in flight than there are workers,
    or twice as many if the frames `are_ready` and so in memory anyway. A GPU gets enough workers to
    fill it, unless the options set a thread count. After an error the earlier results are still
    yielded.

    `deliver` receives each result in order as soon as it is ready, on any thread, even while
    `tasks` is blocked. It receives nothing that follows an error.
    """
    threads = options.thread_count
    if threads == 1:
        for task in tasks:
            result = task.run(task.backend)
            if deliver:
                deliver(result)
            yield result
        return

    first_task = next(tasks, None)
    if first_task is None:
        return
    threads = first_task.backend.frames_in_flight(options.threads, threads)
    tasks = itertools.chain(iter([first_task]), tasks)
    del first_task
    pending = collections.deque[_RunningTask]()
    delivery = deliver and _Delivery(deliver)
    most_queued = 2 * threads if are_ready else threads
    failure = None

    def has_room() -> bool:
        is_full = len(pending) > most_queued or sum(each.share for each in pending) >= 1
        return len(pending) < _MIN_IN_FLIGHT or not is_full

    with thread_pool(threads) as pool:

        def start(task: Task[Result]) -> None:
            future = pool.submit(_on_worker, task)
            on_finished = task.on_finished
            future.add_done_callback(lambda _: on_finished())
            future = delivery.add(future) if delivery else future
            pending.append(_RunningTask(task.backend, task.adopt, task.share, future))

        while True:
            try:
                while has_room() and (next_task := next(tasks, None)):
                    start(next_task)
                    del next_task
            except Exception as error:
                failure = error
                tasks = iter(())
            if not pending:
                break
            backend, adopt, _, future = pending.popleft()
            result = future.result()
            if adopt:
                with backend.active():
                    result = adopt(result)
            yield result
    if failure:
        raise failure


def _on_worker(task: Task[Result]) -> Result:
    with task.backend.worker() as worker:
        result = task.run(worker)
        if task.adopt:  # the caller's stream will read the result
            with worker.active():
                worker.wait()
        return result


class _Delivery(Generic[Result]):
    """Passes results to a function in order, on whichever thread completes the next one."""

    def __init__(self, deliver: Callable[[Result], object]) -> None:
        self._deliver = deliver
        self._waiting = collections.deque[tuple[Future[Result], Future[Result]]]()
        self._has_failed = False
        self._lock = ForkSafeLock()

    def add(self, computed: Future[Result]) -> Future[Result]:
        """Returns a future that completes once the result has been passed to `deliver`."""
        delivered = Future[Result]()
        self._waiting.append((computed, delivered))
        computed.add_done_callback(self._deliver_ready)
        return delivered

    def _deliver_ready(self, _: object) -> None:
        with self._lock.held():
            while self._waiting and self._waiting[0][0].done():
                computed, delivered = self._waiting.popleft()
                try:
                    if self._has_failed:
                        raise CancelledError
                    self._deliver(computed.result())
                    delivered.set_result(computed.result())
                except BaseException as error:
                    self._has_failed = True
                    delivered.set_exception(error)
