"""Fits a group's model to a sample of the picture, and writes and parses the MODL chunk."""

import dataclasses
import functools
import math
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...backends import constants
from ...backends.constants import LANES
from ...backends.protocol import EncoderKernels, Entries, Group
from ...backends.structs import Layout, Model
from ...container.chunks import Cursor, deflate
from ...errors import damaged
from . import cells, frequencies, weights
from .frequencies import RootWeights
from .weights import Rounds

_WINDOW_SIDE = 64
_MASK_WINDOWS = 16
_NEARLY_EMPTY_MASK = 1 / 128
_MIN_GAIN_OF_COPIES = 0.007
# The fraction of pixels that are not copies; flat windows are quick to count.
_NEARLY_EMPTY = 1 / 16
# A small picture gains less from a large sample, so the sample shrinks with the picture's side,
# down to a minimum fraction. A smooth plane's coded size depends far more on its sample than a
# noisy plane's does.
_FULL_SAMPLE_SIDE = {"noisy": 256, "smooth": 160}
_MIN_SAMPLE_SCALE = 0.5
_MIN_RICE_RUNS = 48  # with fewer runs, one atypical run can cost several per cent
_LARGE_PICTURE_PIXELS = (
    1 << 20
)  # pixels; above this size, fitting time is negligible compared with coding time
# Counting Rice codes only estimates the size, so it is skipped where it would add over a tenth to
# the encoding time.
_MAX_UNCOUNTED_PIXELS = 350**2  # pixels
_TILE_OVERHEAD_BYTES = 32  # a tile's size field plus the average size of its rANS states
_NO_ROOT_WEIGHTS = np.zeros((constants.CONTEXTS, constants.TOKENS), np.uint8)
_LINES_SHAPE = (2, 3, constants.GUIDED_EXPONENTS)
_MAX_MODEL_BYTES = 1 << 13  # the size limit of one group's model


@dataclasses.dataclass
class Fit:
    """A fitted model, its rANS tables, and the estimated coded size."""

    model: Model
    entries: Entries
    packed: bytes
    expected: int  # the estimated size of the tiles, in bytes
    cost: int  # `expected` plus the overhead of the model and the tile headers
    last_size: int | None = None  # of the tiles, when this model last coded a frame

    def download_bytes(self, tiles: int) -> int:
        """Returns a generous estimate of the coded size, so that one GPU download suffices."""
        if self.last_size is None:
            return self.expected * 3 // 2 + 4096 * tiles
        return self.last_size + self.last_size // 10 + 256 * tiles


class Sampling(NamedTuple):
    """The settings that control how large a sample a model is fitted to."""

    # The fraction of pixels that are not copies; the sample grows as this falls.
    new_share: float = 1
    # Scales the minimum sample size, which dominates a small picture's encoding time.
    least_share: float = 1
    is_noisy: bool = False  # if set, a second fitting round runs only if the first gained enough
    is_thinned: bool = False  # takes two thirds of the runs and a quarter of the windows
    is_mask: bool = False  # keeps the default weights, since new labels cannot be predicted
    # The repeats may be chance. The fit then drops the copies, unless they save enough to justify
    # a coder that takes nearly twice as long.
    may_drop_copies: bool = False


def fit(backend: EncoderKernels, group: Group, sampling: Sampling) -> Fit:
    """Fits prediction weights and rANS tables to a sample of the group's pixels."""
    height, width, _ = group.pixels.shape
    layout = group.layout
    pixels = width * height
    if sampling.is_mask:
        windows = _MASK_WINDOWS * (4 if sampling.new_share < _NEARLY_EMPTY_MASK else 1)
        return _fit_tables(backend, group, weights.default_model(layout, False), windows)
    more = 1 / max(sampling.new_share, 0.5)
    full_side = _FULL_SAMPLE_SIDE["noisy" if sampling.is_noisy else "smooth"]
    least_share = sampling.least_share * min(max(pixels**0.5 / full_side, _MIN_SAMPLE_SCALE), 1)
    runs = int(more * min(max(pixels >> 12, 768 * least_share), 4096))
    windows = min(max(pixels >> 16, int(48 * least_share)), 512)
    if sampling.is_thinned:
        runs = runs * 2 // 3
        windows //= 4
    # A smooth plane can gain 10% in the second round after almost nothing in the first.
    rounds = (
        Rounds.ADAPTIVE if sampling.is_noisy and pixels <= _LARGE_PICTURE_PIXELS else Rounds.TWO
    )
    if layout.rice:  # the Rice coder has few weights, and has tables only for copies
        rounds = Rounds.ONE
        runs = max(runs // 4, _MIN_RICE_RUNS)
        windows = -(-windows // (3 if layout.copies else 8))
    # A small sample would miss the few pixels that are coded.
    if sampling.new_share < _NEARLY_EMPTY:
        windows *= 4
    sample = cells.spread(width, height, LANES, 1, runs)
    fitted = weights.fit_models(backend, group, sample, rounds)
    fits = (_fit_tables(backend, group, model, windows) for model in fitted)
    best = min(fits, key=lambda each: each.cost)
    if not sampling.may_drop_copies:
        return best
    plain = layout._replace(copies=False)
    model = dataclasses.replace(best.model, layout=plain)
    without = _fit_tables(backend, group._replace(layout=plain), model, windows)
    return best if best.cost < without.cost * (1 - _MIN_GAIN_OF_COPIES) else without


def _fit_tables(backend: EncoderKernels, group: Group, model: Model, windows: int) -> Fit:
    """Counts the model's tokens in `windows` sample windows, and chooses its rANS tables."""
    height, width, _ = group.pixels.shape
    layout = group.layout
    pixels = width * height
    raw = layout.pixel_bytes * pixels
    if layout.rice and not (layout.copies or layout.wraps) and pixels <= _MAX_UNCOUNTED_PIXELS:
        root_weights = _NO_ROOT_WEIGHTS
        expected = raw
    else:
        sample = cells.spread(width, height, _WINDOW_SIDE, _WINDOW_SIDE, windows)
        counts = backend.count_tokens(group, model, sample)
        sampled = int(cells.areas(sample).sum())
        root_weights, expected = frequencies.choose_root_weights(counts, layout, pixels, sampled)
    if layout.wraps and not layout.copies and expected >= raw:
        layout = layout._replace(is_noise=True)
        root_weights = _NO_ROOT_WEIGHTS
        expected = raw
        model = weights.default_model(layout, False)
    packed = _pack(model, root_weights, group.guide is not None)
    tiles = cells.count(width, height, constants.MAX_TILE_SIDE, constants.MAX_TILE_SIDE)
    overhead = np.count_nonzero(np.frombuffer(packed, np.uint8)) + _TILE_OVERHEAD_BYTES * tiles
    return Fit(
        model,
        frequencies.entries_of(root_weights, layout),
        packed,
        expected,
        expected + int(overhead),
    )


def to_chunk(fits: Sequence[Fit]) -> bytes:
    return deflate(b"".join(each.packed for each in fits), zlib.Z_RLE)


@functools.lru_cache(4)  # a stream's frames share their models
def from_chunk(
    chunk: bytes | None, layouts: tuple[Layout, ...], guided: bool
) -> list[tuple[Model, Entries]]:
    """Returns each group's model and rANS tables from a MODL chunk, or else the defaults."""
    limit = _MAX_MODEL_BYTES * len(layouts)
    data = bytes(limit) if chunk is None else Cursor(chunk, "MODL chunk").inflate_rest(limit)
    cursor = Cursor(data, "MODL chunk")
    unpacked = [_unpack(cursor, layout, guided) for layout in layouts]
    if cursor and chunk is not None:
        raise damaged("its MODL chunk is malformed")
    return unpacked


@functools.lru_cache(64)
def _used_weights(layout: Layout, guided: bool) -> NDArray[np.bool_]:
    """Returns a mask of the prediction weights that a layout uses."""
    used = np.zeros((4, constants.MAX_FEATURES, constants.CLASSES), bool)
    for channel, count in enumerate(layout.features(guided)):
        used[channel, :count, : 1 if layout.rice else constants.CLASSES] = True
    return used


def _pack(model: Model, root_weights: RootWeights, guided: bool) -> bytes:
    """Serialises one group's model for the MODL chunk."""
    layout = model.layout
    changes = (model.weights - weights.default_weights(layout, guided))[
        _used_weights(layout, guided)
    ]
    steps = root_weights.copy()
    steps[:, 1:] -= root_weights[:, :-1]
    parts = [changes.tobytes(), steps[frequencies.used_tokens(layout)].tobytes()]
    if guided:
        lines = np.stack([model.slopes, model.offsets]).astype("<i2")
        parts += [bytes([model.first_exponent]), lines.tobytes()]
    return b"".join(parts)


def _unpack(cursor: Cursor, layout: Layout, guided: bool) -> tuple[Model, Entries]:
    """Parses one group's model from the MODL chunk."""

    def take(dtype: str, *shape: int) -> NDArray[Any]:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        return np.frombuffer(cursor.take(size), dtype).reshape(shape)

    fitted = weights.default_weights(layout, guided).copy()
    changed = _used_weights(layout, guided)
    fitted[changed] += take("i1", int(np.count_nonzero(changed)))
    used = frequencies.used_tokens(layout)
    steps = np.zeros(used.shape, np.uint8)
    steps[used] = take("u1", int(np.count_nonzero(used)))
    root_weights = np.cumsum(steps, axis=1, dtype=np.uint8) * used
    first_exponent = 0
    lines = np.zeros(_LINES_SHAPE, np.int16)
    if guided:
        first_exponent = cursor.take(1)[0]
        lines = take("<i2", *_LINES_SHAPE).astype(np.int16)
    if lines[0].min() < 0 or lines[0].max() > weights.STEEPEST_SLOPE:
        raise damaged("its MODL chunk is malformed")
    model = Model(fitted, lines[0], lines[1], first_exponent, layout)
    return model, frequencies.entries_of(root_weights, layout)
