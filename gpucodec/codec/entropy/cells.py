"""Divides a picture into rectangles: the tile grid, and the cells sampled for model fitting."""

import functools

import numpy as np

from ...backends.constants import LANES, MAX_TILE_SIDE
from ...backends.protocol import Rects, Sums

# From this pixel count up, a stream's frames in flight give a large GPU a thousand tiles.
_LARGE_FRAME = 1 << 22


def tile_shape(width: int, height: int, is_streamed: bool) -> tuple[int, int]:
    """Returns the width and height of a picture's tiles.

    Equal tiles keep threads equally busy, and whole groups of rows keep all lanes busy.
    """
    is_large_frame = is_streamed and width * height >= _LARGE_FRAME
    tallest = MAX_TILE_SIDE // 2 if is_large_frame else MAX_TILE_SIDE
    rows = -(-_even_part_length(height, tallest) // LANES) * LANES
    return _even_part_length(width, MAX_TILE_SIDE), min(rows, height)


def count(width: int, height: int, cell_width: int, cell_height: int) -> int:
    """Returns the number of cells in the grid that covers a picture."""
    return -(-width // cell_width) * -(-height // cell_height)


@functools.lru_cache(4)
def grid(width: int, height: int, cell_width: int, cell_height: int) -> Rects:
    """Returns the rectangles of all the cells that cover a picture, in raster order."""
    sides = width, height, cell_width, cell_height
    return _cells_by_number(*sides, np.arange(count(*sides)))


@functools.lru_cache(8)
def spread(width: int, height: int, cell_width: int, cell_height: int, wanted: int) -> Rects:
    """Returns up to `wanted` cells from across the picture, jittered to avoid forming columns."""
    total = count(width, height, cell_width, cell_height)
    bounds = np.arange(min(wanted, total) + 1) * total // min(wanted, total)
    jitter = np.arange(len(bounds) - 1) * 40503 % 65536  # the golden ratio
    numbers = bounds[:-1] + (np.diff(bounds) * jitter >> 16)
    return _cells_by_number(width, height, cell_width, cell_height, numbers)


def areas(cells: Rects) -> Sums:
    return cells[:, 2].astype(np.int64) * cells[:, 3]


def _even_part_length(side: int, most: int) -> int:
    """Returns the length of the fewest equal parts, each at most `most`, that cover a side."""
    return -(-side // -(-side // most))


def _cells_by_number(
    width: int, height: int, cell_width: int, cell_height: int, numbers: Sums
) -> Rects:
    """Returns the rectangles of the grid cells with the given raster-order numbers."""
    row, column = np.divmod(numbers, -(-width // cell_width))
    x = column * cell_width
    y = row * cell_height
    sides = np.minimum(cell_width, width - x), np.minimum(cell_height, height - y)
    cells: Rects = np.stack([x, y, *sides], 1).astype(np.int32)
    cells.flags.writeable = False  # they are cached
    return cells
