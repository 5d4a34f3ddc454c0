"""A file as parts, each a header and blocks that are still compressed."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from ..pieces import Buffer, join
from .header import MAGIC, Header, broken, parse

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
    while True:
        header, at = parse(data, at)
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


def split(data: bytes) -> list[Part]:
    parts, at = read_headers(data)
    lead = 4 * bool(int.from_bytes(data[4:8], "little") & _MULTIPART)
    counts = [part.header.numbers(b"chunkCount", "<I")[0] if lead else None for part in parts]
    view = memoryview(data)
    for number, (part, count) in enumerate(zip(parts, counts, strict=True)):
        blocks: list[Buffer] = []
        table_end = len(data) if count is None else at + 8 * count
        while at < table_end:
            start = int.from_bytes(view[at : at + 8], "little") + lead
            body = start + (20 if part.is_tiled else 8)
            end = body + int.from_bytes(view[body - 4 : body], "little")
            at += 8
            if start < at or end > len(data):
                raise broken(f"part {number} lacks some of its pixels")
            blocks.append(view[start:end])
            if count is None:  # a lone table ends where the first block begins
                table_end = min(table_end, start)
        if not blocks:
            raise broken(f"part {number} lacks its pixels")
        parts[number] = part._replace(blocks=blocks)
    return parts


def head_of(parts: Sequence[Part]) -> bytes:
    names = [
        name for part in parts for name, (kind, _) in part.header.items() for name in (name, kind)
    ]
    names += [channel.name for part in parts for channel in part.header.channels]
    flags = _MULTIPART if len(parts) > 1 else _TILED * parts[0].is_tiled
    flags |= _VERSION | _LONG_NAMES * (max(map(len, names)) > 31)
    headers = b"".join(part.header.packed() for part in parts)
    return MAGIC + struct.pack("<I", flags) + headers + b"\0" * (len(parts) > 1)


def assemble(parts: Sequence[Part]) -> bytes:
    head = head_of(parts)
    at = len(head) + 8 * sum(len(part.blocks) for part in parts)
    table: list[int] = []
    body: list[Buffer] = []
    for number, part in enumerate(parts):
        lead, offsets = struct.pack("<I", number) * (len(parts) > 1), {}
        for place in _order_in_file(part):
            offsets[place], at = at, at + len(lead) + len(part.blocks[place])
            body += [lead, part.blocks[place]]
        table += [offsets[place] for place in range(len(offsets))]
    data: bytes = join([head, struct.pack(f"<{len(table)}Q", *table), *body])
    return data


def _order_in_file(part: Part) -> list[int]:
    places = list(range(len(part.blocks)))
    if part.header.get(b"lineOrder", (b"", b""))[1] == b"\1":  # the bottom row comes first
        at = 4 * part.is_tiled
        places.sort(key=lambda place: -struct.unpack_from("<i", part.blocks[place], at)[0])
    return places
