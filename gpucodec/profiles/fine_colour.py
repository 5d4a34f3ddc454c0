"""JPEG averages colour over four pixels, which dims fine detail. A gain map gives that back."""

import numpy as np
from numpy.typing import NDArray

_CODES = np.arange(256) / 255
_LINEAR = np.where(_CODES < 0.04045, _CODES / 12.92, ((_CODES + 0.055) / 1.055) ** 2.4)
_WHITE = 8192
_LUMINANCE = np.rint(_WHITE * np.outer([0.2126, 0.7152, 0.0722], _LINEAR)).astype(np.uint16)
# In 256ths of a stop, of four pixels together, each with the map's offset of 1/64.
_LEVELS = np.rint(256 * np.log2(np.arange(4 * _WHITE + 8) + _WHITE // 16)).astype(np.int16)
_LEAST_LOSS = 64  # JPEG's noise stays under this, and would only make the map larger


def luminance_lost(meant: NDArray[np.uint8], decoded: NDArray[np.uint8]) -> NDArray[np.int16]:
    """Returns how much each pixel of a preview was dimmed, in 256ths of a stop: H x W x 1."""
    lost = _levels_of(meant) - _levels_of(decoded)
    lost[lost < _LEAST_LOSS] = 0
    return lost.repeat(2, 0).repeat(2, 1)[: meant.shape[0], : meant.shape[1], None]


def _levels_of(sdr: NDArray[np.uint8]) -> NDArray[np.int16]:
    light = sum(_LUMINANCE[c].take(sdr[..., c]) for c in range(3))
    even = np.pad(light, [(0, side % 2) for side in sdr.shape[:2]], "edge")
    rows = even[::2] + even[1::2]
    levels: NDArray[np.int16] = _LEVELS.take(rows[:, ::2] + rows[:, 1::2])
    return levels
