"""Between a picture's own pixels, and the picture of 16-bit or 32-bit values that is coded.

These are plain copies, which NumPy and CuPy both make. So all backends share them.
"""

import enum

import numpy as np

from ..pixel_types import BOOL, INT16, UINT8, PixelType
from .protocol import Array, Device, Encoding
from .tables import shrunk

_CELL = ((0, 0), (0, 1), (1, 0), (1, 1))  # the row and the column of each of a mosaic's channels


class Packing(enum.Enum):
    """What the coded picture's pixels stand for."""

    PLAIN = "each for one of the picture's"
    MOSAIC = "each for a cell of 2 x 2, with a channel for each of its pixels"
    PALETTE = "each for a place in a list of colours"

    def takes(self, pixel_type: PixelType) -> bool:
        sample, channels, _ = pixel_type
        if self is Packing.MOSAIC:
            return sample.is_integer and sample.size <= 2 and channels == 1
        return self is Packing.PLAIN or (sample == UINT8 and channels in (3, 4))

    def coded_type(self, pixel_type: PixelType) -> PixelType:
        if self is Packing.PLAIN:
            return pixel_type.coded
        return (
            PixelType(pixel_type.sample.coded, 4) if self is Packing.MOSAIC else PixelType(INT16, 1)
        )

    @property
    def side(self) -> int:
        """How many of the picture's rows and columns a coded pixel stands for."""
        return 2 if self is Packing.MOSAIC else 1


def _values(pixels: Array, pixel_type: PixelType) -> Array:
    return pixels.view(np.uint8 if pixel_type.sample == BOOL else pixel_type.sample.array_type)


def as_coded(backend: Encoding, pixels: Array, pixel_type: PixelType, tally: Array) -> Array:
    """Returns the pixels in their coded type. A value that does not fit that is a fault."""
    if pixel_type.coded == pixel_type:
        return pixels
    values = _values(pixels, pixel_type)
    coded = values.astype(pixel_type.sample.coded.array_type)
    if coded.itemsize < values.itemsize:
        backend.count_faults(coded != values, tally)
    return coded.view(np.uint8)


def from_coded(coded: Array, pixel_type: PixelType) -> Array:
    if pixel_type.coded == pixel_type:
        return coded
    dtype = np.uint8 if pixel_type.sample.size == 1 else pixel_type.sample.array_type
    return _values(coded, pixel_type.coded).astype(dtype).view(np.uint8)


def to_cells(backend: Device, mosaic: Array) -> Array:
    """Returns a mosaic of 16-bit values as cells. Those past an odd side repeat the ones before."""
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
