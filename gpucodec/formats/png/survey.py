"""Reads from a deflate stream (RFC 1951) the facts that show its writer's settings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...container.chunks import Buffer
from ...system import kernels

STORED, FIXED_CODES, OWN_CODES = range(3)
MATCH_BYTES = 8  # of each entry in `Survey.first_matches`
_LONGEST_MATCH = 258
_END_OF_BLOCK = 256
_HEADER_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15)
_FIXED_LENGTHS = [8] * 144 + [9] * 112 + [7] * 24 + [8] * 8

# A Huffman code: the symbol of each codeword, whose bits follow a leading 1.
_Code = dict[int, int]


class Survey(NamedTuple):
    """The blocks of a deflate stream, and the extremes of its matches."""

    types: NDArray[np.int64]
    ends: NDArray[np.int64]  # in the inflated bytes
    tokens: NDArray[np.int64]  # literals and matches; 0 for a stored block
    shortest: int
    farthest: int  # 0 if there is no match
    first_matches: bytes  # for the kernels, which alone list and use them


def survey(stream: Buffer) -> Survey:
    """Surveys a raw deflate stream that is known to be valid."""
    if core := kernels.load():
        listed, *facts = core.survey_deflate(np.frombuffer(stream, np.uint8))
        blocks = np.frombuffer(listed, np.int64).reshape(-1, 3)
    else:
        parser = _Parser(stream)
        blocks = np.array(parser.blocks(), np.int64)
        facts = [parser.shortest, parser.farthest, b""]
    return Survey._make([*blocks.T, *facts])


def _code_of(lengths: Sequence[int]) -> _Code:
    code = {}
    word = 1
    previous = 0
    for length, symbol in sorted((length, at) for at, length in enumerate(lengths) if length):
        word <<= length - previous
        code[word] = symbol
        word += 1
        previous = length
    return code


class _Parser:
    """Surveys a stream without the compiled kernels."""

    def __init__(self, stream: Buffer) -> None:
        self._stream = bytes(stream)
        self._bit = 0
        self._place = 0
        self.shortest = _LONGEST_MATCH
        self.farthest = 0

    def blocks(self) -> list[tuple[int, int, int]]:
        blocks = []
        is_last = 0
        while not is_last:
            is_last = self._take(1)
            kind = self._take(2)
            tokens = 0
            if kind == STORED:
                self._take(-self._bit % 8)
                size = self._take(32) & 0xFFFF
                self._bit += 8 * size
                self._place += size
            elif kind == FIXED_CODES:
                tokens = self._read_tokens(_code_of(_FIXED_LENGTHS), _code_of([5] * 32))
            else:
                tokens = self._read_tokens(*self._read_codes())
            blocks.append((kind, self._place, tokens))
        return blocks

    def _take(self, count: int) -> int:
        byte, skipped = divmod(self._bit, 8)
        self._bit += count
        return int.from_bytes(self._stream[byte : byte + 5], "little") >> skipped & (1 << count) - 1

    def _symbol(self, code: _Code) -> int:
        word = 1
        while word not in code:
            word = 2 * word + (self._stream[self._bit >> 3] >> (self._bit & 7) & 1)
            self._bit += 1
        return code[word]

    def _ranged(self, symbol: int, symbols_per_doubling: int) -> int:
        doublings, step = divmod(symbol, symbols_per_doubling)
        if doublings < 2:
            return symbol
        return (symbols_per_doubling + step << doublings - 1) + self._take(doublings - 1)

    def _read_codes(self) -> tuple[_Code, _Code]:
        main, distances, listed = self._take(5) + 257, self._take(5) + 1, self._take(4) + 4
        by_symbol = {symbol: self._take(3) for symbol in _HEADER_ORDER[:listed]}
        code = _code_of([by_symbol.get(symbol, 0) for symbol in range(len(_HEADER_ORDER))])
        lengths: list[int] = []
        while len(lengths) < main + distances:
            symbol = self._symbol(code)
            if symbol < 16:
                lengths.append(symbol)
            elif symbol == 16:
                lengths += lengths[-1:] * (3 + self._take(2))
            else:
                lengths += [0] * (3 + self._take(3) if symbol == 17 else 11 + self._take(7))
        return _code_of(lengths[:main]), _code_of(lengths[main:])

    def _read_tokens(self, main: _Code, distances: _Code) -> int:
        tokens = 0
        while (symbol := self._symbol(main)) != _END_OF_BLOCK:
            length = 1
            if symbol > _END_OF_BLOCK:
                length = _LONGEST_MATCH if symbol == 285 else 3 + self._ranged(symbol - 257, 4)
                self.shortest = min(self.shortest, length)
                self.farthest = max(self.farthest, 1 + self._ranged(self._symbol(distances), 2))
            self._place += length
            tokens += 1
        return tokens
