"""Gives thread-safe random access to a video's frames, through its Cues index or a full scan."""

import contextlib
import os
import weakref
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO, Self

from ...container import hdr_layer, preamble
from ...container.chunks import Chunk
from ...errors import DamagedError, NoHdrLayerError, damaged, most_bytes
from ...system import deleting, open_files
from ...system.open_files import BorrowedFile, ReopenableFile
from . import cues, index, metadata_tag, muxer, numbering
from .cues import Cues
from .ebml import FramingError
from .entries import Entry, examine, have_times
from .index import Frames, VideoIndex
from .labels import Label, label_in
from .muxer import SECOND
from .tracks import Block

FrameIndex = Cues | VideoIndex

_MAX_SCANS = 3  # of a file that changes meanwhile
_on_disk = weakref.WeakValueDictionary[int, "VideoFile"]()  # the open videos, by their ids


def readers_of(path: Path) -> list["VideoFile"]:
    """Returns the objects through which this process has the video at a path open."""
    try:
        status = path.stat()
    except OSError:
        return []
    files = (reference() for reference in _on_disk.valuerefs())
    return [file for file in files if file and os.path.samestat(status, file.status)]


class VideoFile:
    """An open Matroska video file.

    `file` is a path or a seekable binary file object. A file object is left open on `close`, and
    gives a `status` attribute only if it is a plain file.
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
            if (descriptor := open_files.descriptor_of(file)) is not None:
                self.status = os.fstat(descriptor)
        self.read_count = 0
        if hasattr(self, "status"):
            _on_disk[id(self)] = self

    @property
    def version(self) -> object:
        """The file's size and modification time, as of the last `refresh`."""
        return self.size, self.path and self.status.st_mtime_ns

    def refresh(self) -> bool:
        """Takes in the file's current size, and returns whether the file has changed."""
        if self._is_closed:
            raise ValueError("the video is closed")
        before = self.version
        if isinstance(self.source, ReopenableFile):
            self.source.refresh()
            self.status = self.source.status
            self.size = self.status.st_size
        else:
            self.size = self.source.size()
        return self.version != before

    def scan(self) -> VideoIndex:
        return index.scan(self.read, self.size, self._most_bytes)

    def preamble(self, block: Block) -> Mapping[bytes, Chunk] | None:
        """Returns the verified chunks at a frame's start, or None if all of it must be read."""
        if block.encodings:
            return None
        return preamble.read(
            lambda at, size: self.read(block.start + at, size), block.end - block.start
        )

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
        self.read_count += 1
        return self.source.read(offset, size) if offset < self.size else b""

    def close(self) -> None:
        self._is_closed = True
        _on_disk.pop(id(self), None)
        self.source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_frame_index(file: VideoFile) -> FrameIndex:
    """Returns the video's Cues index if it is usable, or else an index built by a full scan."""
    if not file.size and file.path and deleting.has_writer(file.path):
        return VideoIndex([Frames()], Fraction(0), [], is_unfinished=True, is_open_ended=True)
    for _ in range(_MAX_SCANS):
        found = _usable_cues(file) or file.scan()
        # A writer that finishes or resumes the video meanwhile makes it look damaged.
        if isinstance(found, Cues) or not found.fault or not file.refresh():
            break
    return found


def _usable_cues(file: VideoFile) -> Cues | None:
    found = cues.find(file.read, file.size)
    if found and not found.is_ours:
        # Frames with their own times may share a timestamp, and other muxers give those one cue.
        block = found.block(file.read, file.size, 0)
        label = block and label_at(file, block)
        if label and label.time_ns is not None:
            return None
    return found


def label_at(file: VideoFile, block: Block) -> Label | None:
    """Returns a frame's label, from its preamble if it has one, or None if that is unreadable."""
    with contextlib.suppress(DamagedError):
        return label_in(chunks) if (chunks := file.preamble(block)) else file.examine(block).label
    return None


def block_of(file: VideoFile, frame_index: FrameIndex, number: int) -> Block | None:
    if isinstance(frame_index, Cues):
        return frame_index.block(file.read, file.size, number)
    entry = frame_index.tracks[0].entries.get(number)
    return entry and entry.block


def read_preamble(
    file: VideoFile, frame_index: FrameIndex, number: int
) -> Mapping[bytes, Chunk] | None:
    """Returns a frame's preamble, or None if the whole frame must be read."""
    block = block_of(file, frame_index, number)
    chunks = file.preamble(block) if block and not file.source.may_be_shared else None
    if not chunks or not isinstance(frame_index, Cues):
        return chunks
    with contextlib.suppress(DamagedError):
        label = label_in(chunks)
        return chunks if label and frame_index.may_point_to(label.number, number) else None
    return None


def metadata_by_cues(
    file: VideoFile, found: Cues, label: Label | None
) -> tuple[bytes | None, bool]:
    """Returns the video's metadata, given a frame's label, and whether that can be trusted.

    If not, only a full scan can tell whether it is lost.
    """
    checksum = label and label.metadata_checksum
    try:
        text = metadata_tag.matching(found.metadata_texts(file.read, file.size), checksum)
    except FramingError:
        return None, False
    return text, label is not None and (checksum is None or text is not None)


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
            label = label_in(hdr_layer.read(data := file.read_block(block)).chunks)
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
    found = _usable_cues(file)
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
    metadata, is_known = metadata_by_cues(
        file, found, next((e.label for e in entries.values()), None)
    )
    if not is_known:
        return None
    tracks = [Frames(entries, len(found.points))]
    period = found.track.period / SECOND
    is_even = have_times(entries.values()) or numbering.are_evenly_timed(entries, period)
    extras = [] if is_even else [index.UNEVEN_TIMES]
    return VideoIndex(tracks, frame_rate_of(found), extras, is_partial=True, metadata=metadata)
