"""Reference kernels for channel statistics, value tables, fills and colour tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..constants import IS_NO_FLOAT16, VARIES, to_float16_bits, widened_float16s
from ..protocol import CHANNEL_STATISTICS, FAULTS, Bytes, Channel, Fills, Words
from ..structs import ColourTable, KeyOrder

Accumulator = NDArray[np.uint64]


def _values(channel: Channel) -> NDArray[Any]:
    values: NDArray[Any] = channel.pixels.view(f"u{channel.size}")
    return values[..., channel.offset // channel.size]


def analyse_channels(pixels: Bytes, size: int, accumulator: Accumulator) -> None:
    channels = pixels.view(f"u{size}").reshape(-1, pixels.shape[2] // size).T
    for number, channel in enumerate(channels):
        flags = VARIES if np.any(channel != channel[0]) else 0
        if size == 4 and np.any(widened_float16s()[to_float16_bits(channel)] != channel):
            flags |= IS_NO_FLOAT16
        differs = sum(1 << n for n in range(number) if np.any(channel != channels[n]))
        facts = [int(channel[0]), flags, int(np.bitwise_or.reduce(channel)), differs]
        accumulator[CHANNEL_STATISTICS + 4 * number :][:4] = np.array(facts, np.uint64)


def distinct(wanted: Sequence[tuple[Channel, int]]) -> list[Words | None]:
    uniques = [(np.unique(_values(channel)).astype(np.uint32), limit) for channel, limit in wanted]
    return [values if len(values) <= limit else None for values, limit in uniques]


def index_in_table(words: Channel, table: Words, keys: Channel) -> None:
    order = np.argsort(table)
    _values(keys)[...] = order[np.searchsorted(table[order], _values(words))]


def narrow(words: Channel, u16s: Channel) -> None:
    _values(u16s)[...] = to_float16_bits(_values(words))


def look_up(keys: Channel, table: Words, words: Channel, accumulator: Accumulator) -> None:
    accumulator[FAULTS] += bool(_values(keys).max() >= len(table))
    _values(words)[...] = table.take(_values(keys), mode="clip")


def fill(pixels: Bytes, fills: Fills) -> None:
    u16s = pixels.view(np.uint16)
    for to, source, value in fills.tolist():
        u16s[..., to] = value if source < 0 else u16s[..., source]


def apply_colour_table(pixels: Bytes, colour_table: ColourTable, step: int) -> Bytes:
    sample, channels, _ = colour_table.pixel_type
    values = pixels.view(f"i{sample.size}")[::step, ::step, :3]
    sdr = np.zeros((*values.shape[:2], 3), np.uint8)
    if colour_table.is_labels:
        factors = np.array([0xD1B54A33, 0xABC98389, 0x2CB92BA7], np.uint32)
        colours = 64 + (values[..., :1].astype(np.uint32) * factors >> 24) * 3 // 4
        sdr[...] = np.where(values[..., :1], colours, 0)
    else:
        codes = colour_table.bounds[1:].searchsorted(KeyOrder.of(sample).keys_of(values), "right")
        sdr[..., : 2 if channels == 2 else 3] = codes
    return sdr
