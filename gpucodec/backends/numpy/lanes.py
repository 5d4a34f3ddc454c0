"""The 16-bit operations of kernels/common/lanes.h. Like them, int16 arrays wrap."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Lanes = NDArray[Any]


def clamp(value: Lanes, low: Lanes | int, high: Lanes | int) -> Lanes:
    clamped: Lanes = np.minimum(np.maximum(value, low), high)
    return clamped


def multiply_rounded(a: Lanes, b: Lanes | int) -> Lanes:
    product: Lanes = a.astype(np.int32) * b
    rounded: Lanes = (product + (1 << 14) >> 15).astype(np.int16)
    return rounded


def saturate(value: Lanes) -> Lanes:
    return clamp(value, -32768, 32767).astype(np.int16)


def total_size(values: Lanes) -> Lanes:
    """Returns the saturated sum of the sizes along the first axis."""
    return saturate(np.abs(values).sum(0))


def log2_q8(value: Lanes) -> Lanes:
    """Returns 256 floor(log2 value), plus the next eight bits of the value."""
    bits: Lanes = value.astype(np.float32).view(np.int32)
    return ((bits >> 15) - 127 * 256).astype(np.int16)


def rank(value: Lanes, first: Lanes | int, second: Lanes | int, third: Lanes | int) -> Lanes:
    above: Lanes = (value > first).astype(np.int16) + (value > second) + (value > third)
    return above
