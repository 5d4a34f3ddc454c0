"""`VideoReader`, which reads the HDR frames of a Matroska video."""

import contextlib
import dataclasses
import operator
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .. import formats
from ..codec import lazy_array
from ..codec.batch_decoder import OpenBatch
from ..codec.lazy_array import LazyArray, read_indexed
from ..codec.selfcheck import open_backend
from ..container import jpeg, named
from ..container.metadata import parse_metadata
from ..container.named import UNNAMED
from ..container.stored import Stored, open_stored
from ..container.values import Kind, SmallArray, are_tiny_pictures
from ..errors import DamagedError, NoHdrLayerError, damaged, error_context, warn
from ..formats.video import following, metadata_tag
from ..formats.video.cues import TICKS, Cues
from ..formats.video.file import (
    FrameIndex,
    VideoFile,
    block_of,
    frame_count_of,
    frame_rate_of,
    label_at,
    metadata_by_cues,
    open_frame_index,
    read_by_cue,
    read_by_scan,
    read_preamble,
)
from ..formats.video.index import VideoIndex
from ..formats.video.labels import time_in
from ..formats.video.muxer import SECOND
from ..options import (
    MAX_PIXELS,
    RGBE_PROFILES,
    DecodeOptions,
    EncodeOptions,
    explains_unknown_options,
)
from ..system import open_files
from ..system.threads import ForkSafeLock, cached_property
from . import images
from .batch_files import Files
from .batches import Query, decode_stack, decode_stacks, decode_whole
from .file_arguments import File, open_file
from .files import device_of, load_stored
from .stream_decoding import decode_singly, decoded
from .stream_encoding import Frame
from .streams import Decoder

_NO_TIMES = np.empty(0, np.int64)


class VideoReader:
    """Reads a video's HDR frames, by index or in order. A reader is fork-safe and picklable.

    `video[3]` is one frame. `video[10:20]` and `video[[4, 2]]` are one array of those frames.
    `video[3, 100:164, 200:264]` is a crop, and decodes only the tiles that the crop overlaps. A
    lost frame keeps its index, and reading that frame raises `DamagedError`. A video that is still
    being recorded has the frames that were complete when it was opened, or at the last `refresh`.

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
        self._refresh_lock = ForkSafeLock()
        self._times = _NO_TIMES  # of the first frames
        self._known_size: tuple[int, int] | None = None
        self._known_has_times: bool | None = None
        self._large_values: set[str] = set()  # names that a preamble has shown to lie outside it
        self._name = str(file) if self._file.path else "the video"
        try:
            with error_context(self._name):
                known = frame_index if version == self._file.version else None
                self._frame_index = known or self._new_frame_index()
        except BaseException:
            self._file.close()
            raise

    def _new_frame_index(self) -> FrameIndex:
        if self._file.read(0, len(jpeg.SOI)) == jpeg.SOI:
            raise NoHdrLayerError("this is not Matroska, but a JPEG picture; call imread")
        return open_frame_index(self._file)

    def refresh(self) -> int:
        """Takes in the frames that were recorded since, and reads only those.

        Returns:
            The number of new frames.

        Raises:
            OSError: Another file has replaced the video at its path.
        """
        with self._refresh_lock.held(), error_context(self._name):
            before = len(self)
            if self._file.refresh():
                extended = following.extended(self._file, self._frame_index)
                self._frame_index = extended or self._new_frame_index()
                if not extended:
                    self._times = _NO_TIMES
                    self._known_has_times = None
                    self._warn_of_damage()
            return max(len(self) - before, 0)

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
        """The width of the HDR frames, which may be more than that of their previews; or 0."""
        return self._size[1]

    @property
    def height(self) -> int:
        return self._size[0]

    @property
    def _size(self) -> tuple[int, int]:
        if not self._known_size and not self._is_empty_recording:
            _, stored = self._first_intact_frame()
            if self._options.layer is None:
                self._known_size = formats.frame_size(stored)
            elif not (lazy := formats.open_array(stored, self._options)).on_host or lazy.has_rows:
                self._known_size = lazy.size
            else:
                self._known_size = formats.frame_size(stored)
        return self._known_size or (0, 0)

    @property
    def _is_empty_recording(self) -> bool:
        index = self._frame_index
        return not len(self) and isinstance(index, VideoIndex) and index.is_unfinished

    def _first_intact_frame(self) -> tuple[int, Stored]:
        """Returns the number and the file of the first undamaged frame."""
        index = self._frame_index
        for number in (
            range(len(self)) if isinstance(index, Cues) else list(index.tracks[0].entries)
        ):
            with contextlib.suppress(DamagedError):
                return number, open_stored(self._read(number))
        raise damaged("it has no whole frame")

    @property
    def metadata(self) -> dict[str, Any] | None:
        """The metadata of the whole video, or None. Raises DamagedError if it was changed."""
        with error_context(self._name):
            index = self._frame_index
            if isinstance(index, Cues):
                block = block_of(self._file, index, 0)
                label = block and label_at(self._file, block)
                text, is_known = metadata_by_cues(self._file, index, label)
                if is_known:
                    return None if text is None else parse_metadata(text)
                index = self._file.scan()
            if index.has_lost_metadata:
                raise damaged(metadata_tag.MISSING)
            return None if index.metadata is None else parse_metadata(index.metadata)

    @property
    def times_ns(self) -> NDArray[np.int64]:
        """Each frame's time in nanoseconds, as recorded; or else Matroska's, since the start.

        Only the start of each frame is read. Raises DamagedError if a recorded time is lost.
        """
        times = self._times
        while len(times) < (count := len(self)):
            numbers = range(len(times), count)
            if self._has_own_times():
                new = np.array(list(map(self._time_of, numbers)), np.int64)
            else:
                new = self._timestamps_of(numbers)
            times = self._times = np.concatenate([times, new])
        return times[: len(self)].copy()

    def _has_own_times(self) -> bool:
        """Returns whether the frames have times. Finding out can take reading a whole frame."""
        if (has_times := self._known_has_times) is None:
            chunks = read_preamble(self._file, self._frame_index, 0)
            time_ns = time_in(chunks or self._first_intact_frame()[1].file.chunks)
            has_times = self._known_has_times = time_ns is not None
        return has_times

    def _time_of(self, number: int) -> int:
        index = self._frame_index
        entry = None if isinstance(index, Cues) else index.tracks[0].entries.get(number)
        if entry and entry.time_ns is not None:
            return entry.time_ns
        chunks = read_preamble(self._file, index, number)
        data = b"" if chunks else self._read(number)
        with error_context(f"frame {number}"):
            time_ns = time_in(chunks or open_stored(data, salvages=True).file.chunks)
            if time_ns is None:
                raise damaged("it has no time, though the video's first frame has one")
        return time_ns

    def _timestamps_of(self, numbers: range) -> NDArray[np.int64]:
        """Returns Matroska's times. A frame that has lost its own gets the frame rate's."""
        index = self._frame_index
        if isinstance(index, Cues):
            return index.points[numbers.start : numbers.stop, TICKS] * np.int64(
                index.tick_ns % 2**63
            )
        period = SECOND / index.rate if index.rate else 0
        times = []
        previous = int(self._times[-1]) if numbers.start else -period
        for number in numbers:
            block = block_of(self._file, index, number)
            seconds = None if block is None else block.seconds
            previous = previous + period if seconds is None else round(seconds * SECOND)
            times.append(min(round(previous), 2**63 - 1))
        return np.array(times, np.int64)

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
        """Returns a frame's JPEG file, for `decode`, `decode_batch` or `write_raw`."""
        number = self._frame_number(index)
        data = self._read(number)
        if not isinstance(self._frame_index, Cues):  # a scan also lists damaged frames
            with error_context(f"frame {number}"):
                open_file(data)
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
                the first axes of each result. Many frames are decoded as by `decode_batch`,
                and their bytes values come as lists.
            names: The values that are wanted; by default all. If all of them are small arrays,
                only the start of each frame is read.
            region: `np.s_[top:bottom, left:right]`, or a flat list with one for each frame.
            out: Arrays to fill, by name. With several frames, an error may leave them partly
                written.
        """
        numbers, leading = self._frame_numbers(index)
        options = self._loading_options
        listed = None if names is None else [names] if isinstance(names, str) else list(names)
        if not leading:
            return self._load_one(numbers[0], Query(options, True, listed), region, out)
        if self._is_empty_recording:
            return {}
        self._check_present(numbers)
        frames = _VideoFrames(self, numbers or [self._first_intact_frame()[0]])
        if not numbers and isinstance(region, list):
            region = None
        query = Query(options, True, listed, region is not None and self._has_own_times())
        return decode_stacks(frames, query, leading, region, {} if out is None else out)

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

    def _complete_frames(self, writing: EncodeOptions) -> Iterator[Frame]:
        """Yields each frame with its values, metadata and time, for a writer that copies them.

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
            yield Frame(frame, metadata, frame_info.time_ns)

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
        if self._is_empty_recording:
            return open_backend(self._options).xp.empty(0, np.uint8)
        if numbers and not part:
            return decode_stack(frames, self._options)
        backend = open_backend(self._options)
        stack = None
        with backend.active():
            if not numbers:
                first = formats.open_array(self._first_intact_frame()[1], self._options)
                if first.is_bytes:
                    return []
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
        return self._options, self._file.file, self._file.version, self._frame_index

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

    def small_arrays(self, index: int, names: Sequence[str]) -> dict[str, LazyArray] | None:
        reader = self._reader
        if not all(isinstance(name, str) and name not in reader._large_values for name in names):
            return None
        chunks = read_preamble(self._file, reader._frame_index, self.numbers[index])
        try:
            items = named.items_by_name(chunks) if chunks else {}
        except DamagedError:
            return None
        small = {name: item for name, item in items.items() if isinstance(item, SmallArray)}
        if not small.keys() >= set(names):
            if chunks:
                reader._large_values.update(items.keys() - small.keys())
            return None
        has_bytes = any(item is not Kind.PICTURE and n not in small for n, item in items.items())
        are_cropped = not has_bytes and are_tiny_pictures(item[:2] for item in small.values())
        lazy = {n: lazy_array.of_small_array(item) for n, item in small.items() if n in names}
        return (
            lazy if are_cropped else {n: each._replace(has_rows=False) for n, each in lazy.items()}
        )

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
