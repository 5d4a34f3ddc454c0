"""`VideoWriter` and its output files. A video is Motion JPEG in Matroska, with HDR layers."""

import collections
import dataclasses
import errno
import os
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO, Self

from .. import file_types
from ..codec.pipeline import run_tasks
from ..codec.sources import Source
from ..codec.stream import FrameSizeCheck
from ..errors import error_context, warn
from ..formats.video import muxer
from ..formats.video.entries import Label
from ..formats.video.muxer import Muxer
from ..options import EncodeOptions, explains_unknown_options
from ..system import atomic, deleting, open_files
from ..system.threads import ForkSafeLock
from . import inputs
from .stream_encoding import FrameEncoder, Frames


class VideoWriter:
    """Records frames of one size as a Matroska video, in which players show the previews.

    The options that are not listed here are those of `encode`, but a video cannot have gain maps.
    Calls from several threads are serialised. Only one process can write to a video.

    Args:
        path: A path, or an empty, seekable binary file, which is left open. The output is always
            Matroska, so a name such as clip.mp4 causes a warning.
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
        rate = muxer.frame_rate(fps)
        name = path if isinstance(path, str | os.PathLike) else getattr(path, "name", None)
        if problem := file_types.suffix_mismatch(name, [file_types.VIDEO], "VideoWriter"):
            warn(problem)
        self._encoder = FrameEncoder(self._options)
        self._one_thread = dataclasses.replace(self._options, threads=1)
        self._size = FrameSizeCheck()
        self._recording = (
            RecordingAtPath(Path(path).absolute(), overwrite)
            if isinstance(path, str | os.PathLike)
            else RecordingInFile(path)
        )
        self._is_closed = False
        self._is_recording = False
        self._has_written = False
        # The process that may write: the creator, or the first to write.
        self._process = os.getpid()
        self._recording_lock = ForkSafeLock()  # held for the whole of `write` or `extend`
        self._file_lock = ForkSafeLock()  # `close` must not wait for a producer that is blocked
        self._muxer = Muxer(self._recording.file, rate)

    def write(self, frame: Any, metadata: Mapping[str, Any] | None = None) -> None:
        """Adds a frame. Once this returns, the frame survives the death of the process.

        Args:
            frame: An image or a dict of arrays, as `encode` takes it. The image, or the first
                array, must have the size of the first frame.
            metadata: This frame's metadata, as for `encode`.

        Raises:
            ValueError: The frame has the wrong size or type, or the video is closed.
            LimitError: The encoded frame exceeds 256 MiB.
            OSError: The file cannot be written, or another program has deleted or replaced it.
                After any error the video is unchanged.
        """
        inputs.check_frame(frame)
        self._record([(frame, metadata)], False, self._one_thread)

    def extend(
        self,
        frames: Iterable[Any] | Mapping[str, Any],
        metadata: Iterable[Mapping[str, Any] | None] | None = None,
    ) -> None:
        """Adds frames, encoding them in parallel. The file is the same as from repeated `write`s.

        The arguments are as for `Encoder.map`. From a `VideoReader`, every array of each frame is
        copied, with the metadata. A frame is written as soon as it is encoded, even while the
        producer is blocked. After an error, the earlier frames are in the video.
        """
        paired = Frames(frames, metadata, self._options, "write")
        self._record(paired, paired.are_ready, self._options)

    def _record(
        self, frames: Iterable[tuple[Any, object]], are_ready: bool, pipeline_options: EncodeOptions
    ) -> None:
        with self._recording_lock.held():
            if self._is_recording:
                raise ValueError("a frame cannot be written from inside this video's own extend")
            self._is_recording = True
            try:
                self._record_in_order(frames, are_ready, pipeline_options)
            finally:
                self._is_recording = False

    def _is_another_process_writing(self) -> bool:
        """Returns whether another process, related by a fork, is writing the file."""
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
        self, frames: Iterable[tuple[Any, object]], are_ready: bool, pipeline_options: EncodeOptions
    ) -> None:
        with self._file_lock.held():
            self._check_writable()
        if not self._muxer.count:
            self._size = FrameSizeCheck()
        copies = pipeline_options.thread_count > 1
        tasks = self._encoder.tasks(frames, are_ready, copies, self._muxer.count, self._labelled)
        collections.deque(run_tasks(tasks, pipeline_options, self._add_all, are_ready), maxlen=0)

    def _labelled(self, source: Source, number: int) -> Source:
        self._size.check(source)
        return source.replace(chunks=source.chunks | Label(number).chunks())

    def _add_all(self, files: list[bytes]) -> None:
        for data in files:
            with error_context(f"frame {self._muxer.count}"):
                self._add(data)

    def _add(self, data: bytes) -> None:
        def commit() -> None:
            try:
                self._recording.commit_frame()
            finally:
                self._muxer.file = self._recording.file

        with self._file_lock.held():
            self._check_writable()
            self._has_written = True
            self._process = os.getpid()
            self._muxer.add(data, commit)

    def close(self) -> None:
        """Finishes the file. With no frame written, the path is left unchanged.

        Raises:
            OSError: The file cannot be written, or another program has deleted or replaced it.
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


class RecordingAtPath:
    """A video file that the writer creates. With `overwrite`, it starts under a temporary name."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self._path = path
        self._current_path = deleting.temporary_beside(path) if overwrite else path
        self.file = self._create(atomic.access_of(path) if overwrite else None)
        # Some file systems report no link count.
        self._has_link_count = os.fstat(self.file.fileno()).st_nlink > 0

    def _create(self, like: atomic.Status | None) -> BinaryIO:
        try:
            return atomic.create(self._current_path, like)
        except OSError as error:
            reason = error.strerror
            if error.errno == errno.EEXIST and self._path.is_file():
                reason = "File exists; choose another name, or pass overwrite=True to replace it"
            raise OSError(error.errno, reason, str(self._path)) from None

    def commit_frame(self) -> None:
        """Moves the file to its final name after a frame is written. May reopen `self.file`."""
        if self._current_path != self._path:
            self.file = atomic.rename_open(self.file, self._current_path, self._path)
            self._current_path = self._path
        self._check_not_deleted()

    def _check_not_deleted(self) -> None:
        """Raises OSError if the file was deleted, since writes would be silently lost."""
        if self._has_link_count and os.fstat(self.file.fileno()).st_nlink == 0:
            reason = "The video was deleted or replaced while it was being recorded"
            raise OSError(errno.ESTALE, reason, str(self._path))

    def is_empty(self) -> bool:
        return not os.fstat(self.file.fileno()).st_size

    def abandon(self) -> None:
        """Closes the file without changing it."""
        self.file.close()

    def end(self, finish: Callable[[], None], is_empty: bool) -> None:
        """Finishes, syncs and closes the file, and deletes the file if it has no frames."""
        with self.file:
            finish()
            atomic.flush_to_medium(self.file.fileno())
            if not is_empty:
                return self._check_not_deleted()
            empty_file = deleting.Version.of(os.fstat(self.file.fileno()))
        # Another writer may have replaced the file, so delete it only if its version is unchanged.
        deleting.delete(self._current_path, empty_file, check_copy=lambda _: None)


class RecordingInFile:
    """A video written to the caller's file object, which is left open and positioned at its end."""

    def __init__(self, file: Any) -> None:
        open_files.check(file, "wb")
        problem = TypeError(
            f"the video is a {type(file).__name__} that is not writable and seekable; pass a "
            'path, an io.BytesIO, or a file that is open with the mode "wb"'
        )
        can_write = hasattr(file, "write") and getattr(file, "writable", lambda: True)()
        if not can_write or "a" in str(getattr(file, "mode", "")):
            raise problem
        try:
            position = file.tell()
            size = open_files.size_of(file)
            file.seek(position)
        except (AttributeError, OSError, ValueError) as error:
            raise problem from error
        if size or position:
            raise ValueError("the file is not empty, and a video must be the whole file")
        self.file: BinaryIO = file

    def commit_frame(self) -> None:
        getattr(self.file, "flush", bool)()

    def is_empty(self) -> bool:
        return not open_files.size_of(self.file)

    def abandon(self) -> None:
        """Does nothing, since the file is the caller's."""

    def end(self, finish: Callable[[], None], is_empty: bool) -> None:
        finish()
        self.file.seek(0, os.SEEK_END)
        self.commit_frame()
