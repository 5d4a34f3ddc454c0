"""The values that occur in a picture."""

import numpy as np
from numpy.typing import NDArray

from ..protocol import FAULTS, Bytes, Words
from ..tables import VALUES, Layout


def distinct(rgbe: Bytes, limit: int) -> Words | None:
    found = np.unique(rgbe.view(np.uint32))
    return found if len(found) <= limit else None


def index(rgbe: Bytes, palette: Words) -> Bytes:
    order = np.argsort(palette)
    places: NDArray[np.intp] = order[np.searchsorted(palette[order], rgbe.view(np.uint32))]
    return places.astype(np.uint16).view(np.uint8)


def look_up(indices: Bytes, palette: Words, tally: NDArray[np.uint64]) -> Bytes:
    places = indices.view(np.uint16)
    tally[FAULTS] += bool(places.max() >= len(palette))
    return palette.take(places, mode="clip").view(np.uint8)


def count_values(pixels: Bytes, layout: Layout) -> NDArray[np.uint32]:
    planes = pixels.view(np.uint16).reshape(-1, layout.stride).T[list(layout.offsets)]
    runs = (plane[np.append(True, plane[1:] != plane[:-1])] for plane in planes)
    return np.array([np.bincount(values, minlength=VALUES) for values in runs], np.uint32)
