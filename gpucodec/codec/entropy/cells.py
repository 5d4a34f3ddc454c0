"""Rectangles over a picture: its tiles, and samples."""

import functools

import numpy as np

from ...backends.constants import LANES, MAX_TILE_SIDE
from ...backends.protocol import Rects, Sums

# From here on, the frames that a stream has in flight give a large GPU a thousand tiles.
_LARGE_FRAME = 1 << 22


def tile_shape(width: int, height: int, is_streamed: bool) -> tuple[int, int]:
    """Returns the width and height of a picture's tiles.

    Equal tiles keep threads equally busy, and whole groups of rows keep all lanes busy.
    """
    is_large_frame = is_streamed and width * height >= _LARGE_FRAME
    tallest = MAX_TILE_SIDE // 2 if is_large_frame else MAX_TILE_SIDE
    rows = -(-_even_share(height, tallest) // LANES) * LANES
    return _even_share(width, MAX_TILE_SIDE), min(rows, height)


def count(width: int, height: int, cell_width: int, cell_height: int) -> int:
    return -(-width // cell_width) * -(-height // cell_height)


@functools.lru_cache(4)
def grid(width: int, height: int, cell_width: int, cell_height: int) -> Rects:
    sides = width, height, cell_width, cell_height
    return _numbered(*sides, np.arange(count(*sides)))


@functools.lru_cache(8)
def spread(width: int, height: int, cell_width: int, cell_height: int, wanted: int) -> Rects:
    """Cells from all over the picture, jittered so that they do not line up in columns."""
    total = count(width, height, cell_width, cell_height)
    bounds = np.arange(min(wanted, total) + 1) * total // min(wanted, total)
    jitter = np.arange(len(bounds) - 1) * 40503 % 65536  # the golden ratio
    numbers = bounds[:-1] + (np.diff(bounds) * jitter >> 16)
    return _numbered(width, height, cell_width, cell_height, numbers)


def areas(cells: Rects) -> Sums:
    return cells[:, 2].astype(np.int64) * cells[:, 3]


def _even_share(side: int, most: int) -> int:
    return -(-side // -(-side // most))


def _numbered(width: int, height: int, cell_width: int, cell_height: int, numbers: Sums) -> Rects:
    row, column = np.divmod(numbers, -(-width // cell_width))
    x = column * cell_width
    y = row * cell_height
    sides = np.minimum(cell_width, width - x), np.minimum(cell_height, height - y)
    cells: Rects = np.stack([x, y, *sides], 1).astype(np.int32)
    cells.flags.writeable = False  # they are cached
    return cells
