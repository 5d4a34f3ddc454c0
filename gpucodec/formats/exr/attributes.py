"""Which attributes apply to a part, and which of them a pass takes along into a file of its own."""

import math
import struct
from collections.abc import Sequence
from fractions import Fraction
from types import ModuleType
from typing import Any

from . import header, levels
from .header import TYPES, ExrChannel, ExrHeader, Window, text
from .levels import Part

# They hold for the whole file, though some writers put them in the first part alone.
_SHARED = (b"displayWindow", b"pixelAspectRatio", b"timeCode", b"chromaticities", b"colorInteropID")
_CRYPTOMATTE = b"cryptomatte/"
# They tell how the original's blocks are laid out, or show its main picture.
_OF_THE_ORIGINAL = frozenset(
    b"channels compression lineOrder tiles type version chunkCount maxSamplesPerPixel "
    b"deepImageState dwaCompressionLevel preview acesImageContainerFlag".split()
)
# A still's display window may be this many times its data window, or up to that many pixels.
_MOST_PADDING = 16
_ORDINARY_PIXELS = 1 << 24
_MOST_FRAMES = 1000
_NUMBERS = {
    b"int": "i", b"float": "f", b"double": "d", b"rational": "iI", b"timecode": "II",
    b"v2i": "2i", b"v2f": "2f", b"v2d": "2d", b"v3i": "3i", b"v3f": "3f", b"v3d": "3d",
    b"m33f": "9f", b"m33d": "9d", b"m44f": "16f", b"m44d": "16d", b"box2i": "4i", b"box2f": "4f",
    b"chromaticities": "8f", b"keycode": "7i", b"tiledesc": "IIB",
}  # fmt: skip
_WORDS = {
    b"compression": [method.name for method in levels.ALL],
    b"lineOrder": ["increasing y", "decreasing y", "random y"],
    b"envmap": ["latitude-longitude", "cube"],
    b"deepImageState": ["messy", "sorted", "non-overlapping", "tidy"],
}
_TOLD_APART = (b"name", b"dataWindow", b"displayWindow", b"channels")


def with_shared(parts: Sequence[Part], number: int) -> ExrHeader:
    """Returns a part's header, with the shared attributes that only the first part states."""
    first = parts[0].header
    return ExrHeader(
        {name: first[name] for name in _SHARED if name in first} | parts[number].header
    )


def for_pass(parts: Sequence[Part], number: int, channels: Sequence[ExrChannel]) -> ExrHeader:
    """Returns the header of a new, flat file with some of a part's channels."""
    attributes = with_shared(parts, number)
    for part in parts:
        for name, value in part.header.items():
            if name.startswith(_CRYPTOMATTE):
                attributes.setdefault(name, value)
    kept = {name: value for name, value in attributes.items() if name not in _OF_THE_ORIGINAL}
    return ExrHeader(header.plain(*parts[number].header.size, channels) | kept)


def overlap(header: ExrHeader) -> tuple[tuple[slice, slice], tuple[slice, slice]]:
    """Returns the rows and columns that the windows share: in the data window, and in the display
    one.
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
    """Returns the data window's pixels in the display window, which is zero elsewhere."""
    if header.data_window == header.display_window:
        return array
    canvas = xp.zeros((*header.display_window.size, *array.shape[2:]), array.dtype)
    inside, place = overlap(header)
    canvas[place] = array[inside]
    return canvas


def is_worth_displaying(header: ExrHeader) -> bool:
    """Returns whether a still's display window shows some of it, and at a fair cost."""
    height, width = header.display_window.size
    rows, columns = header.size
    is_fair = height * width <= max(_MOST_PADDING * rows * columns, _ORDINARY_PIXELS)
    return is_fair and overlap(header)[0][0].stop > 0


def notes_on_ignored_attributes(header: ExrHeader) -> list[str]:
    """Notes on what no preview shows."""
    notes = []
    (aspect,) = header.optional(b"pixelAspectRatio", b"float", "<f") or (1,)
    if abs(aspect - 1) > 0.01:
        notes.append(f"the preview has square pixels, and not the pixelAspectRatio of {aspect:g}")
    (orientation,) = header.optional(b"Orientation", b"int", "<i") or (1,)
    if orientation > 1:
        notes.append(f"the preview is not turned, as the Orientation of {orientation} asks")
    return notes


def frame_rate(header: ExrHeader) -> Fraction | None:
    frames, seconds = header.optional(b"framesPerSecond", b"rational", "<iI") or (0, 0)
    rate = Fraction(frames, seconds or 1)
    return rate if seconds and 1 <= rate <= _MOST_FRAMES else None


def described(header: ExrHeader) -> dict[str, Any]:
    """Windows are left, top, right and bottom, all inside the window, as OpenEXR gives them."""
    return {
        "name": header.string(b"name"),
        "data_window": _corners(header.data_window),
        "display_window": _corners(header.display_window),
        "channels": {text(each.name): TYPES[each.sample_type] for each in header.channels},
        "attributes": {
            text(name): _value_of(*typed)
            for name, typed in header.items()
            if name not in _TOLD_APART
        },
    }


def _corners(window: Window) -> list[int]:
    return [window.left, window.top, window.right - 1, window.bottom - 1]


def _value_of(type_name: bytes, value: bytes) -> Any:
    if type_name == b"string":
        return text(value)
    if type_name == b"stringvector":
        return _strings_in(value)
    if len(value) == 1 and value[0] < len(_WORDS.get(type_name, ())):
        return _WORDS[type_name][value[0]]
    shape = f"{len(value) // 4}f" if type_name == b"floatvector" else _NUMBERS.get(type_name)
    if shape is None or struct.calcsize(f"<{shape}") != len(value):
        return f"{text(type_name)} of {len(value)} bytes"
    numbers = [n if math.isfinite(n) else str(n) for n in struct.unpack(f"<{shape}", value)]
    return numbers[0] if len(shape) == 1 else numbers


def _strings_in(value: bytes) -> list[str]:
    strings = []
    at = 0
    while at < len(value):
        start = at + 4
        at = start + int.from_bytes(value[at:start], "little")
        strings.append(text(value[start:at]))
    return strings
