"""The rANS tables. A file stores one level for each token; its square is the token's weight."""

import functools

import numpy as np
from numpy.typing import NDArray

from ..backends import tables
from ..backends.protocol import Entries, Sums
from ..backends.tables import CONTEXTS, FIRST_SYMBOL, RAW_BITS, TOKENS

Levels = NDArray[np.uint8]

_SLOTS = 1 << tables.SLOT_BITS
_FINE_SLOTS, _COARSE_STEP = 128, 16
_PIXELS_PER_TABLE = 128  # keeps a thumbnail's tables to a few hundred bytes
_BITS_PER_LEVEL = 7  # about what a level above zero costs in the file


def choose_levels(counts: Sums, pixels: int) -> Levels:
    """A context keeps the default (all zeros) unless its own table saves more than it costs."""
    most = np.maximum(counts.max(1, keepdims=True), 1)
    # The square root makes one step of a level about as large as the noise in its count.
    levels = np.rint(np.sqrt(counts * np.minimum(1, 90**2 / most))).astype(np.uint8)
    saved = _cost(counts, _default_weights()) - _cost(counts, levels.astype(np.int64) ** 2)
    cost = _BITS_PER_LEVEL * (np.count_nonzero(levels, axis=1) + 2)
    profit = saved * 4 * pixels / counts.sum() - cost
    worthwhile = profit > 0
    worthwhile[np.argsort(-profit, kind="stable")[pixels // _PIXELS_PER_TABLE :]] = False
    chosen: Levels = levels * worthwhile[:, None]
    return chosen


def _cost(counts: Sums, weights: Sums) -> NDArray[np.float64]:
    shares = weights / np.maximum(weights.sum(1, keepdims=True), 1)
    bits: NDArray[np.float64] = -(counts * np.log2(np.maximum(shares, 1 / _SLOTS))).sum(1)
    return bits


@functools.cache
def _default_weights() -> Sums:
    """A heavy-tailed bell, as wide as the error that the context expects."""
    order = np.arange(tables.MANTISSA_CONTEXTS)
    by_error = ((4 + order % 3) << order // 3) - 2
    by_safety = np.tile([14, 12, 10, 8, 6, 4, 3, 2], tables.EXPONENT_CONTEXTS // 8)
    width = np.concatenate([by_safety, by_error, by_error, by_error])[:, None]
    distance = 9 * (FIRST_SYMBOL + (1 << RAW_BITS >> 1))
    weights: Sums = ((width**2 << 12) // (width**2 + distance**2)) ** 2 << RAW_BITS
    return weights


def entries_of(levels: Levels) -> Entries:
    """Each context's tokens from rarest to likeliest, and then the idle context.

    Past the first 128 slots, tokens start on multiples of 16. That costs next to nothing, since
    those are the likely ones, and lets a decoder find a token in a table of 376 cells.
    """
    stored = levels.any(1, keepdims=True)
    weights = np.where(stored, levels.astype(np.int64) ** 2, _default_weights())
    tokens = np.argsort(weights, axis=1, kind="stable")
    shares = np.sort(weights, axis=1)[:, :-1] * _SLOTS // weights.sum(1, keepdims=True)
    ends = np.cumsum(np.maximum(shares, 1), axis=1)

    first_coarse = _FINE_SLOTS - _FINE_SLOTS // _COARSE_STEP
    cells = np.minimum(ends, (ends + _COARSE_STEP // 2) // _COARSE_STEP + first_coarse)
    place = np.arange(TOKENS - 1)
    cells = np.maximum.accumulate(cells - place, axis=1) + place  # at least one cell each
    bounds = np.zeros((CONTEXTS, TOKENS + 1), np.int64)
    bounds[:, 1:-1] = np.maximum(cells, (cells - first_coarse) * _COARSE_STEP)
    bounds[:, -1] = _SLOTS

    labels = RAW_BITS << tables.RAW_SHIFT | FIRST_SYMBOL >> RAW_BITS << tables.LEAD_SHIFT
    entries = np.zeros((CONTEXTS + 1, TOKENS), np.uint32)
    entries[:-1] = np.diff(bounds) | bounds[:, :-1] << tables.START_SHIFT | labels[tokens]
    entries[-1, -1] = _SLOTS
    return entries
