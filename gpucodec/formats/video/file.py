"""An open video, from which any thread can read."""

import os
from pathlib import Path
from typing import BinaryIO, Self

from ...errors import most_bytes
from ...system import binary
from ...system.open_files import CallersFile, FileAtPath
from ..matroska import writer
from ..matroska.tracks import Block
from . import index
from .entries import Entry, examine
from .index import VideoIndex


class VideoFile:
    """A video that is open.

    It comes from a path, or from a seekable binary file, which stays open and has no `status`.
    """

    def __init__(self, file: str | os.PathLike[str] | BinaryIO, max_pixels: int) -> None:
        self._most_bytes = min(writer.MAX_FRAME_BYTES, most_bytes(max_pixels))
        self._is_closed = False
        self.path = Path(file).absolute() if isinstance(file, str | os.PathLike) else None
        self.file = self.path or file
        if self.path:
            self.source: FileAtPath | CallersFile = FileAtPath(self.path)
            self.status = self.source.status
            self.size = self.status.st_size
        else:
            self.source = CallersFile(file)
            self.size = binary.size_of(file)

    def scan(self) -> VideoIndex:
        return index.scan(self.read, self.size, self._most_bytes)

    def examine(self, block: Block) -> Entry:
        return examine(self.read, block, self._most_bytes)

    def frame(self, entry: Entry) -> bytes:
        """Returns the frame's JPEG file."""
        return self.block(entry.block)

    def block(self, block: Block) -> bytes:
        return block.read(self.read, self._most_bytes)

    def read(self, offset: int, size: int) -> bytes:
        if self._is_closed:
            raise ValueError("the video is closed")
        return self.source.read(offset, size) if offset < self.size else b""

    def close(self) -> None:
        self._is_closed = True
        self.source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
