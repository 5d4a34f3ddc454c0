"""The `compact` and `fast` profiles: one coder, with and without the preview as its guide."""

import struct
import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends import tables
from ..backends.protocol import Array, Backend, Entries, Rects, Sums
from ..backends.tables import LANES, MAX_TILE_SIDE, Model
from ..errors import damaged
from ..formats import container
from ..formats.container import Chunks, Container, Cursor
from . import frequencies, weights
from .frequencies import Levels

_TILE_SHAPE = struct.Struct("<HH")
_WINDOW_SIDE = 64
_LEVELS_SHAPE = (tables.CONTEXTS, tables.TOKENS)
_LINES_SHAPE = (2, 3, tables.GUIDED_EXPONENTS)


class Plan(NamedTuple):
    """What the encoder learns from a sample of the picture."""

    model: Model
    entries: Entries
    stored: bytes


def plan(backend: Backend, rgbe: Array, guide: Array | None) -> Plan:
    height, width, _ = rgbe.shape
    pixels = width * height
    runs = _spread_cells(width, height, LANES, 1, min(max(pixels >> 12, 768), 4096))
    model = weights.fit_model(backend, rgbe, guide, runs)

    side = _WINDOW_SIDE
    windows = _spread_cells(width, height, side, side, min(max(pixels >> 16, 48), 512))
    counts = backend.count_tokens(rgbe, guide, model, windows)
    levels = frequencies.choose_levels(counts, pixels)
    return Plan(
        model, frequencies.entries_of(levels), _pack_model(model, levels, guide is not None)
    )


def encode(backend: Backend, rgbe: Array, guide: Array | None, planned: Plan) -> Chunks:
    height, width, _ = rgbe.shape
    # Equal tiles keep threads equally busy, and whole groups of rows keep all lanes busy.
    shape = _even_share(width), min(-(-_even_share(height) // LANES) * LANES, height)
    tiles = _grid(width, height, *shape)
    coded = backend.encode_tiles(rgbe, guide, planned.model, planned.entries, tiles)
    sizes = np.array([len(tile) for tile in coded], "<u4")
    chunks: Chunks = {}
    if _is_coded(sizes, tiles).any():
        chunks[b"MODL"] = [planned.stored]
    chunks[b"TILE"] = [_TILE_SHAPE.pack(*shape), sizes.tobytes(), *coded]
    return chunks


def decode(
    backend: Backend, file: Container, width: int, height: int, guide: Array | None
) -> Array:
    tiles, spans, coded = _read_tiles(file.chunk(b"TILE"), width, height)
    guided = guide is not None
    if _is_coded(spans[:, 1], tiles).any():
        model, levels = _read_model(file.chunk(b"MODL"), guided)
    else:
        model, levels = weights.default_model(guided), np.zeros(_LEVELS_SHAPE, np.uint8)
    rgbe = backend.xp.empty((height, width, 4), np.uint8)
    entries = frequencies.entries_of(levels)
    if not backend.decode_tiles(rgbe, guide, model, entries, tiles, coded, spans):
        raise damaged("one of its tiles does not decode")
    return rgbe


def _even_share(side: int) -> int:
    return -(-side // -(-side // MAX_TILE_SIDE))


def _is_coded(sizes: NDArray[np.integer], tiles: Rects) -> NDArray[np.bool_]:
    """Whether each tile is neither constant nor raw."""
    coded: NDArray[np.bool_] = (sizes != 4) & (sizes != 4 * tiles[:, 2] * tiles[:, 3])
    return coded


def _cells(width: int, height: int, cell_width: int, cell_height: int, numbers: Sums) -> Rects:
    row, column = np.divmod(numbers, -(-width // cell_width))
    x, y = column * cell_width, row * cell_height
    sides = np.minimum(cell_width, width - x), np.minimum(cell_height, height - y)
    return np.stack([x, y, *sides], 1).astype(np.int32)


def _cell_count(width: int, height: int, cell_width: int, cell_height: int) -> int:
    return -(-width // cell_width) * -(-height // cell_height)


def _grid(*sides: int) -> Rects:
    width, height, cell_width, cell_height = sides
    return _cells(width, height, cell_width, cell_height, np.arange(_cell_count(*sides)))


def _spread_cells(width: int, height: int, cell_width: int, cell_height: int, wanted: int) -> Rects:
    """Cells from all over the picture, jittered so that they do not line up in columns."""
    total = _cell_count(width, height, cell_width, cell_height)
    bounds = np.arange(min(wanted, total) + 1) * total // min(wanted, total)
    jitter = np.arange(len(bounds) - 1) * 40503 % 65536  # the golden ratio
    numbers = bounds[:-1] + (np.diff(bounds) * jitter >> 16)
    return _cells(width, height, cell_width, cell_height, numbers)


def _read_tiles(cursor: Cursor, width: int, height: int) -> tuple[Rects, Sums, NDArray[np.uint8]]:
    shape = cursor.fields(_TILE_SHAPE)
    if not all(0 < side <= MAX_TILE_SIDE for side in shape):
        raise damaged("its tiles have an impossible size")
    directory = cursor.take(4 * _cell_count(width, height, *shape))
    sizes = np.frombuffer(directory, "<u4").astype(np.int64)
    tiles = _grid(width, height, *shape)
    coded = _is_coded(sizes, tiles)
    pixels = tiles[:, 2] * tiles[:, 3]
    # Every token has a slot, so a symbol takes at least log2(4096 / 4061) bits: 1/161 byte a pixel.
    possible = (sizes >= np.maximum(tables.STATE_BYTES, pixels // 256)) & (sizes < 4 * pixels)
    if sizes.sum() != len(cursor) or np.any(coded & ~possible) or np.any(sizes % 2):
        raise damaged("its tiles do not fit their bytes")
    spans = np.stack([np.cumsum(sizes) - sizes, sizes], 1)
    return tiles, spans, np.frombuffer(cursor.rest(), np.uint8)


def _used_weights(guided: bool) -> NDArray[np.bool_]:
    return np.arange(tables.MAX_FEATURES) < np.array(tables.FEATURES[guided])[:, None]


def _pack_model(model: Model, levels: Levels, guided: bool) -> bytes:
    changes = (model.weights - weights.default_weights(guided))[_used_weights(guided)]
    parts = [changes.tobytes(), np.diff(levels, axis=1, prepend=np.uint8(0)).tobytes()]
    if guided:
        lines = np.stack([model.slopes, model.offsets]).astype("<i2")
        parts += [bytes([model.first_exponent]), lines.tobytes()]
    return container.deflate(b"".join(parts), zlib.Z_RLE)


def _read_model(chunk: Cursor, guided: bool) -> tuple[Model, Levels]:
    cursor = Cursor(chunk.inflate_rest(1 << 13), "MODL chunk")

    def take(dtype: str, *shape: int) -> NDArray[Any]:
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        return np.frombuffer(cursor.take(size), dtype).reshape(shape)

    fitted = weights.default_weights(guided).copy()
    fitted[_used_weights(guided)] += take("i1", sum(tables.FEATURES[guided]), tables.CLASSES)
    levels = np.cumsum(take("u1", *_LEVELS_SHAPE), axis=1, dtype=np.uint8)
    first_exponent, lines = 0, np.zeros(_LINES_SHAPE, np.int16)
    if guided:
        first_exponent, lines = cursor.take(1)[0], take("<i2", *_LINES_SHAPE).astype(np.int16)
    if cursor or lines[0].min() < 0 or lines[0].max() > weights.STEEPEST_SLOPE:
        raise damaged("its MODL chunk is malformed")
    return Model(fitted, lines[0], lines[1], first_exponent), levels
