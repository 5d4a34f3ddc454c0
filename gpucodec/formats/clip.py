"""A video's frames: which it should hold, where each lies, and which are lost."""

import contextlib
import mmap
import os
import struct
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import Error, NoHdrLayerError, damaged
from . import container, jpeg, matroska, sniff
from .chunks import Chunks
from .container import Container
from .matroska import Block

_TAG = b"fram"
_FIELDS = struct.Struct("<Qq")
_LONGEST_GAP = 1 << 31
_MOST_FRAMING = 256  # bytes between two frames


class Label(NamedTuple):
    """What a frame says of itself. It rides in the JPEG, so that no remuxing can lose it."""

    number: int
    name: str = ""  # of the file that it came from, with / between folders
    modified: int = 0  # that file's time, in nanoseconds

    def chunks(self) -> Chunks:
        name = self.name.encode("utf-8", "surrogateescape")
        return {_TAG: [_FIELDS.pack(self.number, self.modified), name]}


def label_of(file: Container) -> Label | None:
    if _TAG not in file.chunks:
        return None
    cursor = file.chunk(_TAG)
    number, modified = cursor.fields(_FIELDS)
    return Label(number, bytes(cursor.rest()).decode("utf-8", "surrogateescape"), modified)


class Frame(NamedTuple):
    block: Block
    is_whole: bool  # its HDR layer passed its checksum
    label: Label | None


class Clip:
    """Reads the file once when it opens. Labels place the frames, and timestamps never do.

    `frames` lacks the numbers of those that are lost. `fault` tells of damage to the framing.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path).absolute()
        self._open()
        try:
            self._index()
        except BaseException:
            self.close()
            raise

    def __len__(self) -> int:
        return self._length

    def read(self, number: int) -> bytes:
        if self._file.closed:
            raise ValueError("the video is closed")
        if number not in self.frames:
            raise damaged(
                f"this frame is missing, as {self.fault}; `gpucodec decode` saves the rest"
            )
        start, end, _ = self.frames[number].block
        return self._read(start, end - start)

    def gaps(self) -> Iterator[range]:
        expected = 0
        for number in (*self.frames, len(self)):
            if number > expected:
                yield range(expected, number)
            expected = number + 1

    def close(self) -> None:
        self._file.close()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_file", "_lock")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        before = self.status
        self._open()
        if (before.st_size, before.st_mtime_ns) != (self.status.st_size, self.status.st_mtime_ns):
            self._index()

    def _open(self) -> None:
        self._file, self._lock = self._path.open("rb", 0), threading.Lock()
        self.status: os.stat_result = os.fstat(self._file.fileno())

    def _read(self, offset: int, size: int) -> bytes:
        if hasattr(os, "pread"):  # a forked process shares the file's position
            return os.pread(self._file.fileno(), size, offset)
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)

    def _examine(self, block: Block) -> Frame:
        with contextlib.suppress(Error):
            file = container.read(self._read(block.start, block.end - block.start))
            return Frame(block, True, label_of(file))
        return Frame(block, False, None)

    def _index(self) -> None:
        start = self._read(0, 256)
        is_matroska = start.startswith(matroska.MAGIC)
        foreign = NoHdrLayerError(
            f"no HDR layer: this is not Matroska, but {sniff.describe(start)}"
        )
        if not is_matroska and (not start or sniff.is_other_binary(start)):
            raise foreign
        found = matroska.parse(self._read, self.status.st_size)
        frames = [self._examine(block) for block in found.blocks]
        self.rate = found.rate
        self.fault: str | None = None
        self._length: int = 0
        if found.fault is None:
            self._place(frames, len(frames))
            return

        while frames and not frames[-1].is_whole:  # a wrong size may have spoilt it
            frames.pop()
        saved, has_remains = self._salvage(frames[-1].block.end if frames else 0)
        if not saved and not found.is_mjpeg and not found.is_cut:
            if not is_matroska:
                raise foreign
            raise NoHdrLayerError(
                "no HDR layer: the video is not Motion JPEG, so it was re-encoded"
            )
        if found.is_cut and not found.is_finished and not saved:
            # The last write of a killed recording never returned, so it promised nothing.
            self._place(
                frames + list(map(self._examine, found.blocks[len(frames) :])), len(found.blocks)
            )
            return
        self._place(frames + saved, len(frames))
        is_cut = found.is_cut and not saved
        self.fault = f"its framing breaks at byte {found.fault}"
        if is_cut:
            self.fault = f"it is cut short after {len(self)} frames"
        lacks_more = has_remains or (is_cut and found.promised is None)
        self._length = max(self._length + lacks_more, found.promised or 0)

    def _salvage(self, at: int) -> tuple[list[Frame], bool]:
        """The whole frames from there on, found with no framing; and if a broken one follows."""
        saved = []
        with mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            last = at
            while (at := data.find(jpeg.SOI + b"\xff", at)) >= 0:
                with contextlib.suppress(Error):
                    frame = self._examine(Block(at, jpeg.end_of(data, at)))
                    if frame.is_whole:
                        saved.append(frame)
                        # Not its end: a preview that lost its last marker runs into the next frame.
                        heads = jpeg.segments(data, at)
                        at = last = next(each.start for each in heads if each.marker == jpeg.SOS)
                at += 1
            return saved, data.find(container.IDENTIFIER, last) >= 0

    def _place(self, frames: list[Frame], framed: int) -> None:
        """The first `framed` were found by intact framing."""
        self.frames: dict[int, Frame] = {}
        number, shift, end = 0, None, 0
        for order, frame in enumerate(frames):
            if frame.label and shift is None:
                # A video that was trimmed starts with a later label, but at time zero.
                is_late = frame.block.seconds * self.rate > frame.label.number - 0.5
                shift = 0 if order >= framed or is_late else frame.label.number - number
            if frame.label and shift is not None:
                number += min(max(frame.label.number - shift - number, 0), _LONGEST_GAP)
                shift = frame.label.number - number
            elif order >= framed and frame.block.start - end > _MOST_FRAMING * (1 if end else 8):
                number += 1
            self.frames[number] = frame
            number, end = number + 1, frame.block.end
        self._length = number
        if len(self.frames) < number:
            self.fault = "frames were dropped from it"
