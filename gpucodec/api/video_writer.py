"""`VideoWriter`, which records frames as Motion JPEG in Matroska, with HDR layers."""

import collections
import contextlib
import dataclasses
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO, Self

from .. import file_types
from ..codec import views
from ..codec.pipeline import run_tasks
from ..codec.sources import Source
from ..container.metadata import to_json
from ..errors import error_context, warn
from ..formats.video import copying, muxer
from ..formats.video.sequence import FrameSequence, checked_time
from ..options import DEFAULT_QUALITY, Default, EncodeOptions, explains_unknown_options
from ..system.threads import ForkSafeLock
from . import inputs, recordings
from .file_arguments import Data
from .stream_encoding import Frame, FrameEncoder, Frames

_DEFAULT_FPS = Default(muxer.DEFAULT_RATE)


class VideoWriter:
    """Records frames of one size as a Matroska video, in which players show the previews.

    The options that are not listed here are those of `encode`, but a video cannot have gain maps.
    Calls from several threads are serialised. Only one process can write to a video.

    Args:
        path: A path, or an empty, seekable binary file, which is left open. The output is always
            Matroska, so a name such as clip.mp4 causes a warning.
        fps: Frames a second, up to 1000. If frames have times, it is only nominal.
        overwrite: Replaces an existing file, once the first frame is written. If a `VideoReader`
            has that file open, it is replaced only by `close`, and not after an error.
        append: Adds to the video, also if its writer was killed, or starts one if there is none.
            Every frame is verified first, and an unfinished last frame is removed. The rate and the
            metadata are the video's.
        metadata: JSON-serialisable data about the whole video, as for `save`.

    Raises:
        FileExistsError: The file exists, and neither `overwrite` nor `append` is set; or it is not
            a regular file.
        DamagedError: With `append`: the video is damaged.
        OSError: With `append`: another writer has the video open.
        ValueError: An option is wrong. With `append`: `fps` or `metadata` differs from the video's,
            or it has tracks or tags that would be lost.
    """

    @explains_unknown_options
    def __init__(
        self,
        path: str | os.PathLike[str] | BinaryIO,
        fps: float | Fraction = _DEFAULT_FPS,
        *,
        overwrite: bool = False,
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
        append: bool = False,
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        self._options = EncodeOptions.from_arguments(locals())
        self._options.check_for_video()
        if append and overwrite:
            raise ValueError("append and overwrite do not go together")
        settings = recordings.VideoSettings(
            None if fps is _DEFAULT_FPS else muxer.frame_rate(fps),
            None if metadata is None else to_json(metadata),
        )
        name = path if isinstance(path, str | os.PathLike) else getattr(path, "name", None)
        if problem := file_types.suffix_mismatch(name, [file_types.VIDEO], "VideoWriter"):
            warn(problem)
        self._encoder = FrameEncoder(self._options)
        self._one_thread = dataclasses.replace(self._options, threads=1)
        if not isinstance(path, str | os.PathLike):
            self._recording = recordings.record_in(path, settings, append)
        elif append:
            self._recording = recordings.append_at(Path(path).absolute(), settings)
        else:
            self._recording = recordings.create_at(Path(path).absolute(), settings, overwrite)
        self._muxer = self._recording.muxer
        self._outer_exception = sys.exception()  # one that was being handled before the recording
        self._is_closed = False
        self._is_recording = False
        self._has_written = self._last_call_failed = False
        # The process that may write: the creator, or the first to write.
        self._process = os.getpid()
        self._recording_lock = ForkSafeLock()  # held for the whole of `write` or `extend`
        self._file_lock = ForkSafeLock()  # `close` must not wait for a producer that is blocked

    def __len__(self) -> int:
        """Returns the number of frames in the video, with those that `append` found."""
        return self._muxer.count

    def __bool__(self) -> bool:
        return True  # also with no frames, as in earlier releases

    def write(
        self, frame: Any, metadata: Mapping[str, Any] | None = None, time_ns: int | None = None
    ) -> None:
        """Adds a frame. Once this returns, the frame survives the death of the process.

        Args:
            frame: An image or a dict of values, as `encode` takes it. The image, a JPEG file that
                is the first value, or else the first picture must have the first frame's size.
            metadata: This frame's metadata, as for `encode`.
            time_ns: The frame's time in nanoseconds, on any clock. Give it for all frames or for
                none. It must not decrease.

        Raises:
            ValueError: The frame has the wrong size, type or time, or the video is closed.
            LimitError: A value is past its limit, or the encoded frame exceeds 256 MiB.
            OSError: The file cannot be written, or another program has deleted or replaced it.
                After any error the video is unchanged.
        """
        inputs.check_frame(frame)
        with self._recording_call():
            self._record([Frame(frame, metadata, time_ns)], False, self._one_thread)

    def extend(
        self,
        frames: Iterable[Any] | Mapping[str, Any],
        metadata: Iterable[Mapping[str, Any] | None] | None = None,
        times_ns: Iterable[int] | None = None,
    ) -> None:
        """Adds frames, encoding them in parallel. The file is the same as from repeated `write`s.

        `frames` and `metadata` are as for `Encoder.map`, and `times_ns` has each frame's time. From
        a `VideoReader`, every value of each frame is copied, with its metadata and its time. A
        frame is written as soon as it is encoded, even while the producer is blocked. After an
        error, the earlier frames are in the video. A list or array of times is checked first.
        """
        with self._recording_call():
            paired = Frames(frames, metadata, self._options, "write", times_ns)
            sequence = self._muxer.sequence
            for time_ns in paired.known_times:
                with error_context(f"frame {sequence.length}"):
                    sequence = sequence.with_frame(None, checked_time(time_ns))
            if hasattr(frames, "_complete_frames"):
                self._warn_of_lost_metadata(getattr(frames, "metadata", None))
            self._record(paired, paired.are_ready, self._options)

    def _warn_of_lost_metadata(self, other: object) -> None:
        if other is not None and self._muxer.metadata is None:
            warn(
                "frames are copied without their video's metadata; pass metadata=reader.metadata "
                "to the VideoWriter"
            )

    def write_raw(self, data: Data, time_ns: int | None = None) -> None:
        """Adds a frame that is already coded, without recoding it.

        Args:
            data: A gpucodec JPEG file, as from `VideoReader.raw` or `encode`. It is renumbered.
            time_ns: A time to replace the frame's own.

        Raises:
            Error: The file has no HDR layer, or fails its checksums.
            ValueError, OSError: As for `write`.
        """
        content = views.as_bytes(data, "data")
        with self._recording_call(), error_context(f"frame {len(self)}"):
            self._add(*copying.copy_for(self._muxer, content, checked_time(time_ns)))

    @contextlib.contextmanager
    def _recording_call(self) -> Iterator[None]:
        """Serialises the calls that add frames."""
        with self._recording_lock.held():
            if self._is_recording:
                raise ValueError("a frame cannot be written from inside this video's own extend")
            with self._file_lock.held():
                self._check_writable()
            self._is_recording = True
            self._last_call_failed = True
            try:
                yield
                self._last_call_failed = False
            finally:
                self._is_recording = False

    def _is_another_process_writing(self) -> bool:
        """Returns whether another process, related by a fork, is writing the file."""
        if self._has_written:
            return self._process != os.getpid()
        return self._recording.has_changed

    def _check_writable(self) -> None:
        if self._is_closed:
            raise ValueError("the video is closed")
        if self._is_another_process_writing():
            raise ValueError(
                "another process is recording this video; after a fork, give each process a "
                "VideoWriter of its own"
            )

    def _record(
        self, frames: Iterable[Frame], are_ready: bool, pipeline_options: EncodeOptions
    ) -> None:
        sequence = self._muxer.sequence  # with the frames that are still being encoded
        unwritten = collections.deque[FrameSequence]()

        def labelled(source: Source, frame: Frame) -> Source:
            nonlocal sequence
            sequence = sequence.with_frame(source.frame_size, checked_time(frame.time_ns))
            unwritten.append(sequence)
            return source.replace(chunks=source.chunks | self._muxer.label_for(sequence).chunks())

        def add_all(files: list[bytes]) -> None:
            for data in files:
                with error_context(f"frame {len(self)}"):
                    self._add(data, unwritten.popleft())

        copies = pipeline_options.thread_count > 1
        tasks = self._encoder.tasks(frames, are_ready, copies, len(self), labelled)
        collections.deque(run_tasks(tasks, pipeline_options, add_all, are_ready), maxlen=0)

    def _add(self, data: bytes, sequence: FrameSequence) -> None:
        with self._file_lock.held():
            self._check_writable()
            self._has_written = True
            self._process = os.getpid()
            self._muxer.add(data, sequence, self._recording.commit_frame)

    def close(self) -> None:
        """Finishes the file. With no frame written, a new video leaves the path unchanged.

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
                is_raising = sys.exception() not in (None, self._outer_exception)
                self._recording.end(self._has_written, is_raising or self._last_call_failed)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
