"""Splits 64-bit values into two 32-bit halves on the host, and joins them (docs/format.md).

The first half is the value itself if that fits 32 bits, and the second half is then 0.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..pixel_types import FLOAT64, WIDE_INT64, SampleType

Bytes = NDArray[np.uint8]

_LOW_MANTISSA_BITS = 29  # those that a float64 has, and a float32 lacks
_BIAS_DIFFERENCE = 1023 - 127


def _rebiased_exponents() -> NDArray[np.uint32]:
    """Returns the permutation of float64 exponents that gives a float32's own in the low 8 bits."""
    rebiased = (np.arange(2048, dtype=np.uint32) - _BIAS_DIFFERENCE) % 2048
    for exponent, wanted in (0, 0), (2047, 255):  # zero, and infinity or NaN
        rebiased[rebiased == wanted] = rebiased[exponent]
        rebiased[exponent] = wanted
    return rebiased


_REBIASED = _rebiased_exponents()
# By a float64's sign and exponent: the bits that those give to each half.
_FIRST_BITS = np.concatenate([_REBIASED % 256, _REBIASED % 256 + 256]) << 23
_SECOND_BITS = np.tile(_REBIASED >> 8 << _LOW_MANTISSA_BITS, 2)
# By the top nine bits of the first half and the top three of the second: the high word's bits.
_HIGH_BITS = np.argsort(_FIRST_BITS >> 20 | _SECOND_BITS >> 29).astype(np.uint32) << 20


def split(pixels: Bytes, sample: SampleType) -> tuple[Bytes, Bytes]:
    """Returns the two halves of each value, each as bytes of H x W x (4 x channels)."""
    words: NDArray[Any] = pixels.view(np.uint32)
    low, high = words[..., ::2].copy(), words[..., 1::2].copy()
    if sample == FLOAT64:
        top = high >> 20
        first = _FIRST_BITS.take(top) | (high & 0xFFFFF) << 3 | low >> _LOW_MANTISSA_BITS
        low, high = first, _SECOND_BITS.take(top) | low & (1 << _LOW_MANTISSA_BITS) - 1
    elif sample == WIDE_INT64:
        high += low >> 31
    return low.view(np.uint8), high.view(np.uint8)


def join(first: Bytes, second: Bytes, sample: SampleType) -> Bytes:
    """Undoes `split`."""
    low: NDArray[Any] = first.view(np.uint32)
    high: NDArray[Any] = second.view(np.uint32)
    if sample == FLOAT64:
        top = _HIGH_BITS.take(low >> 23 << 3 | high >> _LOW_MANTISSA_BITS)
        low, high = (
            low << _LOW_MANTISSA_BITS | high & (1 << _LOW_MANTISSA_BITS) - 1,
            top | low >> 3 & 0xFFFFF,
        )
    elif sample == WIDE_INT64:
        high = high - (low >> 31)
    words = np.empty((*low.shape[:-1], 2 * low.shape[-1]), np.uint32)
    words[..., ::2], words[..., 1::2] = low, high
    return words.view(np.uint8)
