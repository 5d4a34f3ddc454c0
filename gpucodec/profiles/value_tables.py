"""The values that occur in a float channel: the chunks VALS (halves) and TABL (float32s)."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..backends.protocol import Maps, Words
from ..backends.tables import VALUES
from ..errors import damaged
from ..formats.chunks import Chunks, Cursor, deflate
from ..formats.container import Container

_SIGN = 0x8000
_ORDERED = np.r_[VALUES - 1 : _SIGN - 1 : -1, :_SIGN].astype(np.uint16)  # from the lowest number up
_UNSIGNED = np.arange(VALUES, dtype=np.uint16)
_BITMAP_BYTES = VALUES // 8

Used = NDArray[np.bool_]  # for each plane, which halves occur, from the lowest up


def used_of(planes: Sequence[Words], are_low: bool) -> Used:
    used = np.zeros((len(planes), VALUES), bool)
    for own, halves in zip(used, planes, strict=True):
        own[halves.astype(np.intp)] = True
    return used if are_low else np.hstack([used[:, : _SIGN - 1 : -1], used[:, :_SIGN]])


def maps_of(used: Used, are_low: bool, to_ranks: bool) -> Maps:
    """From halves to their ranks, or back."""
    maps = np.zeros(used.shape, np.uint16)
    for own, flags in zip(maps, used, strict=True):
        halves = (_UNSIGNED if are_low else _ORDERED).take(flags.nonzero()[0])
        if to_ranks:
            own[halves.astype(np.intp)] = _UNSIGNED[: len(halves)]
        else:
            own[: len(halves)] = halves
    return maps


@functools.lru_cache(8)
def shifting_maps(shifts: tuple[int, ...], to_keys: bool) -> Maps | None:
    """They drop each plane's low zeros, or put them back. None if there are none."""
    if not any(shifts):
        return None
    return np.stack([_UNSIGNED >> shift if to_keys else _UNSIGNED << shift for shift in shifts])


def bitmap_chunk(groups: Sequence[Used]) -> Chunks:
    if not groups:
        return {}
    return {b"VALS": [deflate(np.packbits(np.vstack(groups), bitorder="little").tobytes())]}


def read_bitmaps(file: Container, counts: Sequence[int]) -> list[Used]:
    """For groups of so many planes."""
    listed = file.chunk(b"VALS").inflate_rest(sum(counts) * _BITMAP_BYTES) if counts else b""
    cursor = Cursor(listed, "VALS chunk")
    bitmaps = (np.frombuffer(cursor.take(count * _BITMAP_BYTES), np.uint8) for count in counts)
    return [np.unpackbits(own, bitorder="little").reshape(-1, VALUES).view(bool) for own in bitmaps]


def _flipped(words: Words) -> Words:
    """Between a float32's bits and a signed number of the same order."""
    flipped: Words = words ^ (words.view(np.int32) >> 31 & 0x7FFFFFFF).view(np.uint32)
    return flipped


def in_order(singles: Words) -> Words:
    return _flipped(np.sort(_flipped(singles).view(np.int32)).view(np.uint32))


def table_chunk(tables: Sequence[Words]) -> Chunks:
    """Values on a grid have steps that barely change, and their bytes deflate best apart."""
    listed = b""
    for table in tables:
        steps = np.diff(_flipped(table), prepend=np.uint32(0)).astype("<u4")
        listed += (len(table) - 1).to_bytes(2, "little") + steps.view(np.uint8).reshape(
            -1, 4
        ).T.tobytes()
    return {b"TABL": [deflate(listed)]} if tables else {}


def read_tables(file: Container, count: int, pixels: int) -> list[Words]:
    """A channel has no more values than pixels, so a table claims no more memory than it does."""
    if not count:
        return []
    listed = file.chunk(b"TABL").inflate_rest(count * (2 + 4 * min(VALUES, pixels)))
    cursor, tables = Cursor(listed, "TABL chunk"), []
    for _ in range(count):
        size = int.from_bytes(cursor.take(2), "little") + 1
        steps = np.frombuffer(cursor.take(4 * size), np.uint8).reshape(4, -1).T.copy().view("<u4")
        tables.append(_flipped(np.cumsum(steps.ravel(), dtype=np.uint32)))
    if cursor:
        raise damaged("its TABL chunk is malformed")
    return tables
