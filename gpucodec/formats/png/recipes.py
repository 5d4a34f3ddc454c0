"""Deflates a PNG file's rows again, as its writer did (docs/recipes.md).

gpucodec's own deflater does the work. Without the compiled kernels, the installed zlib stands in
for it, and a checksum decides whether the result is right.
"""

import enum
import functools
import itertools
import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...container import hdr_layer
from ...container.chunks import Buffer
from ...system import kernels
from . import rows
from .rows import HEADER_BYTES, PADDING, Bytes

MAX_INPUT_BYTES = 2**31 - 1
MAX_STORED_BYTES = 0xFFFF
STORED = 0  # the level of a stream that has only stored blocks
LEVELS = MEMORY_LEVELS = range(1, 10)
WINDOW_BITS = range(9, 16)
_STORED_BLOCK = struct.Struct("<BHH")
FROZEN_PROBE = 0x7BDD3CB1C1D3151D  # the checksum of gpucodec's own output for `probes`

RowRuns = Sequence[tuple[int, int]]  # runs of rows: their length, and their count


class Strategy(enum.IntEnum):
    """zlib's strategies, with its numbers."""

    DEFAULT = 0
    FILTERED = 1
    HUFFMAN_ONLY = 2
    RLE = 3
    FIXED = 4


class Flush(enum.IntEnum):
    """zlib's ways to flush, with its numbers."""

    PARTIAL = 1
    SYNC = 2
    FULL = 3


class Recipe(NamedTuple):
    """The settings with which zlib writes a stream."""

    header: int  # the stream's first two bytes, the first one lowest
    level: int
    strategy: Strategy = Strategy.DEFAULT
    memory: int = 8
    window_bits: int = 15
    flush: Flush = Flush.SYNC
    is_by_rows: bool = True  # whether zlib was given one row at a time, or all at once
    # The places of the flushes in the input. At level `STORED`, the places between the blocks.
    places: Sequence[int] = ()

    def fits(self, size: int) -> bool:
        """Returns whether the recipe is valid for an input of this size."""
        steps = np.diff([0, *self.places, size])
        if self.level == STORED:
            is_sound = steps.max() <= MAX_STORED_BYTES
        else:
            is_sound = self.level in LEVELS and steps[1:-1].all()
        in_range = self.memory in MEMORY_LEVELS and self.window_bits in WINDOW_BITS
        return bool(is_sound and in_range and steps.min() >= 0 and size <= MAX_INPUT_BYTES)


class Expected(NamedTuple):
    """The start of a wanted stream, with which a wrong recipe is given up early."""

    first_bytes: Buffer = b""
    first_matches: Buffer = b""  # as the kernels list them


def deflate(padded: Bytes, recipe: Recipe, row_runs: RowRuns) -> bytes:
    """Returns the zlib stream of the bytes before the padding."""
    stream = attempt(padded, recipe, row_runs, Expected())
    assert isinstance(stream, bytes)
    return stream


def attempt(padded: Bytes, recipe: Recipe, row_runs: RowRuns, expected: Expected) -> bytes | int:
    """Returns the zlib stream, or the place in the input at which it left the expected stream."""
    pieces = row_runs if recipe.is_by_rows else ()
    if recipe.level != STORED and (core := kernels.load()):
        made: bytes | int = core.deflate_as_zlib(
            padded,
            (*recipe[:6], recipe.places),
            pieces,
            np.frombuffer(expected.first_matches, np.uint8),
            np.frombuffer(expected.first_bytes, np.uint8),
        )
        return made
    data = padded[:-PADDING]
    stream = bytearray(recipe.header.to_bytes(HEADER_BYTES, "little"))
    parts = _stored(data, recipe) if recipe.level == STORED else with_zlib(data, recipe, pieces)
    for place, part in parts:
        if not part.startswith(expected.first_bytes[len(stream) : len(stream) + len(part)]):
            return place
        stream += part
    return bytes(stream + rows.adler32(data))


def _stored(data: Bytes, recipe: Recipe) -> Iterator[tuple[int, bytes]]:
    for number, (start, end) in enumerate(itertools.pairwise([0, *recipe.places, len(data)])):
        leader = _STORED_BLOCK.pack(number == len(recipe.places), end - start, end - start ^ 0xFFFF)
        yield end, leader + data[start:end].tobytes()


def with_zlib(data: Bytes, recipe: Recipe, pieces: RowRuns) -> Iterator[tuple[int, bytes]]:
    """Yields the installed zlib's raw stream in parts, each with how much input it has read."""
    deflater = zlib.compressobj(
        recipe.level, zlib.DEFLATED, -recipe.window_bits, recipe.memory, recipe.strategy
    )
    piece_ends = itertools.accumulate(size for size, count in pieces for _ in range(count))
    flushes = set(recipe.places)
    start = 0
    for end in sorted({*piece_ends, *flushes, len(data)}):
        yield end, deflater.compress(data[start:end].data)
        if end in flushes:
            yield end, deflater.flush(recipe.flush)
        start = end
    yield len(data), deflater.flush()


def probes() -> Iterator[tuple[Bytes, Recipe]]:
    """Yields padded inputs and recipes for which other implementations of zlib differ."""
    noise = np.arange(1 << 14, dtype=np.uint64) ** 3 // 1009 % 251
    padded = np.concatenate([noise % 7, noise, noise // 100]).astype(np.uint8)
    for strategy, level in itertools.product(Strategy, (1, 6)):
        yield padded, Recipe(0, level, strategy, memory=5, places=[999])


@functools.cache
def is_frozen() -> bool:
    """Returns whether `deflate` writes the frozen output, and so can prove a recipe."""
    return bool(kernels.load()) or checksum_of_probes() == FROZEN_PROBE


def checksum_of_probes() -> int:
    return hdr_layer.checksum_of_pieces(deflate(*probe, ()) for probe in probes())
