"""Some rows of a picture, on the host: what they suggest of its channels and planes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...backends.protocol import Array, Encoding
from ...backends.transforms import Packing
from ...pixel_types import PixelType
from ..entropy import COPIES, INDEXED
from ..entropy.models import Fit, Sampling
from . import forms
from .forms import RICE, Arrangement, Form, Holds, Planes

_FEWEST_PIXELS = 1 << 12
_MOST_PIXELS = 1 << 15
_WIDEST = 1 << 13
_BENDS_SEEN = 1 << 9
_VALUES_COMPARED = 1 << 12
_LEAST_RECURRING = 1 / 128  # 65,536 values would give four times as many, and noise next to none
_LEAST_RECURRING_COLOURS = 1 / 4  # the largest palette gives an eighth, if all are equally common
# By whether the planes are low bits. Those are mostly noise, so there a copy saves far more.
_FEWEST_REPEATS = {False: 0.06, True: 0.02}
# By effort. Indexing adds a quarter to the time, and at these shares saves a few per cent.
_LEAST_SPARSENESS = {1: 0.32, 2: 0.1}
_LEAST_LOW_SPARSENESS = 0.5  # low bits are noise unless most of them recur
_FEWEST_INDEXED = 1 << 10  # pixels; with fewer, the list of u16s costs more than it saves
_LONE_REPEATS = 0.15  # by which one plane must outdo its group, for it to be tried apart
_APART = 1.12  # what planes apart must save: they are slower, and their estimates run low
# Small integers repeat by chance, so in a lone plane of them a copy saves far less.
_FEWEST_LONE_INTEGER_REPEATS = 0.5
_MOSAIC_PLANES = Planes((3, 2, 1, 0))
_NOISE = 6  # the median bend, from which on a closer fit saves under 0.5%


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


def offers(
    glimpse: Glimpse, arrangement: Arrangement, effort: int, packing: Packing
) -> list[list[list[Planes]]]:
    """Returns, for each four planes, the ways to group them: together, and at effort 2 perhaps
    apart.
    """
    all_ways = []
    for together in [_MOSAIC_PLANES] if packing is Packing.MOSAIC else _fours_of(arrangement):
        apart = [together._replace(channels=(channel,)) for channel in together.channels]
        ways = [[together]]
        least = _repeats(glimpse, arrangement, together) + _LONE_REPEATS
        if effort > 1 and any(_repeats(glimpse, arrangement, alone) > least for alone in apart):
            ways.append(apart)
        all_ways.append(
            [[_flagged(glimpse, arrangement, planes, effort) for planes in way] for way in ways]
        )
    return all_ways


def cost_of(fits: Sequence[Fit]) -> float:
    """Returns the cost of one way to group four planes."""
    return sum(each.cost for each in fits) * (_APART if len(fits) > 1 else 1)


def sampling_for(glimpse: Glimpse, arrangement: Arrangement, planes: Planes) -> Sampling:
    """Returns how closely to fit a group's model.

    Smooth planes repay a close fit, and noisy ones do not.
    """
    if planes.flags & COPIES:
        return Sampling(1 - _repeats(glimpse, arrangement, planes), 0.5)
    bends = _bends(glimpse, arrangement, planes)
    if len(bends) and bends[len(bends) // 2] >= _NOISE:
        return Sampling(least_share=0.25, is_noisy=True)
    return Sampling(least_share=0.75)


def _fours_of(arrangement: Arrangement) -> list[Planes]:
    """Planes that are alike, four at a time. Low bits follow their high ones."""
    groups = []
    for holds in (Holds.ANYTHING, Holds.HIGH_BITS, Holds.FLOAT16, Holds.FEW_VALUES):
        alike = [n for n, form in enumerate(arrangement.forms) if form.holds == holds]
        for channels in forms.in_fours(alike) if alike else ():
            groups.append(Planes(channels))
            if _is_split(arrangement, groups[-1]):
                groups.append(Planes(channels, are_low_bits=True))
    return groups


def _flagged(glimpse: Glimpse, arrangement: Arrangement, planes: Planes, effort: int) -> Planes:
    flags = 0
    if effort == 1 and not _is_straight(glimpse, arrangement, planes):
        flags |= RICE
    is_lone_integer = arrangement.pixel_type.is_integer and len(planes.channels) == 1
    fewest = (
        _FEWEST_LONE_INTEGER_REPEATS if is_lone_integer else _FEWEST_REPEATS[planes.are_low_bits]
    )
    if _repeats(glimpse, arrangement, planes) >= fewest:
        flags |= COPIES
    is_listed = arrangement.forms[planes.channels[0]].holds == Holds.FEW_VALUES
    if not is_listed and glimpse.pixels >= _FEWEST_INDEXED:
        least = _LEAST_LOW_SPARSENESS if planes.are_low_bits else _LEAST_SPARSENESS[effort]
        if glimpse.sparseness(planes.channels, arrangement.forms, planes.are_low_bits) > least:
            flags |= INDEXED
    return planes._replace(flags=flags)


def _is_straight(glimpse: Glimpse, arrangement: Arrangement, planes: Planes) -> bool:
    """Returns whether the planes are mostly ramps.

    A ramp takes next to nothing in the plane coder, where a Rice code takes a bit a value.
    """
    bends = _bends(glimpse, arrangement, planes)
    return len(bends) > 64 and not bends[len(bends) * 9 // 10]


def _bends(glimpse: Glimpse, arrangement: Arrangement, planes: Planes) -> NDArray[np.int16]:
    first = planes.channels[0]
    return glimpse.bends(first, arrangement.forms[first], planes.are_low_bits)


def _is_split(arrangement: Arrangement, planes: Planes) -> bool:
    holds = arrangement.forms[planes.channels[0]].holds
    return holds == Holds.ANYTHING and arrangement.pixel_type.sample.size == 4


def _repeats(glimpse: Glimpse, arrangement: Arrangement, planes: Planes) -> float:
    if not _is_split(arrangement, planes):
        return glimpse.repeats(planes.channels)
    return glimpse.repeats(planes.channels, 0 if planes.are_low_bits else 1)
