"""OpenEXR, PFM and .npy files."""

import io
import math
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..api import arrays
from ..errors import check_pixels, import_extra
from ..formats import sniff

_PFM_HEADER = re.compile(rb"P([Ff])\s+(?:#.*\s+)*(\d{1,10})\s+(\d{1,10})\s+(\S{1,40})[ \t]*\r?\n")
_ROWS_AT_ONCE = 256


class Floats(NamedTuple):
    pixels: NDArray[Any]  # RGB; or RGBE, from a .npy file that holds it
    dropped: list[str]


def read(data: bytes, suffix: str, max_pixels: int) -> Floats:
    return {".exr": _read_exr, ".pfm": _read_pfm, ".npy": _read_npy}[suffix](data, max_pixels)


def write(rgb: NDArray[np.float32], suffix: str) -> bytes:
    file = io.BytesIO()
    if suffix == ".npy":
        np.save(file, rgb)
    elif suffix == ".pfm":
        file.write(b"PF\n%d %d\n-1.0\n" % (rgb.shape[1], rgb.shape[0]))
        file.write(rgb[::-1].astype("<f4").tobytes())
    else:
        exr = import_extra("OpenEXR", "exr", "OpenEXR")
        header = {"compression": exr.ZIP_COMPRESSION, "type": exr.scanlineimage}
        exr.File(header, {"RGB": rgb}).write(file)
    return file.getvalue()


class Rounding(NamedTuple):
    largest_error: float  # as a share of the pixel's largest channel
    clamped: int


def rounding(rgb: NDArray[Any], restored: NDArray[np.float32]) -> Rounding:
    """Pixels with a clamped value are counted apart: their error has no bound."""
    largest, clamped = 0.0, 0
    for top in range(0, len(rgb), _ROWS_AT_ONCE):
        with np.errstate(invalid="ignore"):
            wanted = rgb[top : top + _ROWS_AT_ONCE].astype(np.float64)
        codable = (wanted >= 0) & (wanted < 2.0**127)
        clamped += int(np.count_nonzero(~codable))
        counted = codable.all(-1) & (wanted > 0).any(-1)
        errors = abs(wanted[counted] - restored[top : top + _ROWS_AT_ONCE][counted])
        largest = float((errors.max(-1) / wanted[counted].max(-1)).max(initial=largest))
    return Rounding(largest, clamped)


def _not_a(kind: str, data: bytes) -> ValueError:
    return ValueError(f"not a readable {kind} file: it seems to be {sniff.describe(data)}")


def _as_rgb(array: NDArray[Any]) -> Floats:
    if array.ndim == 2 or array.shape[2:] == (1,):
        array = np.repeat(np.atleast_3d(array), 3, 2)
    if array.dtype.kind == "f" and array.shape[2:] == (4,):
        return Floats(arrays.view_image(array[..., :3]), ["A"])
    return Floats(arrays.view_image(array), [])


def _read_pfm(data: bytes, max_pixels: int) -> Floats:
    found = _PFM_HEADER.match(data)
    if not found:
        raise _not_a("PFM", data)
    width, height, channels = int(found[2]), int(found[3]), 3 if found[1] == b"F" else 1
    check_pixels(width, height, max_pixels)
    if len(data) - found.end() < 4 * width * height * channels:
        raise ValueError("the PFM file is cut short")
    order = "<" if found[4].startswith(b"-") else ">"
    values = np.frombuffer(data, f"{order}f4", width * height * channels, found.end())
    return _as_rgb(values.reshape(height, width, channels)[::-1])


def _read_npy(data: bytes, max_pixels: int) -> Floats:
    if not data.startswith(np.lib.format.MAGIC_PREFIX):
        raise _not_a(".npy", data)
    file = io.BytesIO(data)
    is_first = np.lib.format.read_magic(file) == (1, 0)
    reader = (
        np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = reader(file)
    check_pixels(math.prod(shape[1:2]), math.prod(shape[:1]), max_pixels)
    if len(data) - file.tell() < math.prod(shape) * dtype.itemsize:
        raise ValueError("the .npy file is cut short")
    return _as_rgb(np.load(io.BytesIO(data)))


def _read_exr(data: bytes, max_pixels: int) -> Floats:
    exr = import_extra("OpenEXR", "exr", "OpenEXR")
    if not data.startswith(b"v/1\x01"):
        raise _not_a("OpenEXR", data)
    try:
        for part in exr.File(io.BytesIO(data), header_only=True).parts:
            (left, top), (right, bottom) = (
                map(int, corner) for corner in part.header["dataWindow"]
            )
            check_pixels(right - left + 1, bottom - top + 1, max_pixels)
        first, *others = exr.File(io.BytesIO(data), separate_channels=True).parts
        channels = {name: channel.pixels for name, channel in first.channels.items()}
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"the OpenEXR file is cut short or damaged ({error})") from error
    names = _colour_channels(channels)
    dropped = [name for name in channels if name not in names]
    dropped += [f"{part.name()}.{name}" for part in others for name in part.channels]
    rgb = np.stack([channels[name] for name in names], -1)
    return Floats(
        arrays.view_image(rgb.astype(np.float64) if rgb.dtype.kind == "u" else rgb), dropped
    )


def _colour_channels(channels: dict[str, Any]) -> list[str]:
    """Plain R, G and B; else a render's main layer, or its first; else one grey channel."""
    layers = sorted(
        {name[:-1] for name in channels}, key=lambda x: (x != "", "Combined" not in x, x)
    )
    for layer in layers:
        if all(layer + colour in channels for colour in "RGB"):
            return [layer + colour for colour in "RGB"]
    if len(channels) == 1 or ("Y" in channels and "RY" not in channels):
        return ["Y" if "Y" in channels else next(iter(channels))] * 3
    raise ValueError(f"the OpenEXR file has no R, G and B channels, only {', '.join(channels)}")
