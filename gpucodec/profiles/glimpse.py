"""Some rows of a picture, on the host: what they suggest of its channels and planes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backends.protocol import Array, Encoding
from ..pixel_types import PixelType
from .forms import Form, Holds

_FEWEST_PIXELS = 1 << 12
_MOST_PIXELS = 1 << 15
_WIDEST = 1 << 13
_BENDS_SEEN = 1 << 9
_VALUES_COMPARED = 1 << 12
_LEAST_RECURRING = 1 / 128  # 65,536 values would give four times as many, and noise next to none
_LEAST_RECURRING_COLOURS = 1 / 4  # the largest palette gives an eighth, if all are equally common


class Glimpse:
    """A few rows of a picture, as samples for the encoder's guesses."""

    def __init__(self, backend: Encoding, pixels: Array, pixel_type: PixelType) -> None:
        height, width, _ = pixels.shape
        self.pixels = int(height * width)  # of the whole picture
        wanted = min(max(height * width >> 5, _FEWEST_PIXELS), _MOST_PIXELS)
        step = max(1, height * min(width, _WIDEST) // wanted)
        rows = pixels[
            min(step, height) // 2 :: step, :: 1 if width <= _WIDEST else width // _WIDEST
        ]
        on_host = backend.download(backend.xp.ascontiguousarray(rows))
        values = on_host.view(f"u{pixel_type.sample.size}").reshape(-1, pixel_type.channels)
        self._channels: NDArray[Any] = np.ascontiguousarray(values.T)
        self._changes = self._channels[:, 1:] != self._channels[:, :-1]
        self._repeats: dict[object, float] = {}
        self._bends: dict[object, NDArray[np.int16]] = {}

    def repeats(self, channels: Sequence[int], part: int | None = None) -> float:
        """Returns the share of pixels that equal the next in these channels, or in one half of
        each.
        """
        key = tuple(channels), part
        if key not in self._repeats:
            changes = self._changes[list(channels)]
            if part is not None:
                u16s = self._channels[list(channels)].view(np.uint16)[:, part::2]
                changes = u16s[:, 1:] != u16s[:, :-1]
            self._repeats[key] = 1 - np.count_nonzero(changes.any(0)) / max(changes.shape[1], 1)
        return self._repeats[key]

    def has_few_values(self, channel: int) -> bool:
        """Returns whether the channel's values recur so often that it is worth counting them."""
        values = self._new_values(channel, _VALUES_COMPARED)
        return len(values) < 256 or _recurring(values) >= _LEAST_RECURRING * len(values) ** 2 / 4096

    def has_few_colours(self) -> bool:
        """Returns whether 8-bit colours recur so often that it is worth counting them."""
        step = self._channels.shape[1] // _VALUES_COMPARED + 1
        is_new = self._changes[:, ::step].any(0)
        channels = self._channels[:, 1::step].compress(is_new, 1).astype(np.uint32)
        colours = (256 ** np.arange(len(channels), dtype=np.uint32)) @ channels
        return (
            len(colours) < 256
            or _recurring(colours) >= _LEAST_RECURRING_COLOURS * len(colours) ** 2 / 4096
        )

    def alternation(self) -> float:
        """Returns how much less a pixel is like the next than like the one after that."""
        values = self._channels[0].view(np.int16)
        steps = (abs((values[gap:] - values[:-gap]).astype(np.int32)).sum() for gap in (1, 2))
        next_one, next_but_one = map(int, steps)
        return next_one / (next_but_one + 1)

    def sparseness(
        self, channels: Sequence[int], forms: Sequence[Form], are_low_bits: bool
    ) -> float:
        """Returns the share of u16s that are common but lie beside an absent one, as after 8
        bits.
        """
        lonely = total = 0
        for channel in channels:
            u16s = _u16s_of(self._new_values(channel), forms[channel], are_low_bits)
            if len(u16s):
                counts = np.bincount(u16s - u16s.min())
                common = (counts[:-1] > 3).nonzero()[0]
                lonely += int(counts[common] @ (counts[common + 1] == 0))
                total += len(u16s)
        return lonely / max(total, 1)

    def bends(self, channel: int, form: Form, are_low_bits: bool) -> NDArray[np.int16]:
        """Returns by how much some values leave the line through the two before them, from the
        least up.
        """
        if (channel, are_low_bits) not in self._bends:
            values = self._channels[channel, : len(self._channels[channel]) // 3 * 3].reshape(-1, 3)
            triples = values[:: len(values) // _BENDS_SEEN + 1]
            first, second, third = _all_u16s(triples, form, are_low_bits).astype(np.int16).T
            bends = (first + third - 2 * second).compress(second != third)
            self._bends[channel, are_low_bits] = np.sort(
                abs(np.maximum(bends, -32767)), kind="stable"
            )
        return self._bends[channel, are_low_bits]

    def _new_values(self, channel: int, most: int = 2 * _MOST_PIXELS) -> NDArray[Any]:
        """Returns those that differ from the one before."""
        values = self._channels[channel, 1:]
        changes = self._changes[channel]
        step = len(values) // most + 1
        new: NDArray[Any] = values[::step].compress(changes[::step])
        return new


def _recurring(values: NDArray[Any]) -> int:
    ordered = np.sort(values)
    return int(np.count_nonzero(ordered[1:] == ordered[:-1]))


def _all_u16s(values: NDArray[Any], form: Form, are_low_bits: bool) -> NDArray[Any]:
    if values.itemsize == 2:
        return values
    if form.holds == Holds.FLOAT16:
        with np.errstate(invalid="ignore"):
            return values.view(np.float32).astype(np.float16).view(np.uint16)
    u16s: NDArray[Any] = (values & 0xFFFF) >> form.number if are_low_bits else values >> 16
    return u16s


def _u16s_of(values: NDArray[Any], form: Form, are_low_bits: bool) -> NDArray[Any]:
    u16s = _all_u16s(values, form, are_low_bits)
    if are_low_bits or form.holds == Holds.FLOAT16 or values.itemsize == 2 or not len(u16s):
        return u16s
    # A channel that has many values repeats its high bits in places where the whole does not.
    return u16s.compress(np.append(True, u16s[1:] != u16s[:-1]))
