"""A part's attributes. They stay bytes, so that even those of unknown types come back."""

import functools
import struct
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import DamagedOriginalError, LimitError

MAGIC = b"v/1\x01"
TYPES = ("uint32", "float16", "float32")
ZIP = 3
MOST_ENTRIES = 1 << 18  # attributes and channels, in all the headers of a file
_CHANNEL = struct.Struct("<iB3xii")


def broken(cause: str) -> DamagedOriginalError:
    return DamagedOriginalError(f"the OpenEXR file is cut short or damaged: {cause}")


def text(name: bytes) -> str:
    return name.decode("utf-8", "surrogateescape")


class Channel(NamedTuple):
    name: bytes
    kind: int  # a place in TYPES
    is_linear: int = 0
    x_step: int = 1
    y_step: int = 1

    @property
    def is_subsampled(self) -> bool:
        return (self.x_step, self.y_step) != (1, 1)

    @property
    def sample_bytes(self) -> int:
        return 2 if TYPES[self.kind] == "float16" else 4


class Header(dict[bytes, tuple[bytes, bytes]]):
    """For each attribute's name, its type and its value."""

    def packed(self) -> bytes:
        attributes = (
            name + b"\0" + kind + b"\0" + struct.pack("<i", len(value)) + value
            for name, (kind, value) in self.items()
        )
        return b"".join(attributes) + b"\0"

    def string(self, name: bytes) -> str:
        return text(self.get(name, (b"", b""))[1])

    def numbers(self, name: bytes, shape: str) -> tuple[int, ...]:
        if name not in self or len(self[name][1]) != struct.calcsize(shape):
            raise broken(f"its attribute {text(name)} is missing or malformed")
        return struct.unpack(shape, self[name][1])

    @property
    def size(self) -> tuple[int, int]:
        """Height and width."""
        left, top, right, bottom = self.numbers(b"dataWindow", "<4i")
        if right < left or bottom < top:
            raise broken("its data window is empty")
        return bottom - top + 1, right - left + 1

    @property
    def compression(self) -> int:
        return self.numbers(b"compression", "B")[0]

    @property
    def channels(self) -> tuple[Channel, ...]:
        """In the order of their names, which is that of their samples in a block."""
        return _channels_in(self.get(b"channels", (b"", b""))[1])

    @property
    def sample_bytes(self) -> int:
        """What all the samples of the data window take."""
        height, width = self.size
        return sum(
            (height // each.y_step) * (width // each.x_step) * each.sample_bytes
            for each in self.channels
        )


@functools.lru_cache(4)
def _channels_in(listed: bytes) -> tuple[Channel, ...]:
    at, found = 0, list[Channel]()
    while listed[at : at + 1] != b"\0":
        end = listed.find(b"\0", at)
        if end < 0 or end + 1 + _CHANNEL.size > len(listed):
            raise broken("its list of channels is malformed")
        check_entries(len(found))
        found.append(Channel(listed[at:end], *_CHANNEL.unpack_from(listed, end + 1)))
        at = end + 1 + _CHANNEL.size
    is_sound = all(
        0 <= each.kind < len(TYPES) and min(each.x_step, each.y_step) > 0 for each in found
    )
    if not found or not is_sound or len({each.name for each in found}) < len(found):
        raise broken("its list of channels is malformed")
    return tuple(sorted(found))


def check_entries(count: int) -> None:
    if count > MOST_ENTRIES:
        raise LimitError(f"its headers have more than {MOST_ENTRIES} attributes and channels")


def list_of(channels: Sequence[Channel]) -> tuple[bytes, bytes]:
    entries = (each.name + b"\0" + _CHANNEL.pack(*each[1:]) for each in sorted(channels))
    return b"chlist", b"".join(entries) + b"\0"


def plain(height: int, width: int, channels: Sequence[Channel]) -> Header:
    window, one = (b"box2i", struct.pack("<4i", 0, 0, width - 1, height - 1)), struct.pack("<f", 1)
    return Header(
        {
            b"channels": list_of(channels),
            b"compression": (b"compression", bytes([ZIP])),
            b"dataWindow": window,
            b"displayWindow": window,
            b"lineOrder": (b"lineOrder", b"\0"),
            b"pixelAspectRatio": (b"float", one),
            b"screenWindowCenter": (b"v2f", bytes(8)),
            b"screenWindowWidth": (b"float", one),
        }
    )


def parse(data: bytes, at: int) -> tuple[Header, int]:
    """The header, and where it ends."""
    header, count = Header(), 0
    while data[at : at + 1] != b"\0":
        check_entries(count := count + 1)
        middle = data.find(b"\0", at)
        end = data.find(b"\0", middle + 1)
        size = int.from_bytes(data[end + 1 : end + 5], "little")
        if min(middle, end) < 0 or end + 5 + size > len(data):
            raise broken("its header breaks off")
        header[data[at:middle]] = data[middle + 1 : end], data[end + 5 : end + 5 + size]
        at = end + 5 + size
    return header, at + 1
