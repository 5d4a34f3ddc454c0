"""What a command was asked to do with each file. It travels to a cluster's workers."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeVar

from ..options import DecodeOptions, EncodeOptions
from ..system.threads import thread_pool

Result = TypeVar("Result")


@dataclass(frozen=True)
class Settings:
    """The options of one command."""

    encoding: EncodeOptions
    decoding: DecodeOptions
    takes_floats: bool = False  # folders are searched for OpenEXR, PFM and .npy files too
    force: bool = False
    remove: bool = False
    lossy: bool = False
    layer: str | None = None  # of an OpenEXR file
    output_format: str | None = None  # as for plan.decoded_name
    makes_video: bool = False
    rate: Fraction | None = None  # of that video, if the user gave one
    frames: slice | None = None  # those of a video that are wanted, if not all
    compares: bool = False  # each output is held against what is there, and nothing is written
    coders: Executor | None = None  # threads that compute, and never wait for a write

    def compute(self, work: Callable[[], Result]) -> Result:
        return self.coders.submit(work).result() if self.coders else work()

    def on_threads(self, threads: int) -> "Settings":
        return replace(
            self,
            encoding=replace(self.encoding, threads=threads),
            decoding=replace(self.decoding, threads=threads),
        )

    @property
    def max_pixels(self) -> int:
        return self.decoding.max_pixels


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
