"""`VideoReader`, which reads the HDR frames of a Matroska video."""

import contextlib
import dataclasses
import operator
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from .. import formats
from ..codec.batch_decoder import OpenBatch
from ..codec.lazy_array import LazyArray, read_indexed
from ..codec.selfcheck import open_backend
from ..container import jpeg
from ..container.named import UNNAMED
from ..container.stored import open_stored
from ..errors import DamagedError, NoHdrLayerError, damaged, error_context, warn
from ..formats.video.cues import Cues
from ..formats.video.file import (
    FrameIndex,
    VideoFile,
    frame_count_of,
    frame_rate_of,
    open_frame_index,
    read_by_cue,
    read_by_scan,
)
from ..options import (
    MAX_PIXELS,
    RGBE_PROFILES,
    DecodeOptions,
    EncodeOptions,
    explains_unknown_options,
)
from ..system import open_files
from ..system.threads import cached_property
from . import images
from .batch_files import Files
from .batches import Query, decode_stack, decode_stacks, decode_whole
from .file_arguments import File, open_file
from .files import device_of, load_stored
from .stream_decoding import decode_singly, decoded
from .streams import Decoder


class VideoReader:
    """Reads a video's HDR frames, by index or in order. A reader is fork-safe and picklable.

    `video[3]` is one frame. `video[10:20]` and `video[[4, 2]]` are one array of those frames.
    `video[3, 100:164, 200:264]` is a crop, and decodes only the tiles that the crop overlaps. A
    lost frame keeps its index, and reading that frame raises `DamagedError`.

    Args:
        path: A path, or a seekable binary file, which is left open. The options are as for
            `decode`.

    Raises:
        NoHdrLayerError: The file is not a video of JPEG frames.
        DamagedError: The file is empty, or no part of the video survives.
        OSError: The file cannot be read.
    """

    @explains_unknown_options
    def __init__(
        self,
        path: File,
        *,
        dtype: Any = None,
        backend: str = "auto",
        threads: int | None = None,
        max_pixels: int = MAX_PIXELS,
        layer: str | None = None,
    ) -> None:
        self._options = DecodeOptions.from_arguments(locals())
        if not isinstance(path, str | os.PathLike):
            _check_seekable(path)
        self._open(path, None, None)
        self._warn_of_damage()

    def _open(self, file: File, version: object, frame_index: FrameIndex | None) -> None:
        """Opens the file, reusing `frame_index` if the file still has `version`."""
        self._decoder = Decoder(**dataclasses.asdict(self._options))
        self._file = VideoFile(file, self._options.max_pixels)
        self._name = str(file) if self._file.path else "the video"
        try:
            with error_context(self._name):
                known = frame_index if version == self._file_version() else None
                self._frame_index = known or self._new_frame_index()
        except BaseException:
            self._file.close()
            raise

    def _new_frame_index(self) -> FrameIndex:
        if self._file.read(0, len(jpeg.SOI)) == jpeg.SOI:
            raise NoHdrLayerError("this is not Matroska, but a JPEG picture; call imread")
        return open_frame_index(self._file)

    def _file_version(self) -> object:
        """Returns the file's size and modification time, to detect changes after pickling."""
        return self._file.size, self._file.path and self._file.status.st_mtime_ns

    def _warn_of_damage(self) -> None:
        if isinstance(index := self._frame_index, Cues):
            return
        if index.fault and not any(index.tracks[0].gaps()):
            _warn(f"{self._name} is damaged, but lacks no frame: {index.fault}")
        if len(index.tracks) > 1:
            _warn(
                f"{self._name} has {len(index.tracks)} tracks of HDR frames, and this reads the "
                "first; `gpucodec decode` restores them all"
            )

    @property
    def fps(self) -> float:
        return float(frame_rate_of(self._frame_index))

    @property
    def width(self) -> int:
        """The width of the HDR frames, which may be more than that of their previews."""
        return self._size[1]

    @property
    def height(self) -> int:
        return self._size[0]

    @cached_property
    def _size(self) -> tuple[int, int]:
        _, frame = self._first_intact_frame()
        return frame.size

    def _first_intact_frame(self) -> tuple[int, LazyArray]:
        """Returns the number and the array of the first undamaged frame."""
        index = self._frame_index
        for number in range(len(self)) if isinstance(index, Cues) else index.tracks[0].entries:
            with contextlib.suppress(DamagedError):
                return number, formats.open_array(open_stored(self._read(number)), self._options)
        raise damaged("it has no whole frame")

    def __len__(self) -> int:
        return frame_count_of(self._frame_index)

    def __getitem__(self, index: Any) -> Any:
        index, *within = index if isinstance(index, tuple) and index else [index]
        part = tuple(within)
        if isinstance(index, slice | list | range) or getattr(index, "ndim", 0) == 1:
            numbers, leading = self._frame_numbers(index)
            if len(leading) != 1:
                raise TypeError("the index has several axes; call load, which takes any shape")
            return self._decode_stack(numbers, part)
        number = self._frame_number(index, "a number, a slice or a list")
        data = self._read(number)
        backend = open_backend(self._options)
        with error_context(f"frame {number}"), backend.active():
            return decode_singly(backend, data, self._options, part)

    def __getitems__(self, indices: Sequence[int]) -> list[Any]:
        """Returns `[video[index] for index in indices]`. PyTorch's DataLoader calls this."""
        is_overridden = type(self).__getitem__ is not VideoReader.__getitem__
        if is_overridden or not all(isinstance(index, int | np.integer) for index in indices):
            return [self[index] for index in indices]
        numbers = list(map(self._frame_number, indices))
        return list(decoded([_VideoFrames(self, numbers)], self._options))

    def raw(self, index: int) -> bytes:
        """Returns a frame's JPEG file, for `decode` or `decode_batch`. Decodes no pixels."""
        number = self._frame_number(index)
        data = self._read(number)
        if not isinstance(self._frame_index, Cues):  # a scan also lists damaged frames
            with error_context(f"frame {number}"):
                open_stored(data)
        return data

    def load(
        self,
        index: Any,
        names: Iterable[str] | None = None,
        region: Any = None,
        out: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Reads frames' arrays by their names, as `gpucodec.load` reads a file's.

        Args:
            index: A frame's number; or a slice, a list or an array of any shape, which then gives
                the first axes of each result. Many frames are decoded as by `decode_batch`.
            names: The arrays that are wanted; by default all.
            region: `np.s_[top:bottom, left:right]`, or a flat list with one for each frame.
            out: Arrays to fill, by name. With several frames, an error may leave them partly
                written.
        """
        numbers, leading = self._frame_numbers(index)
        options = self._loading_options
        listed = None if names is None else [names] if isinstance(names, str) else list(names)
        if not leading:
            return self._load_one(numbers[0], Query(options, True, listed), region, out)
        self._check_present(numbers)
        frames = _VideoFrames(self, numbers or [self._first_intact_frame()[0]])
        if not numbers and isinstance(region, list):
            region = None
        return decode_stacks(
            frames, Query(options, True, listed), leading, region, {} if out is None else out
        )

    def _load_one(
        self, number: int, query: Query, region: Any, out: Mapping[str, Any] | None
    ) -> dict[str, Any]:
        backend = open_backend(query.options, device_of(out))
        with backend.active():
            is_whole = region is None and out is None
            if is_whole and (arrays := decode_whole(backend, _VideoFrames(self, [number]), query)):
                return arrays
            data = self._read(number)
            with error_context(f"frame {number}"):
                return load_stored(
                    backend, open_file(data), query.names, query.options, region, out
                )

    @cached_property
    def _loading_options(self) -> DecodeOptions:
        return dataclasses.replace(self._options, layer=None, dtype=self._options.conversion)

    def _complete_frames(self, writing: EncodeOptions) -> Iterator[tuple[Any, object]]:
        """Yields each frame with all its arrays and metadata, for a writer that copies this video.

        Plain iteration yields only the first array. This method warns about anything that the
        writer cannot keep.
        """
        has_warned = False
        frame: Any
        for number in range(len(self)):
            frame_info = self.info(number)
            is_plain = list(frame_info.arrays) == [UNNAMED] or (
                frame_info.layers and len(frame_info.arrays) == 1
            )
            has_more = frame_info.metadata or (not is_plain and self._options.layer is None)
            dropped = "their OpenEXR attributes" if frame_info.parts else ""
            if has_more and writing.profile not in RGBE_PROFILES:
                frame, metadata = (
                    self.load(number, self._options.layer),
                    frame_info.metadata or None,
                )
            else:
                frame, metadata = self[number], None
                if frame_info.is_rgbe and (frame_info.header or self._options.conversion is None):
                    frame = images.HdrImage(frame, frame_info.header or "")
                if has_more:
                    dropped = 'their names, further arrays and metadata, which need profile="exact"'
            if dropped and not has_warned:
                warn(f"frames are copied without {dropped}")
                has_warned = True
            yield frame, metadata

    def info(self, index: int) -> images.Info:
        """Returns one frame's description, with its arrays and metadata. Decodes no pixels."""
        number = self._frame_number(index)
        data = self._read(number)
        with error_context(f"frame {number}"):
            return images.info(data)

    def _frame_number(self, index: Any, accepted: str = "a frame's number") -> int:
        """Converts an index, which may be negative, to a valid frame number."""
        try:
            number = operator.index(index)
        except TypeError:
            raise TypeError(f"the index is {index!r}; use {accepted}") from None
        if not -len(self) <= number < len(self):
            raise IndexError(f"no frame {number} in a video of {len(self)}")
        return number % len(self)

    def _frame_numbers(self, index: Any) -> tuple[Sequence[int], tuple[int, ...]]:
        """Converts a number, a slice or an array of any shape to frame numbers, and their shape."""
        if isinstance(index, int):
            return [self._frame_number(index)], ()
        if isinstance(index, slice):
            numbers = range(len(self))[index]
            return numbers, (len(numbers),)
        if not isinstance(index, list | tuple | range) and not getattr(index, "ndim", 0):
            return [self._frame_number(index, "a frame's number, a slice or a list")], ()
        indices = np.array(_as_lists(index), object)
        if any(isinstance(each, bool) for each in indices.flat):
            raise TypeError("the index is a mask; pass the frames' numbers")
        return list(map(self._frame_number, indices.flat)), tuple(
            getattr(index, "shape", indices.shape)
        )

    def _check_present(self, numbers: Sequence[int]) -> None:
        """Reports a frame that is known to be lost, before a stack is allocated."""
        if not isinstance(self._frame_index, Cues):
            for number in numbers:
                if number not in self._frame_index.tracks[0].entries:
                    self._read(number)

    def _decode_stack(self, numbers: Sequence[int], part: tuple[Any, ...]) -> Any:
        """Decodes the frames, each indexed by `part`, into one array."""
        self._check_present(numbers)
        frames = _VideoFrames(self, numbers)
        if numbers and not part:
            return decode_stack(frames, self._options)
        backend = open_backend(self._options)
        stack = None
        with backend.active():
            if not numbers:
                _, first = self._first_intact_frame()
                frame = read_indexed(backend, first, self._options, part)
                return backend.xp.empty((0, *frame.shape), frame.dtype)
            with contextlib.closing(decoded([frames], self._options, part)) as parts:
                for place, frame in enumerate(parts):
                    if stack is None:
                        stack = backend.xp.empty((len(numbers), *frame.shape), frame.dtype)
                    if (frame.shape, frame.dtype) != (stack.shape[1:], stack.dtype):
                        raise ValueError(
                            f"frames {numbers[0]} and {numbers[place]} differ in type or in "
                            "shape; take them one at a time"
                        )
                    stack[place] = frame
        return stack

    def __iter__(self) -> Iterator[Any]:
        return self._decoder._map_groups([_VideoFrames(self, range(len(self)))])

    def close(self) -> None:
        self._decoder.close()
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> tuple[DecodeOptions, File, object, FrameIndex]:
        return self._options, self._file.file, self._file_version(), self._frame_index

    def __setstate__(self, state: tuple[DecodeOptions, File, object, FrameIndex]) -> None:
        self._options = state[0]
        self._open(*state[1:])

    def _read(self, number: int) -> bytes:
        with error_context(f"frame {number}"):
            try:
                return self._locate_frame(number)
            except Exception as error:  # each file class raises its own exception types
                if not self._file.source.may_be_shared or "closed" in str(error):
                    raise
                raise OSError(
                    f"frame {number} could not be read, likely because of a fork: the processes "
                    f"share one position in this {type(self._file.file).__name__}. Open the file "
                    "and its VideoReader anew in each process, or pass a path or an io.BytesIO"
                ) from error

    def _locate_frame(self, number: int) -> bytes:
        """Returns a frame's bytes through the Matroska cues, or else by scanning the file."""
        may_be_shared = self._file.source.may_be_shared
        frame_index = self._frame_index
        data = (
            read_by_cue(self._file, frame_index, number) if isinstance(frame_index, Cues) else None
        )
        if not data:
            if isinstance(frame_index, Cues):
                frame_index = self._file.scan()
                if may_be_shared:  # another process may have disturbed the scan
                    frame_index.check_whole()
                self._frame_index = frame_index
                self._warn_of_damage()
            data = read_by_scan(self._file, frame_index, number)
        if may_be_shared:
            open_stored(data)
        return data


class _VideoFrames(Files):
    """Frames of a video, as the files of a batch. The batch verifies them, and not Python."""

    def __init__(self, reader: VideoReader, numbers: Sequence[int]) -> None:
        super().__init__((), "frame", numbers)
        self._reader = reader
        self._file = reader._file
        frame_index = reader._frame_index
        is_shared = self._file.source.may_be_shared
        self._cues = frame_index if isinstance(frame_index, Cues) and not is_shared else None

    def read(self, index: int) -> bytes:
        return self._reader._read(self.numbers[index])

    def read_unchecked(self, index: int) -> bytes:
        if not self._cues or self._reader._frame_index is not self._cues:
            return self.read(index)
        block = self._cues.block(self._file.read, self._file.size, self.numbers[index])
        return self._file.read_block(block) if block else b""

    def unexpected(self, indices: range, batch: OpenBatch) -> Iterator[int]:
        if self._cues:
            for index, label in zip(indices, batch.frame_numbers(), strict=True):
                if label < 0 or not self._cues.may_point_to(label, self.numbers[index]):
                    yield index


def _as_lists(index: Any) -> Any:
    """Converts arrays and tensors, also inside lists, to nested lists."""
    if hasattr(index, "tolist"):
        return index.tolist()
    return list(map(_as_item, index)) if isinstance(index, list | tuple | range) else index


def _as_item(index: Any) -> Any:
    with contextlib.suppress(TypeError):
        if not isinstance(index, bool):
            return operator.index(index)  # which a tensor of one element also supports
    return _as_lists(index)


def _check_seekable(file: Any) -> None:
    open_files.check(file, "rb")
    if not hasattr(file, "seek") or not getattr(file, "seekable", lambda: True)():
        raise TypeError(
            f"the video is a {type(file).__name__} that cannot seek; pass a path or a seekable "
            "binary file, such as io.BytesIO(data)"
        )


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=4)
