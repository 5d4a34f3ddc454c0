"""Decodes the pictures of many files in one native call, which the C reader plans.

A file that this module cannot open or decode is left to the caller, who reads it singly. That path
handles every kind of file, and produces the error messages.
"""

import enum
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends import Backend
from ..backends.decode_plan import Region
from ..backends.protocol import Array, Outcome
from ..container.values import are_tiny_pictures
from ..pixel_types import BY_NAME, BYTES, WIDE_BY_TYPE_CODE, PixelType, SampleType


class BatchPicture(NamedTuple):
    """One of the pictures in a file of a batch."""

    number: int  # of the stored picture; a 64-bit picture's second half is the next
    size: tuple[int, int]
    pixel_type: PixelType

    @property
    def size_in_bytes(self) -> int:
        return self.size[0] * self.size[1] * self.pixel_type.pixel_bytes


class BatchValue(NamedTuple):
    """A small array or a bytes value in a file of a batch."""

    number: int
    sample: SampleType
    shape: tuple[int, ...]  # empty for bytes, so that files share their contents
    is_loaded_whole: bool  # whether `load` ignores a region for it


# A file's values, by their names.
Contents = dict[str, BatchPicture | BatchValue]


class _Kind(enum.IntEnum):
    """The kinds of value that kernels/batch/decoding_bindings.cpp lists."""

    PICTURE = 0
    SMALL_ARRAY = 1
    BYTES = 2
    WIDE_PICTURE = 3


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
    def all_for(
        cls,
        file: int,
        picture: BatchPicture,
        region: Region | None,
        target: int,
        slot: int = 0,
        slots: int = 1,
    ) -> list["Job"]:
        """Returns a picture's jobs, for one of the `slots` slots that `new_slots` allocated."""
        x, y = (region.columns.start, region.rows.start) if region else (0, 0)
        height, width = region.shape if region else picture.size
        jobs = [cls(file, picture.number, x, y, width, height, target, slot)]
        if picture.pixel_type.sample.is_wide:
            jobs.append(jobs[0]._replace(picture=picture.number + 1, slot=slots + slot))
        return jobs


def new_slots(backend: Backend, count: int, size: tuple[int, int], pixel_type: PixelType) -> Array:
    """Returns a byte array for `count` pictures. Second halves follow all the first halves."""
    parts = 2 if pixel_type.sample.is_wide else 1
    length = size[0] * size[1] * pixel_type.pixel_bytes // parts
    return backend.xp.empty((parts * count, length), np.uint8)


class OpenBatch:
    """Files whose HDR layers have passed their checksums, and are ready to be decoded together."""

    def __init__(self, backend: Backend, files: list[bytes], max_pixels: int) -> None:
        self._batch = backend.open_batch(files, max_pixels)
        # Files with the same arrays share one object. A file that was not opened has None.
        self.contents: list[Contents | None] = [None] * len(files)
        if self._batch is None:
            return
        listed, indices = self._batch.contents()
        distinct = [
            _contents_of(tuple((*each[:-1], tuple(each[-1])) for each in arrays))
            for arrays in listed
        ]
        self.contents = [None if index < 0 else distinct[index] for index in indices]

    def frame_numbers(self) -> list[int]:
        """Returns the number in each file's frame label, or -1."""
        return [-1] * len(self.contents) if self._batch is None else self._batch.frame_numbers()

    def value(self, file: int, value: BatchValue) -> bytes | None:
        """Returns the stored bytes of a small array or a bytes value, or None if it is damaged."""
        data: bytes | None = self._batch.value(file, value.number)
        return data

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
def _contents_of(listed: tuple[tuple[str, int, int, str, tuple[int, ...]], ...]) -> Contents:
    samples = [BYTES if kind == _Kind.BYTES else BY_NAME[name] for _, kind, _, name, _ in listed]
    is_loaded_whole = not are_tiny_pictures(
        (sample, shape)
        for sample, (_, kind, _, _, shape) in zip(samples, listed, strict=True)
        if kind in (_Kind.SMALL_ARRAY, _Kind.BYTES)
    )
    contents: Contents = {}
    for sample, (name, kind, number, _, shape) in zip(samples, listed, strict=True):
        if kind in (_Kind.SMALL_ARRAY, _Kind.BYTES):
            contents[name] = BatchValue(number, sample, shape, is_loaded_whole)
            continue
        pixel_type = PixelType.of(sample.name, shape)
        if kind == _Kind.WIDE_PICTURE:
            pixel_type = pixel_type._replace(sample=WIDE_BY_TYPE_CODE[sample.type_code])
        contents[name] = BatchPicture(number, (shape[0], shape[1]), pixel_type)
    return contents


def report_if_wrong(backend: Backend, outcome: Outcome | None) -> None:
    """Warns if a GPU's result was wrong for a file that has now been decoded singly."""
    if outcome is Outcome.WRONG:
        cause = Exception("its pixels failed their checks")
        backend.report_fallback("the GPU decoded an intact file wrongly in a batch", cause)
