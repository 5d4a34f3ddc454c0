"""Motion JPEG in Matroska: players show the previews, and gpucodec gets the HDR frames back."""

import dataclasses
import operator
import os
import struct
import threading
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

from .. import codec
from ..errors import damaged, naming
from ..formats import matroska
from ..formats.container import Chunks
from ..options import DecodeOptions, EncodeOptions
from . import arrays
from .opening import open_backend
from .streams import Adaptation, Decoder

_TAG = b"fram"
_FIELDS = struct.Struct("<Qq")


class Label(NamedTuple):
    """What a frame says of itself. It rides in the JPEG, so that no remuxing can lose it."""

    number: int
    name: str = ""  # of the file that it came from, with / between folders
    modified: int = 0  # that file's time, in nanoseconds

    def chunks(self) -> Chunks:
        name = self.name.encode("utf-8", "surrogateescape")
        return {_TAG: [_FIELDS.pack(self.number, self.modified), name]}


def label_of(stored: codec.Stored) -> Label | None:
    if _TAG not in stored.file.chunks:
        return None
    cursor = stored.file.chunk(_TAG)
    number, modified = cursor.fields(_FIELDS)
    return Label(number, bytes(cursor.rest()).decode("utf-8", "surrogateescape"), modified)


class VideoWriter:
    """Records frames of one size. It takes the options of `encode`.

    An existing file is an error, unless `overwrite` is set. Then it stays until a frame is coded.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        fps: float | Fraction = 24,
        *,
        overwrite: bool = False,
        **options: Any,
    ) -> None:
        self._options, self._rate = EncodeOptions(**options), matroska.frame_rate(fps)
        matroska.load_av()
        self._path, self._adaptation = Path(path).absolute(), Adaptation()
        self._count, self._closed = 0, False
        self._recording = None if overwrite and os.path.lexists(path) else self._begin()

    def _begin(self) -> tuple[BinaryIO, matroska.Muxer]:
        file = self._path.open("xb")
        return file, matroska.Muxer(file, self._rate)

    def write(self, frame: Any) -> None:
        """Once this returns, the frame survives the death of the process."""
        if self._closed:
            raise ValueError("the video is closed")
        with naming(f"frame {self._count}"):
            data = self._encode(frame)
            if self._recording is None:
                self._path.unlink(missing_ok=True)
                self._recording = self._begin()
            _, muxer = self._recording
            muxer.add(data)
            self._count += 1
            muxer.secure()

    def _encode(self, frame: Any) -> bytes:
        array = arrays.view_image(frame)
        backend = open_backend(self._options, arrays.device_of(array))
        with backend.active():
            rgbe = arrays.to_rgbe(backend, array, self._options.invalid)
            source = codec.source_of(backend, rgbe, chunks=Label(self._count).chunks())
            _, work = self._adaptation.task(backend, source, self._options)
            return work(backend)

    def close(self) -> None:
        """Finishes the file. With no frame written, the path is left as it was found."""
        recording, self._recording, self._closed = self._recording, None, True
        if recording is None:
            return
        file, muxer = recording
        with file:
            muxer.close()
            file.flush()
            os.fsync(file.fileno())
        if not self._count:
            self._path.unlink()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class VideoReader:
    """A video's HDR frames, by index or in order. It takes the options of `Decoder`."""

    def __init__(self, path: str | os.PathLike[str], **options: Any) -> None:
        self._options = DecodeOptions(**options)
        self._decoder = Decoder(**dataclasses.asdict(self._options))
        self._lock = threading.Lock()
        with naming(os.fspath(path)):
            self._demuxer = matroska.Demuxer(path)

    @property
    def fps(self) -> float:
        return float(self._demuxer.rate)

    def __len__(self) -> int:
        return len(self._demuxer)

    def __getitem__(self, index: int) -> Any:
        index = operator.index(index)
        if not -len(self) <= index < len(self):
            raise IndexError(f"no frame {index} in a video of {len(self)}")
        number = index % len(self)
        backend = open_backend(self._options)
        data = self._read(number)
        with naming(f"frame {number}"), backend.active():
            stored = codec.open_stored(data)
            return codec.decode_as(backend, stored, self._options.dtype, self._options.max_pixels)

    def __iter__(self) -> Iterator[Any]:
        return self._decoder.map(map(self._read, range(len(self))))

    def close(self) -> None:
        self._decoder.close()
        self._demuxer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read(self, number: int) -> bytes:
        with self._lock, naming(f"frame {number}"):
            data = self._demuxer.read(number)
            if self._demuxer.lacks_frames_before(number):
                self._check_place(number, data)
            return data

    def _check_place(self, number: int, data: bytes) -> None:
        """A demuxer steps over damage in silence, and another frame would take the index."""
        first, own = (label_of(codec.open_stored(each)) for each in (self._demuxer.read(0), data))
        if first and own and own.number > first.number + number:
            raise damaged("frames before this one are missing; `gpucodec decode` saves the rest")
