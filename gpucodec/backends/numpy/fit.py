"""Sums for the fit of the wavefront coder's weights."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .. import tables
from ..protocol import Rects, Sums
from ..tables import Model
from .features import Features, Guide, Predictor, height_of, height_step, weighted_sum
from .lanes import Lanes, clamp, log2_q8, multiply_rounded, saturate

# The neighbours in their usual order, and then the pixel itself.
_DX = np.array([-1, 0, -1, 1, -2, 0, 1, 0, 0])[:, None]
_DY = np.array([0, -1, -1, -1, 0, -2, 0, 1, 0])[:, None]


def sample(
    rgbe: NDArray[np.uint8], guide: NDArray[np.uint8] | None, model: Model, runs: Rects
) -> Callable[[Model], Sums]:
    run, lane = np.nonzero(np.arange(tables.LANES) < runs[:, 2:3])
    x = np.clip(runs[run, 0] + lane + _DX, 0, rgbe.shape[1] - 1)
    y = np.clip(runs[run, 1] + _DY, 0, rgbe.shape[0] - 1)
    pixels = np.moveaxis(rgbe[y, x], -1, 0)[list(tables.CODING_ORDER)].astype(np.int16)
    heights = height_of(pixels[0], pixels[1:])
    near, seen = 4, None
    if guide is not None:
        sdr = np.moveaxis(guide[y, x], -1, 0)[list(tables.CODING_ORDER[1:])].astype(np.int16)
        near, seen = 6, Guide(sdr[:, -1], sdr[0, :-1])

    predictor = Predictor(model, heights[:near], 2 * pixels[1:, :near] + 1, seen)
    channels = [(height_step(heights[-1], heights[0]), predictor.exponent_features())]
    predictor.reveal_exponent(pixels[0, -1])
    for c in range(3):
        predictor.reveal_mantissa(c, pixels[1 + c, -1])
        channels.append((predictor.spread[c, 0], predictor.mantissa_features(c)))

    def moments_under(model: Model) -> Sums:
        moments = np.zeros(tables.MOMENTS_SHAPE, np.int64)
        for channel, (target, features) in enumerate(channels):
            weighed = _weigh(target, features, model.weights[channel]).astype(np.int64)
            lower = np.tril_indices(len(weighed))
            for group in range(tables.CLASSES):
                members = weighed[:, features.group == group]
                moments[channel, group, : len(lower[0])] = (members @ members.T)[lower]
                moments[channel, group, -1] = members.shape[1]
        return moments

    return moments_under


def _weigh(target: Lanes, features: Features, weights: Lanes) -> Lanes:
    """The target and the features, scaled by 1 / sqrt(error * size)."""
    values = features.values
    miss = (target >> 1) - weighted_sum(values, features.group, weights)
    error = abs(clamp(miss, -8191, 8191)) * 2 + 64
    shares = multiply_rounded(abs(np.maximum(values, -32767)), 32767 // len(values))
    quarters = (log2_q8(error) + log2_q8(saturate(shares.sum(0) + 128)) >> 7) - 24
    gain = (128 - 18 * (quarters & 3)) << 7 >> (quarters >> 2)
    return clamp(multiply_rounded(np.vstack([target, values]), gain), -2047, 2047)
