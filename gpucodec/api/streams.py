"""Encoder and Decoder."""

import functools
import weakref
from collections.abc import Generator, Iterable, Iterator
from typing import Any, Self, TypeVar

from ..backends.protocol import Array, Backend
from ..engine import arrays, indexing, surprises
from ..engine.frames import FrameIntake, StreamState
from ..engine.opening import open_backend
from ..engine.pipeline import Task, in_order
from ..formats.stored import claimed_shapes
from ..options import DecodeOptions, EncodeOptions
from .opening import select

Result = TypeVar("Result")


class _Streams:
    """What Encoder and Decoder share: their options, and the streams that they have begun."""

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
    """Codes a stream of frames side by side. Leaving its `with` block ends its threads.

    Args:
        **options: Those of `encode`. A wrong one is a ValueError.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = EncodeOptions.given_to("Encoder", options)
        self._is_profile_named = "profile" in options

    def map(self, frames: Iterable[Any]) -> Iterator[bytes]:
        """Codes each frame as a JPEG file that decodes alone.

        Args:
            frames: Images as `encode` takes them, or in the profile "exact" also dicts as `save`
                does. Each is copied before the next is asked for, so the producer may refill one
                buffer.

        Returns:
            The files' bytes, lazily and in order. An error of `encode` names its frame, and comes
            after the frames before it.
        """
        surprises.check_frames(frames, "encode")
        options = self._options
        state = StreamState()
        intake = FrameIntake(options, self._is_profile_named)
        threads = options.thread_count

        def prepare(frame: Any) -> Task[bytes]:
            return state.task(*intake.take(frame, copies=threads > 1), options)

        return self._tracked(in_order(frames, prepare, options))


class Decoder(_Streams):
    """Decodes a stream of frames side by side. Leaving its `with` block ends its threads.

    Args:
        **options: `dtype`, `backend`, `threads`, `max_pixels` and `layer`, as for `decode`.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = DecodeOptions.given_to("Decoder", options)

    def map(self, blobs: Iterable[bytes | bytearray | memoryview]) -> Iterator[Any]:
        """Decodes each JPEG file into an array of its own.

        Args:
            blobs: The files' bytes.

        Returns:
            The arrays, lazily and in order. An error of `decode` names its frame, and comes after
            the frames before it.
        """
        return self._tracked(decoded(blobs, self._options))


def decoded(
    blobs: Iterable[Any],
    options: DecodeOptions,
    numbers: Iterable[int] | None = None,
    part: tuple[Any, ...] = (),
) -> Generator[Array, None, None]:
    prepare = functools.partial(decoding_task, options=options, part=part)
    return in_order(blobs, prepare, options, numbers)


def decoding_task(blob: Any, options: DecodeOptions, part: tuple[Any, ...] = ()) -> Task[Array]:
    """Returns the task that decodes a file, or that part of its array."""
    data = arrays.as_bytes(blob, "data")

    def work(worker: Backend) -> Array:
        selection = select(data, worker, options, not part)
        return indexing.read(worker, selection, options.conversion, part)

    backend = open_backend(options)
    share = 0 if backend.device is None else backend.share_taken_by(claimed_shapes(data))
    return Task(backend, work, gives_array=True, share=share)
