"""The rANS and Rice coders for one to four planes of 16-bit keys. Each plane is one track."""

import numpy as np

from .. import constants
from ..constants import PLANE_CONTEXTS
from ..protocol import Bytes
from ..structs import Layout, Model
from .prediction import (
    NE,
    NW,
    Features,
    Lanes,
    N,
    Symbols,
    W,
    clamp,
    fold,
    log2_q8,
    multiply_rounded,
    rank,
    total_size,
    unfold,
    weighted_sum,
)
from .scan_order import Order

_LONGEST_RUN = 14  # of zeros, when k is 0


def translated(u16s: Lanes, maps: Bytes | None, layout: Layout) -> Lanes:
    """Maps stored 16-bit values to keys, or back. The planes lie along the last axis."""
    if maps is None:
        flipped: Lanes = u16s ^ (u16s >> 15 & layout.flip | layout.toggle)
        return flipped
    mapped: Lanes = maps.view(np.int16)[np.arange(layout.planes), u16s.view(np.uint16)]
    return mapped


def keys_of(pixels: Bytes, maps: Bytes | None, layout: Layout) -> Lanes:
    return translated(pixels.view(np.int16).take(layout.offsets, -1), maps, layout)


def sixteenths(change: Lanes) -> Lanes:
    """Returns a difference, clamped and scaled to sixteenths of a key."""
    return clamp(change, -2047, 2047) << 4


def base_of(near: Lanes, wraps: bool) -> Lanes:
    """Returns the median edge detector's prediction, or W + N - NW for planes that wrap."""
    w = near[:, W]
    n = near[:, N]
    nw = near[:, NW]
    base: Lanes = w + n - (nw if wraps else clamp(nw, np.minimum(w, n), np.maximum(w, n)))
    return base


class PlanePredictor:
    """Computes prediction features plane by plane. `near` is planes x neighbours x pixels."""

    def __init__(self, near: Lanes, wraps: bool) -> None:
        self.base = base_of(near, wraps)
        self.spread = sixteenths(near - self.base[:, None])
        self.revealed = np.zeros_like(self.base)

    def features(self, plane: int) -> Features:
        values = [self.spread[plane]]
        first = max(plane - 2, 0)
        for earlier in range(first, plane):
            other = self.spread[earlier]
            earlier_target = self.revealed[earlier]
            change = (earlier_target >> 1) - (other[W] >> 2) - (other[N] >> 2)
            contrast = sixteenths(self.base[earlier] - self.base[plane])
            values += [other[:4], earlier_target, multiply_rounded(change, contrast)]
        values.append(np.full_like(self.base[0], 16))

        steps = self._steps(plane)
        activity = total_size(steps)
        side = abs(steps[0]) > abs(steps[1])
        if plane:
            side = total_size(steps - self._steps(first)) > activity >> 1
        weight_class = 2 * np.minimum(log2_q8(activity + 1) * 5 >> 11, 7) + side
        return Features(np.vstack(values), weight_class, activity)

    def reveal(self, plane: int, key: Lanes) -> None:
        """Records a plane's coded keys, for use in predicting later planes."""
        self.revealed[plane] = sixteenths(key - self.base[plane])

    def _steps(self, plane: int) -> Lanes:
        spread: Lanes = self.spread[plane] >> 4
        steps: Lanes = spread[[W, N, N]] - spread[[NW, NW, NE]]
        return steps


class PlaneCoder:
    """Codes or decodes the planes of pixels, with rANS."""

    def __init__(self, order: Order, model: Model, symbols: Symbols, known: Lanes | None) -> None:
        self.order = order
        self.model = model
        self.symbols = symbols
        self.known = known
        self.tracks, self.errors = np.zeros((2, model.layout.planes, len(order) + 1), np.int16)

    def code(self, pixels: Lanes) -> None:
        """Codes or decodes the pixels of one wavefront step. Errors are in eighths of a key."""
        layout = self.model.layout
        near = self.order.neighbours[:6, pixels]
        predictor = PlanePredictor(self.tracks[:, near], layout.wraps)
        surprise = np.zeros(len(pixels), np.int16)
        for plane in range(layout.planes):
            values, weight_class, activity = predictor.features(plane)
            w, n, nw, ne = self.errors[plane, near[:4]]
            expected = multiply_rounded(w, 10240) + multiply_rounded(n + ne, 9216)
            expected += multiply_rounded(nw, 4096)
            activity = np.zeros_like(activity) if layout.wraps else activity
            doubt = expected + 1 + (activity >> 2)
            context = clamp(log2_q8(doubt) + surprise >> 7, 0, PLANE_CONTEXTS - 1)
            context += plane * PLANE_CONTEXTS
            if layout.planes == 1:  # a single plane can also use the other planes' contexts
                context += rank(activity, expected >> 3, expected >> 1, expected) * PLANE_CONTEXTS

            total = weighted_sum(values, weight_class, self.model.weights[plane]) + 4
            guess = predictor.base[plane] + (total >> 3)
            lean = (total & 7) - 4
            key = self.tracks[plane, pixels] = self._code_key(
                pixels, plane, context, guess, lean > 0
            )
            predictor.reveal(plane, key)
            error = abs((clamp(key - guess, -2047, 2047) << 3) - lean)
            self.errors[plane, pixels] = error + expected + 1 >> 1
            surprise += log2_q8(doubt + multiply_rounded(error - doubt, 8192)) - log2_q8(doubt)

    def _code_key(
        self, pixels: Lanes, plane: int, context: Lanes, guess: Lanes, upward: Lanes
    ) -> Lanes:
        symbol = bits = None
        if self.known is not None:
            folded = fold(self.known[plane, pixels], guess, upward, 16)
            symbol = np.searchsorted(constants.FIRST_FOLDED, folded, "right") - 1
            bits = folded - constants.FIRST_FOLDED[symbol]
        symbol = self.symbols.code(pixels, context, symbol)
        bits = self.symbols.bits(pixels, constants.FURTHER_BITS[symbol], bits)
        return unfold(constants.FIRST_FOLDED[symbol] + bits, guess, upward)


class RicePredictor:
    """Predicts each plane for the Rice coder. `near` is planes x neighbours x pixels."""

    def __init__(self, near: Lanes, model: Model) -> None:
        self.base = base_of(near, model.layout.wraps)
        self._weights = model.weights
        self._spread = sixteenths(near[:, :4] - self.base[:, None])
        self.missed = np.zeros_like(self.base)  # each prediction's error, in sixteenths

    def features(self, plane: int) -> Features:
        values = np.vstack([self._spread[plane], self.missed[max(plane - 2, 0) : plane]])
        return Features(values, np.zeros_like(values[0]), np.zeros_like(values[0]))

    def guess(self, plane: int) -> Lanes:
        values, weight_class, _ = self.features(plane)
        guess: Lanes = self.base[plane] + (
            weighted_sum(values, weight_class, self._weights[plane]) + 4 >> 3
        )
        return guess


class RiceCoder:
    """Codes or decodes the planes of pixels, in Rice codes."""

    def __init__(self, order: Order, model: Model, symbols: Symbols, known: Lanes | None) -> None:
        self.order = order
        self.model = model
        self.symbols = symbols
        self.known = known
        self.tracks, self.errors = np.zeros((2, model.layout.planes, len(order) + 1), np.int16)

    def code(self, pixels: Lanes) -> None:
        near = self.order.neighbours[:4, pixels]
        predictor = RicePredictor(self.tracks[:, near], self.model)
        for plane in range(self.model.layout.planes):
            guess = predictor.guess(plane)
            errors = self.errors[plane, near]
            expected = multiply_rounded(errors[W] + errors[NE], 10240)
            expected += multiply_rounded(errors[N], 12288)
            k = np.maximum((log2_q8(expected + 1) >> 8) - 2, 0).astype(np.int64)
            if self.known is None:
                key = unfold(self._read(pixels, k), guess, k < 0)
            else:
                key = self.known[plane, pixels]
                self._write(pixels, k, fold(key, guess, k < 0, 16))
            missed = clamp(key - guess, -2047, 2047)
            self.tracks[plane, pixels] = key
            predictor.missed[plane] = missed << 4
            self.errors[plane, pixels] = 5 * abs(missed) + expected + 1 >> 1

    def _write(self, pixels: Lanes, k: Lanes, folded: Lanes) -> None:
        zeros = np.minimum(folded >> k, _LONGEST_RUN - k)
        escapes = zeros == _LONGEST_RUN - k
        one = np.where(escapes, folded >> k & 1, 1)
        self.symbols.bits(pixels, zeros + 1 + k, (folded % (1 << k) << 1 | one) << zeros)
        self.symbols.bits(
            pixels, np.where(escapes, 15 - k, 0), np.where(escapes, folded >> k + 1, 0)
        )

    def _read(self, pixels: Lanes, k: Lanes) -> Lanes:
        stopped = self.symbols.peek(pixels) | 1 << _LONGEST_RUN - k
        zeros = np.bitwise_count((stopped & -stopped) - 1).astype(np.int64)
        escapes = zeros == _LONGEST_RUN - k
        code = self.symbols.bits(pixels, zeros + 1 + k, None) >> zeros
        rest = self.symbols.bits(pixels, np.where(escapes, 15 - k, 0), None)
        folded: Lanes = np.where(escapes, rest << 1 | code & 1, zeros) << k | code >> 1
        return folded
