"""The wavefront scan order. All tiles advance together, but are independent of one another."""

import itertools
from collections.abc import Iterator

import numpy as np

from .. import constants
from ..constants import LANES
from ..protocol import Rects
from .prediction import Lanes


class Order:
    """The tiles' pixels, sorted by step, then by tile, then by lane."""

    def __init__(self, tiles: Rects) -> None:
        left, top, width, height = tiles.T.astype(np.int64)
        sizes = width * height
        tile = np.repeat(np.arange(len(tiles)), sizes)
        at = np.arange(sizes.sum())
        width = width[tile]
        y, x = np.divmod(at - (np.cumsum(sizes) - sizes)[tile], width)
        step = y // LANES * np.maximum(width, constants.MIN_PERIOD) + x + 2 * (y % LANES)
        order = np.lexsort((y % LANES, tile, step))

        # A missing neighbour is replaced by one that exists. Index -1 always holds zeros.
        w = np.where(x > 0, at - 1, np.where(y > 0, at - width, -1))
        n = np.where(y > 0, at - width, w)
        nw = np.where((x > 0) & (y > 0), n - 1, n)
        ne = np.where((x < width - 1) & (y > 0), n + 1, n)
        ww = np.where(x > 1, at - 2, w)
        nn = np.where(y > 1, n - width, n)
        east = np.where(x < width - 1, at + 1, at)
        place = np.append(np.argsort(order), -1)

        self.neighbours = place[np.stack([w, n, nw, ne, ww, nn, east])[:, order]]
        self.tile = tile[order]
        self.lane = y[order] % LANES
        self.x = (left[tile] + x)[order]
        self.y = (top[tile] + y)[order]
        self.step = step[order]
        self.steps = np.maximum.reduceat(step, np.cumsum(sizes) - sizes) + 1
        # For each copy symbol, whether the symbol refers to a missing neighbour.
        at_corner = (x == 0) | (y == 0)
        nowhere = x < 0
        at_end = (x == width - 1) | (y == 0)
        self.lacks = np.stack([nowhere, at_corner, at_end, at_corner, nowhere])[:, order]
        self._bounds = np.cumsum([0, *np.bincount(step)]).tolist()

    def __len__(self) -> int:
        return len(self.tile)

    def by_step(self) -> Iterator[Lanes]:
        return (np.arange(a, b) for a, b in itertools.pairwise(self._bounds) if a < b)

    def chunk(self, pixels: Lanes) -> Lanes:
        """Returns the index of the tile flag that says if these pixels are all expected copies."""
        chunks: Lanes = np.minimum(self.step[pixels] // constants.QUIET_STEPS, 63)
        return chunks
