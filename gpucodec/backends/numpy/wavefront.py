"""The walk over tiles. All tiles take each step together; they share nothing."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import tables
from ..protocol import Rects
from ..tables import LANES, Model
from .features import EAST, SOUTH, Guide, Predictor, W, height_of, height_step, weighted_sum
from .lanes import Lanes, clamp, log2_q8, multiply_rounded, rank, total_size

# Gives a channel's value, from (pixels, channel, context, base, upward).
Code = Callable[[slice, int, Lanes, Lanes, Lanes], Lanes]


def fold(value: Lanes, base: Lanes, upward: Lanes) -> Lanes:
    """A residual as a symbol in 0..255, the likelier direction first."""
    residual = np.where(upward, base - value, value - base).astype(np.int8).astype(np.int16)
    return residual << 1 ^ residual >> 15


def unfold(symbol: Lanes, base: Lanes, upward: Lanes) -> Lanes:
    residual = symbol >> 1 ^ -(symbol & 1)
    value: Lanes = np.where(upward, base - residual, base + residual) & 255
    return value


class Order:
    """The tiles' pixels, sorted by step, then by tile, then by lane."""

    def __init__(self, tiles: Rects) -> None:
        left, top, width, height = tiles.T.astype(np.int64)
        sizes = width * height
        tile = np.repeat(np.arange(len(tiles)), sizes)
        at = np.arange(sizes.sum())
        width = width[tile]
        y, x = np.divmod(at - (np.cumsum(sizes) - sizes)[tile], width)
        step = y // LANES * np.maximum(width, tables.MIN_PERIOD) + x + 2 * (y % LANES)
        order = np.lexsort((y % LANES, tile, step))

        # A missing neighbour is replaced by one that exists. Place -1 always holds zeros.
        w = np.where(x > 0, at - 1, np.where(y > 0, at - width, -1))
        n = np.where(y > 0, at - width, w)
        nw = np.where((x > 0) & (y > 0), n - 1, n)
        ne = np.where((x < width - 1) & (y > 0), n + 1, n)
        ww, nn = np.where(x > 1, at - 2, w), np.where(y > 1, n - width, n)
        east = np.where(x < width - 1, at + 1, at)
        place = np.append(np.argsort(order), -1)

        self.neighbours = place[np.stack([w, n, nw, ne, ww, nn, east])[:, order]]
        self.tile, self.lane = tile[order], y[order] % LANES
        self.x, self.y = (left[tile] + x)[order], (top[tile] + y)[order]
        self._bounds = np.cumsum([0, *np.bincount(step)]).tolist()

    def __len__(self) -> int:
        return len(self.tile)

    def steps(self) -> Iterator[slice]:
        return (slice(a, b) for a, b in itertools.pairwise(self._bounds) if a < b)

    def take(self, picture: NDArray[np.uint8]) -> Lanes:
        """The picture's channels in coding order, as rows."""
        channels = list(tables.CODING_ORDER[-picture.shape[2] :])
        taken: Lanes = picture[self.y, self.x].T[channels].astype(np.int16)
        return taken


class Walk:
    def __init__(self, order: Order, guide: NDArray[np.uint8] | None, model: Model, code: Code):
        self.order, self.model, self.code = order, model, code
        self.heights = np.zeros(len(order) + 1, np.int16)
        self.mantissas = np.zeros((3, len(order) + 1), np.int16)
        self.errors = np.zeros((4, len(order) + 1), np.int16)
        self.guide = None
        if guide is not None:
            own = order.take(guide)
            south = guide[np.minimum(order.y + 1, len(guide) - 1), order.x, 1]
            self.guide = Guide(
                own, np.vstack([np.append(own[0], np.int16(0))[order.neighbours], south])
            )

    def run(self) -> NDArray[Any]:
        """The channels in coding order, as rows."""
        for pixels in self.order.steps():
            self._code_step(pixels)
        return np.vstack([self.heights >> 7, self.mantissas >> 1])[:, :-1]

    def _code_step(self, pixels: slice) -> None:
        near = self.order.neighbours[: 6 if self.guide else 4, pixels]
        guide = self.guide and Guide(self.guide.own[:, pixels], self.guide.green[:, pixels])
        predictor = Predictor(self.model, self.heights[near], self.mantissas[:, near], guide)
        west = predictor.heights[W]

        features = predictor.exponent_features()
        climb = weighted_sum(features.values, features.group, self.model.weights[0])
        climb = clamp(climb, -8191, 8191)
        expected = _expected_error(self.errors[0, near[:4]] >> 3)
        exponent = self._code_exponent(pixels, west, climb, expected + (features.activity >> 6))
        predictor.reveal_exponent(exponent)
        self._code_mantissas(pixels, predictor, near[:4])

        height = self.heights[pixels] = height_of(exponent, self.mantissas[:, pixels] >> 1)
        error = np.minimum(abs((height_step(height, west) >> 1) - climb), 8191)
        self.errors[0, pixels] = error + expected >> 1

    def _code_exponent(self, pixels: slice, west: Lanes, climb: Lanes, doubt: Lanes) -> Lanes:
        """`climb` and `doubt` are in 1024ths of a stop."""
        target = ((west & 127) << 3) + 4 + climb
        fraction = target & 1023
        odds = log2_q8(np.minimum(fraction, 1023 - fraction) + 4) - log2_q8(doubt + 4)
        safety = clamp(multiply_rounded(odds, 192) + 3, 0, 7)
        band = (doubt > 2) + rank(doubt, 48, 160, 400)
        return self.code(pixels, 0, 8 * band + safety, (west >> 7) + (target >> 10), fraction > 511)

    def _code_mantissas(self, pixels: slice, predictor: Predictor, near: Lanes) -> None:
        """Guesses are in 32nds of a mantissa step, errors in 128ths."""
        damping = 8 - clamp(predictor.shift[:4], 3, 7)
        surprise = np.zeros_like(damping[0])
        for c in range(3):
            values, group, activity = predictor.mantissa_features(c)
            change = weighted_sum(values, group, self.model.weights[1 + c])
            guess = clamp((predictor.level[c] >> 1) + change, 16, 8176)
            expected = _expected_error(self.errors[1 + c, near] >> damping)
            doubt = expected + 16 + (activity >> 5)
            if self.guide and c == 0:
                doubt += total_size(values[8:][[W, EAST, SOUTH]]) >> 4
            order = log2_q8(doubt)
            context = clamp((order - 1024 + surprise) * 3 >> 8, 0, tables.MANTISSA_CONTEXTS - 1)
            context += tables.EXPONENT_CONTEXTS + c * tables.MANTISSA_CONTEXTS

            value = self.code(pixels, 1 + c, context, guess >> 5, guess & 31 > 16)
            predictor.reveal_mantissa(c, value)
            self.mantissas[c, pixels] = 2 * value + 1
            error = np.minimum(abs((value << 5) + 16 - guess), 2047) << 2
            self.errors[1 + c, pixels] = error + expected >> 1
            surprise += log2_q8(doubt + multiply_rounded(error - doubt, 6144)) - order


def _expected_error(near: Lanes) -> Lanes:
    w, n, nw, ne = near
    expected: Lanes = np.minimum(3 * w + 2 * (n + ne) + nw, 8191)
    return expected
