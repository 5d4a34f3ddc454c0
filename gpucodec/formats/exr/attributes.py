"""Interprets OpenEXR header attributes: shared attributes, windows, frame rate and JSON output."""

import math
import struct
from collections.abc import Sequence
from fractions import Fraction
from types import ModuleType
from typing import Any

from . import header, levels
from .header import TYPES, ExrChannel, ExrHeader, Window, text
from .levels import Part

# These attributes apply to the whole file, although some writers put them only in the first part.
_SHARED_ATTRIBUTES = (
    b"displayWindow",
    b"pixelAspectRatio",
    b"timeCode",
    b"chromaticities",
    b"colorInteropID",
)
_CRYPTOMATTE = b"cryptomatte/"
# These attributes describe the original's block layout or main image, so an extracted layer omits
# them.
_NOT_COPIED_TO_LAYER = frozenset(
    b"channels compression lineOrder tiles type version chunkCount maxSamplesPerPixel "
    b"deepImageState dwaCompressionLevel preview acesImageContainerFlag".split()
)
# A still image's display window is used for the preview if its area is at most this multiple of the
# data window's, or at most this many pixels.
_MAX_WINDOW_AREA_RATIO = 16
_ALWAYS_ALLOWED_PIXELS = 1 << 24
_MAX_FRAME_RATE = 1000
_STRUCT_FORMATS = {
    b"int": "i", b"float": "f", b"double": "d", b"rational": "iI", b"timecode": "II",
    b"v2i": "2i", b"v2f": "2f", b"v2d": "2d", b"v3i": "3i", b"v3f": "3f", b"v3d": "3d",
    b"m33f": "9f", b"m33d": "9d", b"m44f": "16f", b"m44d": "16d", b"box2i": "4i", b"box2f": "4f",
    b"chromaticities": "8f", b"keycode": "7i", b"tiledesc": "IIB",
}  # fmt: skip
_ENUM_NAMES = {
    b"compression": [method.name for method in levels.ALL],
    b"lineOrder": ["increasing y", "decreasing y", "random y"],
    b"envmap": ["latitude-longitude", "cube"],
    b"deepImageState": ["messy", "sorted", "non-overlapping", "tidy"],
}
_REPORTED_SEPARATELY = (b"name", b"dataWindow", b"displayWindow", b"channels")


def with_shared(parts: Sequence[Part], number: int) -> ExrHeader:
    """Returns a part's header, plus the file-wide attributes that only the first part holds."""
    first = parts[0].header
    return ExrHeader(
        {name: first[name] for name in _SHARED_ATTRIBUTES if name in first} | parts[number].header
    )


def for_pass(parts: Sequence[Part], number: int, channels: Sequence[ExrChannel]) -> ExrHeader:
    """Returns the header for a new scanline file that holds the given channels of one part."""
    attributes = with_shared(parts, number)
    for part in parts:
        for name, value in part.header.items():
            if name.startswith(_CRYPTOMATTE):
                attributes.setdefault(name, value)
    kept = {name: value for name, value in attributes.items() if name not in _NOT_COPIED_TO_LAYER}
    return ExrHeader(header.plain(*parts[number].header.size, channels) | kept)


def overlap(header: ExrHeader) -> tuple[tuple[slice, slice], tuple[slice, slice]]:
    """Returns the intersection of the data window and the display window.

    The result is two (rows, columns) pairs of slices: one relative to each window, in that order.
    """
    data = header.data_window
    display = header.display_window
    left = max(data.left, display.left)
    top = max(data.top, display.top)
    height = min(data.bottom, display.bottom) - top
    width = min(data.right, display.right) - left
    if min(height, width) <= 0:
        return ((slice(0, 0),) * 2,) * 2
    first, second = (
        (slice(top - w.top, top - w.top + height), slice(left - w.left, left - w.left + width))
        for w in (data, display)
    )
    return first, second


def displayed(header: ExrHeader, array: Any, xp: ModuleType) -> Any:
    """Crops or zero-pads the data window's pixels to the display window."""
    if header.data_window == header.display_window:
        return array
    canvas = xp.zeros((*header.display_window.size, *array.shape[2:]), array.dtype)
    inside, place = overlap(header)
    canvas[place] = array[inside]
    return canvas


def is_worth_displaying(header: ExrHeader) -> bool:
    """Returns whether the display window overlaps the data window and is not excessively large."""
    height, width = header.display_window.size
    rows, columns = header.size
    is_small_enough = height * width <= max(
        _MAX_WINDOW_AREA_RATIO * rows * columns, _ALWAYS_ALLOWED_PIXELS
    )
    return is_small_enough and overlap(header)[0][0].stop > 0


def notes_on_ignored_attributes(header: ExrHeader) -> list[str]:
    """Returns messages about the pixel aspect ratio and orientation, which the preview ignores."""
    notes = []
    (aspect,) = header.optional(b"pixelAspectRatio", b"float", "<f") or (1,)
    if abs(aspect - 1) > 0.01:
        notes.append(f"the preview has square pixels, and not the pixelAspectRatio of {aspect:g}")
    (orientation,) = header.optional(b"Orientation", b"int", "<i") or (1,)
    if orientation > 1:
        notes.append(f"the preview ignores the Orientation of {orientation}")
    return notes


def frame_rate(header: ExrHeader) -> Fraction | None:
    frames, seconds = header.optional(b"framesPerSecond", b"rational", "<iI") or (0, 0)
    rate = Fraction(frames, seconds or 1)
    return rate if seconds and 1 <= rate <= _MAX_FRAME_RATE else None


def described(header: ExrHeader) -> dict[str, Any]:
    """Returns a part's name, windows, channels and attributes as JSON-compatible values.

    Windows are [left, top, right, bottom] with inclusive bounds, as in OpenEXR.
    """
    return {
        "name": header.string(b"name"),
        "data_window": _corners(header.data_window),
        "display_window": _corners(header.display_window),
        "channels": {text(each.name): TYPES[each.sample_type] for each in header.channels},
        "attributes": {
            text(name): _decode_attribute(*typed)
            for name, typed in header.items()
            if name not in _REPORTED_SEPARATELY
        },
    }


def _corners(window: Window) -> list[int]:
    return [window.left, window.top, window.right - 1, window.bottom - 1]


def _decode_attribute(type_name: bytes, value: bytes) -> Any:
    """Decodes an attribute to a JSON-compatible value, or describes it if its type is unknown."""
    if type_name == b"string":
        return text(value)
    if type_name == b"stringvector":
        return _decode_string_vector(value)
    if len(value) == 1 and value[0] < len(_ENUM_NAMES.get(type_name, ())):
        return _ENUM_NAMES[type_name][value[0]]
    shape = f"{len(value) // 4}f" if type_name == b"floatvector" else _STRUCT_FORMATS.get(type_name)
    if shape is None or struct.calcsize(f"<{shape}") != len(value):
        return f"{text(type_name)} of {len(value)} bytes"
    numbers = [n if math.isfinite(n) else str(n) for n in struct.unpack(f"<{shape}", value)]
    return numbers[0] if len(shape) == 1 else numbers


def _decode_string_vector(value: bytes) -> list[str]:
    strings = []
    at = 0
    while at < len(value):
        start = at + 4
        at = start + int.from_bytes(value[at:start], "little")
        strings.append(text(value[start:at]))
    return strings
