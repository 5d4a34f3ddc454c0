"""Reads and verifies the chunks at the start of an HDR layer, without the rest of the file.

The preamble holds a frame's number, time, small arrays and metadata (docs/format.md).
"""

import contextlib
from collections.abc import Callable, Mapping

from ..errors import Error, damaged
from . import chunks, hdr_layer, jpeg
from .chunks import Chunk, Cursor
from .hdr_layer import MAX_SEGMENT_PAYLOAD, PREAMBLE_FIELDS, SEGMENT_HEADER

_READ_AHEAD = 1 << 10  # enough for a plain JPEG's tables and a few small arrays
_FIRST_VERSION = chunks.VERSION_OF_TAG[hdr_layer.PREAMBLE_TAG]
# The format version, the profile, and the HEAD chunk's tag and length.
_OPENING_BYTES = hdr_layer.LAYER_HEADER.size + 5


class _ReadAhead:
    """Reads a file through a one-block cache."""

    def __init__(self, read: Callable[[int, int], bytes], size: int) -> None:
        self._read = read
        self._size = size
        self._start = 0
        self._block = b""

    def __call__(self, offset: int, count: int) -> bytes:
        if offset + count > self._size:
            raise damaged("it is cut short")
        if not self._start <= offset <= self._start + len(self._block) - count:
            self._start = offset
            self._block = self._read(offset, min(max(count, _READ_AHEAD), self._size - offset))
        data = self._block[offset - self._start : offset - self._start + count]
        if len(data) < count:
            raise damaged("it is cut short")
        return data


def read(read_file: Callable[[int, int], bytes], size: int) -> Mapping[bytes, Chunk] | None:
    """Returns the chunks of a file's preamble, given a function that reads at an offset.

    Returns None if the file has no preamble, or anything about it is unexpected. The caller must
    then read the whole file, which gives the cause of any error.
    """
    with contextlib.suppress(Error):
        return _read(_ReadAhead(read_file, size))
    return None


def _read(read_file: _ReadAhead) -> Mapping[bytes, Chunk] | None:
    payload_at = _start_of_payload(read_file)
    start = _OPENING_BYTES + PREAMBLE_FIELDS.size
    opening = Cursor(read_file(payload_at, start), "HDR layer")
    version, _ = opening.fields(hdr_layer.LAYER_HEADER)
    tag, length = bytes(opening.take(4)), opening.number()
    is_known = _FIRST_VERSION <= version <= chunks.LATEST
    if not is_known or (tag, length) != (hdr_layer.PREAMBLE_TAG, 2 * PREAMBLE_FIELDS.size):
        return None
    count, checksum = opening.fields(PREAMBLE_FIELDS)
    pieces = []
    end = start + count
    while start < end:  # segments that another program has moved fail the checksum
        segment, within = divmod(start, MAX_SEGMENT_PAYLOAD)
        length = min(end - start, MAX_SEGMENT_PAYLOAD - within)
        pieces.append(read_file(payload_at + start + segment * SEGMENT_HEADER.size, length))
        start += length
    data = b"".join(pieces)
    if hdr_layer.checksum(data) != checksum:
        return None
    return chunks.read(Cursor(data, "preamble"), version)


def _start_of_payload(read_file: _ReadAhead) -> int:
    at = len(jpeg.SOI)
    while True:
        segment = read_file(at, SEGMENT_HEADER.size)
        if segment[0] != 0xFF or segment[1] == jpeg.SOS:
            raise damaged("its HDR layer is not before its first scan")
        if segment[1] == jpeg.APP11 and segment.startswith(hdr_layer.FIRST_PIECE, 4):
            return at + SEGMENT_HEADER.size
        at += 1 if segment[1] == 0xFF else 2 + int.from_bytes(segment[2:4])
