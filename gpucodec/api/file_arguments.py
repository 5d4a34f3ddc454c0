"""Reads and writes the public functions' `file` arguments: paths, open files and bytes."""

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
from ..codec import lazy_array, native_reader, views
from ..codec.lazy_array import LazyArray
from ..container import camera, hdr_layer
from ..container.stored import Stored, open_stored
from ..errors import DamagedError, NoHdrLayerError, error_context, warn
from ..options import DecodeOptions
from ..system import atomic, open_files

File = str | os.PathLike[str] | BinaryIO
Data = bytes | bytearray | memoryview

SEVERAL_PICTURES = (
    "more pictures follow the first, and only the first is read; to read them in turn, call "
    "imread repeatedly on one open, seekable file"
)


def open_array(
    data: bytes, backend: Backend, options: DecodeOptions, is_all_wanted: bool
) -> LazyArray:
    """Opens a gpucodec file, and returns a `LazyArray` for the array that `decode` returns.

    The C library does all the parsing where possible, because parsing takes most of a small image's
    decoding time.
    """

    def with_python_reader() -> LazyArray:
        stages_layer = is_all_wanted and not backend.has_native_reader
        return formats.open_array(open_file(data, backend if stages_layer else None), options)

    def with_native_reader() -> LazyArray:
        file = backend.open_native(data, options.max_pixels, is_checked=False)
        if not file.is_plain():
            return with_python_reader()
        size, pixel_type = native_reader.first_picture_of(file)

        def read(
            decoding_backend: Backend, dtype: np.dtype[Any] | None, region: Region | None
        ) -> Array:
            if region and 0 in region.shape:
                return with_python_reader().read(decoding_backend, dtype, region)
            return native_reader.with_fallback(
                lambda: native_reader.decode(decoding_backend, file, 0, pixel_type, dtype, region),
                lambda: with_python_reader().read(decoding_backend, dtype, region),
            )

        return lazy_array.of_pixels(size, pixel_type, read)

    if options.layer is None and backend.has_native_reader:
        return native_reader.with_fallback(with_native_reader, with_python_reader)
    return with_python_reader()


def open_file(data: bytes, backend: Backend | None = None) -> Stored:
    """Parses a gpucodec file. For another format, the error names the function to call instead.

    If a `backend` will decode the whole file, the HDR layer is copied into host memory that the
    backend can read directly.
    """
    try:
        stored = open_stored(data, backend.host_bytes if backend else None, salvages=True)
    except NoHdrLayerError as error:
        raise NoHdrLayerError(f"{error}{formats.error_hint(data)}") from None
    if stored.file.damage and camera.TAG not in stored.file.chunks:  # or it is one value's damage
        raise DamagedError(f"{stored.file.damage}{formats.damage_hint(stored)}")
    if hdr_layer.start_of_next(data, stored.file.jpeg_layout):
        warn(SEVERAL_PICTURES)
    return stored


def check_target(file: File, call: str) -> None:
    """Raises an error unless `file` is a writable file or a path with a name that suits a JPEG."""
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
    """Writes the bytes to an open file, or atomically replaces the file at a path."""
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


def seek_to_next_image(file: File | Data, data: bytes, lazy: lazy_array.LazyArray) -> None:
    """Seeks back to the next image in a non-JPEG file, if any, or warns if seeking fails."""
    tail = data[len(data) - lazy.bytes_after :]
    if formats.by_contents(tail) and not _seek_back(file, len(tail)):
        warn(SEVERAL_PICTURES)


def take_first_jpeg(file: File | Data, data: bytes) -> bytes:
    """Returns the first of several concatenated JPEG files, and seeks `file` back to the second."""
    end = None if not hasattr(file, "read") else hdr_layer.start_of_next(data)
    return data[:end] if end and _seek_back(file, len(data) - end) else data


def _seek_back(file: Any, count: int) -> bool:
    """Seeks back by `count` bytes. Returns False if the file is not seekable."""
    if not getattr(file, "seekable", bool)():
        return False
    file.seek(file.tell() - count, io.SEEK_SET)
    return True


def contents_of(file: Any) -> bytes:
    """Returns the contents of a path, an open binary file or a bytes-like object."""
    if isinstance(file, str | os.PathLike):
        return Path(file).read_bytes()
    if not hasattr(file, "read"):
        return views.as_bytes(file, "file", "a path, a binary file, or a file's bytes")
    open_files.check(file, "rb")
    data = bytes(file.read())
    if not data and getattr(file, "seekable", bool)() and file.tell():
        raise ValueError("file is at its end; call file.seek(0) first")
    return data
