"""Checks what a JPEG 2000 stream claims, before a library allocates for it."""

import struct

from ..errors import damaged
from .chunks import Cursor

_CODESTREAM = b"\xff\x4f\xff\x51"
_BOX = struct.Struct(">I4s")
_SIZE = struct.Struct(">4xHH8IH")
_SEGMENT = struct.Struct(">HH")
_CODING_STYLE = 0xFF52
_FIRST_TILE = 0xFF90
_CODING = struct.Struct(">BxHxBBB")
_HARMLESS_SEGMENTS = {0xFF50, 0xFF55, 0xFF59, 0xFF5C, 0xFF5D, 0xFF64}  # CAP TLM CPF QCD QCC COM


def check(stream: bytes, width: int, height: int, components: int) -> None:
    cursor = Cursor(stream, "JPEG 2000 stream")
    if not stream.startswith(_CODESTREAM):
        _skip_boxes(cursor)
    _, _, *geometry, claimed = cursor.fields(_SIZE)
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
        elif segment[0] not in _HARMLESS_SEGMENTS:
            raise damaged("a JPEG 2000 stream in it has a header that no gpucodec writes")


def is_high_throughput(stream: bytes) -> bool:
    """Returns hTJ2K sets this bit among the capabilities that follow the stream's first two
    markers.
    """
    at = stream.find(_CODESTREAM) + len(_CODESTREAM) + 2
    return bool(int.from_bytes(stream[at : at + 2]) & 1 << 14)


def _skip_boxes(cursor: Cursor) -> None:
    while (box := cursor.fields(_BOX))[1] != b"jp2c":
        if b"pclr" in bytes(cursor.take(max(box[0] - _BOX.size, 0))):
            raise damaged("a JPEG 2000 stream in it has a palette")


def _check_coding_style(body: Cursor) -> None:
    """Refuses a coding style that we never write.

    Tiny precincts or blocks, or many layers, would multiply the decoder's memory.
    """
    style, layers, _, block_width, block_height = body.fields(_CODING)
    precincts = bytes(body.rest())[2:] if style & 1 else b""
    tiny_precincts = any(min(size & 15, size >> 4) < 6 for size in precincts)
    if layers != 1 or block_width + block_height < 6 or tiny_precincts:
        raise damaged("a JPEG 2000 stream in it is coded in a way that no gpucodec writes")
