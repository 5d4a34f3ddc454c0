"""Validates the headers of a JPEG 2000 stream before a decoder allocates memory for the stream."""

import struct

from ..errors import damaged
from .chunks import Cursor

_CODESTREAM = b"\xff\x4f\xff\x51"
_BOX = struct.Struct(">I4s")
_SIZ_FIELDS = struct.Struct(">4xHH8IH")
_SEGMENT = struct.Struct(">HH")
_CODING_STYLE = 0xFF52
_FIRST_TILE = 0xFF90
_COD_FIELDS = struct.Struct(">BxHxBBB")
_ALLOWED_MARKERS = {0xFF50, 0xFF55, 0xFF59, 0xFF5C, 0xFF5D, 0xFF64}  # CAP TLM CPF QCD QCC COM


def check(stream: bytes, width: int, height: int, components: int) -> None:
    """Rejects a stream whose size or coding parameters differ from what gpucodec writes."""
    cursor = Cursor(stream, "JPEG 2000 stream")
    if not stream.startswith(_CODESTREAM):
        _skip_boxes(cursor)
    _, _, *geometry, claimed = cursor.fields(_SIZ_FIELDS)
    right, bottom, left, top, tile_width, tile_height, tile_left, tile_top = geometry
    samples = bytes(cursor.take(3 * claimed))
    if (
        (right, bottom, claimed) != (width, height, components)
        or left | top | tile_left | tile_top
        or tile_width < width
        or tile_height < height
        or max(samples[::3]) >= 16
        or set(samples[1::3] + samples[2::3]) != {1}
    ):
        raise damaged("a JPEG 2000 stream in it is not of the picture's size")
    while (segment := cursor.fields(_SEGMENT))[0] != _FIRST_TILE:
        body = Cursor(cursor.take(max(segment[1] - 2, 0)), "JPEG 2000 header")
        if segment[0] == _CODING_STYLE:
            _check_coding_style(body)
        elif segment[0] not in _ALLOWED_MARKERS:
            raise damaged("a JPEG 2000 stream in it has a header that no gpucodec writes")


def is_high_throughput(stream: bytes) -> bool:
    """Returns whether the stream is High-Throughput JPEG 2000 (HTJ2K).

    HTJ2K sets bit 14 of the Rsiz capabilities field, which follows the SOC and SIZ markers.
    """
    at = stream.find(_CODESTREAM) + len(_CODESTREAM) + 2
    return bool(int.from_bytes(stream[at : at + 2]) & 1 << 14)


def _skip_boxes(cursor: Cursor) -> None:
    """Advances the cursor past the JP2 boxes to the codestream, and rejects a palette box."""
    while (box := cursor.fields(_BOX))[1] != b"jp2c":
        if b"pclr" in bytes(cursor.take(max(box[0] - _BOX.size, 0))):
            raise damaged("a JPEG 2000 stream in it has a palette")


def _check_coding_style(body: Cursor) -> None:
    """Rejects a coding style (COD) segment with parameters that gpucodec never writes.

    Tiny precincts or code-blocks, or many quality layers, would multiply the decoder's memory use.
    """
    style, layers, _, block_width, block_height = body.fields(_COD_FIELDS)
    precincts = bytes(body.rest())[2:] if style & 1 else b""
    tiny_precincts = any(min(size & 15, size >> 4) < 6 for size in precincts)
    if layers != 1 or block_width + block_height < 6 or tiny_precincts:
        raise damaged("a JPEG 2000 stream in it is coded in a way that no gpucodec writes")
