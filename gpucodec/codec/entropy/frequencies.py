"""Builds the rANS frequency tables. A file stores each token's weight as a square root."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...backends import constants
from ...backends.constants import CONTEXTS, FIRST_COPY_CONTEXT, FIRST_SYMBOL, RAW_BITS, TOKENS
from ...backends.protocol import Entries, Sums
from ...backends.structs import Layout

RootWeights = NDArray[np.uint8]

_SLOTS = 1 << constants.SLOT_BITS
_TOKEN_BITS = (TOKENS - 1).bit_length()
_FINE_SLOTS = 128
_COARSE_STEP = 16
_LABELS = RAW_BITS << constants.RAW_SHIFT | FIRST_SYMBOL >> RAW_BITS << constants.LEAD_SHIFT
_NO_SLOTS = np.roll(_LABELS, -constants.NEW_PIXEL - 1)  # tokens that do not exist come first
_EMPTY_TABLE = np.array([*[_NO_SLOTS] * CONTEXTS, [*[0] * (TOKENS - 1), _SLOTS]], np.uint32)
_PIXELS_PER_TABLE = 128  # keeps a thumbnail's tables to a few hundred bytes
_BITS_PER_ROOT_WEIGHT = 7  # the approximate cost of storing a non-zero root weight


def _used_contexts(layout: Layout) -> list[tuple[slice, int]]:
    """Returns the ranges of contexts that a layout uses, each with the number of its tokens."""
    channels = slice((layout.planes if layout.planes > 1 else 4) * constants.PLANE_CONTEXTS), TOKENS
    copies = slice(FIRST_COPY_CONTEXT, CONTEXTS), constants.NEW_PIXEL + 1
    used = [] if layout.rice else [channels]
    return [*used, copies] if layout.copies else used


@functools.lru_cache(64)
def used_tokens(layout: Layout) -> NDArray[np.bool_]:
    """Returns a contexts x tokens mask of the tokens that a layout can produce."""
    used = np.zeros((CONTEXTS, TOKENS), bool)
    for contexts, count in _used_contexts(layout):
        used[contexts, :count] = True
    return used


def choose_root_weights(
    counts: Sums, layout: Layout, pixels: int, sampled: int
) -> tuple[RootWeights, int]:
    """Returns the square roots of the token weights, and the estimated coded size in bytes.

    A context keeps the default (all zeros) unless its own table saves more than it costs.
    """
    rice_bits = 0
    if layout.rice:
        rice_bits = int(counts[0] @ np.arange(TOKENS))
        counts = counts * used_tokens(layout)
    seen = np.flatnonzero(counts.any(1))  # about half of the contexts
    counts = counts[seen]
    most = counts.max(1, keepdims=True)
    # The square root makes one step of a root weight about as large as the noise in its count.
    roots = np.rint(np.sqrt(counts * np.minimum(1, 90**2 / most)))
    default = (counts * _default_code_lengths(bool(layout.planes))[seen]).sum(1)
    saved = default - (counts * _code_lengths(roots**2)).sum(1)
    cost = _BITS_PER_ROOT_WEIGHT * (np.count_nonzero(roots, axis=1) + 2)
    profit = saved * pixels / sampled - cost
    best = np.argsort(-profit, kind="stable")[: pixels // _PIXELS_PER_TABLE]
    worthwhile = best[profit[best] > 0]
    root_weights = np.zeros((CONTEXTS, TOKENS), np.uint8)
    root_weights[seen[worthwhile]] = roots[worthwhile]
    raw = RAW_BITS + constants.FURTHER_BITS[FIRST_SYMBOL] if layout.planes else RAW_BITS
    by_default = (default.sum() + counts.sum(0) @ raw + rice_bits) * pixels / sampled
    return root_weights, int(by_default - profit[worthwhile].sum()) // 8


def _code_lengths(weights: NDArray[Any]) -> NDArray[np.float64]:
    """Returns the code length in bits of each token, given the weights in each context."""
    shares = weights / weights.sum(1, keepdims=True)
    bits: NDArray[np.float64] = -np.log2(np.maximum(shares, 1 / _SLOTS))
    return bits


@functools.cache
def _default_code_lengths(planes: bool) -> NDArray[np.float64]:
    return _code_lengths(_default_weights(planes))


@functools.cache
def _default_weights(planes: bool) -> Sums:
    """Returns the default token weights: a heavy-tailed bell scaled to each context's error."""
    if planes:
        order = np.arange(constants.PLANE_CONTEXTS)
        width = np.tile((4 + 2 * (order % 2) << order // 2) - 2, 4)
        first = constants.FIRST_FOLDED
    else:
        order = np.arange(constants.MANTISSA_CONTEXTS)
        by_error = ((4 + order % 3) << order // 3) - 2
        by_safety = np.tile([14, 12, 10, 8, 6, 4, 3, 2], constants.EXPONENT_CONTEXTS // 8)
        width = np.concatenate([by_safety, by_error, by_error, by_error])
        first = np.arange(256)
    span = np.diff(first[FIRST_SYMBOL], append=constants.VALUES if planes else 256)
    square = width[:, None] ** 2
    distance = 9 * (first[FIRST_SYMBOL] + span // 2)
    weights = np.zeros((CONTEXTS, TOKENS), np.int64)
    weights[:FIRST_COPY_CONTEXT] = ((square << 12) // (square + distance**2)) ** 2 * span
    weights[FIRST_COPY_CONTEXT:, : constants.NEW_PIXEL + 1] = [16, 2, 2, 1, 8]
    return weights


def entries_of(root_weights: RootWeights, layout: Layout) -> Entries:
    """Returns the rANS table: each context's tokens, rarest first, and then the idle context.

    Past the first 128 slots, tokens start on multiples of 16. This costs almost nothing, since
    those tokens are the likely ones, and lets a decoder find a token in a table of 376 cells.
    """
    if not _used_contexts(layout):
        return _EMPTY_TABLE
    stored = root_weights.any(1, keepdims=True)
    weights = np.where(
        stored, root_weights.astype(np.int64) ** 2, _default_weights(bool(layout.planes))
    )
    entries = _EMPTY_TABLE.copy()
    for contexts, count in _used_contexts(layout):
        entries[contexts, -count:] = _allocate_slots(weights[contexts, :count])
    return entries


def _allocate_slots(weights: Sums) -> Sums:
    """Divides each context's rANS slots among its tokens by weight, and returns table entries."""
    contexts, count = weights.shape
    # Putting the token in the low bits makes an ordinary sort stable.
    order = np.sort(weights << _TOKEN_BITS | np.arange(count), axis=1)
    tokens = order & ((1 << _TOKEN_BITS) - 1)
    shares = (order[:, :-1] >> _TOKEN_BITS) * _SLOTS // weights.sum(1, keepdims=True)
    ends = np.cumsum(np.maximum(shares, 1), axis=1)

    first_coarse = _FINE_SLOTS - _FINE_SLOTS // _COARSE_STEP
    cells = np.minimum(ends, (ends + _COARSE_STEP // 2) // _COARSE_STEP + first_coarse)
    place = np.arange(count - 1)
    cells = np.maximum.accumulate(cells - place, axis=1) + place  # at least one cell each
    bounds = np.zeros((contexts, count + 1), np.int64)
    bounds[:, 1:-1] = np.maximum(cells, (cells - first_coarse) * _COARSE_STEP)
    bounds[:, -1] = _SLOTS
    starts = bounds[:, :-1]
    entries: Sums = (bounds[:, 1:] - starts) | starts << constants.START_SHIFT | _LABELS[tokens]
    return entries
