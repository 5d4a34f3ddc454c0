"""Chooses how to group a picture's planes, and each group's flags, from a sample of its rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...backends.protocol import Array, EncoderKernels
from ...backends.transforms import PixelTransform
from ...pixel_types import PixelType
from ..entropy import COPIES, INDEXED
from ..entropy.models import Fit, Sampling
from . import channel_modes
from .channel_modes import RICE, ChannelArrangement, ChannelMode, ModeKind, PlaneGroup

_MIN_SAMPLE_PIXELS = 1 << 12
_MAX_SAMPLE_PIXELS = 1 << 15
_MAX_SAMPLE_WIDTH = 1 << 13
_DIFFERENCES_SAMPLED = 1 << 9
_VALUES_COMPARED = 1 << 12
# 65,536 distinct values would give four times as many recurrences, and noise almost none.
_MIN_VALUE_RECURRENCE = 1 / 128
_MIN_COLOUR_RECURRENCE = 1 / 4  # the largest palette gives an eighth, if all are equally common
# Keyed by whether the planes hold low bits. Low bits are mostly noise, so a copy saves far more.
_MIN_REPEATS_FOR_COPIES = {False: 0.06, True: 0.02}
# Keyed by effort. Indexing adds 25% to the time, and at these thresholds saves a few per cent.
_MIN_SPARSENESS = {1: 0.32, 2: 0.1}
_MIN_LOW_BITS_SPARSENESS = 0.5  # low bits are noise unless most of them recur
_MIN_INDEXED_PIXELS = (
    1 << 10
)  # pixels; with fewer, the list of used values costs more than it saves
_SPLIT_REPEAT_MARGIN = (
    0.15  # how far a plane's repeat rate must exceed its group's to try coding it alone
)
_SEPARATE_PLANES_PENALTY = (
    1.12  # separate planes are slower to code, and their size estimates are too low
)
# Small integers repeat by chance, so a copy saves far less in a single plane of integers.
_MIN_INTEGER_PLANE_REPEATS = 0.5
_MIN_MASK_REPEATS = 7 / 8
_MAX_CHANCE_REPEATS = 0.3  # in a camera's colours
_MIN_PIXELS_TO_DROP_COPIES = 1 << 16  # with fewer, a second count costs more time than it saves
_MAX_MASK_TEXTURE = 1 / 8  # the fraction of changes that follow two other changes
_MOSAIC_PLANES = PlaneGroup((3, 2, 1, 0))
_NOISE_THRESHOLD = 6  # the median second difference above which a closer fit saves under 0.5%


class RowSample:
    """A few rows of a picture, copied to the host, from which the encoder estimates statistics."""

    def __init__(self, backend: EncoderKernels, pixels: Array, pixel_type: PixelType) -> None:
        height, width, _ = pixels.shape
        self.pixels = int(height * width)  # of the whole picture
        wanted = min(max(height * width >> 5, _MIN_SAMPLE_PIXELS), _MAX_SAMPLE_PIXELS)
        step = max(1, height * min(width, _MAX_SAMPLE_WIDTH) // wanted)
        rows = pixels[
            min(step, height) // 2 :: step,
            :: 1 if width <= _MAX_SAMPLE_WIDTH else width // _MAX_SAMPLE_WIDTH,
        ]
        on_host = backend.download(backend.xp.ascontiguousarray(rows))
        values = on_host.view(f"u{pixel_type.sample.size}").reshape(-1, pixel_type.channels)
        self._channels: NDArray[Any] = np.ascontiguousarray(values.T)
        self._changes = self._channels[:, 1:] != self._channels[:, :-1]
        self._repeats: dict[object, float] = {}
        self._second_differences: dict[object, NDArray[np.int16]] = {}

    def repeats(self, channels: Sequence[int], part: int | None = None) -> float:
        """Returns the fraction of pixels that equal the next pixel in all the given channels.

        `part` restricts the comparison to the low (0) or high (1) 16 bits of each value.
        """
        key = tuple(channels), part
        if key not in self._repeats:
            changes = self._changes[list(channels)]
            if part is not None:
                u16s = self._channels[list(channels)].view(np.uint16)[:, part::2]
                changes = u16s[:, 1:] != u16s[:, :-1]
            self._repeats[key] = 1 - np.count_nonzero(changes.any(0)) / max(changes.shape[1], 1)
        return self._repeats[key]

    def is_mask(self, channels: Sequence[int]) -> bool:
        """Returns whether the channels are flat areas, and not a textured subject on a backdrop."""
        if self.repeats(channels) < _MIN_MASK_REPEATS:
            return False
        changes = self._changes[list(channels)].any(0)
        in_runs = np.count_nonzero(changes[2:] & changes[1:-1] & changes[:-2])
        return bool(in_runs <= _MAX_MASK_TEXTURE * np.count_nonzero(changes))

    def has_few_values(self, channel: int) -> bool:
        """Returns whether the channel's values recur often enough to try a value table."""
        values = self._changed_values(channel, _VALUES_COMPARED)
        return (
            len(values) < 256
            or _count_duplicates(values) >= _MIN_VALUE_RECURRENCE * len(values) ** 2 / 4096
        )

    def has_few_colours(self) -> bool:
        """Returns whether 8-bit colours recur often enough to try a palette."""
        step = self._channels.shape[1] // _VALUES_COMPARED + 1
        is_new = self._changes[:, ::step].any(0)
        channels = self._channels[:, 1::step].compress(is_new, 1).astype(np.uint32)
        colours = (256 ** np.arange(len(channels), dtype=np.uint32)) @ channels
        return (
            len(colours) < 256
            or _count_duplicates(colours) >= _MIN_COLOUR_RECURRENCE * len(colours) ** 2 / 4096
        )

    def alternation(self) -> float:
        """Returns the ratio of pixel differences at distances 1 and 2, which is high in mosaics."""
        values = self._channels[0].view(np.int16)
        steps = (abs((values[gap:] - values[:-gap]).astype(np.int32)).sum() for gap in (1, 2))
        next_one, next_but_one = map(int, steps)
        return next_one / (next_but_one + 1)

    def sparseness(
        self, channels: Sequence[int], modes: Sequence[ChannelMode], are_low_bits: bool
    ) -> float:
        """Returns the fraction of 16-bit values that are common while the next value up is unused.

        The fraction is high for data that was scaled up from 8 bits, for example.
        """
        isolated = total = 0
        for channel in channels:
            u16s = _u16s_of(self._changed_values(channel), modes[channel], are_low_bits)
            if len(u16s):
                counts = np.bincount(u16s - u16s.min())
                common = (counts[:-1] > 3).nonzero()[0]
                isolated += int(counts[common] @ (counts[common + 1] == 0))
                total += len(u16s)
        return isolated / max(total, 1)

    def second_differences(
        self, channel: int, mode: ChannelMode, are_low_bits: bool
    ) -> NDArray[np.int16]:
        """Returns the sorted absolute second differences of some values, as a measure of noise."""
        if (channel, are_low_bits) not in self._second_differences:
            values = self._channels[channel, : len(self._channels[channel]) // 3 * 3].reshape(-1, 3)
            triples = values[:: len(values) // _DIFFERENCES_SAMPLED + 1]
            first, second, third = _all_u16s(triples, mode, are_low_bits).astype(np.int16).T
            second_differences = (first + third - 2 * second).compress(second != third)
            self._second_differences[channel, are_low_bits] = np.sort(
                abs(np.maximum(second_differences, -32767)), kind="stable"
            )
        return self._second_differences[channel, are_low_bits]

    def _changed_values(self, channel: int, most: int = 2 * _MAX_SAMPLE_PIXELS) -> NDArray[Any]:
        """Returns up to `most` of the channel's values that differ from their left neighbour."""
        values = self._channels[channel, 1:]
        changes = self._changes[channel]
        step = len(values) // most + 1
        new: NDArray[Any] = values[::step].compress(changes[::step])
        return new


def _count_duplicates(values: NDArray[Any]) -> int:
    """Returns the number of values that duplicate another value."""
    ordered = np.sort(values)
    return int(np.count_nonzero(ordered[1:] == ordered[:-1]))


def _all_u16s(values: NDArray[Any], mode: ChannelMode, are_low_bits: bool) -> NDArray[Any]:
    """Returns the 16 bits of each value that the channel's plane would hold."""
    if values.itemsize == 2:
        return values
    if mode.kind == ModeKind.FLOAT16:
        with np.errstate(invalid="ignore"):
            return values.view(np.float32).astype(np.float16).view(np.uint16)
    u16s: NDArray[Any] = (values & 0xFFFF) >> mode.number if are_low_bits else values >> 16
    return u16s


def _u16s_of(values: NDArray[Any], mode: ChannelMode, are_low_bits: bool) -> NDArray[Any]:
    """Returns a plane's 16-bit values, with runs of equal high halves collapsed."""
    u16s = _all_u16s(values, mode, are_low_bits)
    if are_low_bits or mode.kind == ModeKind.FLOAT16 or values.itemsize == 2 or not len(u16s):
        return u16s
    # The high 16 bits often repeat where the full 32-bit value does not.
    return u16s.compress(np.append(True, u16s[1:] != u16s[:-1]))


def candidate_groupings(
    row_sample: RowSample, arrangement: ChannelArrangement, effort: int, transform: PixelTransform
) -> list[list[list[PlaneGroup]]]:
    """Returns the candidate groupings for each set of up to four planes.

    The planes are coded together, and at effort 2 may also be tried separately.
    """
    all_ways = []
    for together in (
        [_MOSAIC_PLANES] if transform is PixelTransform.MOSAIC else _groups_by_mode(arrangement)
    ):
        apart = [together._replace(channels=(channel,)) for channel in together.channels]
        ways = [[together]]
        least = _repeats(row_sample, arrangement, together) + _SPLIT_REPEAT_MARGIN
        if effort > 1 and any(_repeats(row_sample, arrangement, alone) > least for alone in apart):
            ways.append(apart)
        all_ways.append(
            [
                [_with_chosen_flags(row_sample, arrangement, planes, effort) for planes in way]
                for way in ways
            ]
        )
    return all_ways


def cost_of(fits: Sequence[Fit]) -> float:
    """Returns the estimated size of one grouping, with a penalty for separate planes."""
    return sum(each.cost for each in fits) * (_SEPARATE_PLANES_PENALTY if len(fits) > 1 else 1)


def sampling_for(
    row_sample: RowSample, arrangement: ChannelArrangement, planes: PlaneGroup
) -> Sampling:
    """Returns the sampling settings for a group. Smooth planes gain more from a large sample."""
    if planes.flags & COPIES:
        repeats = _repeats(row_sample, arrangement, planes)
        is_integer = arrangement.pixel_type.is_integer
        is_colour = is_integer and len(planes.channels) > 1 and not planes.flags & RICE
        is_large = row_sample.pixels >= _MIN_PIXELS_TO_DROP_COPIES
        return Sampling(
            new_share=1 - repeats,
            least_share=0.5,
            is_mask=is_integer and row_sample.is_mask(planes.channels),
            may_drop_copies=is_colour and is_large and repeats < _MAX_CHANCE_REPEATS,
        )
    second_differences = _second_differences(row_sample, arrangement, planes)
    if (
        len(second_differences)
        and second_differences[len(second_differences) // 2] >= _NOISE_THRESHOLD
    ):
        return Sampling(least_share=0.25, is_noisy=True)
    return Sampling(least_share=0.75)


def _groups_by_mode(arrangement: ChannelArrangement) -> list[PlaneGroup]:
    """Returns groups of up to four planes of one channel mode, with low bits after high bits."""
    groups = []
    for kind in (ModeKind.ANYTHING, ModeKind.HIGH_BITS, ModeKind.FLOAT16, ModeKind.FEW_VALUES):
        alike = [n for n, mode in enumerate(arrangement.modes) if mode.kind == kind]
        for channels in channel_modes.in_fours(alike) if alike else ():
            groups.append(PlaneGroup(channels))
            if _is_split(arrangement, groups[-1]):
                groups.append(PlaneGroup(channels, are_low_bits=True))
    return groups


def _with_chosen_flags(
    row_sample: RowSample, arrangement: ChannelArrangement, planes: PlaneGroup, effort: int
) -> PlaneGroup:
    """Returns the group with the RICE, COPIES and INDEXED flags that the row sample suggests."""
    flags = 0
    if effort == 1 and not _is_mostly_ramps(row_sample, arrangement, planes):
        flags |= RICE
    is_lone_integer = arrangement.pixel_type.is_integer and len(planes.channels) == 1
    fewest = (
        _MIN_INTEGER_PLANE_REPEATS
        if is_lone_integer
        else _MIN_REPEATS_FOR_COPIES[planes.are_low_bits]
    )
    if _repeats(row_sample, arrangement, planes) >= fewest:
        flags |= COPIES
    is_listed = arrangement.modes[planes.channels[0]].kind == ModeKind.FEW_VALUES
    if not is_listed and row_sample.pixels >= _MIN_INDEXED_PIXELS:
        least = _MIN_LOW_BITS_SPARSENESS if planes.are_low_bits else _MIN_SPARSENESS[effort]
        if row_sample.sparseness(planes.channels, arrangement.modes, planes.are_low_bits) > least:
            flags |= INDEXED
    return planes._replace(flags=flags)


def _is_mostly_ramps(
    row_sample: RowSample, arrangement: ChannelArrangement, planes: PlaneGroup
) -> bool:
    """Returns whether the planes are mostly linear ramps.

    A ramp costs almost nothing in the rANS plane coder, but a Rice code needs one bit per value.
    """
    second_differences = _second_differences(row_sample, arrangement, planes)
    return (
        len(second_differences) > 64 and not second_differences[len(second_differences) * 9 // 10]
    )


def _second_differences(
    row_sample: RowSample, arrangement: ChannelArrangement, planes: PlaneGroup
) -> NDArray[np.int16]:
    first = planes.channels[0]
    return row_sample.second_differences(first, arrangement.modes[first], planes.are_low_bits)


def _is_split(arrangement: ChannelArrangement, planes: PlaneGroup) -> bool:
    """Returns whether the group's channels are split into a high and a low 16-bit plane."""
    kind = arrangement.modes[planes.channels[0]].kind
    return kind == ModeKind.ANYTHING and arrangement.pixel_type.sample.size == 4


def _repeats(row_sample: RowSample, arrangement: ChannelArrangement, planes: PlaneGroup) -> float:
    if not _is_split(arrangement, planes):
        return row_sample.repeats(planes.channels)
    return row_sample.repeats(planes.channels, 0 if planes.are_low_bits else 1)
