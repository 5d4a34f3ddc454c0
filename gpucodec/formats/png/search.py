"""Finds the recipe that makes a PNG file's zlib stream again.

The stream rules out most settings. Each remaining one is tried, and is given up at its first match
or block that differs.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from . import recipes, survey
from .recipes import Expected, Flush, Recipe, RowRuns, Strategy
from .rows import HEADER_BYTES, PADDING, Bytes
from .survey import Survey

# Writers end their streams in many ways, so this many last bytes may be kept as they are.
_FREE_BYTES = 24
_FREE_MATCHES = 12
# The levels that a header's top two bits stand for, the commonest first.
_HINTED_LEVELS = ((1,), (3, 4, 5, 2), (6,), (9, 7, 8))
_USUAL_MEMORY_LEVELS = (8, 9)
_LOOKAHEAD = 262  # zlib's matches stay this far short of the window's size
_LONGEST_UNFILTERED_MATCH = 5
_LOWEST_LAZY_LEVEL = 4
# Unusual settings are tried until all trials together have deflated the input twice, plus this.
_SPARE_BYTES = 1 << 20

_Method = tuple[int, Strategy]  # with its level


class Found(NamedTuple):
    """A proved recipe. The stream is the start of the recipe's output, and then `ending`."""

    recipe: Recipe
    ending: bytes


def find(stream: bytes, stream_bytes: int, padded: Bytes, row_runs: RowRuns) -> Found | None:
    """Returns a recipe that makes the stream from the padded rows, or None.

    The zlib stream is the first `stream_bytes` bytes of `stream`, and must be valid.
    """
    size = len(padded) - PADDING
    if size > recipes.MAX_INPUT_BYTES:
        return None
    facts = survey.survey(memoryview(stream)[HEADER_BYTES:])
    expected = Expected(
        memoryview(stream)[: max(stream_bytes - _FREE_BYTES, 0)],
        facts.first_matches[: -_FREE_MATCHES * survey.MATCH_BYTES],
    )
    header = int.from_bytes(stream[:HEADER_BYTES], "little")
    reached: dict[Recipe, int] = {}

    def trials() -> Iterator[Recipe]:
        if (facts.types == survey.STORED).all():
            yield Recipe(header, recipes.STORED, places=tuple(facts.ends[:-1].tolist()))
        if not recipes.is_frozen():
            return
        for is_usual, group in itertools.groupby(_candidates(header, facts), lambda pair: pair[1]):
            for recipe, _ in group:
                if not is_usual and sum(reached.values()) > 2 * size + _SPARE_BYTES:
                    break
                if recipe not in reached:
                    yield recipe
            yield from _fed_at_once(reached)

    for recipe in trials():
        made = recipes.attempt(padded, recipe, row_runs, expected)
        if isinstance(made, int):
            reached[recipe] = made
        elif made.startswith(expected.first_bytes):
            common = len(expected.first_bytes)
            while common < min(len(made), len(stream)) and made[common] == stream[common]:
                common += 1
            return Found(recipe, stream[common:])
    return None


def _fed_at_once(reached: dict[Recipe, int]) -> Iterator[Recipe]:
    """Yields the recipe that came furthest, but with the input in one piece.

    The pieces decide when zlib moves its window, which changes a rare match or block.
    """
    if best := max(reached, key=reached.__getitem__, default=None):
        other = best._replace(is_by_rows=False)
        if reached[best] >= (2 << best.window_bits) - _LOOKAHEAD - 1 and other not in reached:
            yield other


def _candidates(header: int, facts: Survey) -> Iterator[tuple[Recipe, bool]]:
    """Yields each recipe that the stream allows, and whether it is usual. Those come first."""
    flushes, places = _flushes(facts)
    memory_levels = _memory_levels(facts, places)
    declared = max(8 + (header >> 4 & 15), recipes.WINDOW_BITS[0])
    # libpng declares the smallest window that holds a small picture, whichever it used.
    windows = [15, declared] if facts.ends[-1] <= 1 << declared else [declared, 15]
    windows = [bits for bits in dict.fromkeys(windows) if facts.farthest <= 2**bits - _LOOKAHEAD]
    usual_methods, other_methods = _methods(header, facts)
    usual = windows[:1], memory_levels[: len(_USUAL_MEMORY_LEVELS)], usual_methods
    for settings in (usual, *((windows, memory_levels, m) for m in (usual_methods, other_methods))):
        for bits, memory, method, flush in itertools.product(*settings, flushes):
            yield Recipe(header, *method, memory, bits, flush, places=places), settings is usual


def _flushes(facts: Survey) -> tuple[list[Flush], tuple[int, ...]]:
    """Returns the kinds of flush that the stream's empty blocks may stand for, and their places."""
    is_empty = facts.ends == np.concatenate([[0], facts.ends[:-1]])
    places = tuple(dict.fromkeys(facts.ends[is_empty].tolist()))
    if not is_empty[:-1].any():
        return [Flush.SYNC], places
    if facts.types[is_empty][0] == survey.FIXED_CODES:
        return [Flush.PARTIAL], places
    return [Flush.SYNC, Flush.FULL][: 1 + (places[0] < facts.ends[-1])], places


def _memory_levels(facts: Survey, places: tuple[int, ...]) -> list[int]:
    """Returns the possible memory levels, each of which has its own count of tokens in a block."""
    forced_ends = {*places, facts.ends[-1]}
    blocks = zip(facts.ends.tolist(), facts.tokens.tolist(), strict=True)
    counts = {tokens for end, tokens in blocks if tokens and end not in forced_ends}
    ordered = dict.fromkeys([*_USUAL_MEMORY_LEVELS, *reversed(recipes.MEMORY_LEVELS)])
    most = facts.tokens.max()
    return [
        level for level in ordered if counts <= {(64 << level) - 1} and most <= (64 << level) - 1
    ]


def _methods(header: int, facts: Survey) -> tuple[list[_Method], list[_Method]]:
    """Returns the possible methods that are usual with this header, and then the others."""
    usual: list[_Method] = []
    others: list[_Method] = []
    if facts.farthest == 0:
        usual.append((1, Strategy.HUFFMAN_ONLY))
    if facts.farthest <= 1:
        usual.append((1, Strategy.RLE))
    hinted = _HINTED_LEVELS[header >> 14]
    may_be_fixed = not (facts.types == survey.OWN_CODES).any()
    for level in dict.fromkeys([*hinted, *recipes.LEVELS]):
        methods = usual if level in hinted else others
        if level >= _LOWEST_LAZY_LEVEL and facts.shortest > _LONGEST_UNFILTERED_MATCH:
            methods.append((level, Strategy.FILTERED))
        methods.append((level, Strategy.DEFAULT))
        if may_be_fixed:
            others.append((level, Strategy.FIXED))
    return usual, others
