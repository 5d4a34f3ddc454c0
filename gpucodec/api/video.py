"""Motion JPEG in Matroska: players show the previews, and gpucodec gets the HDR frames back."""

import contextlib
import dataclasses
import itertools
import operator
import os
import warnings
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

from ..engine.frames import OneSize, StreamState, take_frame
from ..engine.pipeline import Task, in_order
from ..errors import damaged, naming
from ..formats import matroska
from ..formats.video.file import VideoFile
from ..formats.video.index import VideoIndex
from ..formats.video.labels import Label
from ..options import DecodeOptions, EncodeOptions
from ..system import atomic
from .streams import Decoder, decoding_task


class VideoWriter:
    """Records frames of one size as a Matroska video, in which players show the previews.

    Args:
        path: The file.
        fps: Frames a second, up to 1000.
        overwrite: Replaces an existing file, once the first frame is written.
        **options: Those of `encode`, but for `gain_map`.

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
        self._options, rate = EncodeOptions(**options), matroska.frame_rate(fps)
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
            labelled = dataclasses.replace(source, chunks=Label(next(numbers)).chunks())
            return self._state.task(backend, labelled, self._options)

        with contextlib.closing(in_order(frames, prepare, pace, self._muxer.count)) as coded:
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


class VideoReader:
    """A video's HDR frames, by index or in order. It works after a fork, and can be pickled.

    A frame that is lost keeps its index, and reaching it is a `DamagedError`.

    Args:
        path: The file.
        **options: Those of `Decoder`.

    Raises:
        NoHdrLayerError: It is not a video of JPEG frames.
        DamagedError: It is empty, or has nothing of a video left.
        OSError: It cannot be read.
    """

    def __init__(self, path: str | os.PathLike[str], **options: Any) -> None:
        self._options = DecodeOptions(**options)
        self._open(path, None)
        if self._index.fault and not any(self._index.tracks[0].gaps()):
            _warn(f"{os.fspath(path)} is damaged, but lacks no frame: {self._index.fault}")
        if len(self._index.tracks) > 1:
            _warn(
                f"{os.fspath(path)} has {len(self._index.tracks)} tracks of HDR frames, and this "
                "reads the first; `gpucodec decode` restores them all"
            )

    def _open(self, path: str | os.PathLike[str], known: "_Known | None") -> None:
        self._decoder = Decoder(**dataclasses.asdict(self._options))
        self._file = VideoFile(path, self._options.max_pixels)
        try:
            with naming(os.fspath(path)):
                is_known = known is not None and known.version == self._version()
                self._index = known.video if known and is_known else self._file.scan()
        except BaseException:
            self._file.close()
            raise

    def _version(self) -> tuple[int, int]:
        return self._file.status.st_size, self._file.status.st_mtime_ns

    @property
    def fps(self) -> float:
        return float(self._index.rate)

    def __len__(self) -> int:
        return self._index.tracks[0].length

    def __getitem__(self, index: int) -> Any:
        index = operator.index(index)
        if not -len(self) <= index < len(self):
            raise IndexError(f"no frame {index} in a video of {len(self)}")
        number = index % len(self)
        task = decoding_task(self._read(number), self._options)
        with naming(f"frame {number}"):
            return task.run(task.backend)

    def __iter__(self) -> Iterator[Any]:
        return self._decoder.map(map(self._read, range(len(self))))

    def close(self) -> None:
        self._decoder.close()
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> tuple[DecodeOptions, Path, "_Known"]:
        return self._options, self._file.path, _Known(self._version(), self._index)

    def __setstate__(self, state: tuple[DecodeOptions, Path, "_Known"]) -> None:
        self._options, path, known = state
        self._open(path, known)

    def _read(self, number: int) -> bytes:
        with naming(f"frame {number}"):
            if entry := self._index.tracks[0].entries.get(number):
                return self._file.frame(entry)
            raise damaged(
                f"this frame is missing, as {self._index.fault}; `gpucodec decode` saves the rest"
            )


class _Known(NamedTuple):
    """An index, and the size and time that the file had when it was made."""

    version: tuple[int, int]
    video: VideoIndex


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=3)
