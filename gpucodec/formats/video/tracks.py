"""Parses Matroska track entries, and extracts frames from laced or content-encoded blocks."""

import itertools
import zlib
from typing import NamedTuple

from ...errors import LimitError, check_memory, damaged
from . import tags
from .ebml import Document, Element, FramingError, Read, read_vint
from .muxer import MJPEG

_TRACK_TYPES = {1: "video", 2: "sound", 17: "subtitle"}
_ZLIB = 0
_STRIPPED_HEADER = 3
_MAX_STRIPPED_BYTES = 1 << 10
_MAX_ENCODINGS = 2  # each zlib encoding can expand a frame a thousandfold
_XIPH_LACING = 1
_FIXED_LACING = 2
_MIN_FRAME_BYTES = 32
_DEFAULT_LANGUAGES = {b"", b"und", b"eng", b"en"}

# The steps that undo a track's ContentEncodings, in order: bytes to prepend, or None to inflate.
ContentEncodings = tuple[bytes | None, ...]


class Track(NamedTuple):
    """The fields of a Matroska TrackEntry that gpucodec uses."""

    number: int
    media: str
    name: bytes
    is_jpeg: bool
    period: int  # nanoseconds per frame, or 0 if unknown
    encodings: ContentEncodings | None  # None if encrypted or compressed in an unknown way


class Block(NamedTuple):
    """The byte range of one frame in a Matroska file, and how to decode those bytes."""

    start: int
    end: int
    seconds: float | None = None  # the timestamp, or None if it is unknown
    encodings: ContentEncodings = ()
    ending: bytes = b""  # appended to a recovered frame that lost its EOI marker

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


def parse_track_entry(document: Document, entry: Element) -> Track:
    """Parses a TrackEntry element."""
    fields = document.fields(entry)
    codec = fields.text(tags.CODEC)
    private = fields.data(tags.CODEC_PRIVATE).upper()
    # GStreamer uses the AVI-style CodecID, and mkvmerge keeps QuickTime's codec description.
    is_wrapped = codec in (b"V_MS/VFW/FOURCC", b"V_QUICKTIME")
    return Track(
        fields.number(tags.TRACK_NUMBER),
        _TRACK_TYPES.get(fields.number(tags.TRACK_TYPE), "data"),
        fields.text(tags.TRACK_NAME),
        codec == MJPEG or (is_wrapped and (b"MJPG" in private or b"JPEG" in private)),
        fields.number(tags.DEFAULT_DURATION),
        _parse_content_encodings(document, fields.children.get(tags.ENCODINGS)),
    )


def has_custom_settings(document: Document, entry: Element) -> bool:
    """Returns whether a video track has settings beyond those that muxers add automatically."""
    fields = document.fields(entry)
    video = document.fields(fields.children.get(tags.VIDEO))
    languages = {fields.text(tags.LANGUAGE), fields.text(tags.LANGUAGE_BCP47)}
    return bool(
        fields.children.keys() - tags.AUTOMATIC_IN_TRACK
        or video.children.keys() - tags.AUTOMATIC_IN_VIDEO
        or languages - _DEFAULT_LANGUAGES
    )


def _parse_content_encodings(
    document: Document, encodings: Element | None
) -> ContentEncodings | None:
    """Parses a ContentEncodings element, or returns None if an encoding is unsupported."""
    steps: list[tuple[int, bytes | None]] = []
    for encoding in document.all(encodings, tags.ENCODING) if encodings else ():
        fields = document.fields(encoding)
        if not fields.number(tags.ENCODING_SCOPE, 1) & 1:
            continue  # this encoding does not apply to the frames
        compression = document.fields(fields.children.get(tags.COMPRESSION))
        algorithm = compression.number(tags.ALGORITHM)
        stripped = compression.data(tags.COMPRESSION_SETTINGS, _MAX_STRIPPED_BYTES + 1)
        is_known = algorithm in (_ZLIB, _STRIPPED_HEADER) and not fields.number(tags.ENCODING_TYPE)
        if not is_known or len(stripped) > _MAX_STRIPPED_BYTES or len(steps) == _MAX_ENCODINGS:
            return None
        steps.append((fields.number(tags.ENCODING_ORDER), None if algorithm == _ZLIB else stripped))
    ordered = tuple(step for _, step in sorted(steps, key=lambda pair: -pair[0]))
    return ordered if ordered.count(None) < 2 else None


def laced_frames(read: Read, block: Element, start: int, lacing: int) -> list[tuple[int, int]]:
    """Returns the byte range of each frame in a laced block whose frame count is at `start`."""
    payload_bytes = block.end - start
    head = read(start, min(payload_bytes, 2048 + payload_bytes // 255))
    count = sum(head[:1]) + 1
    at = 1
    sizes = []
    for _ in range(count - 1):
        if lacing == _FIXED_LACING:
            sizes.append((payload_bytes - 1) // count)
        elif lacing == _XIPH_LACING:
            first = at
            while head[at : at + 1] == b"\xff":
                at += 1
            at += 1
            sizes.append(sum(head[first:at]))
        else:  # the first size, and then signed differences
            number, width = read_vint(head, at)
            sizes.append(sizes[-1] + number - (1 << 7 * width - 1) + 1 if sizes else number)
            at += width
    sizes.append(payload_bytes - at - sum(sizes))
    if min(sizes) < _MIN_FRAME_BYTES:
        raise FramingError(block.at)
    return list(itertools.pairwise(itertools.accumulate(sizes, initial=start + at)))
