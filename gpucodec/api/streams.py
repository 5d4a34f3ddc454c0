"""Encoder and Decoder."""

import functools
import weakref
from collections.abc import Generator, Iterable, Iterator
from typing import Any, Self, TypeVar

from .. import codec
from ..backends import Backend
from ..backends.protocol import Array
from ..options import DecodeOptions, EncodeOptions
from . import arrays, decoding, images
from .course import Course
from .opening import open_backend
from .pipeline import Task, in_order

Result = TypeVar("Result")


def take_frame(frame: Any, options: EncodeOptions, own: bool) -> tuple[Backend, codec.Source]:
    """This waits for the caller's stream on a GPU, so that workers need not."""
    found = images.view_image(frame, options.profile)
    backend = open_backend(options, found.device)
    with backend.active():
        return backend, images.source_of(backend, found, options, own)


def decoding_task(blob: Any, options: DecodeOptions) -> Task[Array]:
    data = arrays.as_bytes(blob, "data")

    def work(worker: Backend) -> Array:
        stored = codec.open_stored(data, worker)
        return decoding.decode(worker, stored, options.max_pixels, options.conversion)

    return Task(open_backend(options), work, gives_array=True)


class _Streams:
    def __init__(self) -> None:
        self._open: weakref.WeakSet[Generator[Any, None, None]] = weakref.WeakSet()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends every unfinished `map`, and its threads."""
        for stream in list(self._open):
            stream.close()

    def _tracked(self, stream: Generator[Result, None, None]) -> Iterator[Result]:
        self._open.add(stream)
        return stream


class Encoder(_Streams):
    """Codes a stream of frames. It takes the options of `encode`."""

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = EncodeOptions(**options)

    def map(self, frames: Iterable[Any]) -> Iterator[bytes]:
        """A JPEG file for each frame: lazily, and in order. Each decodes alone.

        A frame is copied before the next is asked for, so the producer may refill one buffer.
        """
        options, course = self._options, Course()
        threads = options.thread_count

        def prepare(frame: Any) -> Task[bytes]:
            return course.task(*take_frame(frame, options, threads > 1), options)

        return self._tracked(in_order(frames, prepare, threads))


class Decoder(_Streams):
    """Decodes a stream of frames. It takes the options of `decode`, except `out` and `region`."""

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = DecodeOptions(**options)

    def map(self, blobs: Iterable[bytes | bytearray | memoryview]) -> Iterator[Any]:
        """An array of its own for each JPEG file: lazily, and in order."""
        prepare = functools.partial(decoding_task, options=self._options)
        return self._tracked(in_order(blobs, prepare, self._options.thread_count))
