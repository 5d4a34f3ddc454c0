"""A file as headers and blocks that are still compressed, and all that lies between those."""

import bisect
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...container.chunks import Buffer, join
from . import levels
from .header import MAGIC, broken, check_entries, parse
from .levels import Level, Part, levels_of

_TILED, _LONG_NAMES, _DEEP, _MULTIPART = 0x200, 0x400, 0x800, 0x1000
_VERSION = 2
DEEP_SIZES = struct.Struct("<QQQ")  # of the counts and the samples, and of the samples unpacked

Blocks = Sequence[Buffer]  # a level's, without their places, and unless deep without their sizes


class Head(NamedTuple):
    """A file up to its table of offsets."""

    data: bytes
    parts: list[Part]
    levels: list[Level]

    @property
    def is_multipart(self) -> bool:
        return bool(_flags_of(self.data) & _MULTIPART)

    def top_of(self, part: int) -> int:
        """Returns the number of the part's largest level."""
        return bisect.bisect_left(self.levels, part, key=lambda level: level.number)


class Spacing(NamedTuple):
    """How the blocks lie in a file."""

    order: Sequence[int]  # their numbers in the table of offsets
    gaps: Sequence[Buffer]  # what lies before each, and then behind the last


def _flags_of(data: bytes) -> int:
    return int.from_bytes(data[4:8], "little")


def read_headers(data: bytes) -> tuple[list[Part], int]:
    """Returns the parts, and where their headers end."""
    flags = _flags_of(data)
    at = 8
    parts = list[Part]()
    entries = 0
    if not data.startswith(MAGIC) or flags & 255 != _VERSION:
        raise broken("it has no known version number")
    while True:
        header, at = parse(data, at)
        check_entries(entries := entries + len(header) + len(header.channels))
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
    return Head(head_of(parts), list(parts), _all_levels(parts))


def _all_levels(parts: Sequence[Part]) -> list[Level]:
    levels = list[Level]()
    planes = 0
    for number, part in enumerate(parts):
        of_part = list(levels_of(number, part))
        check_entries(planes := planes + len(part.header.channels) * len(of_part))
        levels += of_part
    return levels


def split(data: bytes, head: Head) -> tuple[list[Blocks], Spacing]:
    """Returns each level's blocks. They must lie apart, and be large enough for their pixels."""
    view = memoryview(data)
    at = len(head.data)
    spans = []
    all_blocks = list[Blocks]()
    end_of_table = at + 8 * sum(level.block_count for level in head.levels)
    for level in head.levels:
        lacking = broken(f"part {level.number} lacks some of its pixels")
        if end_of_table > len(data):
            raise lacking
        blocks = []
        for number, start in enumerate(struct.unpack_from(f"<{level.block_count}Q", data, at)):
            leader = _leader_of(head, level, number)
            body = start + len(leader) + (0 if level.part.is_deep else 4)
            if body > len(data) or not data.startswith(leader, start):
                raise lacking
            end = body + _size_at(view, body, level.part.is_deep)
            if end > len(data):
                raise lacking
            blocks.append(view[body:end])
            spans.append((start, end))
        check_claims(level, blocks)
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


def _leader_of(head: Head, level: Level, block: int) -> bytes:
    return (struct.pack("<I", level.number) if head.is_multipart else b"") + level.place_of(block)


def _size_at(view: memoryview, body: int, is_deep: bool) -> int:
    if not is_deep:
        return int.from_bytes(view[body - 4 : body], "little")
    counts, samples = (int.from_bytes(view[at : at + 8], "little") for at in (body, body + 8))
    return DEEP_SIZES.size + counts + samples


def unpacked_bytes(level: Level, blocks: Blocks) -> int:
    if not level.part.is_deep:
        return level.sample_bytes
    if min(map(len, blocks)) < DEEP_SIZES.size:
        raise broken(f"part {level.number} lacks some of its pixels")
    counts = 4 * level.size[0] * level.size[1]
    return counts + sum(int(DEEP_SIZES.unpack_from(block)[2]) for block in blocks)


def check_claims(level: Level, blocks: Blocks) -> None:
    best = levels.of(level.part.header).best_ratio
    if best and unpacked_bytes(level, blocks) > best * sum(map(len, blocks)):
        raise broken(f"part {level.number} claims more pixels than its bytes can hold")


def head_of(parts: Sequence[Part]) -> bytes:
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
    """Joins the head and the blocks into a file.

    With no `spacing`, the blocks lie close, in the order that each header names.
    """
    numbered = [
        (level, number, block)
        for level, blocks in zip(head.levels, all_blocks, strict=True)
        for number, block in enumerate(blocks)
    ]
    order, gaps = spacing or Spacing(_usual_order(head), [b""] * (len(numbered) + 1))
    table = np.zeros(len(numbered), "<u8")
    body = list[Buffer]()
    at = len(head.data) + table.nbytes
    for place, gap in zip(order, gaps, strict=False):
        level, number, block = numbered[place]
        size = b"" if level.part.is_deep else struct.pack("<I", len(block))
        leader = _leader_of(head, level, number) + size
        table[place] = at + len(gap)
        body += [gap, leader, block]
        at += len(gap) + len(leader) + len(block)
    data: bytes = join([head.data, table.tobytes(), *body, gaps[-1]])
    return data


def _usual_order(head: Head) -> list[int]:
    order = list[int]()
    for level in head.levels:
        rows = np.arange(len(order), len(order) + level.block_count).reshape(-1, level.across)
        is_upward = level.part.header.get(b"lineOrder", (b"", b""))[1] == b"\1"
        order += (rows[::-1] if is_upward else rows).ravel().tolist()
    return order
