"""Splits an OpenEXR file into headers, compressed blocks and gaps, and reassembles the file.

A block is what OpenEXR calls a chunk: one tile, or one group of scanlines.
"""

import bisect
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...container.chunks import Buffer, join
from . import levels
from .header import MAGIC, broken, check_entry_count, parse
from .levels import Level, Part, levels_of

_TILED, _LONG_NAMES, _DEEP, _MULTIPART = 0x200, 0x400, 0x800, 0x1000
_VERSION = 2
# A deep block's sizes: packed sample counts, packed samples and unpacked samples.
DEEP_SIZES = struct.Struct("<QQQ")

# The blocks of one level, without their coordinates. Only deep blocks include their size fields.
Blocks = Sequence[Buffer]


class Head(NamedTuple):
    """The headers of an OpenEXR file: all bytes before the offset table, and their parsed form."""

    data: bytes
    parts: list[Part]
    levels: list[Level]

    @property
    def is_multipart(self) -> bool:
        return bool(_flags_of(self.data) & _MULTIPART)

    def top_level_index(self, part: int) -> int:
        """Returns the index in `levels` of the part's full-resolution level."""
        return bisect.bisect_left(self.levels, part, key=lambda level: level.number)


class Spacing(NamedTuple):
    """The physical order of an OpenEXR file's blocks, and any unused bytes between the blocks."""

    order: Sequence[int]  # the blocks' indices in the offset table, in file order
    gaps: Sequence[Buffer]  # the bytes before each block, and finally those after the last block


def _flags_of(data: bytes) -> int:
    return int.from_bytes(data[4:8], "little")


def read_headers(data: bytes) -> tuple[list[Part], int]:
    """Returns the file's parts, and the offset at which the headers end."""
    flags = _flags_of(data)
    at = 8
    parts = list[Part]()
    entries = 0
    if not data.startswith(MAGIC) or flags & 255 != _VERSION:
        raise broken("it has no known version number")
    while True:
        header, at = parse(data, at)
        check_entry_count(entries := entries + len(header) + len(header.channels))
        type_name = header.string(b"type")
        if flags & (_MULTIPART | _DEEP):
            parts.append(
                Part(header, type_name in ("tiledimage", "deeptile"), type_name.startswith("deep"))
            )
        else:
            parts.append(Part(header, bool(flags & _TILED)))
        if not flags & _MULTIPART:
            return parts, at
        if data[at : at + 1] == b"\0":
            return parts, at + 1


def read_head(data: bytes) -> Head:
    parts, end = read_headers(data)
    return Head(data[:end], parts, _all_levels(parts))


def new_head(parts: Sequence[Part]) -> Head:
    return Head(serialise_headers(parts), list(parts), _all_levels(parts))


def _all_levels(parts: Sequence[Part]) -> list[Level]:
    levels = list[Level]()
    planes = 0
    for number, part in enumerate(parts):
        part_levels = list(levels_of(number, part))
        check_entry_count(planes := planes + len(part.header.channels) * len(part_levels))
        levels += part_levels
    return levels


def split(data: bytes, head: Head) -> tuple[list[Blocks], Spacing]:
    """Returns the compressed blocks of each level, and their order and gaps in the file.

    Blocks that overlap, or are too small for their pixels, are rejected.
    """
    view = memoryview(data)
    at = len(head.data)
    spans = []
    all_blocks = list[Blocks]()
    end_of_table = at + 8 * sum(level.block_count for level in head.levels)
    for level in head.levels:
        missing_pixels_error = broken(f"part {level.number} lacks some of its pixels")
        if end_of_table > len(data):
            raise missing_pixels_error
        blocks = []
        for number, start in enumerate(struct.unpack_from(f"<{level.block_count}Q", data, at)):
            leader = _block_prefix(head, level, number)
            body = start + len(leader) + (0 if level.part.is_deep else 4)
            if body > len(data) or not data.startswith(leader, start):
                raise missing_pixels_error
            end = body + _size_at(view, body, level.part.is_deep)
            if end > len(data):
                raise missing_pixels_error
            blocks.append(view[body:end])
            spans.append((start, end))
        check_compression_ratio(level, blocks)
        all_blocks.append(blocks)
        at += 8 * len(blocks)
    order = sorted(range(len(spans)), key=spans.__getitem__)
    gaps = list[Buffer]()
    for start, end in map(spans.__getitem__, order):
        if start < at:
            raise broken("its blocks of pixels overlap")
        gaps.append(view[at:start] if start > at else b"")
        at = end
    return all_blocks, Spacing(order, [*gaps, view[at:]])


def _block_prefix(head: Head, level: Level, block: int) -> bytes:
    """Returns the part number (in a multi-part file) and coordinates that precede a block."""
    return (
        struct.pack("<I", level.number) if head.is_multipart else b""
    ) + level.packed_coordinates(block)


def _size_at(view: memoryview, body: int, is_deep: bool) -> int:
    if not is_deep:
        return int.from_bytes(view[body - 4 : body], "little")
    counts, samples = (int.from_bytes(view[at : at + 8], "little") for at in (body, body + 8))
    return DEEP_SIZES.size + counts + samples


def unpacked_bytes(level: Level, blocks: Blocks) -> int:
    """Returns the size of a level's blocks after decompression."""
    if not level.part.is_deep:
        return level.sample_bytes
    if min(map(len, blocks)) < DEEP_SIZES.size:
        raise broken(f"part {level.number} lacks some of its pixels")
    counts = 4 * level.size[0] * level.size[1]
    return counts + sum(int(DEEP_SIZES.unpack_from(block)[2]) for block in blocks)


def check_compression_ratio(level: Level, blocks: Blocks) -> None:
    """Rejects a level whose size implies a ratio that its compression method cannot reach."""
    best = levels.of(level.part.header).max_ratio
    if best and unpacked_bytes(level, blocks) > best * sum(map(len, blocks)):
        raise broken(f"part {level.number} claims more pixels than its bytes can hold")


def serialise_headers(parts: Sequence[Part]) -> bytes:
    """Serialises the magic number, version flags and part headers of an OpenEXR file."""
    names = [
        name
        for part in parts
        for name, (type_name, _) in part.header.items()
        for name in (name, type_name)
    ]
    names += [channel.name for part in parts for channel in part.header.channels]
    flags = _VERSION | (_LONG_NAMES if max(map(len, names)) > 31 else 0)
    flags |= _DEEP if any(part.is_deep for part in parts) else 0
    headers = b"".join(part.header.packed() for part in parts)
    if len(parts) > 1:
        flags = flags | _MULTIPART
        headers = headers + b"\0"
    elif parts[0].is_tiled and not parts[0].is_deep:
        flags |= _TILED
    return MAGIC + struct.pack("<I", flags) + headers


def assemble(head: Head, all_blocks: Sequence[Blocks], spacing: Spacing | None = None) -> bytes:
    """Builds an OpenEXR file from its headers and compressed blocks.

    Without `spacing`, the blocks are contiguous and follow each header's lineOrder.
    """
    numbered = [
        (level, number, block)
        for level, blocks in zip(head.levels, all_blocks, strict=True)
        for number, block in enumerate(blocks)
    ]
    order, gaps = spacing or Spacing(_default_block_order(head), [b""] * (len(numbered) + 1))
    table = np.zeros(len(numbered), "<u8")
    body = list[Buffer]()
    at = len(head.data) + table.nbytes
    for place, gap in zip(order, gaps, strict=False):
        level, number, block = numbered[place]
        size = b"" if level.part.is_deep else struct.pack("<I", len(block))
        leader = _block_prefix(head, level, number) + size
        table[place] = at + len(gap)
        body += [gap, leader, block]
        at += len(gap) + len(leader) + len(block)
    data: bytes = join([head.data, table.tobytes(), *body, gaps[-1]])
    return data


def _default_block_order(head: Head) -> list[int]:
    order = list[int]()
    for level in head.levels:
        rows = np.arange(len(order), len(order) + level.block_count).reshape(-1, level.across)
        is_decreasing_y = level.part.header.get(b"lineOrder", (b"", b""))[1] == b"\1"
        order += (rows[::-1] if is_decreasing_y else rows).ravel().tolist()
    return order
