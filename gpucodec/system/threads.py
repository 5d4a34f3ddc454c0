"""Thread pools, parallel maps, and fork-safe locks and cached properties.

No other module starts threads. A pool lasts for only one call, so a fork cannot break it.
"""

import contextlib
import os
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Value = TypeVar("Value")


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def thread_pool(threads: int) -> Iterator[Executor]:
    """Yields a temporary thread pool.

    On exit, running tasks are allowed to finish, and queued tasks are cancelled.
    """
    pool = ThreadPoolExecutor(threads, "gpucodec")
    try:
        yield pool
    finally:
        while True:
            # A second Ctrl-C must not leave tasks running whose results would go unreported.
            with contextlib.suppress(KeyboardInterrupt):
                pool.shutdown(cancel_futures=True)
                break


def lazy_map(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> Iterator[Result]:
    """Applies `work` to the items in parallel, and yields the results in order.

    Unlike `parallel_map`, this lets the caller free each result after using it.
    """
    if min(threads, len(items)) < 2:
        yield from map(work, items)
        return
    with thread_pool(threads) as pool:
        yield from pool.map(work, items)


def parallel_map(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> list[Result]:
    """Applies `work` to the items on up to `threads` threads, and returns the results in order."""
    workers = min(threads, len(items))
    if workers < 2:
        return [work(item) for item in items]
    results: dict[int, Result] = {}
    waiting = iter(range(len(items)))

    def drain() -> None:
        for index in waiting:
            results[index] = work(items[index])

    with thread_pool(workers - 1) as pool:
        helpers = [pool.submit(drain) for _ in range(workers - 1)]
        drain()
        for helper in helpers:
            helper.result()
    return [results[index] for index in range(len(items))]


def after_fork(in_child: Callable[[], object]) -> None:
    """Registers a function to run in each forked process, on systems that can fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=in_child)


class ForkSafeLock:
    """A reentrant lock that is reset to unlocked in a forked child process.

    The thread that owned an ordinary lock does not exist in the child, and would never release it.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()  # noqa: TID251
        _all_locks.add(self)

    def held(self) -> Any:
        """Returns a context manager that acquires and releases the lock."""
        return self._lock


_all_locks = weakref.WeakSet[ForkSafeLock]()


def _release_all() -> None:
    for lock in list(_all_locks):
        lock._lock = threading.RLock()  # noqa: TID251


after_fork(_release_all)


class cached_property(Generic[Value]):
    """Caches a property in its instance, without the lock of Python 3.11's `cached_property`.

    Two threads may both compute the value. Both then get the first result.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: object = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value: Value = vars(instance).setdefault(self._compute.__name__, self._compute(instance))
        return value
