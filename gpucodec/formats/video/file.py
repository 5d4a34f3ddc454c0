"""Gives thread-safe random access to a video's frames, through its Cues index or a full scan."""

import contextlib
import os
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO, Self

from ...container import hdr_layer
from ...errors import DamagedError, NoHdrLayerError, damaged, most_bytes
from ...system import open_files
from ...system.open_files import BorrowedFile, ReopenableFile
from . import cues, index, muxer
from .cues import Cues
from .entries import Entry, examine, label_of
from .index import Frames, VideoIndex
from .muxer import SECOND
from .tracks import Block

FrameIndex = Cues | VideoIndex


class VideoFile:
    """An open Matroska video file.

    `file` is a path or a seekable binary file object. A file object is left open on `close`, and
    gives no `status` attribute.
    """

    def __init__(self, file: str | os.PathLike[str] | BinaryIO, max_pixels: int) -> None:
        self._most_bytes = min(muxer.MAX_FRAME_BYTES, most_bytes(max_pixels))
        self._is_closed = False
        self.path = Path(file).absolute() if isinstance(file, str | os.PathLike) else None
        self.file = self.path or file
        if self.path:
            self.source: ReopenableFile | BorrowedFile = ReopenableFile(self.path)
            self.status = self.source.status
            self.size = self.status.st_size
        else:
            self.source = BorrowedFile(file)
            self.size = open_files.size_of(file)

    def scan(self) -> VideoIndex:
        return index.scan(self.read, self.size, self._most_bytes)

    def examine(self, block: Block) -> Entry:
        return examine(self.read, block, self._most_bytes)

    def frame(self, entry: Entry) -> bytes:
        """Returns the bytes of a frame's JPEG file."""
        return self.read_block(entry.block)

    def read_block(self, block: Block) -> bytes:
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


def open_frame_index(file: VideoFile) -> FrameIndex:
    """Returns the video's Cues index if it is usable, or else an index built by a full scan."""
    return cues.find(file.read, file.size) or file.scan()


def frame_count_of(frame_index: FrameIndex) -> int:
    return (
        len(frame_index.points) if isinstance(frame_index, Cues) else frame_index.tracks[0].length
    )


def frame_rate_of(frame_index: FrameIndex) -> Fraction:
    if isinstance(frame_index, Cues):
        return Fraction(SECOND, frame_index.track.period).limit_denominator(1001)
    return frame_index.rate


def read_by_cue(file: VideoFile, cues: Cues, number: int) -> bytes | None:
    """Reads a frame through the Cues index, or returns None if the frame fails any check.

    After a failure, only a full scan can tell which frames are lost.
    """
    if block := cues.block(file.read, file.size, number):
        with contextlib.suppress(DamagedError, NoHdrLayerError):
            label = label_of(hdr_layer.read(data := file.read_block(block)))
            if label and cues.may_point_to(label.number, number):
                return data
    return None


def read_by_scan(file: VideoFile, index: VideoIndex, number: int) -> bytes:
    """Reads a frame through the index from a full scan. Raises DamagedError if it is missing."""
    if entry := index.tracks[0].entries.get(number):
        return file.frame(entry)
    raise damaged(f"this frame is missing, as {index.fault}; `gpucodec decode` saves the rest")


def partial_index(file: VideoFile, wanted: slice) -> VideoIndex | None:
    """Indexes only the wanted frames through Cues, or returns None if a full scan is needed."""
    found = cues.find(file.read, file.size)
    if not found:
        return None
    entries = {}
    for number in sorted(range(len(found.points))[wanted]):
        block = found.block(file.read, file.size, number)
        entry = block and file.examine(block)
        # After trimming or concatenation, a frame's name may depend on the frames before it.
        if not (entry and entry.label and entry.label.number == number):
            return None
        entries[number] = entry
    return VideoIndex(
        [Frames(entries, len(found.points))], frame_rate_of(found), [], is_partial=True
    )
