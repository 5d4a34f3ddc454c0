"""Decodes the pictures of many files in one native call, which the C reader plans.

A file that this module cannot open or decode is left to the caller, who reads it singly. That path
handles every kind of file, and produces the error messages.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends import Backend
from ..backends.decode_plan import Region
from ..backends.protocol import Array, Outcome
from ..pixel_types import BY_NAME, PixelType


class BatchPicture(NamedTuple):
    """One of the pictures in a file of a batch."""

    number: int  # within its file
    size: tuple[int, int]
    pixel_type: PixelType

    @property
    def size_in_bytes(self) -> int:
        return self.size[0] * self.size[1] * self.pixel_type.pixel_bytes


# A file's pictures, by the names of their arrays.
Contents = dict[str, BatchPicture]


class Job(NamedTuple):
    """A picture or a region to decode. The fields are those of kernels/batch/file_batch.h."""

    file: int
    picture: int
    x: int
    y: int
    width: int
    height: int
    target: int  # the index of the output array
    slot: int  # the index along that array's first axis

    @classmethod
    def of(
        cls, file: int, picture: BatchPicture, region: Region | None, target: int, slot: int
    ) -> "Job":
        x, y = (region.columns.start, region.rows.start) if region else (0, 0)
        height, width = region.shape if region else picture.size
        return cls(file, picture.number, x, y, width, height, target, slot)


class OpenBatch:
    """Files whose HDR layers have passed their checksums, and are ready to be decoded together."""

    def __init__(self, backend: Backend, files: list[bytes], max_pixels: int) -> None:
        self._batch = backend.open_batch(files, max_pixels)
        # Files with the same arrays share one object. A file that was not opened has None.
        self.contents: list[Contents | None] = [None] * len(files)
        if self._batch is None:
            return
        listed, indices = self._batch.contents()
        distinct = [_contents_of(tuple(arrays)) for arrays in listed]
        self.contents = [None if index < 0 else distinct[index] for index in indices]

    def frame_numbers(self) -> list[int]:
        """Returns the number in each file's frame label, or -1."""
        return [-1] * len(self.contents) if self._batch is None else self._batch.frame_numbers()

    def decode(
        self, backend: Backend, jobs: Sequence[Job], targets: list[Array]
    ) -> dict[int, Outcome]:
        """Decodes into byte arrays of slots x bytes. Returns the outcome of each failed file."""
        if not jobs:
            return {}
        outcomes = backend.decode_batch(self._batch, np.array(jobs, np.int64), targets)
        return {
            jobs[index].file: Outcome(outcomes[index]) for index in outcomes.nonzero()[0].tolist()
        }


@functools.lru_cache(16)
def _contents_of(arrays: tuple[tuple[str, int, int, str, int, bool], ...]) -> Contents:
    return {
        name: BatchPicture(number, (height, width), PixelType(BY_NAME[sample], channels, has_axis))
        for number, (name, height, width, sample, channels, has_axis) in enumerate(arrays)
    }


def report_if_wrong(backend: Backend, outcome: Outcome | None) -> None:
    """Warns if a GPU's result was wrong for a file that has now been decoded singly."""
    if outcome is Outcome.WRONG:
        cause = Exception("its pixels failed their checks")
        backend.report_fallback("the GPU decoded an intact file wrongly in a batch", cause)
