"""Floats to RGBE and back, and the pixel checksum."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

TOO_LARGE = 2.0**127


def to_rgbe(rgb: NDArray[Any], clamp: bool) -> NDArray[np.uint8] | None:
    with np.errstate(invalid="ignore"):
        values = rgb.astype(np.float64)
    if not clamp and not np.all((values >= 0) & (values < TOO_LARGE)):
        return None
    values = np.where(values > 0, np.minimum(values, np.nextafter(TOO_LARGE, 0)), 0)
    fraction, power = np.frexp(values.max(-1, keepdims=True))
    rgbe = np.concatenate([np.floor(np.ldexp(values, 8 - power)), power + 128], -1)
    return np.where((fraction > 0) & (power > -128), rgbe, 0).astype(np.uint8)


def from_rgbe(rgbe: NDArray[np.uint8], rgb: NDArray[Any]) -> None:
    exponent = rgbe[..., 3:].astype(np.int32)
    with np.errstate(over="ignore", under="ignore"):
        rgb[...] = np.where(exponent > 0, np.ldexp(rgbe[..., :3] + 0.5, exponent - 136), 0)


def checksum(rgbe: NDArray[np.uint8]) -> int:
    pixels = rgbe.view("<u4").ravel()
    keys = np.arange(1, pixels.size + 1).astype(np.uint32) * np.uint32(0x9E3779B1)
    mixed = (pixels ^ keys) * np.uint32(0x85EBCA6B)
    mixed ^= mixed >> 15
    return int((mixed.astype(np.uint64) * (keys | 1)).sum())
