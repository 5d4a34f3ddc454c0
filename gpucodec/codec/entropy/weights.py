"""The linear predictor's weights: their defaults, and the encoder's least-squares fit."""

import dataclasses
import enum
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...backends import constants
from ...backends.protocol import EncoderKernels, Group, Rects, Sums
from ...backends.structs import Layout, Model
from ..slrme import solve_lines

STEEPEST_SLOPE = 511
# Reweighted least squares converges slowly, so the first round is over-relaxed, and more so if a
# second round will correct the overshoot. Further rounds gain under 0.4%.
_SINGLE_ROUND_STEP = 1.25
_FIRST_ROUND_STEP = 1.5
_MIN_GAIN_FOR_SECOND_ROUND = (
    0.4  # on noisy planes, a second round after a smaller gain saves under 1%
)
_RIDGE = 2000.0  # regularisation towards the default weights; a typical sample weighs about 1000
_MIN_CLASS_SAMPLES = 48
_MIN_CLASS_PIXELS = 500  # with fewer pixels, a class's weights cost more bytes than they save
_GUIDE_PIXELS = 1 << 18


@functools.lru_cache(256)
def default_weights(layout: Layout, guided: bool) -> NDArray[np.int8]:
    weights = np.zeros((4, constants.MAX_FEATURES, constants.CLASSES), np.int8)
    if not layout.planes:
        near = 6 if guided else 4
        weights[0, :3] = [[36], [-16], [12]]
        weights[1:, :3] = [[-8], [-24], [8]]
        for channel, earlier, eighths in ((2, 0, 8), (3, 0, 5), (3, 1, 3)):
            first = near - 1 + earlier * (near + 1)
            weights[channel, first : first + 4] = eighths * np.array([[8], [1], [3], [-1]])
    elif layout.rice and not layout.wraps:
        weights[:, :4] = [[20], [20], [-4], [12]]
        weights[1, 4] = 48
        weights[2, 4:6] = [[32], [24]]
    elif not layout.wraps:  # colours follow the first plane; a fourth is mostly alpha
        weights[1:3, 10] = 48
    weights.flags.writeable = False
    return weights


@functools.lru_cache(256)
def default_model(layout: Layout, guided: bool) -> Model:
    flat = np.zeros((3, constants.GUIDED_EXPONENTS), np.int16)
    return Model(default_weights(layout, guided), flat, flat, 0, layout)


class Rounds(enum.Enum):
    """The number of rounds of reweighted least squares to run."""

    ONE = enum.auto()
    TWO = enum.auto()
    ADAPTIVE = enum.auto()  # a second round only if the first reduced the error enough


def fit_models(backend: EncoderKernels, group: Group, runs: Rects, rounds: Rounds) -> list[Model]:
    """Fits the prediction weights to sampled runs of pixels, and returns the candidate models.

    An optional second round can make the model worse, so in that case both results are returned.
    """
    pixels, layout, guide, _ = group
    count = pixels.shape[0] * pixels.shape[1]
    guided = guide is not None
    model = default_model(layout, guided)
    if count < 4 * _MIN_CLASS_PIXELS:
        return [model]
    if guided:
        row_step = max(1, min(count // _GUIDE_PIXELS, pixels.shape[0] // 128, 256))
        model = _with_slrme_lines(model, backend.slrme_sums(pixels, guide, 0, row_step))
    moments_under = backend.sample(group, model, runs)
    fewest = max(_MIN_CLASS_SAMPLES, _MIN_CLASS_PIXELS * int(runs[:, 2].sum()) // count)
    moments = moments_under(model)
    solution = _solve(moments, layout, guided, fewest)
    models = [] if rounds is Rounds.TWO else [_step_towards(model, solution, _SINGLE_ROUND_STEP)]
    gained_enough = (
        rounds is Rounds.ADAPTIVE
        and _error_reduction(moments, model, solution) >= _MIN_GAIN_FOR_SECOND_ROUND
    )
    if rounds is Rounds.TWO or gained_enough:
        model = _step_towards(model, solution, _FIRST_ROUND_STEP)
        models.append(_step_towards(model, _solve(moments_under(model), layout, guided, fewest), 1))
    return models


def _step_towards(model: Model, solution: NDArray[np.float64], stride: float) -> Model:
    """Returns the model with its weights moved `stride` times the way to the solution."""
    weights = np.rint(model.weights + stride * (solution - model.weights))
    clipped = np.minimum(np.maximum(weights, -128), 127)  # `clip` takes longer
    return dataclasses.replace(model, weights=clipped.astype(np.int8))


def _error_reduction(moments: Sums, model: Model, solution: NDArray[np.float64]) -> float:
    """Returns the fraction of the weighted squared error that the solution removes.

    The fraction is averaged over the planes, because each plane's bit cost depends on its own
    error.
    """
    planes = model.layout.planes
    count = max(model.layout.features(False)) + 1
    # An error is 64 times the target, minus the weighted features.
    factors = np.full((planes, constants.CLASSES, 2, count), -64.0)
    factors[:, :, 0, 1:] = model.weights[:planes, : count - 1].swapaxes(1, 2)
    factors[:, :, 1, 1:] = solution[:planes, : count - 1].swapaxes(1, 2)
    products = moments[:planes].astype(np.float64).take(_pair_index(count), 2)
    before, after = (factors @ products * factors).sum((1, 3)).T + 1
    return 1 - float((after / before).sum()) / planes


def _with_slrme_lines(model: Model, sums: Sums) -> Model:
    """Returns the model with SLRME's lines for the exponents that hold the most pixels."""
    count = constants.GUIDED_EXPONENTS
    first = int(np.convolve(sums[:, 0], np.ones(count, np.int64), "valid").argmax())
    slopes, offsets = solve_lines(sums, 32, (0, STEEPEST_SLOPE))
    stretch = slice(first, first + count), list(constants.CODING_ORDER[1:])
    # An offset may wrap: the kernels' 16-bit sum wraps back.
    fixed_offsets = np.rint(32 * offsets[stretch].T).astype(np.int64).astype(np.int16)
    return Model(
        model.weights, slopes[stretch].T.astype(np.int16), fixed_offsets, first, model.layout
    )


@functools.cache
def _pair_index(columns: int) -> NDArray[np.intp]:
    """Returns the indices that expand a packed lower triangle into a symmetric matrix."""
    index = np.arange(columns)
    row = np.maximum.outer(index, index)
    pairs: NDArray[np.intp] = row * (row + 1) // 2 + np.minimum.outer(index, index)
    return pairs


@functools.cache
def _ridge(count: int) -> NDArray[np.float64]:
    return _RIDGE * np.eye(count)


def _solve(moments: Sums, layout: Layout, guided: bool, fewest: int) -> NDArray[np.float64]:
    """Solves for the weights of each channel and class that has at least `fewest` samples."""
    weights = default_weights(layout, guided).astype(np.float64)
    counts = layout.features(guided)
    if layout.rice:  # Rice planes have one class and few features, so one call solves them all
        if moments[0, 0, -1] >= fewest:
            defaults = weights[: len(counts), : max(counts), :1]
            defaults[:] = _least_squares(moments[: len(counts), 0], defaults)
        return weights
    for channel, count in enumerate(counts):
        classes = (moments[channel, :, -1] >= fewest).nonzero()[0]
        solved = _least_squares(moments[channel, classes], weights[channel, :count, :1])
        weights[channel][:count, classes] = solved[..., 0].T
    return weights


def _least_squares(moments: Sums, defaults: NDArray[np.float64]) -> NDArray[np.float64]:
    """Returns a column of weights for each row of moments, regularised towards the defaults."""
    count = defaults.shape[-2]
    products = moments.take(_pair_index(count + 1), 1)
    wanted = 64 * products[:, 1:, :1] + _RIDGE * defaults
    solved: NDArray[Any] = np.linalg.solve(products[:, 1:, 1:] + _ridge(count), wanted)
    return solved
