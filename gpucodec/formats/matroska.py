"""One Motion JPEG track in Matroska (RFC 9559).

FFmpeg's demuxer steps over damage in silence, and its muxer holds a frame back until the next
comes. An archive can afford neither, and one track needs little of the format.
"""

import contextlib
import math
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, BinaryIO, NamedTuple

from ..errors import LimitError
from ..system import atomic
from . import jpeg

MAGIC = b"\x1a\x45\xdf\xa3"
MAX_FRAME_BYTES = (1 << 28) - 4  # FFmpeg reads no larger block

_EBML, _SEGMENT, _VOID, _CRC = 0x1A45DFA3, 0x18538067, 0xEC, 0xBF
_SEEK_HEAD, _INFO, _TRACKS, _CUES = 0x114D9B74, 0x1549A966, 0x1654AE6B, 0x1C53BB6B
_TAGS, _CHAPTERS, _ATTACHMENTS, _CLUSTER = 0x1254C367, 0x1043A770, 0x1941A469, 0x1F43B675
_TICK, _DURATION = 0x2AD7B1, 0x4489
_TRACK, _TRACK_NUMBER, _CODEC, _FRAME_TIME = 0xAE, 0xD7, 0x86, 0x23E383
_TIMESTAMP, _POSITION, _PREVIOUS_SIZE, _SIMPLE_BLOCK = 0xE7, 0xA7, 0xAB, 0xA3
_BLOCK_GROUP, _BLOCK = 0xA0, 0xA1
_IN_SEGMENT = {_SEEK_HEAD, _INFO, _TRACKS, _CUES, _TAGS, _CHAPTERS, _ATTACHMENTS, _CLUSTER}
_MJPEG = b"V_MJPEG"
_UNKNOWN_SIZE = (1 << 56) - 1
_LARGEST_FILE = 1 << 50  # a larger size is the unknown one, with a wrong bit
_MILLISECOND, _SECOND = 10**6, 10**9


def frame_rate(fps: Any) -> Fraction:
    try:
        rate = Fraction(str(fps)).limit_denominator(1001)
    except (ValueError, ZeroDivisionError):
        rate = Fraction(0)
    if not 0 < rate <= 1000:  # Matroska counts milliseconds
        raise ValueError(f"fps is {fps!r}; use a number or a fraction above 0, up to 1000")
    return rate


def _opening(tag: int, size: int, width: int = 0) -> bytes:
    width = width or -(-(size + 1).bit_length() // 7)
    return tag.to_bytes(-(-tag.bit_length() // 8)) + (size | 1 << 7 * width).to_bytes(width)


def _element(tag: int, *parts: bytes | int) -> bytes:
    body = b"".join(
        part.to_bytes(-(-part.bit_length() // 8) or 1) if isinstance(part, int) else part
        for part in parts
    )
    return _opening(tag, len(body)) + body


class Muxer:
    """Writes to an unbuffered file, which after each `add` holds only whole frames."""

    def __init__(self, file: BinaryIO, rate: Fraction) -> None:
        self.file, self._rate = file, rate
        self._size = 0, 0
        self._cues = bytearray()
        self._origin = self._end = self.count = 0

    def add(self, data: bytes) -> None:
        if len(data) > MAX_FRAME_BYTES:
            raise LimitError(
                f"it takes {len(data)} bytes, and FFmpeg reads no frame over 256 MiB; "
                "store such pictures as single files"
            )
        head = b""
        if not self.count:
            found = jpeg.layout(data)
            self._size = found.width, found.height
            head = self._head(None)
        time = self._time_of(self.count)
        block = b"\x81\0\0\x80"  # track 1, no delay, a key frame
        inner = _element(_TIMESTAMP, time) + _opening(_SIMPLE_BLOCK, len(block) + len(data)) + block
        place = _element(0xF7, 1), _element(0xF1, self._end + len(head) - self._origin)
        self._append(head + _opening(_CLUSTER, len(inner) + len(data)) + inner, data)
        self._cues += _element(0xBB, _element(0xB3, time), _element(0xB7, *place))
        self.count += 1

    def finish(self) -> None:
        if self.count:
            cues = self._end - self._origin
            self._append(_element(_CUES, bytes(self._cues)))
            self.file.seek(0)
            atomic.write_all(self.file, self._head(cues))

    def _append(self, *pieces: bytes) -> None:
        try:
            for piece in pieces:
                atomic.write_all(self.file, piece)
        except BaseException:
            self.file.seek(self._end)
            with contextlib.suppress(OSError):
                self.file.truncate()
            raise
        self._end = self.file.tell()

    def _head(self, cues: int | None) -> bytes:
        """All before the first frame. It is as long before the cues' place is known as after."""

        def once_finished(element: bytes) -> bytes:
            return _element(_VOID, bytes(len(element) - 2)) if cues is None else element

        seek = _element(0x53AB, _CUES), _element(0x53AC, (cues or 0).to_bytes(8))
        duration = _element(_DURATION, struct.pack(">d", 1000 * self.count / self._rate))
        writer = _element(0x4D80, b"gpucodec"), _element(0x5741, b"gpucodec")
        track = (
            _element(_TRACK_NUMBER, 1),
            _element(0x73C5, 1),  # its unique number
            _element(0x83, 1),  # video
            _element(0x9C, 0),  # no lacing
            _element(0x22B59C, b"und"),  # no language
            _element(_CODEC, _MJPEG),
            _element(_FRAME_TIME, round(_SECOND / self._rate)),
            _element(0xE0, _element(0xB0, self._size[0]), _element(0xBA, self._size[1])),
        )
        kind = _element(0x4282, b"matroska"), _element(0x4287, 4), _element(0x4285, 2)
        size = _UNKNOWN_SIZE if cues is None else self._end - self._origin
        start = _element(_EBML, *kind) + _opening(_SEGMENT, size, 8)
        self._origin = len(start)
        return (
            start
            + once_finished(_element(_SEEK_HEAD, _element(0x4DBB, *seek)))
            + _element(_INFO, _element(_TICK, _MILLISECOND), *writer, once_finished(duration))
            + _element(_TRACKS, _element(_TRACK, *track))
        )

    def _time_of(self, number: int) -> int:
        return math.floor(1000 * number / self._rate + Fraction(1, 2))


class Block(NamedTuple):
    start: int
    end: int
    seconds: float = 0


@dataclass
class Structure:
    """A file's frames up to the first fault in its framing."""

    blocks: list[Block] = field(default_factory=list)
    rate: Fraction = Fraction(0)
    promised: int | None = None  # frames, going by the duration
    is_mjpeg: bool = False
    is_finished: bool = True  # a recording that was killed is not
    is_cut: bool = False  # something runs past the end of the file
    fault: int | None = None  # where


class _FaultError(Exception):
    pass


class _Element(NamedTuple):
    tag: int
    start: int  # of its body
    end: int | None  # None if its writer did not know


def parse(read: Callable[[int, int], bytes], size: int) -> Structure:
    """`read` takes an offset and a length."""
    parser = _Parser(read, size)
    try:
        parser.run()
    except _FaultError:
        parser.found.fault = parser.at
    return parser.found


class _Parser:
    def __init__(self, read: Callable[[int, int], bytes], size: int) -> None:
        self._read, self._size = read, size
        self._tracks: dict[int, bool] = {}  # whether each is the one with the frames
        self._tick, self._ticks, self._time = _MILLISECOND, 0.0, 0
        self.found, self.at = Structure(), 0

    def run(self) -> None:
        head = self._next(self._size)
        _expect(head.tag == _EBML)
        segment = self._next(self._size, self._end_of(head))
        _expect(segment.tag == _SEGMENT)
        self.found.is_finished = (segment.end or _UNKNOWN_SIZE) < _LARGEST_FILE
        self.found.is_cut = self.found.is_finished and (segment.end or 0) > self._size
        in_open_cluster = False
        for element in self._children(segment.start, self._size, (_CLUSTER,)):
            if element.tag == _CLUSTER:
                in_open_cluster = element.end is None
                for inner in self._children(element.start, element.end or element.start):
                    self._in_cluster(inner)
            elif element.tag == _INFO:
                self._read_info(self._fields(element))
            elif element.tag == _TRACKS:
                self._read_tracks(element)
            elif in_open_cluster and element.tag not in _IN_SEGMENT:
                self._in_cluster(element)
            else:
                _expect(element.tag in (*_IN_SEGMENT, _VOID, _CRC))
        self.at = self._size
        _expect(segment.end in (None, self._size))

    def _next(self, limit: int, at: int = 0) -> _Element:
        self.at, head = at, self._read(at, 12).ljust(18, b"\xff")
        tag_width = 9 - head[0].bit_length()
        width = 9 - head[tag_width].bit_length()
        _expect(tag_width <= 4 and width <= 8)
        start, most = at + tag_width + width, (1 << 7 * width) - 1
        self._check_within(start, limit)
        size = int.from_bytes(head[tag_width : tag_width + width]) & most
        return _Element(
            int.from_bytes(head[:tag_width]), start, None if size == most else start + size
        )

    def _check_within(self, end: int, limit: int) -> None:
        self.found.is_cut |= end > limit == self._size
        _expect(end <= limit)

    def _end_of(self, element: _Element) -> int:
        _expect(element.end is not None)
        return element.end or 0

    def _children(self, at: int, end: int, open_ended: tuple[int, ...] = ()) -> Iterator[_Element]:
        while at < end:
            element = self._next(end, at)
            is_open = element.end is None and element.tag in open_ended
            at = element.start if is_open else self._end_of(element)
            self._check_within(at, end)
            yield element

    def _body(self, element: _Element) -> bytes:
        """Of a field that we use, all of which are short."""
        return self._read(element.start, min(self._end_of(element) - element.start, 16))

    def _fields(self, parent: _Element) -> dict[int, bytes]:
        children = self._children(parent.start, self._end_of(parent))
        return {child.tag: self._body(child) for child in children}

    def _read_info(self, fields: dict[int, bytes]) -> None:
        self._tick = int.from_bytes(fields.get(_TICK, b"")) or _MILLISECOND
        if form := {4: ">f", 8: ">d"}.get(len(fields.get(_DURATION, b""))):
            (self._ticks,) = struct.unpack(form, fields[_DURATION])

    def _read_tracks(self, tracks: _Element) -> None:
        found = self.found
        for track in self._children(tracks.start, self._end_of(tracks)):
            if track.tag != _TRACK:
                continue
            fields = self._fields(track)
            is_ours = not found.is_mjpeg and fields.get(_CODEC, b"").rstrip(b"\0") == _MJPEG
            self._tracks[int.from_bytes(fields.get(_TRACK_NUMBER, b""))] = is_ours
            found.is_mjpeg |= is_ours
            if is_ours and (period := int.from_bytes(fields.get(_FRAME_TIME, b""))):
                found.rate = Fraction(_SECOND, period).limit_denominator(1001)
        _expect(found.is_mjpeg)
        frames = self._ticks * self._tick * found.rate / _SECOND
        if len(self._tracks) == 1 and 0.5 < frames < 2**31:  # sound may last longer
            found.promised = round(frames)

    def _in_cluster(self, element: _Element) -> None:
        end = self._end_of(element)
        if element.tag == _BLOCK_GROUP:
            for inner in self._children(element.start, end):
                if inner.tag == _BLOCK:
                    self._read_block(inner)
        elif element.tag == _SIMPLE_BLOCK:
            self._read_block(element)
        elif element.tag != _VOID:
            _expect(element.tag in (_TIMESTAMP, _POSITION, _PREVIOUS_SIZE, _CRC))
            _expect(end - element.start <= 8)
            if element.tag == _TIMESTAMP:
                self._time = int.from_bytes(self._body(element))

    def _read_block(self, block: _Element) -> None:
        head = self._body(block)
        _expect(len(head) >= 4 and head[0] ^ 0x80 in self._tracks)
        if self._tracks[head[0] ^ 0x80]:
            _expect(not head[3] & 6)  # lacing
            ticks = self._time + int.from_bytes(head[1:3], signed=True)
            seconds = ticks * self._tick / _SECOND
            self.found.blocks.append(Block(block.start + 4, self._end_of(block), seconds))


def _expect(condition: bool) -> None:
    if not condition:
        raise _FaultError
