"""The Rice coder of planes (effort 1): one set of weights, and Rice codes with no tables."""

import numpy as np

from ..tables import Model
from .features import NE, Features, N, W, weighted_sum
from .lanes import Lanes, clamp, log2_q8, multiply_rounded
from .order import Order
from .plane_coder import base_of, sixteenths
from .prediction import Symbols, fold, unfold

_LONGEST_RUN = 14  # of zeros, when k is 0


class RicePredictor:
    """Takes pixels through their planes. `near` is planes x neighbours x pixels."""

    def __init__(self, near: Lanes, model: Model) -> None:
        self.base = base_of(near, model.layout.wraps)
        self._weights = model.weights
        self._spread = sixteenths(near[:, :4] - self.base[:, None])
        self.missed = np.zeros_like(self.base)  # what each guess was off by, in sixteenths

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
