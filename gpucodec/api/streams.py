"""Encoder and Decoder."""

import contextlib
import dataclasses
import weakref
from collections.abc import Generator, Iterable, Iterator
from typing import Any, Self, TypeVar

from .. import codec
from ..backends import Backend
from ..backends.protocol import Array
from ..options import DecodeOptions, EncodeOptions
from . import arrays
from .opening import open_backend
from .pipeline import Task, in_order

Result = TypeVar("Result")

_FOLLOW_FRAMES = 8
_LARGEST_LAG = 3 * 256  # three stops: after a cut the preview must not stay black or white


class Adaptation:
    """Follows a scene's brightness slowly, so that previews do not flicker."""

    def __init__(self) -> None:
        self._white: int | None = None

    def adapted(self, source: codec.Source) -> codec.Source:
        if source.white is None:
            return source  # a black frame says nothing about the scene
        lag = 0 if self._white is None else self._white - source.white
        lag = int(lag * (1 - 1 / _FOLLOW_FRAMES))
        self._white = source.white + min(max(lag, -_LARGEST_LAG), _LARGEST_LAG)
        return dataclasses.replace(source, white=self._white)

    def task(self, backend: Backend, source: codec.Source, options: EncodeOptions) -> Task[bytes]:
        with backend.active():
            adapted = arrays.with_preview(backend, self.adapted(source), options.preview)
            if adapted.preview is not None:
                backend.wait()
        return backend, lambda worker: codec.encode(worker, adapted, options)


class _Snapshots:
    """Copies of the frames in flight, in buffers that take turns."""

    def __init__(self, count: int) -> None:
        self._buffers: list[Array] = [None] * count

    def take(self, backend: Backend, rgbe: Array) -> Array:
        buffer = self._buffers.pop(0)
        if buffer is None or (buffer.shape, arrays.device_of(buffer)) != (
            rgbe.shape,
            backend.device,
        ):
            buffer = backend.xp.empty(rgbe.shape, rgbe.dtype)
        buffer[...] = rgbe
        self._buffers.append(buffer)
        return buffer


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
        return self._tracked(self._encode(frames))

    def _encode(self, frames: Iterable[Any]) -> Generator[bytes, None, None]:
        options, adaptation = self._options, Adaptation()
        threads = options.thread_count
        snapshots = _Snapshots(threads + 1)

        def prepare(frame: Any) -> Task[bytes]:
            array = arrays.view_image(frame)
            backend = open_backend(options, arrays.device_of(array))
            with backend.active():
                rgbe = arrays.to_rgbe(backend, array, options.invalid)
                if threads > 1 and arrays.is_rgbe(array):
                    rgbe = snapshots.take(backend, rgbe)
                # The survey waits for the caller's stream, so workers need not.
                return adaptation.task(backend, codec.source_of(backend, rgbe), options)

        with contextlib.closing(in_order(frames, prepare, threads)) as results:
            for _, data in results:
                yield data


class Decoder(_Streams):
    """Decodes a stream of frames. It takes the options of `decode`, except `out`."""

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = DecodeOptions(**options)

    def map(self, blobs: Iterable[bytes | bytearray | memoryview]) -> Iterator[Any]:
        """An array of its own for each JPEG file: lazily, and in order."""
        return self._tracked(self._decode(blobs))

    def _decode(self, blobs: Iterable[Any]) -> Generator[Array, None, None]:
        options = self._options

        def prepare(blob: Any) -> Task[Array]:
            data = arrays.as_bytes(blob, "data")

            def work(worker: Backend) -> Array:
                stored = codec.open_stored(data)
                pixels = codec.decode_as(worker, stored, options.dtype, options.max_pixels)
                worker.wait()
                return pixels

            return open_backend(options), work

        with contextlib.closing(in_order(blobs, prepare, options.thread_count)) as results:
            for backend, pixels in results:
                with backend.active():
                    own = backend.take_over(pixels)
                yield own
