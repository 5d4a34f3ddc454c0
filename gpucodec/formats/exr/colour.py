"""Combines OpenEXR channels into one array, and converts colours to sRGB primaries for display."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import attributes
from .header import ExrChannel, ExrHeader
from .layers import PassView
from .levels import Part
from .pixels import Plane

_D65 = (0.3127, 0.329)
_ACES_WHITE = (0.32168, 0.33767)
_REC_709 = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, *_D65)
XYZ = (1, 0, 0, 1, 0, 0, 1 / 3, 1 / 3)
# The keys are the middle word of a colorInteropID, such as "ap1" in lin_ap1_scene.
_NAMED_PRIMARIES = {
    "rec709": _REC_709,
    "ap0": (0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, *_ACES_WHITE),
    "ap1": (0.713, 0.293, 0.165, 0.83, 0.128, 0.044, *_ACES_WHITE),
    "p3d65": (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, *_D65),
    "rec2020": (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, *_D65),
    "adobergb": (0.64, 0.33, 0.21, 0.71, 0.15, 0.06, *_D65),
    "ciexyzd65": (1, 0, 0, 1, 0, 0, *_D65),
}
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
_IDENTITY_TOLERANCE = 0.01
_ROWS_AT_ONCE = 64


def as_array(
    parts: Sequence[Part], view: PassView, planes: Sequence[Plane], dtype: str | None = None
) -> NDArray[Any]:
    """Interleaves a layer's planes into an H x W x C array, upsampling any subsampled channels.

    A single plane gives an H x W array.
    """
    header = attributes.with_shared(parts, view.part)
    channels = [header.channels[place.channel] for place in view.channel_indices]
    height, width = header.size if header.is_subsampled else planes[0].shape
    array = np.empty((height, width, len(planes)), dtype or view.dtype(parts))
    for top in range(0, height, _ROWS_AT_ONCE):
        rows = range(top, min(top + _ROWS_AT_ONCE, height))
        band = [_upsampled_rows(*pair, rows, width) for pair in zip(planes, channels, strict=True)]
        if view.is_chroma:
            band[:3] = _as_rgb(header, *(plane.astype(np.float32) for plane in band[:3]))
        with np.errstate(invalid="ignore", over="ignore"):
            for number, plane in enumerate(band):
                array[top : rows.stop, :, number] = plane
    return array if len(planes) > 1 else array[..., 0]


def _as_rgb(header: ExrHeader, luminance: Plane, *chroma: Plane) -> list[Plane]:
    """Converts OpenEXR's luminance and chroma channels (Y, RY and BY) to R, G and B."""
    weights = _to_xyz(chromaticities_of(header))[1].tolist()
    with np.errstate(all="ignore"):
        red, blue = ((each + 1) * luminance for each in chroma)
        green = (luminance - weights[0] * red - weights[2] * blue) / np.float32(weights[1])
    # Chroma filtering causes ringing, which can give slightly negative values.
    return [np.maximum(each, np.minimum(luminance, 0)) for each in (red, green, blue)]


def _upsampled_rows(plane: Plane, channel: ExrChannel, rows: range, width: int) -> Plane:
    """Returns the given rows of a plane at full resolution.

    Subsampled floats are interpolated linearly, and integers are repeated.
    """
    if channel.y_step == 1:
        plane = plane[rows.start : rows.stop]
    for axis, step, places in ((0, channel.y_step, rows), (1, channel.x_step, range(width))):
        if step == 1:
            continue
        before, rest = np.divmod(np.arange(places.start, places.stop), step)
        near = plane.take(before, axis, mode="clip")
        if plane.dtype.kind == "u":  # interpolating object IDs would create false IDs
            plane = near
            continue
        far = plane.take(before + 1, axis, mode="clip")
        weight = np.expand_dims((rest / step).astype(np.float32), 1 - axis)
        with np.errstate(invalid="ignore"):
            plane = near * (1 - weight) + far * weight
    return plane


def primaries_of(header: ExrHeader) -> Sequence[float]:
    """Returns the primaries and white point from colorInteropID, or else from chromaticities."""
    name = header.string(b"colorInteropID")
    if name == "data":
        return _REC_709
    words = name.rpartition(":")[2].split("_")
    named = _NAMED_PRIMARIES.get(words[1]) if len(words) == 3 else None
    return named or chromaticities_of(header)


def chromaticities_of(header: ExrHeader) -> Sequence[float]:
    """Returns the chromaticities attribute, or Rec. 709's values if it is missing or invalid."""
    if stored := header.optional(b"chromaticities", b"chromaticities", "<8f"):
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            if np.isfinite(np.linalg.inv(_to_xyz(stored))).all():
                return stored
    return _REC_709


def _to_xyz(primaries: Sequence[float]) -> NDArray[np.float64]:
    """Returns the RGB-to-XYZ matrix for the given primaries and white point."""
    x, y = np.reshape(primaries, (4, 2)).T
    points = np.stack([x, y, 1 - x - y])
    matrix: NDArray[np.float64] = points[:, :3] * np.linalg.solve(
        points[:, :3], points[:, 3] / y[3]
    )
    return matrix


def for_screen(primaries: Sequence[float], rgb: NDArray[Any], in_place: bool) -> NDArray[Any]:
    """Converts linear RGB to sRGB's primaries and white point.

    The input array is returned unchanged if the conversion would make no visible difference.
    """
    file_matrix, screen = (_BRADFORD @ _to_xyz(each) for each in (primaries, _REC_709))
    with np.errstate(all="ignore"):
        matrix = np.linalg.solve(
            screen, (screen.sum(1) / file_matrix.sum(1))[:, None] * file_matrix
        )
        if not abs(matrix - np.eye(3)).max() >= _IDENTITY_TOLERANCE:
            return rgb
        converted = rgb if in_place else np.empty((*rgb.shape[:2], 3), rgb.dtype)
        columns = matrix.T.astype(np.float32)
        for top in range(0, len(rgb), _ROWS_AT_ONCE):
            rows = rgb[top : top + _ROWS_AT_ONCE, :, :3].astype(np.float32)
            # A matrix product is avoided because its rounding depends on the processor.
            mixed = sum(rows[..., [c]] * columns[c] for c in range(3))
            converted[top : top + _ROWS_AT_ONCE, :, :3] = np.minimum(mixed, np.finfo(rgb.dtype).max)
    return converted
