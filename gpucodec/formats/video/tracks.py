"""A track's description, and the frames in its blocks."""

import itertools
import zlib
from typing import NamedTuple

from ...errors import LimitError, check_memory, damaged
from . import tags
from .ebml import Document, Element, FramingError, Read, number_at
from .muxer import MJPEG

_KINDS = {1: "video", 2: "sound", 17: "subtitle"}
_ZLIB = 0
_STRIPPED_HEADER = 3
_MOST_STRIPPED_BYTES = 1 << 10
_MOST_ENCODINGS = 2  # each one of zlib can grow a frame a thousand times
_XIPH_LACING = 1
_FIXED_LACING = 2
_SMALLEST_FRAME = 32
_DEFAULT_LANGUAGES = {b"", b"und", b"eng", b"en"}

# How to undo a track's encodings, in order: bytes to put in front, or None to inflate.
ContentEncodings = tuple[bytes | None, ...]


class Track(NamedTuple):
    """What a track's description says."""

    number: int
    media: str
    name: bytes
    is_jpeg: bool
    period: int  # nanoseconds a frame, or 0
    encodings: ContentEncodings | None  # None if it is encrypted, or compressed in an unknown way


class Block(NamedTuple):
    """Where one frame lies."""

    start: int
    end: int
    seconds: float | None = None  # None if no framing tells
    encodings: ContentEncodings = ()
    ending: bytes = b""  # is added to a salvaged frame that lost its last marker

    def read(self, read: Read, most_bytes: int) -> bytes:
        data = read(self.start, self.end - self.start)
        for step in self.encodings:
            data = _inflated(data, most_bytes) if step is None else step + data
        return data + self.ending if self.ending else data


def _inflated(data: bytes, most_bytes: int) -> bytes:
    inflater = zlib.decompressobj()
    try:
        frame = inflater.decompress(data, most_bytes + 1)
    except zlib.error as error:
        check_memory(error)
        raise damaged("its block does not inflate") from error
    if len(frame) > most_bytes:
        raise LimitError(f"its block inflates to more than {most_bytes} bytes")
    return frame


def track_in(document: Document, entry: Element) -> Track:
    fields = document.fields(entry)
    codec = fields.text(tags.CODEC)
    private = fields.data(tags.CODEC_PRIVATE).upper()
    # GStreamer describes its frames as AVI would, and mkvmerge keeps what QuickTime said.
    is_wrapped = codec in (b"V_MS/VFW/FOURCC", b"V_QUICKTIME")
    return Track(
        fields.number(tags.TRACK_NUMBER),
        _KINDS.get(fields.number(tags.TRACK_TYPE), "data"),
        fields.text(tags.TRACK_NAME),
        codec == MJPEG or (is_wrapped and (b"MJPG" in private or b"JPEG" in private)),
        fields.number(tags.FRAME_TIME),
        _encodings_in(document, fields.children.get(tags.ENCODINGS)),
    )


def has_settings(document: Document, entry: Element) -> bool:
    """Returns whether a video track says more than muxers do of their own accord."""
    fields = document.fields(entry)
    video = document.fields(fields.children.get(tags.VIDEO))
    languages = {fields.text(tags.LANGUAGE), fields.text(tags.LANGUAGE_TAG)}
    return bool(
        fields.children.keys() - tags.AUTOMATIC_IN_TRACK
        or video.children.keys() - tags.AUTOMATIC_IN_VIDEO
        or languages - _DEFAULT_LANGUAGES
    )


def _encodings_in(document: Document, encodings: Element | None) -> ContentEncodings | None:
    steps: list[tuple[int, bytes | None]] = []
    for encoding in document.all(encodings, tags.ENCODING) if encodings else ():
        fields = document.fields(encoding)
        if not fields.number(tags.ENCODING_SCOPE, 1) & 1:
            continue  # it leaves the frames alone
        compression = document.fields(fields.children.get(tags.COMPRESSION))
        algorithm = compression.number(tags.ALGORITHM)
        stripped = compression.data(tags.STRIPPED_BYTES, _MOST_STRIPPED_BYTES + 1)
        is_known = algorithm in (_ZLIB, _STRIPPED_HEADER) and not fields.number(tags.ENCODING_TYPE)
        if not is_known or len(stripped) > _MOST_STRIPPED_BYTES or len(steps) == _MOST_ENCODINGS:
            return None
        steps.append((fields.number(tags.ENCODING_ORDER), None if algorithm == _ZLIB else stripped))
    ordered = tuple(step for _, step in sorted(steps, key=lambda pair: -pair[0]))
    return ordered if ordered.count(None) < 2 else None


def laced_frames(read: Read, block: Element, start: int, lacing: int) -> list[tuple[int, int]]:
    """Returns the starts and ends of the frames in a block. Its count of them lies at `start`."""
    room = block.end - start
    head = read(start, min(room, 2048 + room // 255))
    count = sum(head[:1]) + 1
    at = 1
    sizes = []
    for _ in range(count - 1):
        if lacing == _FIXED_LACING:
            sizes.append((room - 1) // count)
        elif lacing == _XIPH_LACING:
            first = at
            while head[at : at + 1] == b"\xff":
                at += 1
            at += 1
            sizes.append(sum(head[first:at]))
        else:  # the first size, and then signed differences
            number, width = number_at(head, at)
            sizes.append(sizes[-1] + number - (1 << 7 * width - 1) + 1 if sizes else number)
            at += width
    sizes.append(room - at - sum(sizes))
    if min(sizes) < _SMALLEST_FRAME:
        raise FramingError(block.at)
    return list(itertools.pairwise(itertools.accumulate(sizes, initial=start + at)))
