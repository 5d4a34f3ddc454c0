"""What a command was asked to do with each file. It travels to a cluster's workers."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeVar

from ..options import DecodeOptions, EncodeOptions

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
