"""Codes symbols as 16-bit words with rANS. A tile has one state per lane, or one shared state."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import constants
from ..constants import LANES, SLOT_BITS, STATE_FLOOR
from ..protocol import Bytes, Entries
from .prediction import Lanes
from .scan_order import Order

_SLOTS = 1 << SLOT_BITS


class Row(NamedTuple):
    """The symbols or raw bits that a set of pixels produces at one wavefront step."""

    pixels: Lanes
    contexts: Lanes  # contexts; or for raw bits, their counts
    values: Lanes
    is_raw: bool

    def only(self, subset: Lanes) -> "Row":
        return Row(self.pixels[subset], self.contexts[subset], self.values[subset], self.is_raw)


class Recorder:
    """Records the encoder's symbols. rANS encodes in reverse, so all symbols are needed first."""

    def __init__(self) -> None:
        self.rows: list[Row] = []

    def code(self, pixels: Lanes, contexts: Lanes, known: Lanes | None) -> Lanes:
        assert known is not None
        self.rows.append(Row(pixels, contexts, known, False))
        return known

    def bits(self, pixels: Lanes, counts: Lanes, known: Lanes | None) -> Lanes:
        assert known is not None
        self.rows.append(Row(pixels, counts, known, True).only(counts > 0))
        return known

    def peek(self, pixels: Lanes) -> Lanes:
        raise AssertionError("only a decoder peeks")

    def is_quiet(self, pixels: Lanes) -> Lanes:
        return pixels < 0


class _States:
    """The rANS states of all tiles."""

    def __init__(self, order: Order, is_shared: Lanes) -> None:
        self.order = order
        self.is_shared = is_shared
        self.states = np.full((len(is_shared), LANES), STATE_FLOOR, np.int64)

    def turns(self, pixels: Lanes) -> Iterator[tuple[Lanes, tuple[Lanes, Lanes]]]:
        """Yields each subset of pixels that can be coded at once, with the indices of its states.

        Pixels that share a state are coded one at a time.
        """
        tile = self.order.tile[pixels]
        turn = _positions_in_runs(tile) * self.is_shared[tile]
        lane = self.order.lane[pixels] * ~self.is_shared[tile]
        for number in range(turn.max(initial=-1) + 1):
            subset = np.flatnonzero(turn == number)
            yield subset, (tile[subset], lane[subset])


def write(order: Order, rows: list[Row], entries: Entries, is_shared: Lanes) -> list[bytes]:
    """Returns each tile's states and words."""
    by_token = np.take_along_axis(entries, np.argsort(_fields(entries)[3], axis=1), 1)
    lanes = _States(order, is_shared)
    words = [np.zeros(0, int)]
    owners = [np.zeros(0, int)]
    for row in reversed(rows):
        for subset, state_places in reversed(list(lanes.turns(row.pixels))):
            state = lanes.states[state_places]
            context = row.contexts[subset]
            value = row.values[subset]
            if row.is_raw:
                full = state >> 32 - context > 0
                lanes.states[state_places] = np.where(full, state >> 16, state) << context | value
            else:
                frequency, start, raw, first = _fields(
                    by_token[context, constants.TOKEN_OF_SYMBOL[value]]
                )
                full = state >> 20 - raw >= frequency
                wide = np.where(full, state >> 16, state) << raw | value - first
                lanes.states[state_places] = (
                    (wide // frequency << SLOT_BITS) + wide % frequency + start
                )
            words.append(state[full] & 0xFFFF)
            owners.append(state_places[0][full])
    stream = np.concatenate(words[::-1]).astype("<u2")
    owner = np.concatenate(owners[::-1])
    return [
        states[: 1 if is_shared[tile] else LANES].tobytes() + stream[owner == tile].tobytes()
        for tile, states in enumerate(lanes.states.astype("<u4"))
    ]


class Reader(_States):
    """Reads the decoder's symbols."""

    def __init__(
        self, order: Order, entries: Entries, streams: list[Bytes], flags: NDArray[np.bool_]
    ) -> None:
        super().__init__(order, flags[:, 0])
        self.flags = flags
        frequencies = _fields(entries)[0]
        self.by_slot = np.zeros((len(entries), _SLOTS), np.uint32)
        used = np.repeat(entries, frequencies.ravel()).reshape(-1, _SLOTS)
        self.by_slot[frequencies.any(1)] = used
        counts = np.where(self.is_shared, 1, LANES)
        for states, stream, count in zip(self.states, streams, counts, strict=True):
            states[:count] = np.resize(stream, 4 * count).view("<u4")
        self.words = np.concatenate(streams).view("<u2")
        sizes = np.array([len(stream) // 2 for stream in streams])
        self.ends = np.cumsum(sizes)
        self.at = self.ends - sizes + 2 * counts

    def code(self, pixels: Lanes, contexts: Lanes, known: Lanes | None) -> Lanes:
        symbols = np.empty(len(pixels), np.int64)
        for subset, state_places in self.turns(pixels):
            state = self.states[state_places]
            slot = state % _SLOTS
            frequency, start, raw, first = _fields(self.by_slot[contexts[subset], slot])
            symbols[subset] = first + self._take(
                state_places, frequency * (state >> SLOT_BITS) + slot - start, raw
            )
        return symbols

    def bits(self, pixels: Lanes, counts: Lanes, known: Lanes | None) -> Lanes:
        values = np.zeros(len(pixels), np.int64)
        wanted = np.flatnonzero(counts)
        for subset, state_places in self.turns(pixels[wanted]):
            values[wanted[subset]] = self._take(
                state_places, self.states[state_places], counts[wanted[subset]]
            )
        return values

    def peek(self, pixels: Lanes) -> Lanes:
        bits: Lanes = self.states[self.order.tile[pixels], self.order.lane[pixels]] & 0xFFFF
        return bits

    def is_quiet(self, pixels: Lanes) -> Lanes:
        chunk = self.order.chunk(pixels)
        is_quiet: Lanes = self.flags[self.order.tile[pixels], chunk] & (chunk > 0)
        return is_quiet

    def ended_cleanly(self) -> bool:
        """Returns whether every word was consumed and every state is back at its initial value."""
        return bool(np.all(self.at == self.ends) and np.all(self.states == STATE_FLOOR))

    def _take(self, state_places: tuple[Lanes, Lanes], state: Lanes, count: Lanes) -> Lanes:
        """Takes the low bits of the states, and refills them."""
        bits: Lanes = state % (1 << count)
        state = state >> count
        needs_refill = state < STATE_FLOOR
        tile = state_places[0][needs_refill]
        places = self.at[tile] + _positions_in_runs(tile)
        state[needs_refill] = state[needs_refill] << 16 | self.words.take(places, mode="clip")
        self.at += np.bincount(tile, minlength=len(self.at))
        self.states[state_places] = state
        return bits


def _positions_in_runs(ordered: Lanes) -> Lanes:
    """Returns each element's position within its run of equal elements."""
    places: Lanes = np.arange(len(ordered)) - np.searchsorted(ordered, ordered)
    return places


def _fields(entries: Entries) -> tuple[NDArray[Any], ...]:
    """Returns frequency, first slot, number of raw bits and first symbol."""
    wide = entries.astype(np.int64)
    raw = wide >> constants.RAW_SHIFT & 7
    start = (wide >> constants.START_SHIFT) % _SLOTS
    return wide % (1 << constants.START_SHIFT), start, raw, wide >> constants.LEAD_SHIFT << raw
