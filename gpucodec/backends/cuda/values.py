"""Launches the kernels for channel statistics, value tables, colour tables and type conversion."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...pixel_types import SampleType
from ..constants import VALUES
from ..protocol import CHANNEL_STATISTICS, Array, Channel, Fills, Words
from ..structs import ColourTable, shrunk
from .device import BLOCK, CudaDevice, int32_arguments

_SLOTS = 1 << 17
_PIXELS_PER_THREAD = 16  # where a thread's first pixel costs far more than its others


class Values(CudaDevice):
    """The part of the CUDA backend that lists and looks up a channel's values."""

    def analyse_channels(self, pixels: Array, size: int, accumulator: Array) -> None:
        count = pixels.shape[0] * pixels.shape[1]
        channels = pixels.shape[2] // size
        grid = min(-(-count // (BLOCK * _PIXELS_PER_THREAD)), 1024), channels
        arguments = (
            pixels,
            np.int64(count),
            *int32_arguments(channels, size),
            accumulator[CHANNEL_STATISTICS:],
        )
        self._launch("values", "analyse_channels", grid, BLOCK, *arguments)

    def count_faults(self, mask: Array, accumulator: Array) -> None:
        # CuPy's own reductions include CUB, which takes many seconds to compile.
        self._stride("values", "count_faults", mask.size, mask, np.int64(mask.size), accumulator)

    def distinct(self, wanted: Sequence[tuple[Channel, int]]) -> list[Words | None]:
        if not wanted:
            return []
        sizes = [VALUES if channel.size == 2 else 4 + 4 * limit for channel, limit in wanted]
        ends = np.cumsum(sizes).tolist()
        places = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
        lists = self.xp.zeros(ends[-1], np.uint8)
        for (channel, limit), place in zip(wanted, places, strict=True):
            if channel.size == 2:
                self._launch_over_channel(channel, "mark_u16s", lists[place])
            else:
                slots = self.xp.zeros(_SLOTS, np.uint64)
                self._launch_over_channel(
                    channel, "distinct_words", *int32_arguments(limit), slots, lists[place]
                )
        fetched = self.download(lists)
        results = list[Words | None]()
        for (channel, limit), place in zip(wanted, places, strict=True):
            if channel.size == 2:
                values = np.flatnonzero(fetched[place]).astype(np.uint32)
                results.append(values if len(values) <= limit else None)
            else:
                words = fetched[place].view(np.uint32)
                results.append(words[1 : 1 + words[0]] if words[0] <= limit else None)
        return results

    def index_in_table(self, words: Channel, table: Words, keys: Channel) -> None:
        order = np.argsort(table)
        listed = self.upload_together(table[order], order.astype(np.uint16))
        self._launch_over_channel(
            words, "index_words", *listed, *int32_arguments(len(table)), *_strided(keys)
        )

    def narrow(self, words: Channel, u16s: Channel) -> None:
        self._launch_over_channel(words, "narrow_words", *_strided(u16s))

    def look_up(self, keys: Channel, table: Words, words: Channel, accumulator: Array) -> None:
        listed = *self.upload_together(table), *int32_arguments(len(table))
        self._launch_over_channel(keys, "look_up_words", *listed, *_strided(words), accumulator)

    def fill(self, pixels: Array, fills: Fills) -> None:
        listed = *self.upload_together(fills), *int32_arguments(len(fills))
        self._launch_over_channel(Channel(pixels, 0, 2), "fill_u16s", *listed)

    def apply_colour_table(self, pixels: Array, colour_table: ColourTable, step: int) -> Array:
        rows, columns = shrunk(pixels.shape, step)
        sdr = self.xp.empty((rows, columns, 3), np.uint8)
        arguments = (
            pixels,
            *int32_arguments(pixels.shape[1], step),
            *self.upload_together(colour_table.packed()),
        )
        sizes = *int32_arguments(columns), np.int64(rows * columns)
        self._stride("values", "map_colours", rows * columns, *arguments, *sizes, sdr)
        return sdr

    def as_type(self, floats: Array, dtype: np.dtype[Any]) -> Array:
        if floats.dtype != np.float32 or dtype != np.float64:
            return floats.astype(dtype)
        doubles = self.xp.empty(floats.shape, np.float64)
        singles = self.xp.ascontiguousarray(floats)
        self._stride(
            "values", "widen_singles", floats.size, singles, np.int64(floats.size), doubles
        )
        return doubles

    def split_halves(self, pixels: Array, sample: SampleType) -> tuple[Array, Array]:
        shape = *pixels.shape[:-1], pixels.shape[-1] // 2
        first, second = self.xp.empty(shape, np.uint8), self.xp.empty(shape, np.uint8)
        self._convert_halves("split_halves", pixels, first, second, sample)
        return first, second

    def join_halves(self, first: Array, second: Array, sample: SampleType) -> Array:
        pixels = self.xp.empty((*first.shape[:-1], 2 * first.shape[-1]), np.uint8)
        self._convert_halves("join_halves", pixels, first, second, sample)
        return pixels

    def _convert_halves(
        self, name: str, pixels: Array, first: Array, second: Array, sample: SampleType
    ) -> None:
        count = pixels.size // 8
        code = int32_arguments(sample.type_code or 0)
        self._stride("values", name, count, pixels, np.int64(count), *code, first, second)

    def _launch_over_channel(self, channel: Channel, name: str, *rest: Any) -> None:
        """Launches a kernel over every value of a channel."""
        count = channel.pixels.shape[0] * channel.pixels.shape[1]
        first, stride = _strided(channel)
        threads = count // _PIXELS_PER_THREAD if name == "distinct_words" else count
        self._stride("values", name, threads, first, np.int64(count), stride, *rest)


def _strided(channel: Channel) -> tuple[Array, np.int32]:
    """Returns the bytes from the channel's first value onwards, and the stride in values."""
    stride = channel.pixels.shape[2] // channel.size
    return channel.pixels.reshape(-1)[channel.offset :], np.int32(stride)
