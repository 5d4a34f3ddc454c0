"""--lossy: the picture in an OpenEXR, PFM or .npy file, rounded to RGBE, and what that drops."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import api
from ..api import images
from ..formats import array_files
from ..formats.exr import colour, layers, picture
from .outcome import Outcome
from .settings import Settings

_ROWS_AT_ONCE = 256


def to_rgbe(data: bytes, suffix: str, settings: Settings, result: Outcome) -> NDArray[np.uint8]:
    if suffix == ".exr":
        values = _picture_in_exr(data, settings, result)
    else:
        values = array_files.read(data, settings.max_pixels)[0]
        if values.shape[2:] == (4,):
            values, result.dropped_channels = values[..., :3], ["A"]
    if values.ndim == 2 or values.shape[2:] == (1,):
        values = np.repeat(np.atleast_3d(values), 3, 2)
    rgb = images.view_image(values).array
    rgbe: NDArray[np.uint8] = api.to_rgbe(rgb, invalid=settings.encoding.invalid)
    result.largest_error, clamped = _errors(rgb, api.from_rgbe(rgbe))
    result.note(
        f"rounded to RGBE; the largest error is {result.largest_error:.3%} of a pixel's "
        "brightest channel"
    )
    if clamped:
        result.note(f"clamped {clamped} NaN, infinite, negative or too large values")
    if result.dropped_channels:
        result.note(f"dropped the channels {', '.join(result.dropped_channels)}")
    return rgbe


def _picture_in_exr(data: bytes, settings: Settings, result: Outcome) -> NDArray[Any]:
    found = picture.read(data, settings.layer, settings.max_pixels, subsampled=True)
    if found.main.kind == "data" and settings.layer is None:
        raise ValueError(
            f"it holds no picture, only data ({layers.listed(layers.layers_of(found.parts))}); "
            "leave out --lossy to store it whole, or choose with --layer"
        )
    others = [place for place in found.planes if place not in found.main.shown]
    result.dropped_channels = list(map(found.name_of, others))
    header = found.parts[found.main.shown[0].part].header
    if b"chromaticities" in header:
        result.note("dropped the chromaticities; the values stay in those primaries")
    window, frame = (header.numbers(name, "<4i") for name in (b"dataWindow", b"displayWindow"))
    if window != frame or any(window[:2]):
        result.note(
            f"stored the data window {window}; dropped its place in the display window {frame}"
        )
    return colour.shown(found)


def _errors(rgb: NDArray[Any], restored: NDArray[np.float32]) -> tuple[float, int]:
    """The largest, as a share of its pixel's largest channel; and how many values were clamped."""
    largest, clamped = 0.0, 0
    for top in range(0, len(rgb), _ROWS_AT_ONCE):
        with np.errstate(invalid="ignore"):
            wanted = rgb[top : top + _ROWS_AT_ONCE].astype(np.float64)
        codable = (wanted >= 0) & (wanted < 2.0**127)
        clamped += int(np.count_nonzero(~codable))
        counted = codable.all(-1) & (wanted > 0).any(-1)
        errors = abs(wanted[counted] - restored[top : top + _ROWS_AT_ONCE][counted])
        largest = float((errors.max(-1) / wanted[counted].max(-1)).max(initial=largest))
    return largest, clamped
