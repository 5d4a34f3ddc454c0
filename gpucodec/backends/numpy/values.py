"""Which values occur in a channel, and tables of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..protocol import CHANNEL_FACTS, FAULTS, Bytes, Channel, Fills, Words
from ..tables import IS_NO_HALF, VARIES, halves_that_widen_to, widened_halves

Tally = NDArray[np.uint64]


def _values(channel: Channel) -> NDArray[Any]:
    values: NDArray[Any] = channel.pixels.view(f"u{channel.size}")
    return values[..., channel.offset // channel.size]


def survey_channels(pixels: Bytes, size: int, tally: Tally) -> None:
    channels = pixels.view(f"u{size}").reshape(-1, pixels.shape[2] // size).T
    for number, own in enumerate(channels):
        flags = VARIES if np.any(own != own[0]) else 0
        if size == 4 and np.any(widened_halves()[halves_that_widen_to(own)] != own):
            flags |= IS_NO_HALF
        differs = sum(1 << n for n in range(number) if np.any(own != channels[n]))
        facts = [int(own[0]), flags, int(np.bitwise_or.reduce(own)), differs]
        tally[CHANNEL_FACTS + 4 * number :][:4] = np.array(facts, np.uint64)


def distinct(wanted: Sequence[tuple[Channel, int]]) -> list[Words | None]:
    found = [(np.unique(_values(channel)).astype(np.uint32), limit) for channel, limit in wanted]
    return [values if len(values) <= limit else None for values, limit in found]


def index(words: Channel, table: Words, keys: Channel) -> None:
    order = np.argsort(table)
    _values(keys)[...] = order[np.searchsorted(table[order], _values(words))]


def narrow(words: Channel, halves: Channel) -> None:
    _values(halves)[...] = halves_that_widen_to(_values(words))


def look_up(keys: Channel, table: Words, words: Channel, tally: Tally) -> None:
    tally[FAULTS] += bool(_values(keys).max() >= len(table))
    _values(words)[...] = table.take(_values(keys), mode="clip")


def fill(pixels: Bytes, fills: Fills) -> None:
    halves = pixels.view(np.uint16)
    for to, source, value in fills.tolist():
        halves[..., to] = value if source < 0 else halves[..., source]
