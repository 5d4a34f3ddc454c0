"""Fixed-point arithmetic, residual folding, pixel copies and the RGBE predictor.

The arithmetic mirrors kernels/common/lanes.h, and int16 arrays wrap in the same way.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .. import constants
from ..constants import FIRST_COPY_CONTEXT, NEW_PIXEL
from ..structs import Model

Lanes = NDArray[Any]
W, N, NW, NE, WW, NN, EAST, SOUTH = range(8)


def clamp(value: Lanes, low: Lanes | int, high: Lanes | int) -> Lanes:
    clamped: Lanes = np.minimum(np.maximum(value, low), high)
    return clamped


def multiply_rounded(a: Lanes, b: Lanes | int) -> Lanes:
    """Returns the rounded Q15 product, (a * b + 2**14) >> 15."""
    product: Lanes = a.astype(np.int32) * b
    rounded: Lanes = (product + (1 << 14) >> 15).astype(np.int16)
    return rounded


def saturate(value: Lanes) -> Lanes:
    return clamp(value, -32768, 32767).astype(np.int16)


def total_size(values: Lanes) -> Lanes:
    """Returns the saturated sum of absolute values along the first axis."""
    return saturate(np.abs(values).sum(0))


def log2_q8(value: Lanes) -> Lanes:
    """Returns 256 floor(log2 value), plus the next eight bits of the value."""
    bits: Lanes = value.astype(np.float32).view(np.int32)
    return ((bits >> 15) - 127 * 256).astype(np.int16)


def rank(value: Lanes, first: Lanes | int, second: Lanes | int, third: Lanes | int) -> Lanes:
    """Returns how many of the three thresholds the value exceeds."""
    above: Lanes = (value > first).astype(np.int16) + (value > second) + (value > third)
    return above


class Symbols(Protocol):
    """The interface through which a coder writes or reads its symbols.

    The encoder passes each value as `known`, and the value is recorded. The decoder passes None,
    and the value is read from the stream.
    """

    def code(self, pixels: Lanes, contexts: Lanes, known: Lanes | None) -> Lanes: ...

    def bits(self, pixels: Lanes, counts: Lanes, known: Lanes | None) -> Lanes: ...

    def peek(self, pixels: Lanes) -> Lanes:
        """Returns the decoder's next 16 bits."""

    def is_quiet(self, pixels: Lanes) -> Lanes:
        """Returns whether a tile flag marks these pixels as copies of the expected neighbour."""


def fold(value: Lanes, base: Lanes, upward: Lanes, bits: int) -> Lanes:
    """Returns the zigzag code of a residual, with the likelier sign first."""
    residual = np.where(upward, base - value, value - base).astype(f"i{bits // 8}").astype(np.int32)
    folded: Lanes = residual << 1 ^ residual >> 31
    return folded


def unfold(folded: Lanes, base: Lanes, upward: Lanes) -> Lanes:
    """Inverts `fold`, and returns the value."""
    residual = folded >> 1 ^ -(folded & 1)
    value: Lanes = np.where(upward, base - residual, base + residual).astype(np.int16)
    return value


class CopyCandidates:
    """The neighbours that a pixel may copy. Their equalities give the copy symbol's context."""

    def __init__(self, near: Lanes) -> None:
        pairs = near[:, [W, W, N, N, W, N]] == near[:, [N, NW, NW, NE, WW, NN]]
        w_n, w_nw, n_nw, n_ne, w_ww, n_nn = pairs.all(0)
        self.is_asked = w_n | w_nw | n_nw | n_ne
        corner = np.minimum(w_n + 2 * w_nw + 3 * n_nw, 4)
        self.context = FIRST_COPY_CONTEXT + 8 * corner + 4 * n_ne + 2 * w_ww + n_nn
        # An edge that runs down between W and N is expected to go on.
        expected = np.where(w_nw, near[:, N], near[:, W])
        other = np.where(w_nw, near[:, W], near[:, N])
        self._by_symbol = np.stack([expected, other, near[:, NE], near[:, NW]])

    def symbol_of(self, values: Lanes) -> Lanes:
        """Returns the symbol of the neighbour that each pixel equals, or NEW_PIXEL."""
        matches = (self._by_symbol == values).all(1)
        symbol: Lanes = np.where(matches.any(0) & self.is_asked, matches.argmax(0), NEW_PIXEL)
        return symbol

    def named(self, symbol: Lanes) -> Lanes:
        """Returns the values of the neighbour that each copy symbol refers to."""
        return np.take_along_axis(self._by_symbol, (symbol % NEW_PIXEL)[None, None], 0)[0, ...]


class Guide(NamedTuple):
    """The preview's pixels at and around those that are being coded."""

    pixel: Lanes  # the preview's green, red and blue
    green: Lanes  # its green at all eight neighbours


class Features(NamedTuple):
    """The inputs of one channel's prediction."""

    values: Lanes
    weight_class: Lanes  # selects the set of weights
    activity: Lanes


def height_of(exponent: Lanes, mantissas: Lanes) -> Lanes:
    """Returns about 128 log2 of the largest channel."""
    rise = np.maximum(mantissas.max(0) - 128, 0)
    height: Lanes = (exponent << 7) + rise + multiply_rounded(rise * (128 - rise), 88)
    return height


def height_step(to: Lanes, start: Lanes) -> Lanes:
    """Returns the clamped difference of two log-brightness values, times 16."""
    return clamp(to - start, -1023, 1023) << 4


def weighted_sum(values: Lanes, weight_class: Lanes, weights: Lanes) -> Lanes:
    of_class = weights[: len(values), weight_class].astype(np.int32) << 8
    total: Lanes = multiply_rounded(values, of_class).sum(0, dtype=np.int16)
    return total


def _edge_class(w: Lanes | int, n: Lanes, nw: Lanes, ne: Lanes) -> Lanes:
    """Returns one of 16 weight classes, from the horizontal and vertical gradients."""
    across = (np.abs(n - nw) >> 1) + (np.abs(n - ne) >> 2)
    weight_class: Lanes = 4 * rank(across, 64, 272, 1024) + rank(np.abs(w - nw) >> 1, 16, 144, 832)
    return weight_class


class Predictor:
    """Computes prediction features for RGBE, channel by channel, from values already coded.

    `heights` has a row for each neighbour; `mantissas` holds 2 M + 1 for green, red and blue.
    """

    def __init__(self, model: Model, heights: Lanes, mantissas: Lanes, guide: Guide | None) -> None:
        self.model = model
        self.heights = heights
        self.mantissas = mantissas
        self.guide = guide

    def exponent_features(self) -> Features:
        values = height_step(self.heights[1:], self.heights[W])
        if self.guide:
            green = self.guide.pixel[0]
            slope = constants.STOPS_PER_CODE[green >> 4].astype(np.int16) << 1
            values = np.vstack([values, clamp(self.guide.green - green, -64, 64) * slope])
        return Features(values, _edge_class(0, *values[:3]), total_size(values[:3]))

    def reveal_exponent(self, exponent: Lanes) -> None:
        """Rescales the neighbours' mantissas to this exponent, in 64ths of a mantissa step."""
        heights = self.heights
        self.exponent = exponent
        self.shift = clamp((heights >> 7) - exponent, -5, 7) + 5
        near = np.minimum(self.mantissas, 32767 >> self.shift) << self.shift
        self.local_mean = (near[:, W] >> 1) + (near[:, N] >> 1)
        self.spread = near - self.local_mean[:, None]  # the pixel itself will take the place of W

        rise = clamp((heights[W] >> 1) + (heights[N] >> 1) - (exponent << 7), -64, 191)
        margin = np.minimum(total_size(heights[[W, NW, NE]] - heights[N]) >> 3, 60)
        self.fixed_pull = clamp(rise, 10, 118) - rise << 7
        self.rough_pull = clamp(rise, margin, 127 - margin) - rise << 7

    def mantissa_features(self, c: int) -> Features:
        """Returns the features of one mantissa. `c` is 0 for green, 1 for red and 2 for blue."""
        spread = self.spread[c]
        local_mean = self.local_mean[c]
        activity = total_size(spread[1:4])
        values = [spread[1:]]
        coarse = np.minimum(self.local_mean >> 4, 2039).astype(np.int32) + 8
        for earlier in range(c):
            ratio = np.minimum((coarse[c] << 13) // coarse[earlier], 16383) << 1
            doubled = saturate(2 * self.spread[earlier].astype(np.int32))
            values += [multiply_rounded(doubled, ratio), self.spread[earlier, 0]]
        if c == 0:
            weight_class = _edge_class(-spread[N], spread[N], spread[NW], spread[NE])
            values.append(multiply_rounded(local_mean, self.rough_pull))
        else:
            misfit = total_size((spread[1:4] >> 1) - (values[1][1:4] >> 1))
            part = activity >> 4
            weight_class = 4 * rank(activity, 288, 1120, 5824) + rank(
                misfit, part, 3 * part, 6 * part
            )
        if c == 0 or not self.guide:
            values.append(multiply_rounded(local_mean, self.fixed_pull))
        if self.guide:
            values += self._guide_features(self.guide, c)
        values.append(np.full_like(local_mean, 64))
        return Features(np.vstack(values), weight_class, activity)

    def reveal_mantissa(self, c: int, value: Lanes) -> None:
        self.spread[c, 0] = (value << 6) + 32 - self.local_mean[c]

    def _guide_features(self, guide: Guide, c: int) -> list[Lanes]:
        wanted = self.exponent - self.model.first_exponent
        line = clamp(wanted, 0, constants.GUIDED_EXPONENTS - 1)
        covered = wanted == line
        slope = self.model.slopes[c, line]
        estimate = clamp(slope * guide.pixel[c] + self.model.offsets[c, line], 0, 8191) << 1
        values = [(estimate - self.local_mean[c]) * covered]
        if c == 0:
            values.append(clamp(guide.green - guide.pixel[0], -31, 31) * (slope << 1) * covered)
        return values
