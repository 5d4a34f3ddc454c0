"""Codes RGBE pixels. The tracks (values kept per pixel) are log brightness and each 2 M + 1."""

import numpy as np

from .. import constants
from ..protocol import Bytes
from ..structs import Model
from .prediction import (
    EAST,
    SOUTH,
    Guide,
    Lanes,
    Predictor,
    Symbols,
    W,
    clamp,
    fold,
    height_of,
    height_step,
    log2_q8,
    multiply_rounded,
    rank,
    total_size,
    unfold,
    weighted_sum,
)
from .scan_order import Order


def channels_of(pixels: Bytes) -> Lanes:
    """Returns RGBE's or the preview's channels in coding order, along the first axis."""
    channels: Lanes = np.moveaxis(pixels, -1, 0)[list(constants.CODING_ORDER[-pixels.shape[-1] :])]
    return channels.astype(np.int16)


def tracks_of(pixels: Bytes) -> Lanes:
    channels = channels_of(pixels)
    return np.stack([height_of(channels[0], channels[1:]), *(2 * channels[1:] + 1)])


def _channels_in(tracks: Lanes) -> Lanes:
    return np.vstack([tracks[:1] >> 7, tracks[1:] >> 1])


def pixels_of(tracks: Lanes) -> Bytes:
    pixels: Bytes = _channels_in(tracks)[np.argsort(constants.CODING_ORDER)].T.astype(np.uint8)
    return pixels


class RgbeCoder:
    """Codes or decodes the exponent and the mantissas of pixels."""

    def __init__(
        self, order: Order, guide: Bytes | None, model: Model, symbols: Symbols, known: Lanes | None
    ) -> None:
        self.order = order
        self.model = model
        self.symbols = symbols
        self.known = None if known is None else _channels_in(known)
        self.tracks, self.errors = np.zeros((2, 4, len(order) + 1), np.int16)
        self.heights = self.tracks[0]
        self.mantissas = self.tracks[1:]
        self.guide = None
        if guide is not None:
            centre = channels_of(guide[order.y, order.x])
            south = guide[np.minimum(order.y + 1, len(guide) - 1), order.x, 1]
            self.guide = Guide(
                centre, np.vstack([np.append(centre[0], np.int16(0))[order.neighbours], south])
            )

    def code(self, pixels: Lanes) -> None:
        near = self.order.neighbours[: 6 if self.guide else 4, pixels]
        guide = self.guide and Guide(self.guide.pixel[:, pixels], self.guide.green[:, pixels])
        predictor = Predictor(self.model, self.heights[near], self.mantissas[:, near], guide)
        west = predictor.heights[W]

        features = predictor.exponent_features()
        climb = weighted_sum(features.values, features.weight_class, self.model.weights[0])
        climb = clamp(climb, -8191, 8191)
        expected = _expected_error(self.errors[0, near[:4]] >> 3)
        exponent = self._code_exponent(pixels, west, climb, expected + (features.activity >> 6))
        predictor.reveal_exponent(exponent)
        self._code_mantissas(pixels, predictor, near[:4])

        height = self.heights[pixels] = height_of(exponent, self.mantissas[:, pixels] >> 1)
        error = np.minimum(abs((height_step(height, west) >> 1) - climb), 8191)
        self.errors[0, pixels] = error + expected >> 1

    def _code_byte(
        self, pixels: Lanes, channel: int, context: Lanes, base: Lanes, upward: Lanes
    ) -> Lanes:
        known = None if self.known is None else fold(self.known[channel, pixels], base, upward, 8)
        return unfold(self.symbols.code(pixels, context, known), base, upward) & 255

    def _code_exponent(self, pixels: Lanes, west: Lanes, climb: Lanes, doubt: Lanes) -> Lanes:
        """Codes the exponents. `climb` (prediction) and `doubt` (error) are in 1/1024 stops."""
        target = ((west & 127) << 3) + 4 + climb
        fraction = target & 1023
        odds = log2_q8(np.minimum(fraction, 1023 - fraction) + 4) - log2_q8(doubt + 4)
        safety = clamp(multiply_rounded(odds, 192) + 3, 0, 7)
        band = (doubt > 2) + rank(doubt, 48, 160, 400)
        return self._code_byte(
            pixels, 0, 8 * band + safety, (west >> 7) + (target >> 10), fraction > 511
        )

    def _code_mantissas(self, pixels: Lanes, predictor: Predictor, near: Lanes) -> None:
        """Codes the mantissas. Predictions are in 32nds of a mantissa step, errors in 128ths."""
        damping = 8 - clamp(predictor.shift[:4], 3, 7)
        surprise = np.zeros_like(damping[0])
        for c in range(3):
            values, weight_class, activity = predictor.mantissa_features(c)
            change = weighted_sum(values, weight_class, self.model.weights[1 + c])
            guess = clamp((predictor.local_mean[c] >> 1) + change, 16, 8176)
            expected = _expected_error(self.errors[1 + c, near] >> damping)
            doubt = expected + 16 + (activity >> 5)
            if self.guide and c == 0:
                doubt += total_size(values[8:][[W, EAST, SOUTH]]) >> 4
            order = log2_q8(doubt)
            context = clamp((order - 1024 + surprise) * 3 >> 8, 0, constants.MANTISSA_CONTEXTS - 1)
            context += constants.EXPONENT_CONTEXTS + c * constants.MANTISSA_CONTEXTS

            value = self._code_byte(pixels, 1 + c, context, guess >> 5, guess & 31 > 16)
            predictor.reveal_mantissa(c, value)
            self.mantissas[c, pixels] = 2 * value + 1
            error = np.minimum(abs((value << 5) + 16 - guess), 2047) << 2
            self.errors[1 + c, pixels] = error + expected >> 1
            surprise += log2_q8(doubt + multiply_rounded(error - doubt, 6144)) - order


def _expected_error(near: Lanes) -> Lanes:
    w, n, nw, ne = near
    expected: Lanes = np.minimum(3 * w + 2 * (n + ne) + nw, 8191)
    return expected
