"""Reads and writes gpucodec's EXRF chunk, and reads the EXRH chunk of format version 2.

Both hold an OpenEXR file's headers, and say which stored image holds each channel. EXRF also holds
the block order and each block's recipe: the method that recompresses it to identical bytes.
"""

import contextlib
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...container import chunks, hdr_layer
from ...container.chunks import Buffer, Chunks, Cursor, Pieces
from ...container.hdr_layer import Container
from ...errors import LimitError, NewerVersionError, check_bytes, damaged, most_bytes
from . import framing
from .framing import Head, Spacing
from .layers import ChannelIndex, PassView
from .recipes import KEPT, Recipe

TAG = b"EXRF"
VERSION_2_TAG = b"EXRH"
MAX_HEADER_BYTES = 1 << 26
CHANNEL_LOCATION = struct.Struct("<IB")
_MAIN_LAYER_FIELDS = struct.Struct(
    "<BIB"
)  # flags, part index and the number of channel indices that follow
_CHANNEL = struct.Struct("<I")
_IS_CHROMA = 1
_IS_FRAME = 2
_FIELDS = struct.Struct("<QQQ")  # the original's size and checksum, and the checksum of the rest
_TABLE_ENTRY_BYTES = 21  # the size of one block's entry in the EXRF table
_MIN_BLOCK_BYTES = 16  # a block's offset, coordinates and size in an OpenEXR file
# Headers up to this size deflate quickly at any level, and can be half of a constant image's file.
_USUAL_HEADER_BYTES = 1 << 14


class ChannelLocation(NamedTuple):
    """The stored image that holds an OpenEXR channel, and the channel's index in that image."""

    picture: int
    channel: int


class Contents(NamedTuple):
    """A stored OpenEXR file's headers, its main layer, and the stored location of each channel."""

    head: Head
    # One list for each level, or None for a level whose blocks are stored verbatim.
    locations: list[list[ChannelLocation] | None]
    picture: PassView | None  # None if the main layer is simply the first stored image
    is_frame: bool = False  # in a video, arrays cover the display window

    def packed(self) -> bytes:
        """Serialises the headers, main layer and channel locations for the EXRF chunk."""
        assert self.picture
        channel_indices = self.picture.channel_indices
        flags = (_IS_CHROMA if self.picture.is_chroma else 0) | (_IS_FRAME if self.is_frame else 0)
        fields = [
            self.head.data,
            _MAIN_LAYER_FIELDS.pack(flags, self.picture.part, len(channel_indices)),
        ]
        fields += [_CHANNEL.pack(index.channel) for index in channel_indices]
        for locations in self.locations:
            fields += [
                b"\1" if locations else b"\0",
                *(CHANNEL_LOCATION.pack(*location) for location in locations or ()),
            ]
        return b"".join(fields)


def unpack_contents(data: bytes, version: int) -> Contents:
    """Parses serialised `Contents`. An invalid OpenEXR header raises the header parser's errors."""
    head = framing.read_head(data)
    cursor = Cursor(data[len(head.data) :], "list of OpenEXR channels")
    picture = None
    flags = 0
    if version > 2:
        flags, part, count = cursor.fields(_MAIN_LAYER_FIELDS)
        channel_indices = tuple(ChannelIndex(part, *cursor.fields(_CHANNEL)) for _ in range(count))
        picture = PassView(channel_indices, bool(flags & _IS_CHROMA))
        if count < (3 if picture.is_chroma else 1) or flags > _IS_CHROMA | _IS_FRAME:
            raise damaged("its list of OpenEXR channels is malformed")
        picture.dtype(head.parts)  # raises IndexError if a channel does not exist
    locations = [
        [ChannelLocation(*cursor.fields(CHANNEL_LOCATION)) for _ in level.part.header.channels]
        if version == 2 or cursor.take(1)[0]
        else None
        for level in head.levels
    ]
    taken = [location for per_level in locations for location in per_level or ()]
    if len(set(taken)) < len(taken) or cursor:
        raise damaged("its list of OpenEXR channels is malformed")
    return Contents(head, locations, picture, bool(flags & _IS_FRAME))


class Skeleton(NamedTuple):
    """The data needed to rebuild an OpenEXR file's blocks from pixels: recipes, order and gaps."""

    recipes: list[list[Recipe]]  # for each level
    spacing: Spacing


def write(original: bytes, exr_contents: Contents, skeleton: Skeleton) -> Chunks:
    """Returns the EXRF chunk for an original OpenEXR file."""
    listed = exr_contents.packed()
    order, gaps = skeleton.spacing
    if len(listed) > MAX_HEADER_BYTES:
        raise LimitError("its attributes take more than 64 MiB")
    recipes = [recipe for per_level in skeleton.recipes for recipe in per_level]
    table = [
        bytes(recipe.number for recipe in recipes),
        np.array([len(recipe.data) for recipe in recipes], "<u8").tobytes(),
        np.diff(order, prepend=-1).astype("<i4").tobytes(),
        np.array(list(map(len, gaps)), "<u8").tobytes(),
        *(recipe.data for recipe in recipes if recipe.number != KEPT),
    ]
    level = 9 if len(listed) <= _USUAL_HEADER_BYTES else 6
    rest = [
        *chunks.with_varint_length([chunks.deflate(listed, level=level)]),
        *chunks.with_varint_length([chunks.deflate(b"".join(table))]),
        *(recipe.data for recipe in recipes if recipe.number == KEPT),
        *filter(len, gaps),
    ]
    checksums = hdr_layer.checksum(original), hdr_layer.checksum_of_pieces(rest)
    return {TAG: [_FIELDS.pack(len(original), *checksums), *rest]}


@contextlib.contextmanager
def reported_as_damage() -> Iterator[None]:
    """Converts errors caused by the stored copy of an OpenEXR header into DamagedError."""
    try:
        yield
    except (ValueError, IndexError, NewerVersionError) as error:
        raise damaged(f"its copy of the OpenEXR header does not fit ({error})") from error


class StoredExr:
    """A lazy reader for the EXRF or EXRH chunk of a gpucodec file."""

    def __init__(self, file: Container) -> None:
        self._file = file
        self.is_exact = TAG in file.chunks
        self.checksum: int | None = None
        if self.is_exact:
            self.size, self.checksum, _ = file.chunk(TAG).fields(_FIELDS)
        else:
            (self.size,) = file.chunk(VERSION_2_TAG).fields(chunks.SIZE)

    def is_as_written(self) -> bool:
        """Returns whether the EXRF chunk passes its own checksum.

        When a restored file fails its checksum, this distinguishes a change in a compression
        library from damage.
        """
        cursor = self._file.chunk(TAG)
        wanted: int = cursor.fields(_FIELDS)[2]
        return hdr_layer.checksum_of_pieces(cursor.views(len(cursor))) == wanted

    def contents(self) -> Contents:
        if self.is_exact:
            listed = self._sections()[0]
        else:
            listed = self._file.chunk(VERSION_2_TAG)
            listed.fields(chunks.SIZE)
        with reported_as_damage():
            return unpack_contents(listed.inflate_rest(MAX_HEADER_BYTES), 3 if self.is_exact else 2)

    def skeleton(self, exr_contents: Contents, max_pixels: int) -> Skeleton:
        """Parses and validates the table of block recipes, block order and gaps."""
        _, deflated, kept = self._sections()
        counts = [level.block_count for level in exr_contents.head.levels]
        count = sum(counts)
        malformed = damaged("its list of OpenEXR blocks is malformed")
        if _MIN_BLOCK_BYTES * count > self.size:
            raise malformed
        check_bytes(_MIN_BLOCK_BYTES * count, max_pixels)
        limit = _TABLE_ENTRY_BYTES * count + 8 + most_bytes(max_pixels)
        table = Cursor(deflated.inflate_rest(limit), "EXRF chunk")

        def column(dtype: str, length: int) -> Sequence[int]:
            data = table.take(length * np.dtype(dtype).itemsize)
            numbers: list[int] = np.frombuffer(data, dtype).tolist()
            return numbers

        numbers = column("u1", count)
        sizes = column("<u8", count)
        order = np.cumsum(column("<i4", count)) - 1
        gap_sizes = column("<u8", count + 1)
        recipes = (
            Recipe(number, (kept if number == KEPT else table).take(size))
            for number, size in zip(numbers, sizes, strict=True)
        )
        by_level = [[next(recipes) for _ in range(per_level)] for per_level in counts]
        gaps: list[Buffer] = [kept.take(size) if size else b"" for size in gap_sizes]
        if table or kept or not np.array_equal(np.sort(order), np.arange(count)):
            raise malformed
        for locations, per_level in zip(exr_contents.locations, by_level, strict=True):
            if not locations and any(recipe.number != KEPT for recipe in per_level):
                raise malformed
        return Skeleton(by_level, Spacing(order.tolist(), gaps))

    def _sections(self) -> tuple[Cursor, Cursor, Cursor]:
        """Returns cursors over the deflated headers, deflated block table and verbatim bytes."""
        cursor = self._file.chunk(TAG)
        cursor.fields(_FIELDS)
        first, second = (
            Cursor(Pieces(cursor.views(cursor.number() // 2)), "EXRF chunk") for _ in range(2)
        )
        return first, second, cursor


def from_container(file: Container) -> StoredExr | None:
    return StoredExr(file) if TAG in file.chunks or VERSION_2_TAG in file.chunks else None
