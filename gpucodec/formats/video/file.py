"""An open video, from which any thread can read."""

import io
import os
import threading
from pathlib import Path
from typing import Any, BinaryIO, Self

from ...errors import most_bytes
from ...system import binary
from ..matroska import writer
from ..matroska.tracks import Block
from . import index
from .entries import Entry
from .index import VideoIndex


class VideoFile:
    """A video that is open.

    It comes from a path, or from a seekable binary file, which stays open and has no `status`.
    """

    def __init__(self, file: str | os.PathLike[str] | BinaryIO, max_pixels: int) -> None:
        self._most_bytes = min(writer.MAX_FRAME_BYTES, most_bytes(max_pixels))
        self._lock = threading.Lock()
        self._is_closed = False
        self.path = Path(file).absolute() if isinstance(file, str | os.PathLike) else None
        self.file: Any = file
        if self.path:
            self.file = self.path.open("rb", 0)
            self.status = os.fstat(self.file.fileno())
            self.size = self.status.st_size
        else:
            self.size = binary.size_of(self.file)
        # A forked process shares a file's position. A subclass may do more than read.
        raw = self.file.raw if type(self.file) is io.BufferedReader else self.file
        self._descriptor = raw.fileno() if type(raw) is io.FileIO and hasattr(os, "pread") else None

    def scan(self) -> VideoIndex:
        return index.scan(self.read, self.size, self._most_bytes)

    def frame(self, entry: Entry) -> bytes:
        """Returns the frame's JPEG file."""
        return self.block(entry.block)

    def block(self, block: Block) -> bytes:
        return block.read(self.read, self._most_bytes)

    def read(self, offset: int, size: int) -> bytes:
        if self._is_closed or getattr(self.file, "closed", False):
            raise ValueError("the video is closed")
        if offset >= self.size:
            return b""
        if self._descriptor is not None:
            return os.pread(self._descriptor, size, offset)
        with self._lock:
            return binary.read_at(self.file, offset, size)

    def close(self) -> None:
        self._is_closed = True
        if self.path:
            self.file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
