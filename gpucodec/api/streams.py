"""`Encoder` and `Decoder`, which process a sequence of frames in parallel."""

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


class _StreamOwner:
    """The base class of `Encoder` and `Decoder`, which tracks unfinished streams to close them."""

    def __init__(self) -> None:
        self._open: weakref.WeakSet[Generator[Any, None, None]] = weakref.WeakSet()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stops every unfinished `map` and its threads."""
        for stream in list(self._open):
            stream.close()

    def _tracked(self, stream: Generator[Result, None, None]) -> Iterator[Result]:
        self._open.add(stream)
        return stream


class Encoder(_StreamOwner):
    """Encodes a stream of frames in parallel. Leaving the `with` block stops the threads.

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
        """Encodes each frame as a JPEG file that can be decoded independently.

        Args:
            frames: Images or dicts as `encode` takes them, or a `VideoReader`. Each frame is copied
                before the next is asked for, so the producer may refill one buffer.

        Returns:
            The files' bytes, lazily and in order. An encoding error names its frame, and is raised
            after the earlier frames have been yielded.
        """
        inputs.check_frames(frames, "encode")
        options = self._options
        state = StreamState()
        preparer = ImagePreparer(options)

        def prepare(pair: tuple[Any, object]) -> Task[bytes]:
            return state.task(*preparer.prepare(*pair, copies=options.thread_count > 1))

        return self._tracked(in_order(with_metadata(frames, options), prepare, options))


def with_metadata(frames: Iterable[Any], options: EncodeOptions) -> Iterable[tuple[Any, object]]:
    """Pairs each frame with its metadata. A `VideoReader` also supplies all of a frame's arrays."""
    if hasattr(frames, "_complete_frames"):
        complete: Iterable[tuple[Any, object]] = frames._complete_frames(options)
        return complete
    return ((frame, None) for frame in frames)


class Decoder(_StreamOwner):
    """Decodes a stream of frames in parallel. Leaving the `with` block stops the threads.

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
        """Decodes each JPEG file into a new array.

        Args:
            blobs: The files' bytes.

        Returns:
            The arrays, lazily and in order. A decoding error names its frame, and is raised after
            the earlier frames have been yielded.
        """
        return self._tracked(decoded(blobs, self._options))


def decoded(
    blobs: Iterable[Any],
    options: DecodeOptions,
    numbers: Iterable[int] | None = None,
    part: tuple[Any, ...] = (),
) -> Generator[Array, None, None]:
    """Decodes the files in parallel, and yields each array, indexed by `part`, in order."""
    prepare = functools.partial(decoding_task, options=options, part=part)
    return in_order(blobs, prepare, options, numbers)


def decoding_task(blob: Any, options: DecodeOptions, part: tuple[Any, ...] = ()) -> Task[Array]:
    """Returns a task that decodes a file. A non-empty `part` is an index into the decoded array."""
    data = views.as_bytes(blob, "data")

    def work(worker: Backend) -> Array:
        selection = select(data, worker, options, not part)
        return read_indexed(worker, selection, options, part)

    backend = open_backend(options)
    share = backend.device_share_of(lambda: claimed_shapes(data))
    return Task(backend, work, gives_array=True, share=share)
