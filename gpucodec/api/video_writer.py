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
from ..engine.frames import OneSize, StreamState
from ..engine.intake import Intake
from ..engine.pipeline import Task, in_order
from ..errors import naming
from ..formats import matroska, names
from ..formats.video.labels import Label
from ..options import EncodeOptions, explains_unknown_options
from ..system.locks import ForkSafeLock
from .recordings import RecordingAtPath, RecordingInFile
from .streams import with_metadata


class VideoWriter:
    """Records frames of one size as a Matroska video, in which players show the previews.

    The options that are not listed here are those of `encode`, but a video cannot have gain maps.
    Calls from several threads take turns. Only one process can write to a video.

    Args:
        path: A path, or an empty, seekable binary file, which is left open. It is Matroska whatever
            its name, so one like clip.mp4 gets a warning.
        fps: Frames a second, up to 1000.
        overwrite: Replaces an existing file, once the first frame is written.

    Raises:
        FileExistsError: The file exists and `overwrite` is not set, or it is not a regular file.
        ValueError: An option is wrong.
    """

    @explains_unknown_options
    def __init__(
        self,
        path: str | os.PathLike[str] | BinaryIO,
        fps: float | Fraction = 24,
        *,
        overwrite: bool = False,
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
        self._options = EncodeOptions.from_arguments(locals())
        self._options.check_for_video()
        rate = matroska.frame_rate(fps)
        name = path if isinstance(path, str | os.PathLike) else getattr(path, "name", None)
        if problem := names.broken_promise(name, [names.VIDEO], "VideoWriter"):
            surprises.warn(problem)
        self._intake = Intake(self._options)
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
            frame: An image or a dict of arrays, as `encode` takes it. The image, or the first
                array, must have the size of the first frame.
            metadata: This frame's metadata, as for `encode`.

        Raises:
            ValueError: The frame does not fit, or the video is closed.
            LimitError: It takes over 256 MiB.
            OSError: It cannot be written, or another program has deleted or replaced the file.
                After any error the video is as it was.
        """
        surprises.check_frame(frame)
        self._record([(frame, metadata)], dataclasses.replace(self._options, threads=1))

    def extend(self, frames: Iterable[Any]) -> None:
        """Writes the same file as `write` on each frame would, but codes several at once.

        From a `VideoReader` it copies every array of each frame, and the metadata.
        After an error, the frames before it are in the video. A kill loses those still in flight.
        """
        surprises.check_frames(frames, "write")
        self._record(with_metadata(frames, self._options), self._options)

    def _record(self, frames: Iterable[tuple[Any, object]], pace: EncodeOptions) -> None:
        with self._recording_lock.held():
            if self._is_recording:
                raise ValueError("a frame cannot be written from inside this video's own extend")
            self._is_recording = True
            try:
                self._record_in_order(frames, pace)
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

    def _record_in_order(self, frames: Iterable[tuple[Any, object]], pace: EncodeOptions) -> None:
        with self._file_lock.held():
            self._check_writable()
        if not self._muxer.count:
            self._size = OneSize()
        numbers = itertools.count(self._muxer.count)

        def prepare(pair: tuple[Any, object]) -> Task[bytes]:
            backend, source, options = self._intake.prepare(*pair, copies=pace.thread_count > 1)
            self._size.check(source)
            labelled = dataclasses.replace(
                source, chunks=source.chunks | Label(next(numbers)).chunks()
            )
            return self._state.task(backend, labelled, options)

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
