"""What a stored OpenEXR file holds, and where: the first half of the chunks EXRH and EXRF."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import damaged
from ..chunks import Cursor
from . import framing, layers
from .framing import Head
from .header import TYPES
from .layers import Pass, Place
from .levels import Part

MOST_BYTES = 1 << 26
HOME = struct.Struct("<IB")
_VIEW = struct.Struct("<BIB")  # flags, the part, and how many channels follow
_CHANNEL = struct.Struct("<I")
_IS_CHROMA = 1
_IS_FRAME = 2


class Home(NamedTuple):
    """Where a channel's samples are coded."""

    picture: int
    channel: int


class PassView(NamedTuple):
    """Channels of one part, as one array."""

    places: tuple[Place, ...]
    is_chroma: bool = False  # Y, RY and BY become R, G and B

    @property
    def part(self) -> int:
        return self.places[0].part

    def dtype(self, parts: Sequence[Part]) -> str:
        """Returns the channels' own type, or else one that holds all their values exactly."""
        channels = [layers.channel_at(parts, place) for place in self.places]
        types = {TYPES[channel.sample_type] for channel in channels}
        if "uint32" in types and not self.is_chroma:
            return "uint32" if len(types) == 1 else "float64"
        is_changed = self.is_chroma or any(channel.is_subsampled for channel in channels)
        return "float32" if is_changed or len(types) > 1 else types.pop()

    def shown_dtype(self, parts: Sequence[Part]) -> str:
        """Returns the type to make a preview from. As float32, chroma would take much more room."""
        types = {TYPES[layers.channel_at(parts, place).sample_type] for place in self.places}
        return "float16" if types == {"float16"} else "float32"


class Contents(NamedTuple):
    """An OpenEXR file's headers, its main picture, and where each channel is coded."""

    head: Head
    homes: list[list[Home] | None]  # for each level; None if its blocks are kept as they are
    picture: PassView | None  # None if it is the stored picture, as that is
    is_frame: bool = False  # in a video, arrays cover the display window

    def packed(self) -> bytes:
        assert self.picture
        places = self.picture.places
        flags = (_IS_CHROMA if self.picture.is_chroma else 0) | (_IS_FRAME if self.is_frame else 0)
        fields = [self.head.data, _VIEW.pack(flags, self.picture.part, len(places))]
        fields += [_CHANNEL.pack(place.channel) for place in places]
        for homes in self.homes:
            fields += [b"\1" if homes else b"\0", *(HOME.pack(*home) for home in homes or ())]
        return b"".join(fields)


def view_of(parts: Sequence[Part], layer: Pass) -> PassView:
    """Returns the channels that make up a pass's array.

    Alpha comes along if it is of the same type. Chroma at full size stays apart, and exact.
    """
    is_subsampled = any(layers.channel_at(parts, place).is_subsampled for place in layer.shown)
    if layer.role == "chroma" and is_subsampled:
        return PassView(layer.places, True)
    shown = layer.shown[:1] if layer.role == "chroma" else layer.shown
    if (
        layer.alpha
        and len({layers.channel_at(parts, p).sample_type for p in (*shown, layer.alpha)}) == 1
    ):
        return PassView((*shown, layer.alpha))
    return PassView(shown)


def unpack(data: bytes, version: int) -> Contents:
    """Raises what a wrong header does, too."""
    head = framing.read_head(data)
    cursor = Cursor(data[len(head.data) :], "list of OpenEXR channels")
    picture = None
    flags = 0
    if version > 2:
        flags, part, count = cursor.fields(_VIEW)
        places = tuple(Place(part, *cursor.fields(_CHANNEL)) for _ in range(count))
        picture = PassView(places, bool(flags & _IS_CHROMA))
        if count < (3 if picture.is_chroma else 1) or flags > _IS_CHROMA | _IS_FRAME:
            raise damaged("its list of OpenEXR channels is malformed")
        picture.dtype(head.parts)  # finds each channel
    homes = [
        [Home(*cursor.fields(HOME)) for _ in level.part.header.channels]
        if version == 2 or cursor.take(1)[0]
        else None
        for level in head.levels
    ]
    taken = [home for of_level in homes for home in of_level or ()]
    if len(set(taken)) < len(taken) or cursor:
        raise damaged("its list of OpenEXR channels is malformed")
    return Contents(head, homes, picture, bool(flags & _IS_FRAME))
