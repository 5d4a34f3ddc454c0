"""Encodes and decodes tiles in wavefront scan order, for both RGBE and planes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .. import constants
from ..constants import FLAG_BYTES, NEW_PIXEL
from ..protocol import FAULTS, Bytes, Coded, Entries, Group, Rects, Sums, TileJob
from ..structs import Layout, Model
from . import plane_coder, rans, rgbe_coder
from .plane_coder import PlaneCoder, RiceCoder
from .prediction import CopyCandidates, Lanes, Symbols
from .rgbe_coder import RgbeCoder
from .scan_order import Order


def scan_tiles(
    order: Order, guide: Bytes | None, model: Model, symbols: Symbols, known: Lanes | None
) -> Lanes | None:
    """Codes or decodes all pixels in scan order, and returns their tracks (per-pixel values).

    The encoder passes the tracks as `known`. The result is None if a copy refers to a missing
    neighbour.
    """
    coder: RiceCoder | PlaneCoder | RgbeCoder
    if model.layout.rice:
        coder = RiceCoder(order, model, symbols, known)
    elif model.layout.planes:
        coder = PlaneCoder(order, model, symbols, known)
    else:
        coder = RgbeCoder(order, guide, model, symbols, known)
    for pixels in order.by_step():
        if model.layout.copies and order.step[pixels[0]]:
            candidates = CopyCandidates(coder.tracks[:, order.neighbours[:6, pixels]])
            is_quiet = symbols.is_quiet(pixels)
            asked = candidates.is_asked & ~is_quiet
            symbol = np.where(is_quiet, 0, NEW_PIXEL)
            answer = None if known is None else candidates.symbol_of(known[:, pixels])[asked]
            symbol[asked] = symbols.code(pixels[asked], candidates.context[asked], answer)
            if order.lacks[symbol, pixels].any():
                return None
            coder.tracks[:, pixels] = candidates.named(symbol)
            pixels = pixels[symbol == NEW_PIXEL]
        if len(pixels):
            coder.code(pixels)
    tracks: Lanes = coder.tracks[:, :-1]
    return tracks


def count_tokens(group: Group, model: Model, tiles: Rects) -> Sums:
    pixels = group.pixels
    guide = group.table
    counts = np.zeros((constants.CONTEXTS, constants.TOKENS), np.int64)
    if model.layout.copies:
        tiles = tiles[[not _is_constant(_raw_tile(pixels, guide, model.layout, t)) for t in tiles]]
    for row in _record(pixels, guide, model, Order(tiles))[0] if len(tiles) else ():
        if not row.is_raw:
            np.add.at(counts, (row.contexts, constants.TOKEN_OF_SYMBOL[row.values]), 1)
        elif model.layout.rice:
            np.add.at(counts[0], row.contexts, 1)
    return counts


def encode_tiles(tile_jobs: Sequence[TileJob], expected: int) -> list[Coded]:
    return [_encode(w.group.pixels, w.group.table, w.model, w.entries, w.tiles) for w in tile_jobs]


def decode_tiles(
    tile_jobs: Sequence[TileJob], coded: Bytes, spans: Sums, accumulator: NDArray[np.uint64]
) -> None:
    for group, model, entries, tiles in tile_jobs:
        job_spans = spans[: len(tiles)]
        spans = spans[len(tiles) :]
        _decode(group.pixels, group.table, model, entries, tiles, coded, job_spans, accumulator)


def _encode(
    pixels: Bytes, guide: Bytes | None, model: Model, entries: Entries, tiles: Rects
) -> Coded:
    order = Order(tiles)
    layout = model.layout
    rows, flags = _record(pixels, guide, model, order)
    raws = [_raw_tile(pixels, guide, layout, rect) for rect in tiles]
    tile_bytes = rans.write(order, rows, entries, flags[:, 0])
    if layout.copies:
        sizes = np.minimum([raw.size for raw in raws], list(map(len, tile_bytes)))
        flags[:, 0] = (sizes < constants.ONE_STATE_BYTES) & (not layout.rice)
        heads = np.packbits(flags, axis=1, bitorder="little")
        streams = rans.write(order, rows, entries, flags[:, 0])
        tile_bytes = [head.tobytes() + stream for head, stream in zip(heads, streams, strict=True)]
    for tile, raw in enumerate(raws):
        if _is_constant(raw):
            tile_bytes[tile] = raw[0, 0].tobytes()
        elif layout.is_noise or len(tile_bytes[tile]) >= raw.size:
            tile_bytes[tile] = raw.tobytes()
    return Coded(
        np.array(list(map(len, tile_bytes)), np.uint32), [memoryview(f) for f in tile_bytes]
    )


def _decode(
    pixels: Bytes,
    guide: Bytes | None,
    model: Model,
    entries: Entries,
    tiles: Rects,
    coded: Bytes,
    spans: Sums,
    accumulator: NDArray[np.uint64],
) -> None:
    layout = model.layout
    streams = {}
    skipped = FLAG_BYTES if layout.copies else 0
    for tile, (start, size) in enumerate(spans):
        x, y, width, height = tiles[tile]
        data = coded[start : start + size].copy()
        raw_size = layout.pixel_bytes * width * height
        if size in (layout.pixel_bytes, raw_size):
            raw = data.reshape(-1, width if size == raw_size else 1, layout.pixel_bytes)
            _store_raw(pixels, guide, layout, np.s_[y : y + height, x : x + width], raw)
        elif skipped + 4 <= size < raw_size and size % 2 == 0:
            streams[tile] = data
        else:
            accumulator[FAULTS] += 1
    if not streams:
        return
    order = Order(tiles[list(streams)])
    heads = np.stack([data[:skipped] for data in streams.values()])
    flags = np.zeros((len(streams), 8 * FLAG_BYTES), bool)
    flags[:, : 8 * skipped] = np.unpackbits(heads, axis=1, bitorder="little")
    reader = rans.Reader(order, entries, [data[skipped:] for data in streams.values()], flags)
    tracks = scan_tiles(order, guide, model, reader, None)
    if tracks is None or not reader.ended_cleanly() or (layout.rice and flags[:, 0].any()):
        accumulator[FAULTS] += 1
    elif layout.planes:
        _store_raw(pixels, guide, layout, (order.y, order.x), tracks.T.copy().view(np.uint8))
    else:
        pixels[order.y, order.x] = rgbe_coder.pixels_of(tracks)


def tracks_of(pixels: Bytes, guide: Bytes | None, layout: Layout) -> Lanes:
    """Returns the values that identify the pixels, along the first axis."""
    if layout.planes:
        return np.moveaxis(plane_coder.keys_of(pixels, guide, layout), -1, 0)
    return rgbe_coder.tracks_of(pixels)


def _record(
    pixels: Bytes, guide: Bytes | None, model: Model, order: Order
) -> tuple[list[rans.Row], NDArray[np.bool_]]:
    """Runs the encoder's scan, and returns the recorded symbols and each tile's flags."""
    recorder = rans.Recorder()
    scan_tiles(
        order, guide, model, recorder, tracks_of(pixels[order.y, order.x], guide, model.layout)
    )
    chunks = np.arange(8 * FLAG_BYTES)
    flags = (
        (chunks > 0) & (chunks * constants.QUIET_STEPS < order.steps[:, None]) & model.layout.copies
    )
    if not model.layout.copies:
        return recorder.rows, flags
    places = [(order.tile[row.pixels], order.chunk(row.pixels)) for row in recorder.rows]
    for row, (tile, chunk) in zip(recorder.rows, places, strict=True):
        is_not_expected_copy = (row.contexts < constants.FIRST_COPY_CONTEXT) | (row.values > 0)
        flags[tile[is_not_expected_copy], chunk[is_not_expected_copy]] = False
    return [row.only(~flags[at]) for row, at in zip(recorder.rows, places, strict=True)], flags


def _raw_tile(pixels: Bytes, guide: Bytes | None, layout: Layout, rect: Rects) -> Bytes:
    """Returns a tile's uncompressed contents: RGBE pixels, or the keys of its planes."""
    x, y, width, height = rect
    area = pixels[y : y + height, x : x + width]
    if not layout.planes:
        return area
    return np.ascontiguousarray(plane_coder.keys_of(area, guide, layout)).view(np.uint8)


def _store_raw(
    pixels: Bytes, guide: Bytes | None, layout: Layout, at: tuple[slice | Lanes, ...], raw: Bytes
) -> None:
    """Writes a tile's uncompressed contents into the pixels, converting keys to values."""
    if not layout.planes:
        pixels[at] = raw
        return
    u16s = plane_coder.translated(raw.view(np.int16), guide, layout)
    for plane, offset in enumerate(layout.offsets):
        pixels.view(np.int16)[..., offset][at] = u16s[..., plane]


def _is_constant(raw: Bytes) -> bool:
    return bool(np.all(raw == raw[0, 0]))
