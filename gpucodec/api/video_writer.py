"""Motion JPEG in Matroska: players show the previews, and gpucodec gets the HDR frames back."""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Iterable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO, Self

from ..engine import surprises
from ..engine.frames import FrameIntake, OneSize, StreamState
from ..engine.pipeline import Task, in_order
from ..errors import naming
from ..formats import matroska, names
from ..formats.video.labels import Label
from ..options import EncodeOptions
from ..system.locks import ForkSafeLock
from .recordings import RecordingAtPath, RecordingInFile


class VideoWriter:
    """Records frames of one size as a Matroska video, in which players show the previews.

    Calls from several threads take turns. Only one process can write to a video.

    Args:
        path: A path, or an empty, seekable binary file, which is left open. It is Matroska whatever
            its name, so one like clip.mp4 gets a warning.
        fps: Frames a second, up to 1000.
        overwrite: Replaces an existing file, once the first frame is written.
        **options: Those of `encode`, but for `gain_map`. As there, only the profiles "float"
            and "exact" keep floats exactly.

    Raises:
        FileExistsError: The file exists and `overwrite` is not set, or it is not a regular file.
        ValueError: An option is wrong.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | BinaryIO,
        fps: float | Fraction = 24,
        *,
        overwrite: bool = False,
        **options: Any,
    ) -> None:
        self._options = EncodeOptions.given_to("VideoWriter", options)
        self._options.check_for_video()
        rate = matroska.frame_rate(fps)
        name = path if isinstance(path, str | os.PathLike) else getattr(path, "name", None)
        if problem := names.broken_promise(name, [names.VIDEO], "VideoWriter"):
            surprises.warn(problem)
        self._intake = FrameIntake(self._options, "profile" in options)
        self._state = StreamState()
        self._size = OneSize()
        self._recording = (
            RecordingAtPath(Path(path).absolute(), overwrite)
            if isinstance(path, str | os.PathLike)
            else RecordingInFile(path)
        )
        self._is_closed = False
        self._is_recording = False
        self._has_written = False
        self._process = os.getpid()  # that may write: the creator, or else the first to write
        self._recording_lock = ForkSafeLock()  # held for the whole of `write` or `extend`
        self._file_lock = ForkSafeLock()  # `close` must not wait for a producer that is blocked
        self._muxer = matroska.Muxer(self._recording.file, rate)

    def write(self, frame: Any, metadata: Mapping[str, Any] | None = None) -> None:
        """Adds a frame. Once this returns, the frame survives the death of the process.

        Args:
            frame: An image as `encode` takes it, of the first frame's size. In the profile "exact"
                it may be a dict of arrays as `save` takes it, whose first has that size.
            metadata: This frame's, as for `save`. It needs the profile "exact".

        Raises:
            ValueError: The frame does not fit, or the video is closed.
            LimitError: It takes over 256 MiB.
            OSError: It cannot be written, or another program has deleted or replaced the file.
                After any error the video is as it was.
        """
        surprises.check_frame(frame)
        self._record([frame], dataclasses.replace(self._options, threads=1), metadata)

    def extend(self, frames: Iterable[Any]) -> None:
        """Writes the same file as `write` on each frame would, but codes several at once.

        After an error, the frames before it are in the video. A kill loses those still in flight.
        """
        surprises.check_frames(frames, "write")
        self._record(frames, self._options)

    def _record(self, frames: Iterable[Any], pace: EncodeOptions, metadata: object = None) -> None:
        with self._recording_lock.held():
            if self._is_recording:
                raise ValueError("a frame cannot be written from inside this video's own extend")
            self._is_recording = True
            try:
                self._record_in_order(frames, pace, metadata)
            finally:
                self._is_recording = False

    def _is_another_process_writing(self) -> bool:
        """Returns whether the file belongs to the other side of a fork."""
        if self._has_written:
            return self._process != os.getpid()
        return not self._recording.is_empty()

    def _check_writable(self) -> None:
        if self._is_closed:
            raise ValueError("the video is closed")
        if self._is_another_process_writing():
            raise ValueError(
                "another process is recording this video; after a fork, give each process a "
                "VideoWriter of its own"
            )

    def _record_in_order(
        self, frames: Iterable[Any], pace: EncodeOptions, metadata: object
    ) -> None:
        with self._file_lock.held():
            self._check_writable()
        if not self._muxer.count:
            self._size = OneSize()
        numbers = itertools.count(self._muxer.count)

        def prepare(frame: Any) -> Task[bytes]:
            backend, source = self._intake.take(frame, pace.thread_count > 1, metadata)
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
        def commit() -> None:
            try:
                self._recording.keep_frame()
            finally:
                self._muxer.file = self._recording.file

        with self._file_lock.held():
            self._check_writable()
            self._has_written = True
            self._process = os.getpid()
            self._muxer.add(data, commit)

    def close(self) -> None:
        """Finishes the file. With no frame written, the path is left as it was found.

        Raises:
            OSError: It cannot be written, or another program has deleted or replaced the file.
        """
        with self._file_lock.held():
            if self._is_closed:
                return
            self._is_closed = True
            if self._process != os.getpid() or self._is_another_process_writing():
                self._recording.abandon()
            else:
                self._recording.end(self._muxer.finish, is_empty=not self._muxer.count)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
