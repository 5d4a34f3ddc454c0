"""Normals and other passes of data, as a picture in which one can see something."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_SAMPLES = 1 << 14
_LEVELS = 256
_ROWS_AT_ONCE = 256
_STOPS = 6  # from the lowest value to the highest
_LIGHTS = np.exp2(np.linspace(-_STOPS, 0, _LEVELS + 1)).astype(np.float16)
_LEAST_CONTRAST = 1.5
_DEEPEST_SHADOW = 1 / 256


def _distinct_in(plane: NDArray[Any]) -> NDArray[np.float32]:
    """Returns the distinct finite values in a sample of the plane.

    A flat background counts but once, however far away it is.
    """
    step = int((plane.size / _SAMPLES) ** 0.5) + 1
    sample = plane[::step, ::step]
    with np.errstate(invalid="ignore"):
        return np.unique(sample[np.isfinite(sample)].astype(np.float32))


def equalised(picture: NDArray[Any]) -> NDArray[np.float16]:
    """Returns each value's rank among those of its channel. Two channels are red and green."""
    planes = np.atleast_3d(picture)[..., :3]
    shown = np.zeros((*planes.shape[:2], 1 if planes.shape[2] == 1 else 3), np.float16)
    for channel in range(planes.shape[2]):
        values = _distinct_in(planes[..., channel])
        if len(values):
            bounds = values[np.arange(_LEVELS) * len(values) // _LEVELS]
            for top in range(0, len(shown), _ROWS_AT_ONCE):
                rows = slice(top, top + _ROWS_AT_ONCE)
                with np.errstate(invalid="ignore"):
                    ranks = bounds.searchsorted(planes[rows, :, channel].astype(np.float32))
                shown[rows, :, channel] = _LIGHTS[ranks]
    return shown


def as_in_0_3(picture: NDArray[Any]) -> NDArray[Any]:
    """Returns the picture as release 0.3.0 showed it: as it is, or equalised.

    That is needed only to recognise that release's previews. profiles/looks.py has today's rule.
    """
    planes = np.atleast_3d(picture)
    values = (
        _distinct_in(planes[..., 0]) if planes.shape[2] < 3 and planes.dtype.kind == "f" else ()
    )
    if len(values) < 16:
        return picture
    low, middle, high = (float(values[len(values) * n // 20]) for n in (2, 10, 18))
    step = int((planes[..., 0].size / _SAMPLES) ** 0.5) + 1
    with np.errstate(invalid="ignore"):
        far = np.mean(planes[::step, ::step, 0].astype(np.float32) * _DEEPEST_SHADOW > high)
    is_hidden = low < -abs(middle) / 4 or 0 < high < _LEAST_CONTRAST * low or far > 0.1
    return equalised(planes[..., 0]) if is_hidden else picture
