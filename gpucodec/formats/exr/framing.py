"""A file as parts, each a header and blocks that are still compressed."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from ..pieces import Buffer, join
from . import compressions
from .header import MAGIC, Header, broken, check_entries, parse

_TILED, _LONG_NAMES, _DEEP, _MULTIPART = 0x200, 0x400, 0x800, 0x1000
_VERSION = 2


class Part(NamedTuple):
    header: Header
    is_tiled: bool
    blocks: Sequence[Buffer] = ()  # in the order of the table of offsets, with no part number


def read_headers(data: bytes) -> tuple[list[Part], int]:
    """The parts with no blocks, and where the headers end."""
    flags, at, parts = int.from_bytes(data[4:8], "little"), 8, []
    if not data.startswith(MAGIC) or flags & 255 != _VERSION:
        raise broken("it has no known version number")
    entries = 0
    while True:
        header, at = parse(data, at)
        check_entries(entries := entries + len(header) + len(header.channels))
        kind = header.string(b"type")
        if kind.startswith("deep") or flags & _DEEP:
            raise ValueError("it is a deep OpenEXR file, and gpucodec stores only flat pictures")
        is_tiled = kind == "tiledimage" if flags & _MULTIPART else bool(flags & _TILED)
        if is_tiled and header.numbers(b"tiles", "<IIB")[2] & 15:
            raise ValueError(
                "it is a mip-mapped or rip-mapped OpenEXR file, and gpucodec stores only one level"
            )
        parts.append(Part(header, is_tiled))
        if not flags & _MULTIPART:
            return parts, at
        if data[at : at + 1] == b"\0":
            return parts, at + 1


def block_count(part: Part) -> int:
    height, width = part.header.size
    if not part.is_tiled:
        return -(-height // compressions.of(part.header).rows)
    tile_width, tile_height, _ = part.header.numbers(b"tiles", "<IIB")
    if not tile_width or not tile_height:
        raise broken("its tiles are empty")
    return -(-height // tile_height) * -(-width // tile_width)


def split(data: bytes) -> list[Part]:
    """The parts with their blocks. Those must lie apart, and be large enough for their pixels."""
    parts, at = read_headers(data)
    lead = 4 if int.from_bytes(data[4:8], "little") & _MULTIPART else 0
    counts, view = list(map(block_count, parts)), memoryview(data)
    first = at + 8 * sum(counts)
    room = len(data) - first
    for number, (part, count) in enumerate(zip(parts, counts, strict=True)):
        lacking = broken(f"part {number} lacks some of its pixels")
        if room < 0:
            raise lacking
        blocks: list[Buffer] = []
        leader = 20 if part.is_tiled else 8  # a block's place, and then its size
        for offset in struct.unpack_from(f"<{count}Q", data, at):
            body = offset + lead + leader
            end = body + int.from_bytes(view[body - 4 : body], "little")
            room -= end - offset
            if offset < first or end > len(data) or room < 0:
                raise lacking
            blocks.append(view[offset + lead : end])
        best = compressions.of(part.header).best_ratio
        compressed = sum(map(len, blocks)) - count * leader
        if best and part.header.sample_bytes > best * compressed:
            raise broken(f"part {number} claims more pixels than its bytes can hold")
        parts[number], at = part._replace(blocks=blocks), at + 8 * count
    return parts


def head_of(parts: Sequence[Part]) -> bytes:
    names = [
        name for part in parts for name, (kind, _) in part.header.items() for name in (name, kind)
    ]
    names += [channel.name for part in parts for channel in part.header.channels]
    flags = _VERSION | (_LONG_NAMES if max(map(len, names)) > 31 else 0)
    headers = b"".join(part.header.packed() for part in parts)
    if len(parts) > 1:
        flags, headers = flags | _MULTIPART, headers + b"\0"
    elif parts[0].is_tiled:
        flags |= _TILED
    return MAGIC + struct.pack("<I", flags) + headers


def assemble(parts: Sequence[Part]) -> bytes:
    head = head_of(parts)
    at = len(head) + 8 * sum(len(part.blocks) for part in parts)
    table: list[int] = []
    body: list[Buffer] = []
    for number, part in enumerate(parts):
        lead, offsets = struct.pack("<I", number) if len(parts) > 1 else b"", {}
        for place in _order_in_file(part):
            offsets[place], at = at, at + len(lead) + len(part.blocks[place])
            body += [lead, part.blocks[place]]
        table += [offsets[place] for place in range(len(offsets))]
    data: bytes = join([head, struct.pack(f"<{len(table)}Q", *table), *body])
    return data


def _order_in_file(part: Part) -> list[int]:
    places = list(range(len(part.blocks)))
    if part.header.get(b"lineOrder", (b"", b""))[1] == b"\1":  # the bottom row comes first
        at = 4 if part.is_tiled else 0
        places.sort(key=lambda place: -struct.unpack_from("<i", part.blocks[place], at)[0])
    return places
