"""The syntax of JPEG files: segments, and strips between restart markers."""

import re
import struct
from collections.abc import Generator, Sequence
from typing import NamedTuple

from ..errors import damaged
from .pieces import join

SOI, EOI = b"\xff\xd8", b"\xff\xd9"
SOF0, SOS, DQT, DRI, APP0, APP11, COMMENT = 0xC0, 0xDA, 0xDB, 0xDD, 0xE0, 0xEB, 0xFE
FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
MAX_SIDE = 65500
MCU_SIDE = 16  # at 4:2:0

_NEXT_SEGMENT = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_FULL_APP11, _FULL_BYTES = b"\xff\xeb\xff\xff", 0xFFFF + 2
_FILL = re.compile(rb"\xff+")


class Segment(NamedTuple):
    marker: int
    start: int
    end: int

    @property
    def body(self) -> int:
        return self.start + 4


def segments(data: bytes, start: int = 0) -> Generator[Segment, None, int]:
    """Each segment up to the end of the picture. Coded data is stepped over only on demand.

    Returns where the picture ends.
    """
    at = start + len(SOI)
    while True:
        # The layer's segments come by the hundred, under the GIL; and `Segment()` is slow.
        while data[at : at + 4] == _FULL_APP11 and at + _FULL_BYTES <= len(data):
            yield tuple.__new__(Segment, (APP11, at, at := at + _FULL_BYTES))
        fill = _FILL.match(data, at)
        if at >= len(data) or (fill and fill.end() == len(data)):
            raise damaged("it is cut short")
        if not fill:
            raise damaged(f"its JPEG structure breaks off at byte {at}")
        at = fill.end() - 1
        if data[at : at + 2] == EOI:
            return at + 2
        end = at + 2 + int.from_bytes(data[at + 2 : at + 4])
        if max(end, at + 4) > len(data):
            raise damaged("it is cut short")
        if end < at + 4:
            raise damaged(f"its JPEG structure breaks off at byte {at}")
        marker = data[at + 1]
        yield Segment(marker, at, end)
        at = end
        if marker == SOS:
            following = _NEXT_SEGMENT.search(data, at)
            at = following.start() if following else len(data)


def end_of(data: bytes, start: int = 0) -> int:
    walk = segments(data, start)
    try:
        while True:
            next(walk)
    except StopIteration as stop:
        return int(stop.value)


class Layout(NamedTuple):
    """A JPEG up to its first scan."""

    head: list[Segment]
    frame: Segment
    width: int
    height: int

    @property
    def scan(self) -> Segment:
        return self.head[-1]


def layout(data: bytes) -> Layout:
    head = []
    for segment in segments(data):
        head.append(segment)
        if segment.marker == SOS:
            break
    frames = [segment for segment in head if segment.marker in FRAME_MARKERS]
    if len(frames) != 1 or head[-1].marker != SOS or frames[0].end - frames[0].body < 9:
        raise damaged("its JPEG has no frame or no scan")
    if data.rfind(EOI, head[-1].end) < 0:
        raise damaged("it is cut short")
    height, width = struct.unpack_from(">HH", data, frames[0].body + 1)
    return Layout(head, frames[0], width, height)


def check_size(data: bytes, found: Layout) -> None:
    """Refuses a JPEG that claims more pixels than it can hold, before any is allocated."""
    is_huffman = found.frame.marker < 0xC8  # and so spends at least a bit on each block
    if is_huffman and found.width * found.height > 64 * 8 * (len(data) - found.scan.end):
        raise damaged("its JPEG claims more pixels than its bytes can hold")


def first_quantiser(data: bytes, found: Layout) -> bytes:
    """The first table's 64 steps, which tell the quality."""
    starts = [segment.body + 1 for segment in found.head if segment.marker == DQT]
    return data[starts[0] : starts[0] + 64] if starts else b""


def without_metadata(data: bytes, found: Layout) -> bytes:
    """Just what decides the pixels. Some metadata would change how libjpeg reads colours."""
    view = memoryview(data)
    kept = [view[start:end] for marker, start, end in found.head if not APP0 <= marker <= COMMENT]
    bare: bytes = join([SOI, *kept, view[found.scan.end :]])
    return bare


def join_strips(strips: Sequence[bytes], strip_rows: int, height: int) -> bytes:
    """One JPEG from several with equal tables: a restart marker starts coding afresh, too."""
    first = strips[0]
    if len(strips) == 1:
        return first
    found = layout(first)
    interval = -(-found.width // MCU_SIDE) * (strip_rows // MCU_SIDE)
    head = first[: found.scan.start] + struct.pack(">BBHH", 0xFF, DRI, 4, interval)
    head += first[found.scan.start : found.scan.end]
    coded = [memoryview(strip)[found.scan.end : -len(EOI)] for strip in strips]
    return _assemble(head, found.frame, height, coded)


class Strips(NamedTuple):
    """A baseline 4:2:0 JPEG whose restart intervals are whole rows."""

    data: bytes
    found: Layout
    rows: int
    coded: list[memoryview]

    def extract(self, first: int, height: int) -> bytes:
        """A JPEG of up to `height` rows, from the top of strip `first`."""
        height = min(height, self.found.height - first * self.rows)
        coded = self.coded[first : first + -(-height // self.rows)]
        return _assemble(self.data[: self.found.scan.end], self.found.frame, height, coded)


def split_strips(data: bytes, found: Layout) -> Strips | None:
    restarts = [segment for segment in found.head if segment.marker == DRI]
    sampling = data[found.frame.body + 7 : found.frame.end : 3]
    interleaved = data[found.scan.body] == 3
    if found.frame.marker != SOF0 or sampling != b"\x22\x11\x11" or not (restarts and interleaved):
        return None
    interval = int.from_bytes(data[restarts[-1].body : restarts[-1].end])
    mcu_rows, rest = divmod(interval, -(-found.width // MCU_SIDE))
    cuts = [match.start() for match in _RESTART.finditer(data, found.scan.end)]
    if rest or not mcu_rows or len(cuts) + 1 != -(-found.height // (mcu_rows * MCU_SIDE)):
        return None
    starts = [found.scan.end, *(cut + 2 for cut in cuts)]
    ends = [*cuts, data.rfind(EOI)]
    coded = [memoryview(data)[start:end] for start, end in zip(starts, ends, strict=True)]
    return Strips(data, found, mcu_rows * MCU_SIDE, coded)


def _assemble(head: bytes, frame: Segment, height: int, coded: Sequence[memoryview]) -> bytes:
    pieces: list[bytes | memoryview] = [head[: frame.body + 1], height.to_bytes(2)]
    pieces.append(head[frame.body + 3 :])
    for index, strip in enumerate(coded):
        pieces += [strip, bytes([0xFF, 0xD0 + index % 8])]
    pieces[-1] = EOI
    whole: bytes = join(pieces)
    return whole
