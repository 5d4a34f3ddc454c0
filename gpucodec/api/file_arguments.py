"""Opens a caller's file, and warns of what is odd about it."""

import contextlib
import io
import os
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .. import file_types, formats
from ..backends import Backend
from ..backends.decode_plan import Region
from ..backends.protocol import Array
from ..codec import native_reader, selection, views
from ..codec.selection import Selection
from ..container import hdr_layer
from ..container.stored import Stored, open_stored
from ..errors import DamagedError, NoHdrLayerError, error_context, warn
from ..options import DecodeOptions
from ..system import atomic, open_files

SEVERAL_PICTURES = (
    "more pictures follow the first, and only that is read; to read them in turn, call imread "
    "again and again on one open, seekable file"
)
File = str | os.PathLike[str] | BinaryIO
Data = bytes | bytearray | memoryview


def select(data: bytes, backend: Backend, options: DecodeOptions, is_all_wanted: bool) -> Selection:
    """Opens one of our files, and returns the array that `decode` gives.

    Where it can, this leaves all parsing to the C library: that is most of a small picture's time.
    """

    def by_python() -> Selection:
        gathers = is_all_wanted and not backend.has_native_reader
        return formats.select(open_file(data, backend if gathers else None), options)

    def by_library() -> Selection:
        file = backend.open_native(data, options.max_pixels, is_checked=False)
        if not file.is_plain():
            return by_python()
        size, pixel_type = native_reader.first_picture_of(file)

        def read(runs_on: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
            if region and 0 in region.shape:
                return by_python().read(runs_on, dtype, region)
            return native_reader.with_fallback(
                lambda: native_reader.decode(runs_on, file, 0, pixel_type, dtype, region),
                lambda: by_python().read(runs_on, dtype, region),
            )

        return selection.of_pixels(size, pixel_type, read)

    if options.layer is None and backend.has_native_reader:
        return native_reader.with_fallback(by_library, by_python)
    return by_python()


def open_file(data: bytes, backend: Backend | None = None) -> Stored:
    """Opens one of our files. An error about another kind names the call that takes it.

    Given the `backend` that will decode all of it, the layer is copied to where that reads.
    """
    try:
        stored = open_stored(data, backend.host_bytes if backend else None, salvages=True)
    except NoHdrLayerError as error:
        raise NoHdrLayerError(f"{error}{formats.advice_on(data)}") from None
    if stored.file.damage:
        raise DamagedError(f"{stored.file.damage}{formats.advice_on_damage(stored)}")
    if hdr_layer.start_of_next(data, stored.file.layout):
        warn(SEVERAL_PICTURES)
    return stored


def check_target(file: File, call: str) -> None:
    """Refuses what is no place for a JPEG file."""
    is_path = isinstance(file, str | os.PathLike)
    if not is_path and not hasattr(file, "write"):
        what = "image" if call == "imwrite" else "arrays"
        raise TypeError(
            f"file is a {type(file).__name__}; call {call}(path or binary file, {what})"
        )
    name = file if is_path else getattr(file, "name", None)
    if problem := file_types.suffix_mismatch(name, file_types.JPEG, call):
        raise ValueError(problem)


def write_to(file: File, data: bytes) -> None:
    if isinstance(file, str | os.PathLike):
        atomic.replace(Path(file), data)
    else:
        open_files.check(file, "wb")
        open_files.write(file, data)


def file_error_context(file: File | Data) -> contextlib.AbstractContextManager[None]:
    """Returns the context that puts the file's name in front of an error's message."""
    if isinstance(file, str | os.PathLike):
        return error_context(str(file))
    return error_context("file") if hasattr(file, "read") else contextlib.nullcontext()


def leave_what_follows(file: File | Data, data: bytes, selected: selection.Selection) -> None:
    """Leaves an open file at the original that follows the one just read, if any does."""
    tail = data[len(data) - selected.bytes_after :]
    if formats.by_contents(tail) and not _step_back(file, len(tail)):
        warn(SEVERAL_PICTURES)


def first_file_in(file: File | Data, data: bytes) -> bytes:
    """Returns the first of several JPEG files in an open file, and leaves that at the next."""
    end = None if not hasattr(file, "read") else hdr_layer.start_of_next(data)
    return data[:end] if end and _step_back(file, len(data) - end) else data


def _step_back(file: Any, count: int) -> bool:
    """Leaves that many bytes of an open file for the next call. Returns False if it cannot."""
    if not getattr(file, "seekable", bool)():
        return False
    file.seek(file.tell() - count, io.SEEK_SET)
    return True


def bytes_in(file: Any) -> bytes:
    if isinstance(file, str | os.PathLike):
        return Path(file).read_bytes()
    if not hasattr(file, "read"):
        return views.as_bytes(file, "file", "a path, a binary file, or a file's bytes")
    open_files.check(file, "rb")
    data = bytes(file.read())
    if not data and getattr(file, "seekable", bool)() and file.tell():
        raise ValueError("file is at its end; call file.seek(0) first")
    return data
