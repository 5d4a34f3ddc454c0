"""Files that a caller has opened. They may be of any class that reads or writes bytes."""

import io
from typing import Any, BinaryIO

from . import atomic


def check(file: object, mode: str) -> None:
    if isinstance(file, io.TextIOBase):
        raise TypeError(f"file is open as text; open it with the mode {mode!r}")


def write(file: BinaryIO, data: bytes) -> None:
    if isinstance(file, io.RawIOBase):  # only those may take a part
        atomic.write_all(file, data)
    else:
        file.write(data)


def size_of(file: Any) -> int:
    file.seek(0, io.SEEK_END)
    return int(file.tell())


def read_at(file: BinaryIO, offset: int, size: int) -> bytes:
    """Reads at an offset. It gives fewer bytes only at the file's end."""
    file.seek(offset)
    pieces = []
    while size > 0 and (piece := file.read(size)):
        pieces.append(piece)
        size -= len(piece)
    return b"".join(pieces)
