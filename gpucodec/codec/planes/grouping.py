"""Some rows of a picture, on the host: what they suggest of its channels and planes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...backends.protocol import Array, Encoding
from ...backends.transforms import PixelTransform
from ...pixel_types import PixelType
from ..entropy import COPIES, INDEXED
from ..entropy.models import Fit, Sampling
from . import channel_modes
from .channel_modes import RICE, Arrangement, ChannelMode, ModeKind, PlaneGroup

_FEWEST_PIXELS = 1 << 12
_MOST_PIXELS = 1 << 15
_WIDEST = 1 << 13
_DIFFERENCES_SAMPLED = 1 << 9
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
_MOSAIC_PLANES = PlaneGroup((3, 2, 1, 0))
_NOISE = 6  # the median bend, from which on a closer fit saves under 0.5%


class RowSample:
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
        self._second_differences: dict[object, NDArray[np.int16]] = {}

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
        self, channels: Sequence[int], modes: Sequence[ChannelMode], are_low_bits: bool
    ) -> float:
        """Returns the share of u16s that are common but lie beside an absent one, as after 8
        bits.
        """
        lonely = total = 0
        for channel in channels:
            u16s = _u16s_of(self._new_values(channel), modes[channel], are_low_bits)
            if len(u16s):
                counts = np.bincount(u16s - u16s.min())
                common = (counts[:-1] > 3).nonzero()[0]
                lonely += int(counts[common] @ (counts[common + 1] == 0))
                total += len(u16s)
        return lonely / max(total, 1)

    def second_differences(
        self, channel: int, mode: ChannelMode, are_low_bits: bool
    ) -> NDArray[np.int16]:
        """Returns by how much some values leave the line through the two before them, from the
        least up.
        """
        if (channel, are_low_bits) not in self._second_differences:
            values = self._channels[channel, : len(self._channels[channel]) // 3 * 3].reshape(-1, 3)
            triples = values[:: len(values) // _DIFFERENCES_SAMPLED + 1]
            first, second, third = _all_u16s(triples, mode, are_low_bits).astype(np.int16).T
            second_differences = (first + third - 2 * second).compress(second != third)
            self._second_differences[channel, are_low_bits] = np.sort(
                abs(np.maximum(second_differences, -32767)), kind="stable"
            )
        return self._second_differences[channel, are_low_bits]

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


def _all_u16s(values: NDArray[Any], mode: ChannelMode, are_low_bits: bool) -> NDArray[Any]:
    if values.itemsize == 2:
        return values
    if mode.kind == ModeKind.FLOAT16:
        with np.errstate(invalid="ignore"):
            return values.view(np.float32).astype(np.float16).view(np.uint16)
    u16s: NDArray[Any] = (values & 0xFFFF) >> mode.number if are_low_bits else values >> 16
    return u16s


def _u16s_of(values: NDArray[Any], mode: ChannelMode, are_low_bits: bool) -> NDArray[Any]:
    u16s = _all_u16s(values, mode, are_low_bits)
    if are_low_bits or mode.kind == ModeKind.FLOAT16 or values.itemsize == 2 or not len(u16s):
        return u16s
    # A channel that has many values repeats its high bits in places where the whole does not.
    return u16s.compress(np.append(True, u16s[1:] != u16s[:-1]))


def offers(
    row_sample: RowSample, arrangement: Arrangement, effort: int, transform: PixelTransform
) -> list[list[list[PlaneGroup]]]:
    """Returns, for each four planes, the ways to group them: together, and at effort 2 perhaps
    apart.
    """
    all_ways = []
    for together in (
        [_MOSAIC_PLANES] if transform is PixelTransform.MOSAIC else _fours_of(arrangement)
    ):
        apart = [together._replace(channels=(channel,)) for channel in together.channels]
        ways = [[together]]
        least = _repeats(row_sample, arrangement, together) + _LONE_REPEATS
        if effort > 1 and any(_repeats(row_sample, arrangement, alone) > least for alone in apart):
            ways.append(apart)
        all_ways.append(
            [[_flagged(row_sample, arrangement, planes, effort) for planes in way] for way in ways]
        )
    return all_ways


def cost_of(fits: Sequence[Fit]) -> float:
    """Returns the cost of one way to group four planes."""
    return sum(each.cost for each in fits) * (_APART if len(fits) > 1 else 1)


def sampling_for(row_sample: RowSample, arrangement: Arrangement, planes: PlaneGroup) -> Sampling:
    """Returns how closely to fit a group's model.

    Smooth planes repay a close fit, and noisy ones do not.
    """
    if planes.flags & COPIES:
        return Sampling(1 - _repeats(row_sample, arrangement, planes), 0.5)
    second_differences = _second_differences(row_sample, arrangement, planes)
    if len(second_differences) and second_differences[len(second_differences) // 2] >= _NOISE:
        return Sampling(least_share=0.25, is_noisy=True)
    return Sampling(least_share=0.75)


def _fours_of(arrangement: Arrangement) -> list[PlaneGroup]:
    """Planes that are alike, four at a time. Low bits follow their high ones."""
    groups = []
    for kind in (ModeKind.ANYTHING, ModeKind.HIGH_BITS, ModeKind.FLOAT16, ModeKind.FEW_VALUES):
        alike = [n for n, mode in enumerate(arrangement.modes) if mode.kind == kind]
        for channels in channel_modes.in_fours(alike) if alike else ():
            groups.append(PlaneGroup(channels))
            if _is_split(arrangement, groups[-1]):
                groups.append(PlaneGroup(channels, are_low_bits=True))
    return groups


def _flagged(
    row_sample: RowSample, arrangement: Arrangement, planes: PlaneGroup, effort: int
) -> PlaneGroup:
    flags = 0
    if effort == 1 and not _is_straight(row_sample, arrangement, planes):
        flags |= RICE
    is_lone_integer = arrangement.pixel_type.is_integer and len(planes.channels) == 1
    fewest = (
        _FEWEST_LONE_INTEGER_REPEATS if is_lone_integer else _FEWEST_REPEATS[planes.are_low_bits]
    )
    if _repeats(row_sample, arrangement, planes) >= fewest:
        flags |= COPIES
    is_listed = arrangement.modes[planes.channels[0]].kind == ModeKind.FEW_VALUES
    if not is_listed and row_sample.pixels >= _FEWEST_INDEXED:
        least = _LEAST_LOW_SPARSENESS if planes.are_low_bits else _LEAST_SPARSENESS[effort]
        if row_sample.sparseness(planes.channels, arrangement.modes, planes.are_low_bits) > least:
            flags |= INDEXED
    return planes._replace(flags=flags)


def _is_straight(row_sample: RowSample, arrangement: Arrangement, planes: PlaneGroup) -> bool:
    """Returns whether the planes are mostly ramps.

    A ramp takes next to nothing in the plane coder, where a Rice code takes a bit a value.
    """
    second_differences = _second_differences(row_sample, arrangement, planes)
    return (
        len(second_differences) > 64 and not second_differences[len(second_differences) * 9 // 10]
    )


def _second_differences(
    row_sample: RowSample, arrangement: Arrangement, planes: PlaneGroup
) -> NDArray[np.int16]:
    first = planes.channels[0]
    return row_sample.second_differences(first, arrangement.modes[first], planes.are_low_bits)


def _is_split(arrangement: Arrangement, planes: PlaneGroup) -> bool:
    kind = arrangement.modes[planes.channels[0]].kind
    return kind == ModeKind.ANYTHING and arrangement.pixel_type.sample.size == 4


def _repeats(row_sample: RowSample, arrangement: Arrangement, planes: PlaneGroup) -> float:
    if not _is_split(arrangement, planes):
        return row_sample.repeats(planes.channels)
    return row_sample.repeats(planes.channels, 0 if planes.are_low_bits else 1)
