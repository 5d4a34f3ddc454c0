"""--lossy: the picture in a float file, rounded to RGBE, and what that drops."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import api
from ..engine import images
from ..originals.protocol import Picture

_ROWS_AT_ONCE = 256


class Rounded(NamedTuple):
    """A picture that was rounded to RGBE, and what to tell the user about it."""

    rgbe: NDArray[np.uint8]
    largest_error: float  # as a share of its pixel's largest channel
    dropped_channels: tuple[str, ...]
    notes: tuple[str, ...]


def to_rgbe(picture: Picture, invalid: str) -> Rounded:
    values = picture.pixels
    dropped = picture.dropped_channels
    notes = list(picture.notes)
    if values.shape[2:] == (4,):
        values = values[..., :3]
        dropped = ("A", *dropped)
    if values.ndim == 2 or values.shape[2:] == (1,):
        values = np.repeat(np.atleast_3d(values), 3, 2)
    rgb = images.view_image(values).array
    rgbe = api.to_rgbe(rgb, invalid=invalid)
    largest, clamped = _errors(rgb, api.from_rgbe(rgbe))
    notes.append(
        f"rounded to RGBE; the largest error is {largest:.3%} of a pixel's brightest channel"
    )
    if clamped:
        notes.append(f"clamped {clamped} NaN, infinite, negative or too large values")
    if dropped:
        notes.append(f"dropped the channels {', '.join(dropped)}")
    return Rounded(rgbe, largest, dropped, tuple(notes))


def _errors(rgb: NDArray[Any], restored: NDArray[np.float32]) -> tuple[float, int]:
    """Returns the largest, as a share of its pixel's largest channel; and how many values were
    clamped.
    """
    largest = 0.0
    clamped = 0
    for top in range(0, len(rgb), _ROWS_AT_ONCE):
        with np.errstate(invalid="ignore"):
            wanted = rgb[top : top + _ROWS_AT_ONCE].astype(np.float64)
        codable = (wanted >= 0) & (wanted < 2.0**127)
        clamped += int(np.count_nonzero(~codable))
        counted = codable.all(-1) & (wanted > 0).any(-1)
        errors = abs(wanted[counted] - restored[top : top + _ROWS_AT_ONCE][counted])
        largest = float((errors.max(-1) / wanted[counted].max(-1)).max(initial=largest))
    return largest, clamped
