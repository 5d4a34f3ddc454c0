"""What the RGBE coder and the plane coder share."""

from typing import Protocol

import numpy as np

from .lanes import Lanes


class Symbols(Protocol):
    """Where a coder sends its symbols.

    In the encoder it is given each value and notes it. In the decoder it is given None and reads
    the value.
    """

    def code(self, pixels: Lanes, contexts: Lanes, known: Lanes | None) -> Lanes: ...

    def bits(self, pixels: Lanes, counts: Lanes, known: Lanes | None) -> Lanes: ...

    def peek(self, pixels: Lanes) -> Lanes:
        """Returns the decoder's next 16 bits."""

    def is_quiet(self, pixels: Lanes) -> Lanes:
        """Returns whether a flag says that these pixels are the expected copies."""


def fold(value: Lanes, base: Lanes, upward: Lanes, bits: int) -> Lanes:
    """Returns a residual as an unsigned number, the likelier direction first."""
    residual = np.where(upward, base - value, value - base).astype(f"i{bits // 8}").astype(np.int32)
    folded: Lanes = residual << 1 ^ residual >> 31
    return folded


def unfold(folded: Lanes, base: Lanes, upward: Lanes) -> Lanes:
    residual = folded >> 1 ^ -(folded & 1)
    value: Lanes = np.where(upward, base - residual, base + residual).astype(np.int16)
    return value
