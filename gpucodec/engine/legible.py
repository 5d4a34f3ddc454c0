"""Normals and other passes of data, as a picture in which one can see something."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_SAMPLES = 1 << 14
_LEVELS = 256
_ROWS_AT_ONCE = 256
_STOPS = 6  # from the lowest value to the highest
_LIGHTS = np.exp2(np.linspace(-_STOPS, 0, _LEVELS + 1)).astype(np.float16)


def sample_of_plane(plane: NDArray[Any]) -> NDArray[Any]:
    step = int((plane.size / _SAMPLES) ** 0.5) + 1
    return plane[::step, ::step]


def distinct_sampled(plane: NDArray[Any]) -> NDArray[np.float32]:
    """Returns the distinct finite values in a sample of the plane.

    A flat background counts but once, however far away it is.
    """
    sample = sample_of_plane(plane)
    with np.errstate(invalid="ignore"):
        return np.unique(sample[np.isfinite(sample)].astype(np.float32))


def equalised(picture: NDArray[Any]) -> NDArray[np.float16]:
    """Returns each value's rank among those of its channel. Two channels are red and green."""
    planes = np.atleast_3d(picture)[..., :3]
    shown = np.zeros((*planes.shape[:2], 1 if planes.shape[2] == 1 else 3), np.float16)
    for channel in range(planes.shape[2]):
        values = distinct_sampled(planes[..., channel])
        if len(values):
            bounds = values[np.arange(_LEVELS) * len(values) // _LEVELS]
            for top in range(0, len(shown), _ROWS_AT_ONCE):
                rows = slice(top, top + _ROWS_AT_ONCE)
                with np.errstate(invalid="ignore"):
                    ranks = bounds.searchsorted(planes[rows, :, channel].astype(np.float32))
                shown[rows, :, channel] = _LIGHTS[ranks]
    return shown
