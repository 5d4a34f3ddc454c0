"""Tiles as bytes: 32 rANS states and one stream of 16-bit words for each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import tables
from ..protocol import Entries, Rects, Sums
from ..tables import LANES, SLOT_BITS, STATE_BYTES, STATE_FLOOR, Model
from .lanes import Lanes
from .wavefront import Order, Walk, fold, unfold

Bytes = NDArray[np.uint8]
_SLOTS = 1 << SLOT_BITS


def count_tokens(rgbe: Bytes, guide: Bytes | None, model: Model, tiles: Rects) -> Sums:
    contexts, symbols = _record(rgbe, guide, model, Order(tiles))
    counts = np.zeros((tables.CONTEXTS, tables.TOKENS), np.int64)
    np.add.at(counts, (contexts, tables.TOKEN_OF_SYMBOL[symbols]), 1)
    return counts


def encode_tiles(
    rgbe: Bytes, guide: Bytes | None, model: Model, entries: Entries, tiles: Rects
) -> list[memoryview]:
    order = Order(tiles)
    contexts, symbols = _record(rgbe, guide, model, order)
    by_token = np.take_along_axis(entries, np.argsort(_fields(entries)[3], axis=1), 1)
    states = np.full((len(tiles), LANES), STATE_FLOOR, np.int64)
    words, owners = [], []
    for pixels in reversed(list(order.steps())):
        lanes = order.tile[pixels], order.lane[pixels]
        for context, symbol in zip(contexts[::-1, pixels], symbols[::-1, pixels], strict=True):
            frequency, start, raw, first = _fields(
                by_token[context, tables.TOKEN_OF_SYMBOL[symbol]]
            )
            state = states[lanes]
            full = state >> 20 - raw >= frequency
            words.append(state[full] & 0xFFFF)
            owners.append(lanes[0][full])
            state = np.where(full, state >> 16, state) << raw | symbol - first
            states[lanes] = (state // frequency << SLOT_BITS) + state % frequency + start

    stream, owner = np.concatenate(words[::-1]).astype("<u2"), np.concatenate(owners[::-1])
    forms = []
    for tile, rect in enumerate(tiles):
        area = _area(rgbe, rect)
        coded = states[tile].astype("<u4").tobytes() + stream[owner == tile].tobytes()
        if np.all(area == area[0, 0]):
            coded = area[0, 0].tobytes()
        forms.append(memoryview(coded if len(coded) < area.size else area.tobytes()))
    return forms


def decode_tiles(
    rgbe: Bytes,
    guide: Bytes | None,
    model: Model,
    entries: Entries,
    tiles: Rects,
    coded: Bytes,
    spans: Sums,
) -> bool:
    streams = {}
    for tile, (start, size) in enumerate(spans):
        area, data = _area(rgbe, tiles[tile]), coded[start : start + size]
        if size in (4, area.size):
            area[...] = data.reshape(area.shape if size > 4 else 4)
        elif STATE_BYTES <= size < area.size and size % 2 == 0:
            streams[tile] = data
        else:
            return False
    if not streams:
        return True
    order = Order(tiles[list(streams)])
    reader = _Reader(order, entries, list(streams.values()))
    channels = Walk(order, guide, model, reader.code).run()
    rgbe[order.y, order.x] = channels[np.argsort(tables.CODING_ORDER)].T
    return bool(np.all(reader.at == reader.ends) and np.all(reader.states == STATE_FLOOR))


class _Reader:
    def __init__(self, order: Order, entries: Entries, streams: list[Bytes]) -> None:
        self.order = order
        self.by_slot = np.repeat(entries, _fields(entries)[0].ravel()).reshape(-1, _SLOTS)
        heads = np.stack([stream[:STATE_BYTES] for stream in streams])
        self.states = heads.view("<u4").astype(np.int64)
        self.words = np.concatenate(streams).view("<u2")
        sizes = np.array([len(stream) // 2 for stream in streams])
        self.ends = np.cumsum(sizes)
        self.at = self.ends - sizes + STATE_BYTES // 2

    def code(self, pixels: slice, _: int, context: Lanes, base: Lanes, upward: Lanes) -> Lanes:
        lanes = self.order.tile[pixels], self.order.lane[pixels]
        state = self.states[lanes]
        slot = state % _SLOTS
        frequency, start, raw, first = _fields(self.by_slot[context, slot])
        state = frequency * (state >> SLOT_BITS) + slot - start
        symbol = first + state % (1 << raw)
        state >>= raw

        hungry = state < STATE_FLOOR
        tile = lanes[0][hungry]
        turn = np.arange(len(tile)) - np.searchsorted(tile, tile)
        state[hungry] = state[hungry] << 16 | self.words.take(self.at[tile] + turn, mode="clip")
        self.at += np.bincount(tile, minlength=len(self.at))
        self.states[lanes] = state
        return unfold(symbol.astype(np.int16), base, upward)


def _record(rgbe: Bytes, guide: Bytes | None, model: Model, order: Order) -> tuple[Lanes, Lanes]:
    values = order.take(rgbe)
    contexts, symbols = np.empty_like(values), np.empty_like(values)

    def code(pixels: slice, channel: int, context: Lanes, base: Lanes, upward: Lanes) -> Lanes:
        contexts[channel, pixels] = context
        symbols[channel, pixels] = fold(values[channel, pixels], base, upward)
        return values[channel, pixels]

    Walk(order, guide, model, code).run()
    return contexts, symbols


def _fields(entries: Entries) -> tuple[NDArray[Any], ...]:
    """Frequency, first slot, number of raw bits and first symbol."""
    wide = entries.astype(np.int64)
    raw = wide >> tables.RAW_SHIFT & 7
    start = (wide >> tables.START_SHIFT) % _SLOTS
    return wide % (1 << tables.START_SHIFT), start, raw, wide >> tables.LEAD_SHIFT << raw


def _area(rgbe: Bytes, rect: Rects) -> Bytes:
    x, y, width, height = rect
    return rgbe[y : y + height, x : x + width]
