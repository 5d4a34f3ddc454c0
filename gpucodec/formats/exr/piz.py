"""Writes a PIZ block with given Huffman code lengths.

Writers agree on a block's symbols, but each breaks the ties in its Huffman tree in its own way. So
those lengths are all that we need to keep of a block.

This is the reference for kernels/exr/piz.cpp.
"""

import heapq
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...container.chunks import Buffer

Numbers = NDArray[Any]
_VALUES = 1 << 16
_HUFFMAN_HEAD = struct.Struct("<5I")  # first and last symbol, the table's bytes, the codes' bits, 0
_LONGEST_CODE = 58
_SHORT_GAP = 59
_LONG_GAP = 63  # in the table, the fields for absent symbols
_LEAST_LONG_GAP = 6
_LONGEST_GAP = 261
_LONGEST_RUN = 256
_EARLY_RUN_REPEATS = 32


class PizSymbols(NamedTuple):
    """A block before its Huffman coding."""

    bitmap: bytes
    values: Numbers
    used: Numbers  # in rising order; the last is the symbol for a run
    by_count: Numbers  # places in `used`, from the rarest symbol up


def symbols_of(planes: Sequence[Numbers]) -> PizSymbols:
    # A channel of 32 bits is two of 16, side by side.
    u16s = [np.ascontiguousarray(plane).view("<u2").reshape(*plane.shape, -1) for plane in planes]
    present = np.zeros(_VALUES, bool)
    for plane in u16s:
        present[plane] = True
    present[0] = False
    ranks = np.cumsum(present, dtype=np.int32)
    values = np.concatenate([_wavelet(ranks[plane], ranks[-1] < 1 << 14) for plane in u16s], None)
    counts = np.bincount(values)
    used = np.append(np.flatnonzero(counts), len(counts))
    by_count = np.argsort(np.append(counts[used[:-1]], 1), kind="stable")
    return PizSymbols(_bitmap_of(present), values, used, by_count)


def _bitmap_of(present: Numbers) -> bytes:
    bitmap = np.packbits(present, bitorder="little")
    places = np.flatnonzero(bitmap)
    first, last = (places[0], places[-1]) if len(places) else (len(bitmap) - 1, 0)
    return struct.pack("<HH", first, last) + bitmap[first : last + 1].tobytes()


def _wavelet(values: Numbers, is_small: bool) -> Numbers:
    step = 1
    while 2 * step <= min(values.shape[:2]):
        grid = values[::step, ::step][: values.shape[0] // step, : values.shape[1] // step]
        for lines in (grid.swapaxes(0, 1), grid):
            first = lines[: len(lines) - 1 : 2]
            second = lines[1::2]
            if is_small:
                first[...], second[...] = first + second >> 1, (first - second).astype(np.int16)
            else:
                moved = first ^ 0x8000
                mean = moved + second >> 1
                change = moved - second
                first[...] = mean ^ (change >> 16 & 0x8000)
                second[...] = change & 0xFFFF
        step *= 2
    return values & 0xFFFF


def usual_lengths(symbols: PizSymbols) -> bytes:
    """Returns the code lengths that OpenEXR 3.5 chooses, from the rarest symbol up.

    The two lightest nodes are merged, the one with the lower symbol first among equals. The new
    node has the second one's symbol.
    """
    counts = [*np.bincount(symbols.values)[symbols.used[:-1]].tolist(), 1]
    heap = [(count, place, place) for place, count in enumerate(counts)]
    heapq.heapify(heap)
    parents = [0] * (2 * len(counts) - 1)
    for node in range(len(counts), len(parents)):
        first_count, _, first = heapq.heappop(heap)
        second_count, place, second = heapq.heappop(heap)
        parents[first] = parents[second] = node
        heapq.heappush(heap, (first_count + second_count, place, node))
    depths = [0] * len(parents)
    for node in reversed(range(len(parents) - 1)):
        depths[node] = depths[parents[node]] + 1
    return np.array(depths, np.uint8)[symbols.by_count].tobytes()


def lengths_in(block: Buffer, symbols: PizSymbols) -> bytes | None:
    """Returns the code lengths in a block, from its rarest symbol up, so that they deflate well."""
    start = len(symbols.bitmap) + 4
    if len(block) < start + _HUFFMAN_HEAD.size:
        return None
    size = min(_HUFFMAN_HEAD.unpack_from(block, start)[2], _VALUES)
    table = np.frombuffer(block[start + _HUFFMAN_HEAD.size :][:size], np.uint8)
    pairs = (table[:, None] >> np.array([6, 4, 2, 0], np.uint8) & 3).ravel()
    fields = (pairs[:-2] << 4 | pairs[1:-1] << 2 | pairs[2:]).tobytes()  # one at every second bit
    at = 0
    lengths = bytearray()
    while at < len(fields):
        field = fields[at]
        if 0 < field < _SHORT_GAP:
            lengths.append(field)
        at += 7 if field == _LONG_GAP else 3
    if len(lengths) != len(symbols.used):
        return None
    return np.frombuffer(lengths, np.uint8)[symbols.by_count].tobytes()


def write(symbols: PizSymbols, listed: Buffer, is_early: bool) -> bytes:
    """Returns the block.

    Early writers spell out a run by its length, and later ones only where that is shorter.
    """
    used = symbols.used
    lengths = np.zeros(_VALUES + 1, np.int64)
    if len(listed) != len(used) or not 0 < min(listed) <= max(listed) <= _LONGEST_CODE:
        raise ValueError("the code lengths do not fit the block")
    lengths[used[symbols.by_count]] = np.frombuffer(listed, np.uint8)
    codes = np.zeros_like(lengths)
    codes[used] = _canonical_codes(lengths[used])
    fields = codes[symbols.values]
    widths = lengths[symbols.values]
    starts, repeats = _runs_in(symbols.values)
    if is_early:
        is_run = repeats > _EARLY_RUN_REPEATS
    else:
        is_run = widths[starts] + lengths[used[-1]] + 8 < widths[starts] * repeats
    starts = starts[is_run]
    repeats = repeats[is_run]
    repeated = np.repeat(starts + 1, repeats) + _counting(repeats)
    fields[repeated] = widths[repeated] = 0
    fields[starts + 1] = codes[used[-1]]
    widths[starts + 1] = lengths[used[-1]]
    fields[starts + 2] = repeats
    widths[starts + 2] = 8
    table = _table_of(used, lengths[used])
    data = _packed(fields, widths)
    head = _HUFFMAN_HEAD.pack(used[0], used[-1], len(table), widths.sum() % 2**32, 0)
    size = struct.pack("<I", len(head) + len(table) + len(data))
    return b"".join([symbols.bitmap, size, head, table, data])


def _canonical_codes(lengths: Numbers) -> Numbers:
    """Returns the Huffman code of each length. The longest codes are the lowest numbers."""
    counts = np.bincount(lengths, minlength=_LONGEST_CODE + 1)
    firsts = np.zeros_like(counts)
    for length in range(_LONGEST_CODE, 1, -1):
        firsts[length - 1] = firsts[length] + counts[length] >> 1
    codes = np.empty_like(lengths)
    codes[np.argsort(lengths.astype(np.uint8), kind="stable")] = _counting(counts)
    within: Numbers = (codes + firsts[lengths]) & (1 << lengths) - 1
    return within


def _counting(counts: Numbers) -> Numbers:
    """Returns 0, 1, 2 and so on up to each count, one after another."""
    numbers: Numbers = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return numbers


def _cut(lengths: Numbers, longest: int) -> tuple[Numbers, Numbers, Numbers]:
    """Cuts stretches into pieces. For each piece: its stretch, its start there, and its length."""
    counts = -(-lengths // longest)
    owners = np.repeat(np.arange(len(lengths)), counts)
    starts = _counting(counts) * longest
    return owners, starts, np.minimum(lengths[owners] - starts, longest)


def _runs_in(values: Numbers) -> tuple[Numbers, Numbers]:
    """Returns where each run starts, and how often its value comes again."""
    is_repeated = np.concatenate([[False], values[1:] == values[:-1], [False]])
    starts, ends = np.flatnonzero(is_repeated[1:] != is_repeated[:-1]).reshape(-1, 2).T
    owners, offsets, lengths = _cut(ends - starts + 1, _LONGEST_RUN)
    return starts[owners] + offsets, lengths - 1


def _table_of(used: Numbers, lengths: Numbers) -> bytes:
    owners, _, gaps = _cut(np.diff(used) - 1, _LONGEST_GAP)
    is_long = gaps >= _LEAST_LONG_GAP
    short = np.where(gaps > 1, _SHORT_GAP + gaps - 2, 0)
    fields = np.insert(
        lengths, owners + 1, np.where(is_long, _LONG_GAP << 8 | gaps - _LEAST_LONG_GAP, short)
    )
    return _packed(fields, np.insert(np.full(len(used), 6), owners + 1, np.where(is_long, 14, 6)))


def _packed(fields: Numbers, widths: Numbers) -> bytes:
    """Packs bit fields, highest bit first.

    Each field goes into the word of its end, and the one before.
    """
    ends = np.cumsum(widths)
    values = fields.view(np.uint64)
    locations = ends - 1 >> 6
    shifts = (-ends & 63).view(np.uint64)
    firsts = np.searchsorted(locations, np.arange(locations[-1] + 1))
    words = np.bitwise_or.reduceat(values << shifts, firsts)
    words[:-1] |= values[firsts[1:]] >> np.uint64(1) >> np.uint64(63) - shifts[firsts[1:]]
    return words.astype(">u8").tobytes()[: (ends[-1] + 7) // 8]
