"""Encoder and Decoder."""

import functools
import weakref
from collections.abc import Generator, Iterable, Iterator
from typing import Any, Self, TypeVar

from ..backends import Backend
from ..backends.protocol import Array
from ..codec import views
from ..codec.pipeline import Task, in_order
from ..codec.selection import read_indexed
from ..codec.selfcheck import open_backend
from ..codec.stream import StreamState
from ..container.stored import claimed_shapes
from ..options import MAX_PIXELS, DecodeOptions, EncodeOptions, explains_unknown_options
from . import inputs
from .file_arguments import select
from .inputs import ImagePreparer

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

    The options are those of `encode`.
    """

    @explains_unknown_options
    def __init__(
        self,
        *,
        profile: str | None = None,
        quality: int = 85,
        preview: Any = None,
        invalid: str = "raise",
        backend: str = "auto",
        threads: int | None = None,
        slrme: bool = True,
        ht: bool = False,
        preview_scale: int | None = None,
        gain_map: bool = False,
        effort: int = 2,
    ) -> None:
        super().__init__()
        self._options = EncodeOptions.from_arguments(locals())

    def map(self, frames: Iterable[Any]) -> Iterator[bytes]:
        """Codes each frame as a JPEG file that decodes alone.

        Args:
            frames: Images or dicts as `encode` takes them, or a `VideoReader`. Each frame is copied
                before the next is asked for, so the producer may refill one buffer.

        Returns:
            The files' bytes, lazily and in order. An error of `encode` names its frame, and comes
            after the frames before it.
        """
        inputs.check_frames(frames, "encode")
        options = self._options
        state = StreamState()
        preparer = ImagePreparer(options)

        def prepare(pair: tuple[Any, object]) -> Task[bytes]:
            return state.task(*preparer.prepare(*pair, copies=options.thread_count > 1))

        return self._tracked(in_order(with_metadata(frames, options), prepare, options))


def with_metadata(frames: Iterable[Any], options: EncodeOptions) -> Iterable[tuple[Any, object]]:
    """Pairs each frame with its metadata. A VideoReader gives all of each frame's arrays."""
    if hasattr(frames, "_complete_frames"):
        complete: Iterable[tuple[Any, object]] = frames._complete_frames(options)
        return complete
    return ((frame, None) for frame in frames)


class Decoder(_Streams):
    """Decodes a stream of frames side by side. Leaving its `with` block ends its threads.

    The options are as for `decode`.
    """

    @explains_unknown_options
    def __init__(
        self,
        *,
        dtype: Any = None,
        backend: str = "auto",
        threads: int | None = None,
        max_pixels: int = MAX_PIXELS,
        layer: str | None = None,
    ) -> None:
        super().__init__()
        self._options = DecodeOptions.from_arguments(locals())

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
    data = views.as_bytes(blob, "data")

    def work(worker: Backend) -> Array:
        selection = select(data, worker, options, not part)
        return read_indexed(worker, selection, options, part)

    backend = open_backend(options)
    share = backend.device_share_of(lambda: claimed_shapes(data))
    return Task(backend, work, gives_array=True, share=share)
