"""Converts floats to RGBE and back, and computes the pixel checksum."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..protocol import FAULTS

TOO_LARGE = 2.0**127

_BYTES_AT_ONCE = 1 << 15


def to_rgbe(rgb: NDArray[Any], accumulator: NDArray[np.uint64]) -> NDArray[np.uint8]:
    with np.errstate(invalid="ignore"):
        accumulator[FAULTS] += not np.all((rgb >= 0) & (rgb < np.float32(TOO_LARGE)))
    return clamped(rgb)


def clamped(rgb: NDArray[Any]) -> NDArray[np.uint8]:
    """Converts linear RGB to RGBE, clamping values that RGBE cannot hold."""
    with np.errstate(invalid="ignore"):
        values = rgb.astype(np.float64)
    values = np.where(values > 0, np.minimum(values, np.nextafter(TOO_LARGE, 0)), 0)
    fraction, power = np.frexp(values.max(-1, keepdims=True))
    rgbe = np.concatenate([np.floor(np.ldexp(values, 8 - power)), power + 128], -1)
    return np.where((fraction > 0) & (power > -128), rgbe, 0).astype(np.uint8)


def from_rgbe(rgbe: NDArray[np.uint8], rgb: NDArray[Any]) -> None:
    exponent = rgbe[..., 3:].astype(np.int32)
    with np.errstate(over="ignore", under="ignore"):
        rgb[...] = np.where(exponent > 0, np.ldexp(rgbe[..., :3] + 0.5, exponent - 136), 0)


def checksum_of_repeats(pixel: bytes, count: int) -> int:
    """Returns the checksum of a picture of `count` equal pixels, in little memory."""
    step = 4 * (_BYTES_AT_ONCE // len(pixel))  # so that it is whole words
    stretch = np.frombuffer(pixel * step, np.uint8)
    total = 0
    for first in range(0, count, step):
        total += checksum(stretch[: len(pixel) * (count - first)], len(pixel) * first // 4)
    return total % 2**64


def checksum(pixels: NDArray[np.uint8], first_word: int = 0) -> int:
    words = np.append(pixels, np.zeros(-pixels.size % 4, np.uint8)).view("<u4")
    numbers = np.arange(1, words.size + 1, dtype=np.uint32) + np.uint32(first_word % 2**32)
    keys = numbers * np.uint32(0x9E3779B1)
    mixed = (words ^ keys) * np.uint32(0x85EBCA6B)
    mixed ^= mixed >> 15
    return int((mixed.astype(np.uint64) * (keys | 1)).sum())
