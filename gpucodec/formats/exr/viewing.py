"""What a header says of how its picture is to be shown and played."""

from fractions import Fraction
from types import ModuleType
from typing import Any

from .header import ExrHeader

# A still's display window may be this many times its data window, or up to that many pixels.
_MOST_PADDING = 16
_ORDINARY_PIXELS = 1 << 24
_MOST_FRAMES = 1000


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


def unheeded(header: ExrHeader) -> list[str]:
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
