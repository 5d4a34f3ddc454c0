"""The one place that starts threads. They live for one call, so none breaks in a fork."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def thread_pool(threads: int) -> Iterator[Executor]:
    """Lends a pool of threads.

    On leaving, work that has begun is finished and the rest is dropped.
    """
    pool = ThreadPoolExecutor(threads, "gpucodec")
    try:
        yield pool
    finally:
        while True:
            # A second Ctrl-C must not leave work running that no one will report.
            with contextlib.suppress(KeyboardInterrupt):
                pool.shutdown(cancel_futures=True)
                break


def lazy_map(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> Iterator[Result]:
    """Results in order, for a caller that drops each as it comes."""
    if min(threads, len(items)) < 2:
        yield from map(work, items)
        return
    with thread_pool(threads) as pool:
        yield from pool.map(work, items)


def parallel_map(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> list[Result]:
    shares = min(threads, len(items))
    if shares < 2:
        return [work(item) for item in items]
    results: dict[int, Result] = {}
    waiting = iter(range(len(items)))

    def drain() -> None:
        for index in waiting:
            results[index] = work(items[index])

    with thread_pool(shares - 1) as pool:
        helpers = [pool.submit(drain) for _ in range(shares - 1)]
        drain()
        for helper in helpers:
            helper.result()
    return [results[index] for index in range(len(items))]
