"""Computes the weighted moments from which the predictor's weights are fitted by least squares."""

from collections.abc import Callable

import numpy as np

from .. import constants
from ..protocol import Group, Rects, Sums
from ..structs import Model
from .plane_coder import PlanePredictor, RicePredictor, sixteenths
from .prediction import (
    CopyCandidates,
    Features,
    Guide,
    Lanes,
    Predictor,
    clamp,
    height_step,
    log2_q8,
    multiply_rounded,
    saturate,
    weighted_sum,
)
from .rgbe_coder import channels_of
from .tiles import tracks_of

# The neighbours in their usual order, and then the pixel itself.
_DX = np.array([-1, 0, -1, 1, -2, 0, 1, 0, 0])[:, None]
_DY = np.array([0, -1, -1, -1, 0, -2, 0, 1, 0])[:, None]


def sample(sampled: Group, model: Model, runs: Rects) -> Callable[[Model], Sums]:
    pixels = sampled.pixels
    guide = sampled.table
    run, lane = np.nonzero(np.arange(constants.LANES) < runs[:, 2:3])
    x = np.clip(runs[run, 0] + lane + _DX, 0, pixels.shape[1] - 1)
    y = np.clip(runs[run, 1] + _DY, 0, pixels.shape[0] - 1)
    tracks = tracks_of(pixels[y, x], guide, model.layout)
    if model.layout.copies:
        is_new = CopyCandidates(tracks).symbol_of(tracks[:, -1]) == constants.NEW_PIXEL
        tracks = tracks[..., is_new]
        x = x[:, is_new]
        y = y[:, is_new]
    if model.layout.rice:
        channels = _rice_features(tracks, model)
    elif model.layout.planes:
        channels = _plane_features(tracks, model)
    else:
        channels = _rgbe_features(
            tracks, None if guide is None else channels_of(guide[y, x]), model
        )

    def moments_under(model: Model) -> Sums:
        moments = np.zeros(constants.MOMENTS_SHAPE, np.int64)
        for channel, (target, features) in enumerate(channels):
            weighed = _weigh(target, features, model.weights[channel]).astype(np.int64)
            lower = np.tril_indices(len(weighed))
            for group in range(constants.CLASSES):
                members = weighed[:, features.weight_class == group]
                moments[channel, group, : len(lower[0])] = (members @ members.T)[lower]
                moments[channel, group, -1] = members.shape[1]
        return moments

    return moments_under


def _plane_features(tracks: Lanes, model: Model) -> list[tuple[Lanes, Features]]:
    predictor = PlanePredictor(tracks[:, :6], model.layout.wraps)
    for plane, keys in enumerate(tracks[:, -1]):
        predictor.reveal(plane, keys)
    return [(target, predictor.features(plane)) for plane, target in enumerate(predictor.revealed)]


def _rice_features(tracks: Lanes, model: Model) -> list[tuple[Lanes, Features]]:
    """Returns each plane's prediction target and features for the Rice coder.

    The residuals of earlier planes are computed with the current weights.
    """
    predictor = RicePredictor(tracks, model)
    channels = []
    for plane, keys in enumerate(tracks[:, -1]):
        channels.append((sixteenths(keys - predictor.base[plane]), predictor.features(plane)))
        predictor.missed[plane] = sixteenths(keys - predictor.guess(plane))
    return channels


def _rgbe_features(tracks: Lanes, sdr: Lanes | None, model: Model) -> list[tuple[Lanes, Features]]:
    heights = tracks[0]
    mantissas = tracks[1:]
    near, guide = (4, None) if sdr is None else (6, Guide(sdr[:, -1], sdr[0, :-1]))
    predictor = Predictor(model, heights[:near], mantissas[:, :near], guide)
    channels = [(height_step(heights[-1], heights[0]), predictor.exponent_features())]
    predictor.reveal_exponent(heights[-1] >> 7)
    for c in range(3):
        predictor.reveal_mantissa(c, mantissas[c, -1] >> 1)
        channels.append((predictor.spread[c, 0], predictor.mantissa_features(c)))
    return channels


def _weigh(target: Lanes, features: Features, weights: Lanes) -> Lanes:
    """Returns the target and the features, scaled by 1 / sqrt(error * size)."""
    values = features.values
    miss = (target >> 1) - weighted_sum(values, features.weight_class, weights)
    error = abs(clamp(miss, -8191, 8191)) * 2 + 64
    shares = multiply_rounded(abs(np.maximum(values, -32767)), 32767 // len(values))
    quarters = (log2_q8(error) + log2_q8(saturate(shares.sum(0) + 128)) >> 7) - 24
    gain = (128 - 18 * (quarters & 3)) << 7 >> (quarters >> 2)
    return clamp(multiply_rounded(np.vstack([target, values]), gain), -2047, 2047)
