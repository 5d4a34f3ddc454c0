"""Converts between a picture's pixels and the 16-bit or 32-bit values that are coded.

The module holds type conversions, the mosaic and palette transforms, and the maps between values
and keys. These need only array operations that NumPy and CuPy both have, so all backends share
them.
"""

import enum
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..pixel_types import BFLOAT16, BOOL, INT16, UINT8, PixelType
from .constants import VALUES
from .protocol import AnalysisJob, Array, Device, EncoderKernels, Maps
from .structs import KeyOrder, shrunk

_CELL = ((0, 0), (0, 1), (1, 0), (1, 1))  # the row and the column of each of a mosaic's channels
_BY_BITS = np.arange(VALUES, dtype=np.uint16)
# All 16-bit patterns, sorted by the numbers that they represent.
IN_ORDER = {
    KeyOrder.FLOAT: np.concatenate([_BY_BITS[: 0x8000 - 1 : -1], _BY_BITS[:0x8000]]),
    KeyOrder.SIGNED: _BY_BITS ^ 0x8000,
    KeyOrder.UNSIGNED: _BY_BITS,
}

Used = NDArray[np.bool_]  # for each plane, which values occur, from the lowest up


class PixelTransform(enum.Enum):
    """A reversible rearrangement of pixels before coding: none, mosaic cells or palette indices."""

    PLAIN = "each for one of the picture's"
    MOSAIC = "each for a cell of 2 x 2, with a channel for each of its pixels"
    PALETTE = "each for a place in a list of colours"

    def takes(self, pixel_type: PixelType) -> bool:
        """Returns whether the transform can be applied to the pixel type."""
        sample, channels, _ = pixel_type
        if self is PixelTransform.MOSAIC:
            return sample.is_integer and sample.size <= 2 and channels == 1
        return self is PixelTransform.PLAIN or (sample == UINT8 and channels in (3, 4))

    def coded_type(self, pixel_type: PixelType) -> PixelType:
        if self is PixelTransform.PLAIN:
            return pixel_type.coded
        return (
            PixelType(pixel_type.sample.coded, 4)
            if self is PixelTransform.MOSAIC
            else PixelType(INT16, 1)
        )

    @property
    def cell_side(self) -> int:
        """The width and height of the block of source pixels that one coded pixel represents."""
        return 2 if self is PixelTransform.MOSAIC else 1


def _values(pixels: Array, pixel_type: PixelType) -> Array:
    return pixels.view(np.uint8 if pixel_type.sample == BOOL else pixel_type.sample.array_type)


def as_coded(
    backend: EncoderKernels, pixels: Array, pixel_type: PixelType, accumulator: Array
) -> Array:
    """Returns the pixels in their coded type. A value that does not fit counts as a fault."""
    if pixel_type.coded == pixel_type:
        return pixels
    values = _values(pixels, pixel_type)
    coded = values.astype(pixel_type.sample.coded.array_type)
    if coded.itemsize < values.itemsize:
        backend.count_faults(coded != values, accumulator)
    return coded.view(np.uint8)


def analyse_each(
    backend: EncoderKernels, jobs: Sequence[AnalysisJob], accumulators: Array
) -> list[Array]:
    """Runs each picture's analysis kernels, and returns its pixels in their coded type."""
    all_coded = []
    for number, (pixels, pixel_type, scene, step) in enumerate(jobs):
        accumulator = accumulators[number]
        backend.analyse(pixels, scene, step, accumulator)
        all_coded.append(as_coded(backend, pixels, pixel_type, accumulator))
        if not pixel_type.is_rgbe:
            backend.analyse_channels(all_coded[-1], pixel_type.sample.coded.size, accumulator)
    return all_coded


def from_coded(coded: Array, pixel_type: PixelType) -> Array:
    """Converts pixels from their coded type back to their own type."""
    if pixel_type.coded == pixel_type:
        return coded
    dtype = np.uint8 if pixel_type.sample.size == 1 else pixel_type.sample.array_type
    return _values(coded, pixel_type.coded).astype(dtype).view(np.uint8)


def to_cells(backend: Device, mosaic: Array) -> Array:
    """Packs each 2 x 2 cell of a 16-bit mosaic into four channels, padding odd sides."""
    values = mosaic.view(np.uint16)[..., 0]
    cells = backend.xp.empty((*shrunk(values.shape, 2), 4), np.uint16)
    for channel, (row, column) in enumerate(_CELL):
        plane = values[row::2, column::2]
        height, width = plane.shape
        cells[:height, :width, channel] = plane
        if width < cells.shape[1]:
            cells[:height, -1, channel] = plane[:, -1]
        if height < len(cells):
            cells[-1, :, channel] = cells[-2, :, channel].copy()
    return cells.view(np.uint8)


def from_cells(backend: Device, cells: Array, size: tuple[int, int]) -> Array:
    """Inverts `to_cells`, and returns a mosaic of the given size."""
    mosaic = backend.xp.empty((*size, 1), np.uint16)
    for channel, (row, column) in enumerate(_CELL):
        plane = mosaic[row::2, column::2, 0]
        plane[...] = cells.view(np.uint16)[: plane.shape[0], : plane.shape[1], channel]
    return mosaic.view(np.uint8)


def with_channels(backend: Device, colours: Array, channels: int) -> Array:
    """Returns 8-bit colours with a fourth channel of zeros added, or with the fourth dropped."""
    if colours.shape[2] == channels:
        return colours
    result = backend.xp.zeros((*colours.shape[:2], channels), np.uint8)
    for channel in range(3):  # NumPy is slow with an innermost axis this short
        result[..., channel] = colours[..., channel]
    return result


def as_array(
    backend: Device, pixels: Array, pixel_type: PixelType, dtype: np.dtype[Any] | None = None
) -> Array:
    """Returns the pixels in their own type, or as `dtype`. RGBE then becomes linear RGB."""
    if pixel_type.is_rgbe:
        if dtype is None:
            return pixels
        rgb = backend.xp.empty((*pixels.shape[:-1], 3), dtype)
        backend.from_rgbe(pixels, rgb)
        return rgb
    if pixel_type.sample == BFLOAT16:
        array = bfloat16_to_float32(backend, pixels.view(np.uint16))
    else:
        array = pixels.view(pixel_type.sample.array_type)
    array = array.reshape(pixel_type.shape_at(pixels.shape[:2]))
    return array if dtype is None or dtype == array.dtype else backend.as_type(array, dtype)


def bfloat16_to_float32(backend: Device, bits: Array) -> Array:
    """Widens bfloat16 values, which are the high bits of float32 ones."""
    words = backend.xp.zeros((*bits.shape, 2), np.uint16)
    words[..., 1] = bits
    return words.view(np.float32)[..., 0]


class KeyMapping(NamedTuple):
    """A compact description of a group's key maps, which take 128 kB per plane when expanded."""

    shifts: tuple[int, ...] = ()  # how many low zeros each plane's keys leave out
    bitmaps: NDArray[np.uint8] | None = None  # or else, `Used` with eight values to a byte
    order: KeyOrder = KeyOrder.FLOAT  # of the bitmaps

    def to_values(self) -> Maps | None:
        """Returns the maps from keys to values, or None if no maps are needed."""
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
    """Returns maps that drop or restore each plane's low zero bits, or None if all shifts are 0."""
    if not any(shifts):
        return None
    return np.stack([_BY_BITS >> shift if to_keys else _BY_BITS << shift for shift in shifts])
