"""What the encoder learns from a sample of a picture, and the MODL chunk that stores it."""

import functools
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends import tables
from ..backends.protocol import Array, Backend, Entries
from ..backends.tables import LANES, Layout, Model
from ..errors import damaged
from ..formats.chunks import Cursor, deflate
from . import cells, frequencies, weights
from .frequencies import Levels

_WINDOW_SIDE = 64
_NEARLY_EMPTY = 1 / 16  # the share of new pixels; flat windows are quickly counted
_LINES_SHAPE = (2, 3, tables.GUIDED_EXPONENTS)
_MOST_BYTES = 1 << 13  # of one group's model


class Group(NamedTuple):
    """What one walk over the tiles codes."""

    pixels: Array
    guide: Array | None
    layout: Layout

    @property
    def is_guided(self) -> bool:
        return self.guide is not None and not self.layout.planes


class Fit(NamedTuple):
    model: Model
    entries: Entries
    packed: bytes
    expected: int  # the bytes of the tiles, roughly


def fit(backend: Backend, group: Group, new_share: float = 1, effort: float = 1) -> Fit:
    """Copies teach nothing, so the sample grows as the share of new pixels falls.

    `effort` scales the smallest sample, which is most of a small picture's time.
    """
    height, width, _ = group.pixels.shape
    pixels, more = width * height, 1 / max(new_share, 0.5)
    runs = cells.spread(
        width, height, LANES, 1, int(more * min(max(pixels >> 12, 768 * effort), 4096))
    )
    model = weights.fit_model(backend, *group, runs)
    wanted = min(max(pixels >> 16, int(48 * effort)), 512)
    if new_share < _NEARLY_EMPTY:  # a small sample would miss the little there is
        wanted *= 4
    sample = cells.spread(width, height, _WINDOW_SIDE, _WINDOW_SIDE, wanted)
    counts = backend.count_tokens(group.pixels, group.guide, model, sample)
    sampled = int(cells.areas(sample).sum())
    levels, expected = frequencies.choose_levels(counts, group.layout, pixels, sampled)
    entries = frequencies.entries_of(levels, group.layout)
    return Fit(model, entries, _pack(model, levels, group.is_guided), expected)


def to_chunk(fits: Sequence[Fit]) -> bytes:
    return deflate(b"".join(each.packed for each in fits), zlib.Z_RLE)


@functools.lru_cache(4)  # a stream's frames share their models
def from_chunk(
    chunk: bytes | None, layouts: tuple[Layout, ...], guided: bool
) -> list[tuple[Model, Entries]]:
    """With no chunk, the defaults."""
    limit = _MOST_BYTES * len(layouts)
    data = bytes(limit) if chunk is None else Cursor(chunk, "MODL chunk").inflate_rest(limit)
    cursor = Cursor(data, "MODL chunk")
    found = [_unpack(cursor, layout, guided) for layout in layouts]
    if cursor and chunk is not None:
        raise damaged("its MODL chunk is malformed")
    return found


def _used_weights(layout: Layout, guided: bool) -> NDArray[np.bool_]:
    return np.arange(tables.MAX_FEATURES) < np.array([*layout.features(guided), 0, 0, 0])[:4, None]


def _pack(model: Model, levels: Levels, guided: bool) -> bytes:
    layout = model.layout
    changes = (model.weights - weights.default_weights(layout, guided))[
        _used_weights(layout, guided)
    ]
    steps = np.diff(levels, axis=1, prepend=np.uint8(0))[frequencies.used_tokens(layout)]
    parts = [changes.tobytes(), steps.tobytes()]
    if guided:
        lines = np.stack([model.slopes, model.offsets]).astype("<i2")
        parts += [bytes([model.first_exponent]), lines.tobytes()]
    return b"".join(parts)


def _unpack(cursor: Cursor, layout: Layout, guided: bool) -> tuple[Model, Entries]:
    def take(dtype: str, *shape: int) -> NDArray[Any]:
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        return np.frombuffer(cursor.take(size), dtype).reshape(shape)

    fitted = weights.default_weights(layout, guided).copy()
    fitted[_used_weights(layout, guided)] += take(
        "i1", sum(layout.features(guided)), tables.CLASSES
    )
    used = frequencies.used_tokens(layout)
    steps = np.zeros(used.shape, np.uint8)
    steps[used] = take("u1", int(used.sum()))
    levels = np.cumsum(steps, axis=1, dtype=np.uint8) * used
    first_exponent, lines = 0, np.zeros(_LINES_SHAPE, np.int16)
    if guided:
        first_exponent, lines = cursor.take(1)[0], take("<i2", *_LINES_SHAPE).astype(np.int16)
    if lines[0].min() < 0 or lines[0].max() > weights.STEEPEST_SLOPE:
        raise damaged("its MODL chunk is malformed")
    model = Model(fitted, lines[0], lines[1], first_exponent, layout)
    return model, frequencies.entries_of(levels, layout)
