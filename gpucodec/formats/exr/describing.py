"""A part's windows and attributes, as values that JSON can hold."""

import math
import struct
from typing import Any

from . import compressions
from .header import TYPES, ExrHeader, Window, text

_NUMBERS = {
    b"int": "i", b"float": "f", b"double": "d", b"rational": "iI", b"timecode": "II",
    b"v2i": "2i", b"v2f": "2f", b"v2d": "2d", b"v3i": "3i", b"v3f": "3f", b"v3d": "3d",
    b"m33f": "9f", b"m33d": "9d", b"m44f": "16f", b"m44d": "16d", b"box2i": "4i", b"box2f": "4f",
    b"chromaticities": "8f", b"keycode": "7i", b"tiledesc": "IIB",
}  # fmt: skip
_WORDS = {
    b"compression": [method.name for method in compressions.ALL],
    b"lineOrder": ["increasing y", "decreasing y", "random y"],
    b"envmap": ["latitude-longitude", "cube"],
    b"deepImageState": ["messy", "sorted", "non-overlapping", "tidy"],
}
_TOLD_APART = (b"name", b"dataWindow", b"displayWindow", b"channels")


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
