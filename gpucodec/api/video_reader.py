"""`VideoReader`, which reads the HDR frames of a Matroska video."""

import contextlib
import dataclasses
import operator
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

from .. import formats
from ..codec.selection import Selection, read_indexed
from ..codec.selfcheck import open_backend
from ..container import jpeg
from ..container.named import UNNAMED
from ..container.stored import open_stored
from ..errors import DamagedError, NoHdrLayerError, damaged, error_context, warn
from ..formats.video.cues import Cues
from ..formats.video.file import (
    Finder,
    VideoFile,
    finder_for,
    length_of,
    rate_of,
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
from .file_arguments import File, open_file
from .files import device_of, load_stored
from .streams import Decoder, decoded, decoding_task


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

    def _open(self, file: File, version: object, finder: Finder | None) -> None:
        """Opens the file, reusing the frame index `finder` if the file still has `version`."""
        self._decoder = Decoder(**dataclasses.asdict(self._options))
        self._file = VideoFile(file, self._options.max_pixels)
        self._name = str(file) if self._file.path else "the video"
        try:
            with error_context(self._name):
                known = finder if version == self._file_version() else None
                self._finder = known or self._new_finder()
        except BaseException:
            self._file.close()
            raise

    def _new_finder(self) -> Finder:
        if self._file.read(0, len(jpeg.SOI)) == jpeg.SOI:
            raise NoHdrLayerError("this is not Matroska, but a JPEG picture; call imread")
        return finder_for(self._file)

    def _file_version(self) -> object:
        """Returns the file's size and modification time, to detect changes after pickling."""
        return self._file.size, self._file.path and self._file.status.st_mtime_ns

    def _warn_of_damage(self) -> None:
        if isinstance(index := self._finder, Cues):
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
        return float(rate_of(self._finder))

    @property
    def width(self) -> int:
        """The width of the HDR frames, which may be more than that of their previews."""
        return self._size[1]

    @property
    def height(self) -> int:
        return self._size[0]

    @cached_property
    def _size(self) -> tuple[int, int]:
        return self._first_intact_frame().size

    def _first_intact_frame(self) -> Selection:
        """Returns the selection for the first undamaged frame."""
        finder = self._finder
        for number in range(len(self)) if isinstance(finder, Cues) else finder.tracks[0].entries:
            with contextlib.suppress(DamagedError):
                return formats.select(open_stored(self._read(number)), self._options)
        raise damaged("it has no whole frame")

    def __len__(self) -> int:
        return length_of(self._finder)

    def __getitem__(self, index: Any) -> Any:
        index, *within = index if isinstance(index, tuple) and index else [index]
        part = tuple(within)
        if isinstance(index, slice):
            return self._decode_stack(range(len(self))[index], part)
        if isinstance(index, list | range) or getattr(index, "ndim", 0) == 1:
            indices = index.tolist() if hasattr(index, "tolist") else index
            if any(isinstance(each, bool) for each in indices):
                raise TypeError("the index is a mask; pass the frames' numbers")
            return self._decode_stack(list(map(self._frame_number, indices)), part)
        number = self._frame_number(index, "a number, a slice or a list")
        task = decoding_task(self._read(number), self._options, part)
        with error_context(f"frame {number}"):
            return task.run(task.backend)

    def load(
        self,
        index: int,
        names: Iterable[str] | None = None,
        *,
        region: Any = None,
        out: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Reads one frame's arrays by their names, as `gpucodec.load` reads a file's."""
        number = self._frame_number(index)
        data = self._read(number)
        backend = open_backend(self._options, device_of(out))
        with error_context(f"frame {number}"), backend.active():
            options = dataclasses.replace(self._options, layer=None, dtype=self._options.conversion)
            return load_stored(backend, open_file(data), names, options, region, out)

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

    def _decode_stack(self, numbers: range | list[int], part: tuple[Any, ...]) -> Any:
        """Decodes the frames, each indexed by `part`, into one array."""
        if not isinstance(self._finder, Cues):  # report lost frames before allocating the stack
            for number in numbers:
                if number not in self._finder.tracks[0].entries:
                    self._read(number)
        backend = open_backend(self._options)
        stack = None
        with backend.active():
            if not numbers:
                frame = read_indexed(backend, self._first_intact_frame(), self._options, part)
                return backend.xp.empty((0, *frame.shape), frame.dtype)
            with contextlib.closing(
                decoded(map(self._read, numbers), self._options, numbers, part)
            ) as frames:
                for place, frame in enumerate(frames):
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
        return self._decoder.map(map(self._read, range(len(self))))

    def close(self) -> None:
        self._decoder.close()
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> tuple[DecodeOptions, File, object, Finder]:
        return self._options, self._file.file, self._file_version(), self._finder

    def __setstate__(self, state: tuple[DecodeOptions, File, object, Finder]) -> None:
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
        finder = self._finder
        data = read_by_cue(self._file, finder, number) if isinstance(finder, Cues) else None
        if not data:
            if isinstance(finder, Cues):
                finder = self._file.scan()
                if may_be_shared:  # another process may have disturbed the scan
                    finder.check_whole()
                self._finder = finder
                self._warn_of_damage()
            data = read_by_scan(self._file, finder, number)
        if may_be_shared:
            open_stored(data)
        return data


def _check_seekable(file: Any) -> None:
    open_files.check(file, "rb")
    if not hasattr(file, "seek") or not getattr(file, "seekable", lambda: True)():
        raise TypeError(
            f"the video is a {type(file).__name__} that cannot seek; pass a path or a seekable "
            "binary file, such as io.BytesIO(data)"
        )


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=4)
