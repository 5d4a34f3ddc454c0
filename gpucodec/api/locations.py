"""Reads and writes what a caller gives as a file: a path, an open binary file, or bytes."""

import contextlib
import io
import os
from pathlib import Path
from typing import Any, BinaryIO

from .. import originals
from ..engine import arrays, selection, surprises
from ..errors import naming
from ..formats import container, names
from ..system import atomic, binary
from .opening import SEVERAL_PICTURES

File = str | os.PathLike[str] | BinaryIO
Data = bytes | bytearray | memoryview


def check_target(file: File, call: str) -> None:
    """Refuses what is no place for a JPEG file."""
    is_path = isinstance(file, str | os.PathLike)
    if not is_path and not hasattr(file, "write"):
        what = "image" if call == "imwrite" else "arrays"
        raise TypeError(
            f"file is a {type(file).__name__}; call {call}(path or binary file, {what})"
        )
    name = file if is_path else getattr(file, "name", None)
    if problem := names.broken_promise(name, names.JPEG, call):
        raise ValueError(problem)


def write_to(file: File, data: bytes) -> None:
    if isinstance(file, str | os.PathLike):
        atomic.replace(Path(file), data)
    else:
        binary.check(file, "wb")
        binary.write(file, data)


def naming_file(file: File | Data) -> contextlib.AbstractContextManager[None]:
    """Returns the context that puts the file's name in front of an error's message."""
    if isinstance(file, str | os.PathLike):
        return naming(str(file))
    return naming("file") if hasattr(file, "read") else contextlib.nullcontext()


def leave_what_follows(file: File | Data, data: bytes, selected: selection.Selection) -> None:
    """Leaves an open file at the original that follows the one just read, if any does."""
    tail = data[len(data) - selected.bytes_after :]
    if originals.by_contents(tail) and not _step_back(file, len(tail)):
        surprises.warn(SEVERAL_PICTURES)


def first_file_in(file: File | Data, data: bytes) -> bytes:
    """Returns the first of several JPEG files in an open file, and leaves that at the next."""
    end = None if not hasattr(file, "read") else container.start_of_next(data)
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
        return arrays.as_bytes(file, "file", "a path, a binary file, or a file's bytes")
    binary.check(file, "rb")
    data = bytes(file.read())
    if not data and getattr(file, "seekable", bool)() and file.tell():
        raise ValueError("file is at its end; call file.seek(0) first")
    return data
