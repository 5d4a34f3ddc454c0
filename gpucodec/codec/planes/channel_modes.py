"""Channel modes (how each channel is stored), groups of planes, and the CHAN chunk for both."""

import enum
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...backends import constants
from ...backends.protocol import Fills, ImageStatistics
from ...backends.structs import KeyOrder, Layout
from ...backends.transforms import PixelTransform
from ...container.chunks import Chunks, Cursor
from ...container.stored import Stored
from ...errors import damaged
from ...pixel_types import MAX_CHANNELS, PixelType
from .. import entropy
from ..entropy import COPIES, INDEXED

# More flags of a group. The next two bits of the byte hold the group's number of planes.
RICE = 4
_LOW_BITS_FLAG = 8
_MAX_CHAN_BYTES = 8 * MAX_CHANNELS  # the size limit of a CHAN chunk


class ModeKind(enum.IntEnum):
    """What all the values of a channel have in common. The last three are for 32-bit types."""

    ANYTHING = 0  # `number` is how many low bits of a 32-bit value are always zero
    CONSTANT = 1  # `number` holds the value's bits
    SAME = 2  # `number` is the earlier channel that this channel equals
    HIGH_BITS = 3  # the low 16 bits are zero, as in a widened bfloat16
    FLOAT16 = 4  # float32 values that are all exactly representable as float16
    FEW_VALUES = 5  # stored as indices into a table of the distinct values


class ChannelMode(NamedTuple):
    """How one channel is stored."""

    kind: ModeKind = ModeKind.ANYTHING
    number: int = 0

    @property
    def is_keyed(self) -> bool:
        """Whether the channel's plane is held in a separate key array instead of in the pixels."""
        return self.kind in (ModeKind.FLOAT16, ModeKind.FEW_VALUES)


_ANY_VALUES = ChannelMode()


def simplest_modes(pixel_type: PixelType, statistics: ImageStatistics) -> tuple[ChannelMode, ...]:
    """Returns the simplest mode for each channel that the image statistics allow."""
    modes = []
    for channel, facts in enumerate(statistics.channels[: pixel_type.channels].tolist()):
        first, flags, used, differs = facts
        if not flags & constants.VARIES:
            modes.append(ChannelMode(ModeKind.CONSTANT, first))
        elif channel and (twin := _lowest_bit(~differs)) < channel:
            modes.append(ChannelMode(ModeKind.SAME, twin))
        elif pixel_type.sample.size == 2:
            modes.append(_ANY_VALUES)
        elif _lowest_bit(used) >= 16:
            modes.append(ChannelMode(ModeKind.HIGH_BITS))
        elif not (flags & constants.IS_NO_FLOAT16 or pixel_type.is_integer):
            modes.append(ChannelMode(ModeKind.FLOAT16))
        else:
            modes.append(ChannelMode(ModeKind.ANYTHING, _lowest_bit(used)))
    return tuple(modes)


def _lowest_bit(number: int) -> int:
    return (number & -number).bit_length() - 1


class PlaneGroup(NamedTuple):
    """Up to four planes that are coded together, one from each listed channel."""

    channels: tuple[int, ...]
    are_low_bits: bool = False  # the low bits of 32-bit values
    flags: int = 0  # COPIES, INDEXED and RICE


class ChannelArrangement(NamedTuple):
    """The mode of each of a picture's channels, and the grouping of its planes."""

    pixel_type: PixelType  # of the coded picture
    modes: tuple[ChannelMode, ...]
    groups: tuple[PlaneGroup, ...]

    @property
    def keyed_channels(self) -> list[int]:
        """The channels that have a plane in the key array, in the order of that array."""
        return [channel for channel, mode in enumerate(self.modes) if mode.is_keyed]

    def is_keyed(self, group: PlaneGroup) -> bool:
        return self.modes[group.channels[0]].is_keyed

    def order(self, group: PlaneGroup) -> KeyOrder:
        """Returns the order of a group's 16-bit values: float, signed or unsigned."""
        if group.are_low_bits:
            return KeyOrder.UNSIGNED
        return KeyOrder.FLOAT if self.is_keyed(group) else KeyOrder.of(self.pixel_type.sample)

    def layout(self, group: PlaneGroup) -> Layout:
        """Returns the kernels' description of where a group's planes lie and how they are coded."""
        if self.is_keyed(group):
            keyed = self.keyed_channels
            offsets = [keyed.index(channel) for channel in group.channels]
            stride = len(keyed)
        else:
            u16s = self.pixel_type.sample.size // 2
            place = 0 if group.are_low_bits else u16s - 1
            offsets = [u16s * channel + place for channel in group.channels]
            stride = self.pixel_type.pixel_bytes // 2
        flip, toggle = (0, 0) if group.are_low_bits else self.order(group).masks(2)
        copies = bool(group.flags & COPIES)
        rice = bool(group.flags & RICE)
        return Layout(tuple(offsets), stride, flip, group.are_low_bits, copies, rice, toggle=toggle)

    def shifts(self, group: PlaneGroup) -> tuple[int, ...]:
        """Returns how many low bits each plane's keys leave out."""
        return tuple(self.modes[n].number if group.are_low_bits else 0 for n in group.channels)

    def fills(self) -> Fills:
        """Returns the fill steps for 16-bit words that no plane stores, each after its source."""
        u16s = self.pixel_type.sample.size // 2
        rows = []
        for channel, (kind, number) in enumerate(self.modes):
            for part in range(u16s):
                if kind == ModeKind.SAME:
                    rows.append((u16s * channel + part, u16s * number + part, 0))
                elif kind == ModeKind.CONSTANT or (kind == ModeKind.HIGH_BITS and part == 0):
                    rows.append((u16s * channel + part, -1, number >> 16 * part & 0xFFFF))
        return np.array(rows, np.int32).reshape(-1, 3)

    def constant_pixel(self) -> bytes | None:
        """Returns the bytes that every pixel has, if no channel varies."""
        if self.groups:
            return None
        values: list[int] = []
        for kind, number in self.modes:
            values.append(values[number] if kind == ModeKind.SAME else number)
        return b"".join(value.to_bytes(self.pixel_type.sample.size, "little") for value in values)

    def chunks(self) -> Chunks:
        """Returns the chunks that describe the arrangement, in format version 2 where possible."""
        all_flags = bytes(group.flags for group in self.groups)
        if len(all_flags) == len(plain_groups(self.pixel_type)) and self == _default_arrangement(
            self.pixel_type, all_flags
        ):
            fits_version_2 = not any(
                g.flags & RICE or (g.are_low_bits and g.flags & INDEXED) for g in self.groups
            )
            if fits_version_2:
                return entropy.group_flags_chunk(all_flags)
        listed = bytearray()
        for kind, number in self.modes:
            listed += bytes([kind]) + number.to_bytes(
                _number_bytes(kind, self.pixel_type), "little"
            )
        for channels, are_low_bits, flags in self.groups:
            listed += bytes(
                [
                    flags | (_LOW_BITS_FLAG if are_low_bits else 0) | len(channels) - 1 << 4,
                    *channels,
                ]
            )
        return {b"CHAN": [bytes(listed)]}


def coding_order(channels: Sequence[int]) -> list[int]:
    """Returns the channels in coding order, with green first if the list starts with 0, 1, 2."""
    return [1, 0, *channels[2:]] if list(channels[:3]) == [0, 1, 2] else list(channels)


def in_fours(channels: Sequence[int]) -> list[tuple[int, ...]]:
    """Splits the channels, in coding order, into groups of up to four."""
    order = coding_order(channels)
    return [tuple(order[at : at + 4]) for at in range(0, len(order), 4)]


@functools.lru_cache(64)
def plain_groups(pixel_type: PixelType) -> tuple[PlaneGroup, ...]:
    """Returns the default groups, of four channels at a time.

    A 32-bit value's low bits follow its high ones.
    """
    u16s = (False, True) if pixel_type.sample.size == 4 else (False,)
    fours = in_fours(range(pixel_type.channels))
    return tuple(PlaneGroup(channels, are_low_bits) for channels in fours for are_low_bits in u16s)


def _default_arrangement(pixel_type: PixelType, all_flags: bytes) -> ChannelArrangement:
    """Returns the default arrangement, with the given flags for its groups."""
    pairs = zip(plain_groups(pixel_type), all_flags, strict=True)
    groups = tuple(group._replace(flags=flags) for group, flags in pairs)
    return ChannelArrangement(pixel_type, (ChannelMode(),) * pixel_type.channels, groups)


def _number_bytes(kind: int, pixel_type: PixelType) -> int:
    """Returns the size in the CHAN chunk of a channel mode's `number`."""
    if kind == ModeKind.CONSTANT:
        return pixel_type.sample.size
    return 1 if kind in (ModeKind.ANYTHING, ModeKind.SAME) else 0


def transform_of(stored: Stored) -> PixelTransform:
    """Returns the pixel transform (plain, mosaic or palette) of a stored non-RGBE picture."""
    is_mosaic = b"CELL" in stored.file.chunks
    has_palette = b"PALT" in stored.file.chunks and stored.pixel_type.is_integer
    transform = (
        PixelTransform.MOSAIC
        if is_mosaic
        else PixelTransform.PALETTE
        if has_palette
        else PixelTransform.PLAIN
    )
    if not transform.takes(stored.pixel_type) or (
        is_mosaic and (has_palette or len(stored.file.chunk(b"CELL")))
    ):
        raise damaged("its mosaic or palette does not fit its type")
    return transform


def arrangement_of(stored: Stored) -> ChannelArrangement:
    """Returns the channel modes and plane groups of a stored picture."""
    file = stored.file
    pixel_type = transform_of(stored).coded_type(stored.pixel_type)
    if b"CHAN" not in file.chunks:
        return _default_arrangement(
            pixel_type, entropy.group_flags_of(file, len(plain_groups(pixel_type)))
        )
    cursor = file.chunk(b"CHAN")
    if len(cursor) > _MAX_CHAN_BYTES:
        raise damaged("its list of channels is malformed")
    return _parse_chan_chunk(bytes(cursor.rest()), pixel_type)


@functools.lru_cache(64)
def _parse_chan_chunk(chunk: bytes, pixel_type: PixelType) -> ChannelArrangement:
    """Parses and validates a CHAN chunk."""
    cursor = Cursor(chunk, "CHAN chunk")
    malformed = damaged("its list of channels is malformed")
    modes = tuple(_read_mode(cursor, channel, pixel_type) for channel in range(pixel_type.channels))
    # Each plane must be in one group, among planes that lie in the same array.
    left = {
        (n, False)
        for n, mode in enumerate(modes)
        if mode.kind not in (ModeKind.CONSTANT, ModeKind.SAME)
    }
    if pixel_type.sample.size == 4:
        left |= {(n, True) for n, mode in enumerate(modes) if mode.kind == ModeKind.ANYTHING}
    groups = []
    while cursor:
        flags = cursor.take(1)[0]
        group = PlaneGroup(
            tuple(cursor.take((flags >> 4) + 1)),
            bool(flags & _LOW_BITS_FLAG),
            flags % _LOW_BITS_FLAG,
        )
        planes = {(channel, group.are_low_bits) for channel in group.channels}
        if flags >> 6 or len(planes) < len(group.channels) or not planes <= left:
            raise malformed
        if len({modes[channel].is_keyed for channel in group.channels}) > 1:
            raise malformed
        left -= planes
        groups.append(group)
    if left:
        raise malformed
    return ChannelArrangement(pixel_type, modes, tuple(groups))


def _read_mode(cursor: Cursor, channel: int, pixel_type: PixelType) -> ChannelMode:
    kind = cursor.take(1)[0]
    is_wide = pixel_type.sample.size == 4
    number = int.from_bytes(cursor.take(_number_bytes(kind, pixel_type)), "little")
    limits: dict[int, int] = {ModeKind.ANYTHING: 16 if is_wide else 1, ModeKind.SAME: channel}
    is_known = kind <= (ModeKind.FEW_VALUES if is_wide else ModeKind.SAME)
    is_misplaced = kind == ModeKind.FLOAT16 and pixel_type.is_integer
    if not is_known or is_misplaced or number >= limits.get(kind, 1 << 32):
        raise damaged("its list of channels is malformed")
    return ChannelMode(ModeKind(kind), number)
