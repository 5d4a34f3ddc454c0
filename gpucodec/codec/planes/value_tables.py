"""Writes and parses the lists of a channel's distinct values: VALS (16-bit) and TABL (32-bit)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...backends.constants import VALUES
from ...backends.protocol import Words
from ...backends.structs import KeyOrder
from ...backends.transforms import Used
from ...container.chunks import Chunks, Cursor, deflate
from ...container.hdr_layer import Container
from ...errors import damaged

_BITMAP_BYTES = VALUES // 8


def used_of(planes: Sequence[Words], order: KeyOrder) -> Used:
    """Returns a mask for each plane of the 16-bit values that occur, in key order."""
    used = np.zeros((len(planes), VALUES), bool)
    for is_used, u16s in zip(used, planes, strict=True):
        is_used[order.keys_of(u16s.astype(np.uint16)) + VALUES // 2] = True
    return used


def to_bitmaps(groups: Sequence[Used]) -> bytes:
    """Packs the masks of the values that occur, at eight to a byte."""
    return b"".join(np.packbits(used, bitorder="little").tobytes() for used in groups)


def bitmap_chunk(bitmaps: bytes) -> Chunks:
    """Returns the VALS chunk, or no chunk if there are no indexed groups."""
    return {b"VALS": [deflate(bitmaps)]} if bitmaps else {}


def read_bitmaps(file: Container, counts: Sequence[int]) -> list[NDArray[np.uint8]]:
    """Returns each indexed group's packed bitmaps. `counts` gives each group's number of planes."""
    listed = file.chunk(b"VALS").inflate_rest(sum(counts) * _BITMAP_BYTES) if counts else b""
    cursor = Cursor(listed, "VALS chunk")
    return [np.frombuffer(cursor.take(count * _BITMAP_BYTES), np.uint8) for count in counts]


def _flip_negative_floats(words: Words) -> Words:
    """Converts between a float32's bits and a signed number of the same order."""
    flipped: Words = words ^ (words.view(np.int32) >> 31 & 0x7FFFFFFF).view(np.uint32)
    return flipped


def in_order(words: Words, order: KeyOrder) -> Words:
    """Returns 32-bit values sorted by the numbers that they represent."""
    return words[order.keys_of(words).argsort()]


def table_chunk(tables: Sequence[Words]) -> Chunks:
    """Returns the TABL chunk.

    Evenly spaced values have nearly constant differences, which deflate best as separate byte
    planes.
    """
    listed = b""
    for table in tables:
        steps = np.diff(_flip_negative_floats(table), prepend=np.uint32(0)).astype("<u4")
        listed += (len(table) - 1).to_bytes(2, "little") + steps.view(np.uint8).reshape(
            -1, 4
        ).T.tobytes()
    return {b"TABL": [deflate(listed)]} if tables else {}


def read_tables(file: Container, count: int, pixels: int) -> list[Words]:
    """Reads the TABL chunk.

    A channel has no more values than pixels, which bounds the memory that a table can claim.
    """
    if not count:
        return []
    listed = file.chunk(b"TABL").inflate_rest(count * (2 + 4 * min(VALUES, pixels)))
    cursor = Cursor(listed, "TABL chunk")
    tables = []
    for _ in range(count):
        size = int.from_bytes(cursor.take(2), "little") + 1
        steps = np.frombuffer(cursor.take(4 * size), np.uint8).reshape(4, -1).T.copy().view("<u4")
        tables.append(_flip_negative_floats(np.cumsum(steps.ravel(), dtype=np.uint32)))
    if cursor:
        raise damaged("its TABL chunk is malformed")
    return tables
