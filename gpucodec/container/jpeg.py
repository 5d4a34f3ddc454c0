"""Parses JPEG marker segments, and splits or joins JPEG files at their restart markers."""

import itertools
import re
import struct
from collections.abc import Generator, Sequence
from typing import NamedTuple

from ..errors import damaged
from .chunks import join

SOI = b"\xff\xd8"
EOI = b"\xff\xd9"
SOF0, SOS, DQT, DRI, APP0, APP11, COMMENT = 0xC0, 0xDA, 0xDB, 0xDD, 0xE0, 0xEB, 0xFE
FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
MAX_SIDE = 65500
MCU_SIDE = 16  # the width and height of an MCU with 4:2:0 subsampling

_NEXT_SEGMENT = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_RESTART_MARKERS = [bytes([0xFF, 0xD0 + number]) for number in range(8)]
_FULL_APP11 = b"\xff\xeb\xff\xff"
_FULL_SEGMENT_BYTES = 0xFFFF + 2
_FILL = re.compile(rb"\xff+")


class JpegSegment(NamedTuple):
    """The marker code and byte range of one JPEG marker segment."""

    marker: int
    start: int
    end: int

    @property
    def body(self) -> int:
        return self.start + 4


def segments(data: bytes, start: int = 0) -> Generator[JpegSegment, None, int]:
    """Yields each marker segment up to the EOI marker, and returns the offset after that marker.

    Entropy-coded data is scanned only if the caller iterates past an SOS segment.
    """
    at = start + len(SOI)
    while True:
        # This is a fast path for the HDR layer's hundreds of full segments. The loop holds the GIL,
        # and the `JpegSegment()` constructor is slow.
        while data[at : at + 4] == _FULL_APP11 and at + _FULL_SEGMENT_BYTES <= len(data):
            yield tuple.__new__(JpegSegment, (APP11, at, at := at + _FULL_SEGMENT_BYTES))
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
        yield JpegSegment(marker, at, end)
        at = end
        if marker == SOS:
            following = _NEXT_SEGMENT.search(data, at)
            at = following.start() if following else len(data)


def end_of(data: bytes, start: int = 0) -> int:
    """Returns the offset after the EOI marker of the JPEG that begins at `start`."""
    remaining_segments = segments(data, start)
    try:
        while True:
            next(remaining_segments)
    except StopIteration as stop:
        return int(stop.value)


class JpegLayout(NamedTuple):
    """The marker segments of a JPEG up to its first scan, and the image size."""

    head: list[JpegSegment]
    frame: JpegSegment
    width: int
    height: int

    @property
    def scan(self) -> JpegSegment:
        return self.head[-1]


def layout(data: bytes) -> JpegLayout:
    """Parses a JPEG's marker segments up to and including the first SOS segment."""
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
    return JpegLayout(head, frames[0], width, height)


def size_of(data: bytes) -> tuple[int, int]:
    """Returns a JPEG's width and height, without parsing the segments after its frame header."""
    for segment in segments(data):
        if segment.marker in FRAME_MARKERS and segment.end - segment.body >= 5:
            height, width = struct.unpack_from(">HH", data, segment.body + 1)
            return width, height
    raise damaged("its JPEG has no frame or no scan")


def start_of_scan(written: bytes) -> int:
    """Returns the offset of the first SOS marker in trusted encoder output.

    This equals `layout(written).scan.start`, but takes a fifth of the time.
    """
    at = len(SOI)
    while written[at + 1] != SOS:
        at += 2 + (written[at + 2] << 8 | written[at + 3]) if written[at + 1] != 0xFF else 1
    return at


def check_size(data: bytes, head: JpegLayout) -> None:
    """Rejects a JPEG that declares more pixels than its data can encode, before any allocation."""
    is_huffman = head.frame.marker < 0xC8  # Huffman coding needs at least one bit per block
    if is_huffman and head.width * head.height > 64 * 8 * (len(data) - head.scan.end):
        raise damaged("its JPEG claims more pixels than its bytes can hold")


def first_quantiser(data: bytes, head: JpegLayout) -> bytes:
    """Returns the 64 entries of the first quantisation table, which identify the JPEG quality."""
    starts = [segment.body + 1 for segment in head.head if segment.marker == DQT]
    return data[starts[0] : starts[0] + 64] if starts else b""


def without_metadata(data: bytes, head: JpegLayout) -> bytes:
    """Returns the JPEG without its APPn and comment segments.

    Some metadata would change how libjpeg interprets the colours.
    """
    view = memoryview(data)
    kept = [view[start:end] for marker, start, end in head.head if not APP0 <= marker <= COMMENT]
    bare: bytes = join([SOI, *kept, view[head.scan.end :]])
    return bare


def join_strips(strips: Sequence[bytes], strip_rows: int, height: int) -> bytes:
    """Stacks JPEG strips that share their tables into one JPEG, separated by restart markers.

    This is valid because a restart marker resets the entropy coder, as the start of a file does.
    """
    first = strips[0]
    if len(strips) == 1:
        return first
    first_head = layout(first)
    _, scan_start, scan_end = first_head.scan
    interval = -(-first_head.width // MCU_SIDE) * (strip_rows // MCU_SIDE)
    head = first[:scan_start] + struct.pack(">BBHH", 0xFF, DRI, 4, interval)
    head += first[scan_start:scan_end]
    coded = slice(scan_end, -len(EOI))
    return _assemble(head, first_head.frame, height, [memoryview(each)[coded] for each in strips])


class Strips(NamedTuple):
    """A baseline 4:2:0 JPEG split into restart intervals that each cover whole MCU rows."""

    data: bytes
    head: JpegLayout
    rows: int
    coded: list[memoryview]

    def extract(self, first: int, height: int) -> bytes:
        """Returns a standalone JPEG of up to `height` rows, starting at strip number `first`."""
        height = min(height, self.head.height - first * self.rows)
        coded = self.coded[first : first + -(-height // self.rows)]
        return _assemble(self.data[: self.head.scan.end], self.head.frame, height, coded)


def split_strips(data: bytes, head: JpegLayout) -> Strips | None:
    """Splits a JPEG at its restart markers, or returns None if its layout does not allow that."""
    restarts = [segment for segment in head.head if segment.marker == DRI]
    sampling = data[head.frame.body + 7 : head.frame.end : 3]
    interleaved = data[head.scan.body] == 3
    if head.frame.marker != SOF0 or sampling != b"\x22\x11\x11" or not (restarts and interleaved):
        return None
    interval = int.from_bytes(data[restarts[-1].body : restarts[-1].end])
    mcu_rows, rest = divmod(interval, -(-head.width // MCU_SIDE))
    cuts = [match.start() for match in _RESTART.finditer(data, head.scan.end)]
    if rest or not mcu_rows or len(cuts) + 1 != -(-head.height // (mcu_rows * MCU_SIDE)):
        return None
    starts = [head.scan.end, *(cut + 2 for cut in cuts)]
    ends = [*cuts, data.rfind(EOI)]
    coded = [memoryview(data)[start:end] for start, end in zip(starts, ends, strict=True)]
    return Strips(data, head, mcu_rows * MCU_SIDE, coded)


def _assemble(head: bytes, frame: JpegSegment, height: int, coded: Sequence[memoryview]) -> bytes:
    """Builds a JPEG from a header and entropy-coded strips, with restart markers between strips."""
    pieces: list[bytes | memoryview] = [head[: frame.body + 1], height.to_bytes(2)]
    pieces.append(head[frame.body + 3 :])
    for pair in zip(coded, itertools.cycle(_RESTART_MARKERS)):
        pieces += pair
    pieces[-1] = EOI
    whole: bytes = join(pieces)
    return whole
