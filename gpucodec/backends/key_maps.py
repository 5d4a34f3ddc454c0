"""Tables through which a plane's 16-bit values pass, on their way to keys and back."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .protocol import Maps
from .tables import VALUES, KeyOrder

_BY_BITS = np.arange(VALUES, dtype=np.uint16)
# Every u16, from that of the lowest number up.
IN_ORDER = {
    KeyOrder.FLOAT: np.concatenate([_BY_BITS[: 0x8000 - 1 : -1], _BY_BITS[:0x8000]]),
    KeyOrder.SIGNED: _BY_BITS ^ 0x8000,
    KeyOrder.UNSIGNED: _BY_BITS,
}

Used = NDArray[np.bool_]  # for each plane, which values occur, from the lowest up


class KeyMapping(NamedTuple):
    """Describes a group's maps in little room. The maps take 128 kB for each plane."""

    shifts: tuple[int, ...] = ()  # how many low zeros each plane's keys leave out
    bitmaps: NDArray[np.uint8] | None = None  # or else, `Used` with eight values to a byte
    order: KeyOrder = KeyOrder.FLOAT  # of the bitmaps

    def to_values(self) -> Maps | None:
        if self.bitmaps is None:
            return shifting_maps(self.shifts, to_keys=False)
        used = np.unpackbits(self.bitmaps, bitorder="little").reshape(-1, VALUES).view(bool)
        return ranking_maps(used, self.order, to_keys=False)


def ranking_maps(used: Used, order: KeyOrder, to_keys: bool) -> Maps:
    """Returns maps from the values that occur to their ranks, or back."""
    maps = np.zeros(used.shape, np.uint16)
    for plane_map, occurs in zip(maps, used, strict=True):
        values = IN_ORDER[order].take(occurs.nonzero()[0])
        if to_keys:
            plane_map[values.astype(np.intp)] = _BY_BITS[: len(values)]
        else:
            plane_map[: len(values)] = values
    return maps


@functools.lru_cache(8)
def shifting_maps(shifts: tuple[int, ...], to_keys: bool) -> Maps | None:
    """Returns maps that drop each plane's low zeros, or put them back. None if it has none."""
    if not any(shifts):
        return None
    return np.stack([_BY_BITS >> shift if to_keys else _BY_BITS << shift for shift in shifts])
