"""An open video, from which any thread can read."""

import os
import threading
from pathlib import Path
from typing import Self

from ...errors import most_bytes
from ..matroska import writer
from . import index
from .entries import Entry
from .index import VideoIndex


class VideoFile:
    def __init__(self, path: str | os.PathLike[str], max_pixels: int) -> None:
        self.path = Path(path).absolute()
        self._file, self._lock = self.path.open("rb", 0), threading.Lock()
        self._most_bytes = min(writer.MAX_FRAME_BYTES, most_bytes(max_pixels))
        self.status = os.fstat(self._file.fileno())

    def scan(self) -> VideoIndex:
        return index.scan(self.read, self.status.st_size, self._most_bytes)

    def frame(self, entry: Entry) -> bytes:
        """The frame's JPEG file."""
        return entry.block.read(self.read, self._most_bytes)

    def read(self, offset: int, size: int) -> bytes:
        if self._file.closed:
            raise ValueError("the video is closed")
        if hasattr(os, "pread"):  # a forked process shares the file's position
            return os.pread(self._file.fileno(), size, offset)
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
