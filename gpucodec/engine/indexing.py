"""NumPy's indexing on a stored array. Only the rows and columns that it reaches are decoded."""

import operator
from typing import Any

from ..backends.plan import Region
from ..backends.protocol import Array, Backend
from ..options import DecodeOptions
from .selection import Selection


def read(
    backend: Backend, selection: Selection, options: DecodeOptions, index: tuple[Any, ...]
) -> Array:
    """Returns what `array[index]` would, for an index of numbers, slices and an ellipsis."""
    dtype = selection.conversion_for(options)
    if not index:
        return selection.read(backend, dtype, None)
    parts = _for_each_axis(index, len(selection.shape))
    spans = []
    for axis in (selection.rows_axis, selection.rows_axis + 1):
        span, parts[axis] = _narrowed(parts[axis], selection.shape[axis])
        spans.append(span)
    array = selection.read(backend, dtype, Region(*spans))[tuple(parts)]
    return backend.xp.ascontiguousarray(array) if array.ndim else array


def _for_each_axis(index: tuple[Any, ...], axes: int) -> list[int | slice]:
    given = [part for part in index if part is not Ellipsis]
    if len(given) > axes or len(index) > len(given) + 1:
        raise IndexError(f"a frame has {axes} axes, and the index has more")
    if not all(isinstance(part, slice) or hasattr(part, "__index__") for part in given) or any(
        isinstance(part, bool) or getattr(part, "ndim", 0) for part in given
    ):
        raise TypeError(
            "within a frame, index with numbers and slices, as in video[3, 10:20, 30:40]"
        )
    parts = [part if isinstance(part, slice) else operator.index(part) for part in given]
    gap = next((at for at, part in enumerate(index) if part is Ellipsis), len(parts))
    return [*parts[:gap], *[slice(None)] * (axes - len(parts)), *parts[gap:]]


def _narrowed(part: int | slice, length: int) -> tuple[slice, int | slice]:
    """Returns the span that must be decoded, and the index within that."""
    if isinstance(part, int):
        if not -length <= part < length:
            raise IndexError(f"no index {part} on a side of {length}")
        return slice(part % length, part % length + 1), 0
    places = range(length)[part]
    if not places:
        return slice(0, 0), slice(None)
    first, last = sorted((places[0], places[-1]))
    return slice(first, last + 1), slice(None, None, places.step)
