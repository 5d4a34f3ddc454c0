"""Motion JPEG in Matroska: players show the previews, and gpucodec gets the HDR frames back."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO, Self

from ..engine.frames import OneSize, StreamState, take_frame
from ..engine.pipeline import Task, in_order
from ..errors import naming
from ..formats import matroska
from ..formats.video.labels import Label
from ..options import EncodeOptions
from ..system import atomic


class VideoWriter:
    """Records frames of one size as a Matroska video, in which players show the previews.

    Args:
        path: The file.
        fps: Frames a second, up to 1000.
        overwrite: Replaces an existing file, once the first frame is written.
        **options: Those of `encode`, but for `gain_map`. As there, only `profile="float"` keeps
            floats exactly.

    Raises:
        FileExistsError: The file exists and `overwrite` is not set, or it is not a regular file.
        ValueError: An option is wrong.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        fps: float | Fraction = 24,
        *,
        overwrite: bool = False,
        **options: Any,
    ) -> None:
        self._options, rate = (
            EncodeOptions.given_to("VideoWriter", options),
            matroska.frame_rate(fps),
        )
        self._options.check_for_video()
        self._path = self._written = Path(path).absolute()
        self._state, self._size, like = StreamState(), OneSize(), None
        if overwrite and os.path.lexists(path):
            self._written, like = atomic.temporary_beside(self._path), atomic.access_of(self._path)
        self._file: BinaryIO = atomic.create(self._written, like)
        self._muxer = matroska.Muxer(self._file, rate)

    def write(self, frame: Any) -> None:
        """Adds a frame. Once this returns, the frame survives the death of the process.

        Args:
            frame: An image as `encode` takes it, of the first frame's size.

        Raises:
            ValueError: The frame does not fit, or the video is closed.
            LimitError: It takes over 256 MiB.
            OSError: It cannot be written. After any error the video is as it was.
        """
        self._record([frame], dataclasses.replace(self._options, threads=1))

    def extend(self, frames: Iterable[Any]) -> None:
        """Writes the same file as `write` on each frame would, but codes several at once.

        After an error, the frames before it are in the video. A kill loses those still in flight.
        """
        self._record(frames, self._options)

    def _record(self, frames: Iterable[Any], pace: EncodeOptions) -> None:
        if self._file.closed:
            raise ValueError("the video is closed")
        if not self._muxer.count:
            self._size = OneSize()
        numbers = itertools.count(self._muxer.count)

        def prepare(frame: Any) -> Task[bytes]:
            backend, source = take_frame(frame, self._options, pace.thread_count > 1)
            self._size.check(source)
            labelled = dataclasses.replace(
                source, chunks=source.chunks | Label(next(numbers)).chunks()
            )
            return self._state.task(backend, labelled, self._options)

        with contextlib.closing(
            in_order(frames, prepare, pace, itertools.count(self._muxer.count))
        ) as coded:
            for data in coded:
                with naming(f"frame {self._muxer.count}"):
                    self._add(data)

    def _add(self, data: bytes) -> None:
        self._muxer.add(data)
        if self._written != self._path:
            self._file = atomic.rename_open(self._file, self._written, self._path)
            self._muxer.file, self._written = self._file, self._path

    def close(self) -> None:
        """Finishes the file. With no frame written, the path is left as it was found."""
        if self._file.closed:
            return
        with self._file:
            self._muxer.finish()
            atomic.flush_to_medium(self._file.fileno())
        if not self._muxer.count:
            self._written.unlink()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
