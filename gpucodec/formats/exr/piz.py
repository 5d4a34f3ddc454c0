"""Writes an OpenEXR PIZ block with given Huffman code lengths.

All PIZ writers produce the same symbols, but break ties in the Huffman tree differently. The code
lengths are therefore all that must be stored, besides the pixels, to reproduce a block.

This module is the reference implementation for kernels/exr/piz.cpp.
"""

import heapq
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...container.chunks import Buffer

IntArray = NDArray[Any]
_UINT16_VALUES = 1 << 16
# The first and last symbol, the table's size in bytes, the data's size in bits, and a zero.
_HUFFMAN_HEAD = struct.Struct("<5I")
_LONGEST_CODE = 58
_SHORT_GAP = 59
_LONG_GAP = 63  # this and _SHORT_GAP are table codes for runs of unused symbols
_LEAST_LONG_GAP = 6
_LONGEST_GAP = 261
_LONGEST_RUN = 256
_EARLY_RUN_REPEATS = 32


class PizSymbols(NamedTuple):
    """A PIZ block after the wavelet transform and before Huffman coding."""

    bitmap: bytes
    values: IntArray
    used: IntArray  # the symbols that occur, ascending; the last is the run-length symbol
    by_count: IntArray  # indices into `used`, from the rarest symbol up


def symbols_of(planes: Sequence[IntArray]) -> PizSymbols:
    """Applies PIZ's value remapping and wavelet transform to a block's planes."""
    # A 32-bit channel is treated as two interleaved 16-bit channels.
    u16s = [np.ascontiguousarray(plane).view("<u2").reshape(*plane.shape, -1) for plane in planes]
    present = np.zeros(_UINT16_VALUES, bool)
    for plane in u16s:
        present[plane] = True
    present[0] = False
    ranks = np.cumsum(present, dtype=np.int32)
    values = np.concatenate([_wavelet(ranks[plane], ranks[-1] < 1 << 14) for plane in u16s], None)
    counts = np.bincount(values)
    used = np.append(np.flatnonzero(counts), len(counts))
    by_count = np.argsort(np.append(counts[used[:-1]], 1), kind="stable")
    return PizSymbols(_bitmap_of(present), values, used, by_count)


def _bitmap_of(present: IntArray) -> bytes:
    bitmap = np.packbits(present, bitorder="little")
    places = np.flatnonzero(bitmap)
    first, last = (places[0], places[-1]) if len(places) else (len(bitmap) - 1, 0)
    return struct.pack("<HH", first, last) + bitmap[first : last + 1].tobytes()


def _wavelet(values: IntArray, is_14_bit: bool) -> IntArray:
    """Applies PIZ's 2-D Haar wavelet. `is_14_bit` selects the variant for values below 2^14."""
    step = 1
    while 2 * step <= min(values.shape[:2]):
        grid = values[::step, ::step][: values.shape[0] // step, : values.shape[1] // step]
        for lines in (grid.swapaxes(0, 1), grid):
            first = lines[: len(lines) - 1 : 2]
            second = lines[1::2]
            if is_14_bit:
                first[...], second[...] = first + second >> 1, (first - second).astype(np.int16)
            else:
                moved = first ^ 0x8000
                mean = moved + second >> 1
                change = moved - second
                first[...] = mean ^ (change >> 16 & 0x8000)
                second[...] = change & 0xFFFF
        step *= 2
    return values & 0xFFFF


def default_code_lengths(symbols: PizSymbols) -> bytes:
    """Returns the Huffman code lengths that OpenEXR 3.5 chooses, from the rarest symbol up.

    The two nodes with the lowest counts are merged, with ties going to the lower symbol. The merged
    node takes the second node's symbol.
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


def read_code_lengths(block: Buffer, symbols: PizSymbols) -> bytes | None:
    """Reads the Huffman code lengths from a PIZ block, or returns None if they do not match.

    The lengths are ordered from the rarest symbol up, so that they deflate well.
    """
    start = len(symbols.bitmap) + 4
    if len(block) < start + _HUFFMAN_HEAD.size:
        return None
    size = min(_HUFFMAN_HEAD.unpack_from(block, start)[2], _UINT16_VALUES)
    table = np.frombuffer(block[start + _HUFFMAN_HEAD.size :][:size], np.uint8)
    pairs = (table[:, None] >> np.array([6, 4, 2, 0], np.uint8) & 3).ravel()
    # A 6-bit field starting at every second bit.
    fields = (pairs[:-2] << 4 | pairs[1:-1] << 2 | pairs[2:]).tobytes()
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
    """Returns a PIZ block that is Huffman-coded with the code lengths in `listed`.

    Early PIZ writers (`is_early`) run-length code every run above a fixed length. Later writers do
    so only where that takes fewer bits.
    """
    used = symbols.used
    lengths = np.zeros(_UINT16_VALUES + 1, np.int64)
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
    repeated = np.repeat(starts + 1, repeats) + _concatenated_ranges(repeats)
    fields[repeated] = widths[repeated] = 0
    fields[starts + 1] = codes[used[-1]]
    widths[starts + 1] = lengths[used[-1]]
    fields[starts + 2] = repeats
    widths[starts + 2] = 8
    table = _pack_length_table(used, lengths[used])
    data = _pack_bits(fields, widths)
    head = _HUFFMAN_HEAD.pack(used[0], used[-1], len(table), widths.sum() % 2**32, 0)
    size = struct.pack("<I", len(head) + len(table) + len(data))
    return b"".join([symbols.bitmap, size, head, table, data])


def _canonical_codes(lengths: IntArray) -> IntArray:
    """Returns the canonical Huffman code for each length.

    The longest codes have the lowest values.
    """
    counts = np.bincount(lengths, minlength=_LONGEST_CODE + 1)
    firsts = np.zeros_like(counts)
    for length in range(_LONGEST_CODE, 1, -1):
        firsts[length - 1] = firsts[length] + counts[length] >> 1
    codes = np.empty_like(lengths)
    codes[np.argsort(lengths.astype(np.uint8), kind="stable")] = _concatenated_ranges(counts)
    within: IntArray = (codes + firsts[lengths]) & (1 << lengths) - 1
    return within


def _concatenated_ranges(counts: IntArray) -> IntArray:
    """Returns the concatenation of `arange(count)` for each count."""
    numbers: IntArray = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return numbers


def _split_runs(lengths: IntArray, longest: int) -> tuple[IntArray, IntArray, IntArray]:
    """Splits runs into pieces of at most `longest`, giving each piece's run, offset and length."""
    counts = -(-lengths // longest)
    run_indices = np.repeat(np.arange(len(lengths)), counts)
    starts = _concatenated_ranges(counts) * longest
    return run_indices, starts, np.minimum(lengths[run_indices] - starts, longest)


def _runs_in(values: IntArray) -> tuple[IntArray, IntArray]:
    """Returns the start of each run of equal values, and the number of repeats after the first."""
    is_repeated = np.concatenate([[False], values[1:] == values[:-1], [False]])
    starts, ends = np.flatnonzero(is_repeated[1:] != is_repeated[:-1]).reshape(-1, 2).T
    run_indices, offsets, lengths = _split_runs(ends - starts + 1, _LONGEST_RUN)
    return starts[run_indices] + offsets, lengths - 1


def _pack_length_table(used: IntArray, lengths: IntArray) -> bytes:
    """Packs the Huffman code-length table, with unused symbols run-length coded."""
    run_indices, _, gaps = _split_runs(np.diff(used) - 1, _LONGEST_GAP)
    is_long = gaps >= _LEAST_LONG_GAP
    short = np.where(gaps > 1, _SHORT_GAP + gaps - 2, 0)
    fields = np.insert(
        lengths, run_indices + 1, np.where(is_long, _LONG_GAP << 8 | gaps - _LEAST_LONG_GAP, short)
    )
    return _pack_bits(
        fields, np.insert(np.full(len(used), 6), run_indices + 1, np.where(is_long, 14, 6))
    )


def _pack_bits(fields: IntArray, widths: IntArray) -> bytes:
    """Packs variable-width bit fields into bytes, most significant bit first.

    Each field is written to the 64-bit word in which it ends, and any overflow to the previous
    word.
    """
    ends = np.cumsum(widths)
    values = fields.view(np.uint64)
    locations = ends - 1 >> 6
    shifts = (-ends & 63).view(np.uint64)
    firsts = np.searchsorted(locations, np.arange(locations[-1] + 1))
    words = np.bitwise_or.reduceat(values << shifts, firsts)
    words[:-1] |= values[firsts[1:]] >> np.uint64(1) >> np.uint64(63) - shifts[firsts[1:]]
    return words.astype(">u8").tobytes()[: (ends[-1] + 7) // 8]
