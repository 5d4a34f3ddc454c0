"""The chosen layer as RGB or grey, at full resolution."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .file import ExrFile
from .header import Header

_REC_709 = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329)


def shown(exr: ExrFile) -> NDArray[Any]:
    header = exr.parts[exr.main.shown[0].part].header
    planes = []
    for place in exr.main.shown:
        plane, channel = exr.planes[place], header.channels[place.channel]
        plane = plane.astype(np.float64) if plane.dtype.kind == "u" else plane
        planes.append(_enlarged(plane, header.size, (channel.y_step, channel.x_step)))
    if exr.main.kind != "chroma":
        return np.stack(planes, -1)
    light, *chroma = (plane.astype(np.float32) for plane in planes)
    weights = _luminance_weights(header)
    with np.errstate(all="ignore"):
        red, blue = ((each + 1) * light for each in chroma)
        green = (light - weights[0] * red - weights[2] * blue) / weights[1]
    # Filtered chroma rings, and may overshoot to just under black.
    return np.maximum(np.stack([red, green, blue], -1), np.minimum(light, 0)[..., None])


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


def _luminance_weights(header: Header) -> list[float]:
    stored = header.get(b"chromaticities", (b"", b""))[1]
    x, y = np.reshape(struct.unpack("<8f", stored) if len(stored) == 32 else _REC_709, (4, 2)).T
    points = np.stack([x, y, 1 - x - y])
    weights = np.linalg.solve(points[:, :3], points[:, 3]) * y[:3]
    return list(map(float, weights / weights.sum()))
