"""Parses and writes the header of one OpenEXR part.

Attribute values are kept as bytes, so that attributes of unknown types are also restored.
"""

import functools
import math
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...errors import DamagedOriginalError, LimitError
from ...system.threads import cached_property

MAGIC = b"v/1\x01"
TYPES = ("uint32", "float16", "float32")
ZIP = 3
MAX_HEADER_ENTRIES = 1 << 18  # the limit on attributes plus channels, over all of a file's headers
_CHANNEL = struct.Struct("<iB3xii")


def broken(cause: str) -> DamagedOriginalError:
    """Returns the error for a truncated or damaged OpenEXR input file."""
    return DamagedOriginalError(f"the OpenEXR file is cut short or damaged: {cause}")


def text(name: bytes) -> str:
    return name.decode("utf-8", "surrogateescape")


class ExrChannel(NamedTuple):
    """One entry in an OpenEXR header's channel list."""

    name: bytes
    sample_type: int  # an index into TYPES
    is_linear: int = 0
    x_step: int = 1
    y_step: int = 1

    @property
    def is_subsampled(self) -> bool:
        return (self.x_step, self.y_step) != (1, 1)

    @property
    def sample_bytes(self) -> int:
        return 2 if TYPES[self.sample_type] == "float16" else 4

    def shape_at(self, size: tuple[int, int]) -> tuple[int, int]:
        return size[0] // self.y_step, size[1] // self.x_step


class Window(NamedTuple):
    """A rectangle of pixels. Unlike in an OpenEXR file, `right` and `bottom` are exclusive."""

    left: int
    top: int
    right: int
    bottom: int

    @property
    def size(self) -> tuple[int, int]:
        """The height and the width."""
        return self.bottom - self.top, self.right - self.left


class ExrHeader(dict[bytes, tuple[bytes, bytes]]):
    """The header of an OpenEXR part, which maps each attribute name to (type name, value).

    A header must not be modified after first use, because its properties are cached.
    """

    def packed(self) -> bytes:
        attributes = (
            name + b"\0" + type_name + b"\0" + struct.pack("<i", len(value)) + value
            for name, (type_name, value) in self.items()
        )
        return b"".join(attributes) + b"\0"

    def string(self, name: bytes) -> str:
        return text(self.get(name, (b"", b""))[1])

    def numbers(self, name: bytes, shape: str) -> tuple[int, ...]:
        """Unpacks a required attribute with the `struct` format `shape`."""
        if name not in self or len(self[name][1]) != struct.calcsize(shape):
            raise broken(f"its attribute {text(name)} is missing or malformed")
        return struct.unpack(shape, self[name][1])

    def window(self, name: bytes) -> Window:
        left, top, right, bottom = self.numbers(name, "<4i")
        return Window(left, top, right + 1, bottom + 1)

    @cached_property
    def data_window(self) -> Window:
        if min((window := self.window(b"dataWindow")).size) < 1:
            raise broken("its data window is empty")
        return window

    @property
    def display_window(self) -> Window:
        """The display window, or the data window if the display window is missing or invalid."""
        is_present = len(self.get(b"displayWindow", (b"", b""))[1]) == 16
        if is_present and min((window := self.window(b"displayWindow")).size) > 0:
            return window
        return self.data_window

    @property
    def size(self) -> tuple[int, int]:
        return self.data_window.size

    def optional(self, name: bytes, type_name: bytes, shape: str) -> tuple[Any, ...] | None:
        """Unpacks an optional attribute, or returns None if it is missing or has another type."""
        stored_type, value = self.get(name, (b"", b""))
        fits = stored_type == type_name and len(value) == struct.calcsize(shape)
        return struct.unpack(shape, value) if fits else None

    @property
    def compression(self) -> int:
        return self.numbers(b"compression", "B")[0]

    @cached_property
    def channels(self) -> tuple[ExrChannel, ...]:
        """The channels sorted by name, which is the order of their samples within a block."""
        return _parse_channel_list(self.get(b"channels", (b"", b""))[1])

    @cached_property
    def is_subsampled(self) -> bool:
        return any(channel.is_subsampled for channel in self.channels)

    @cached_property
    def _pixel_bytes(self) -> int:
        return sum(channel.sample_bytes for channel in self.channels)

    def bytes_of(self, size: tuple[int, int]) -> int:
        """Returns the uncompressed size in bytes of all channels, for a (height, width) area."""
        if not self.is_subsampled:
            return size[0] * size[1] * self._pixel_bytes
        return sum(math.prod(each.shape_at(size)) * each.sample_bytes for each in self.channels)


@functools.lru_cache(4)
def _parse_channel_list(listed: bytes) -> tuple[ExrChannel, ...]:
    at = 0
    channels = list[ExrChannel]()
    while listed[at : at + 1] != b"\0":
        end = listed.find(b"\0", at)
        if end < 0 or end + 1 + _CHANNEL.size > len(listed):
            raise broken("its list of channels is malformed")
        check_entry_count(len(channels))
        channels.append(ExrChannel(listed[at:end], *_CHANNEL.unpack_from(listed, end + 1)))
        at = end + 1 + _CHANNEL.size
    is_valid = all(
        0 <= each.sample_type < len(TYPES) and min(each.x_step, each.y_step) > 0
        for each in channels
    )
    if not channels or not is_valid or len({each.name for each in channels}) < len(channels):
        raise broken("its list of channels is malformed")
    return tuple(sorted(channels))


def check_entry_count(count: int) -> None:
    if count > MAX_HEADER_ENTRIES:
        raise LimitError(f"its headers have more than {MAX_HEADER_ENTRIES} attributes and channels")


def channel_list_attribute(channels: Sequence[ExrChannel]) -> tuple[bytes, bytes]:
    """Serialises channels as a `chlist` attribute, and returns its type name and value."""
    entries = (each.name + b"\0" + _CHANNEL.pack(*each[1:]) for each in sorted(channels))
    return b"chlist", b"".join(entries) + b"\0"


def plain(height: int, width: int, channels: Sequence[ExrChannel]) -> ExrHeader:
    """Returns a minimal header for a ZIP-compressed scanline image."""
    window = (b"box2i", struct.pack("<4i", 0, 0, width - 1, height - 1))
    one = struct.pack("<f", 1)
    return ExrHeader(
        {
            b"channels": channel_list_attribute(channels),
            b"compression": (b"compression", bytes([ZIP])),
            b"dataWindow": window,
            b"displayWindow": window,
            b"lineOrder": (b"lineOrder", b"\0"),
            b"pixelAspectRatio": (b"float", one),
            b"screenWindowCenter": (b"v2f", bytes(8)),
            b"screenWindowWidth": (b"float", one),
        }
    )


def parse(data: bytes, at: int) -> tuple[ExrHeader, int]:
    """Parses the header at offset `at`, and returns the header and its end offset."""
    header = ExrHeader()
    count = 0
    while data[at : at + 1] != b"\0":
        check_entry_count(count := count + 1)
        middle = data.find(b"\0", at)
        end = data.find(b"\0", middle + 1)
        size = int.from_bytes(data[end + 1 : end + 5], "little")
        if min(middle, end) < 0 or end + 5 + size > len(data):
            raise broken("its header breaks off")
        header[data[at:middle]] = data[middle + 1 : end], data[end + 5 : end + 5 + size]
        at = end + 5 + size
    return header, at + 1
