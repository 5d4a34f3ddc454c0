"""Channels as one array, and their colours as a screen's."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .contents import View
from .header import Header
from .levels import Part
from .pixels import Plane

_REC_709 = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329)
XYZ = (1, 0, 0, 1, 0, 0, 1 / 3, 1 / 3)
_BRADFORD = np.array(
    [[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]]
)
_UNSEEN_CHANGE = 0.01
_ROWS_AT_ONCE = 64


def as_array(parts: Sequence[Part], view: View, planes: Sequence[Plane]) -> NDArray[Any]:
    """The view's planes side by side, at full resolution. One alone has no third axis."""
    header, whole = parts[view.part].header, []
    for place, plane in zip(view.places, planes, strict=True):
        channel = header.channels[place.channel]
        whole.append(_enlarged(plane, header.size, (channel.y_step, channel.x_step)))
    if view.is_chroma:
        whole[:3] = _as_rgb(header, *(plane.astype(np.float32) for plane in whole[:3]))
    with np.errstate(invalid="ignore"):
        array: NDArray[Any] = np.stack(whole, -1, dtype=view.dtype(parts), casting="unsafe")
    return array if len(whole) > 1 else array[..., 0]


def _as_rgb(header: Header, light: Plane, *chroma: Plane) -> list[Plane]:
    weights = _to_xyz(_primaries_of(header))[1].tolist()
    with np.errstate(all="ignore"):
        red, blue = ((each + 1) * light for each in chroma)
        green = (light - weights[0] * red - weights[2] * blue) / np.float32(weights[1])
    # Filtered chroma rings, and may overshoot to just under black.
    return [np.maximum(each, np.minimum(light, 0)) for each in (red, green, blue)]


def _enlarged(plane: NDArray[Any], size: tuple[int, int], steps: tuple[int, int]) -> NDArray[Any]:
    """Samples lie on every `step`th pixel. Those between are interpolated."""
    for axis, step in enumerate(steps):
        if step > 1:
            before, rest = np.divmod(np.arange(size[axis]), step)
            share = np.expand_dims((rest / step).astype(np.float32), 1 - axis)
            near, far = (plane.take(at, axis, mode="clip") for at in (before, before + 1))
            with np.errstate(invalid="ignore"):
                plane = near * (1 - share) + far * share
    return plane


def _primaries_of(header: Header) -> Sequence[float]:
    """The usual ones, if the header's make no sense."""
    if stored := header.optional(b"chromaticities", b"chromaticities", "<8f"):
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            if np.isfinite(np.linalg.inv(_to_xyz(stored))).all():
                return stored
    return _REC_709


def _to_xyz(primaries: Sequence[float]) -> NDArray[np.float64]:
    x, y = np.reshape(primaries, (4, 2)).T
    points = np.stack([x, y, 1 - x - y])
    matrix: NDArray[np.float64] = points[:, :3] * np.linalg.solve(
        points[:, :3], points[:, 3] / y[3]
    )
    return matrix


def for_screen(header: Header, rgb: NDArray[Any]) -> NDArray[Any]:
    """In sRGB's primaries, with the file's white as white. The same array if it is so already."""
    own, screen = (_BRADFORD @ _to_xyz(each) for each in (_primaries_of(header), _REC_709))
    with np.errstate(all="ignore"):
        matrix = np.linalg.solve(screen, (screen.sum(1) / own.sum(1))[:, None] * own)
        if not abs(matrix - np.eye(3)).max() >= _UNSEEN_CHANGE:
            return rgb
        converted, columns = np.empty((*rgb.shape[:2], 3), rgb.dtype), matrix.T.astype(np.float32)
        for top in range(0, len(rgb), _ROWS_AT_ONCE):
            rows = rgb[top : top + _ROWS_AT_ONCE, :, :3].astype(np.float32)
            # Not a matrix product, whose rounding depends on the processor.
            mixed = sum(rows[..., [c]] * columns[c] for c in range(3))
            converted[top : top + _ROWS_AT_ONCE] = np.minimum(mixed, np.finfo(rgb.dtype).max)
    return converted
