"""`Encoder` and `Decoder`, which process a sequence of frames in parallel."""

import contextlib
import weakref
from collections.abc import Generator, Iterable, Iterator, Mapping
from typing import Any, Self, TypeVar

from ..codec.pipeline import run_tasks
from ..options import (
    DEFAULT_QUALITY,
    MAX_PIXELS,
    DecodeOptions,
    EncodeOptions,
    explains_unknown_options,
)
from .batch_files import Files
from .stream_decoding import decoded, ready_files
from .stream_encoding import FrameEncoder, Frames

Result = TypeVar("Result")


class _StreamCoderBase:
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


class Encoder(_StreamCoderBase):
    """Encodes a stream of frames in parallel. Leaving the `with` block stops the threads.

    The options are those of `encode`.
    """

    @explains_unknown_options
    def __init__(
        self,
        *,
        profile: str | None = None,
        quality: int = DEFAULT_QUALITY,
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

    def map(
        self,
        frames: Iterable[Any] | Mapping[str, Any],
        metadata: Iterable[Mapping[str, Any] | None] | None = None,
    ) -> Iterator[bytes]:
        """Encodes each frame as a JPEG file that can be decoded independently.

        Args:
            frames: An iterable of images or dicts as `encode` takes them, a stacked array, a dict
                of stacked arrays, or a `VideoReader`. Each frame of an iterator is copied before
                the next is asked for, so the producer may refill one buffer.
            metadata: One item for each frame: a dict as `encode` takes it, or None.

        Returns:
            The files' bytes, lazily and in order. An encoding error names its frame, and is raised
            after the earlier frames have been yielded.
        """
        return self._tracked(self._encoded(Frames(frames, metadata, self._options, "encode")))

    def _encoded(self, frames: Frames) -> Generator[bytes, None, None]:
        options = self._options
        tasks = FrameEncoder(options).tasks(frames, frames.are_ready, options.thread_count > 1)
        with contextlib.closing(run_tasks(tasks, options, None, frames.are_ready)) as runs:
            for files in runs:
                yield from files


class Decoder(_StreamCoderBase):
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
        return self._map_groups(ready_files(blobs))

    def _map_groups(self, groups: Iterable[Files]) -> Iterator[Any]:
        return self._tracked(decoded(groups, self._options))
