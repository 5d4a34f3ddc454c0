"""The settings of a batch command, and the division of its threads among files."""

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
    """The options of one batch command. A copy is sent to each cluster worker."""

    encoding: EncodeOptions
    decoding: DecodeOptions
    takes_floats: bool = False  # folders are searched for OpenEXR, PFM and .npy files too
    force: bool = False
    remove: bool = False
    lossy: bool = False
    layer: str | None = None  # the OpenEXR layer to encode as the main picture
    output_format: str | None = None  # "sdr", a suffix without its dot, or None for the original's
    makes_video: bool = False
    rate: Fraction | None = None  # the frame rate from --fps, if given
    frames: slice | None = None  # the --frames selection, or None for all frames
    compares: bool = False  # `verify --against`: compare with existing files, and write nothing
    # A pool for encoding and decoding, which never waits for a write.
    coders: Executor | None = None

    def compute(self, work: Callable[[], Result]) -> Result:
        """Calls `work` on the pool of coding threads if there is one, and returns the result."""
        return self.coders.submit(work).result() if self.coders else work()

    def on_threads(self, threads: int) -> "Settings":
        """Returns a copy of the settings that encodes and decodes with the given thread count."""
        return replace(
            self,
            encoding=replace(self.encoding, threads=threads),
            decoding=replace(self.decoding, threads=threads),
        )

    @property
    def max_pixels(self) -> int:
        return self.decoding.max_pixels


def on_threads(work: Iterable[Callable[[], None]], workers: int) -> None:
    """Runs the tasks on `workers` threads. After an interruption, running tasks still finish."""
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
    """Yields the number of files to process at once, and the settings to use for each file.

    With more files than threads, one extra file is in progress, so that disk writes overlap coding.
    Coding then has a dedicated pool, because threads that take turns each start with cold caches.
    """
    threads = settings.decoding.thread_count
    if count <= threads:
        files = max(1, count)
        yield files, settings.on_threads(threads // files)
        return
    with thread_pool(threads) as coders:
        yield threads + 1, dataclasses.replace(settings.on_threads(1), coders=coders)
