"""Turns a picture's bytes into the array that a caller gets."""

from typing import Any

import numpy as np

from ..pixel_types import BFLOAT16, PixelType
from .protocol import Array, Device


def as_array(
    backend: Device, pixels: Array, pixel_type: PixelType, dtype: np.dtype[Any] | None = None
) -> Array:
    """Returns the pixels in their own type, or as `dtype`. RGBE then becomes linear RGB."""
    if pixel_type.is_rgbe:
        if dtype is None:
            return pixels
        rgb = backend.xp.empty((*pixels.shape[:-1], 3), dtype)
        backend.from_rgbe(pixels, rgb)
        return rgb
    if pixel_type.sample == BFLOAT16:
        array = bfloat16_to_float32(backend, pixels.view(np.uint16))
    else:
        array = pixels.view(pixel_type.sample.array_type)
    array = array.reshape(pixel_type.shape_at(pixels.shape[:2]))
    return array if dtype is None or dtype == array.dtype else backend.as_type(array, dtype)


def bfloat16_to_float32(backend: Device, bits: Array) -> Array:
    """Widens bfloat16 values, which are the high bits of float32 ones."""
    words = backend.xp.zeros((*bits.shape, 2), np.uint16)
    words[..., 1] = bits
    return words.view(np.float32)[..., 0]
