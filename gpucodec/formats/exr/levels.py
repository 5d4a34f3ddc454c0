"""What we know of each of OpenEXR's methods of compression."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from ...errors import NewerVersionError
from .header import ExrHeader, broken

_DEFLATE = 1032  # its best ratio
_ONE_LEVEL, _MIP_MAP, _RIP_MAP = range(3)
_BAND_BYTES = 1 << 21
_DEEP_SAMPLE_COST = 32  # the package makes an array of every pixel of every channel


class Compression(NamedTuple):
    """One method of compression."""

    name: str
    rows: int  # in a block of scanlines
    is_lossy: bool
    best_ratio: int | None  # None if a few bytes can stand for a block of any size


# By their numbers in a header.
ALL = (
    Compression("none", 1, False, 1),
    Compression("RLE", 1, False, 64),
    Compression("ZIPS", 1, False, _DEFLATE),
    Compression("ZIP", 16, False, _DEFLATE),
    Compression("PIZ", 32, False, 512),
    Compression("PXR24", 16, True, 2 * _DEFLATE),
    Compression("B44", 32, True, 4),
    Compression("B44A", 32, True, 16),
    Compression("DWAA", 32, True, 256 * _DEFLATE),
    Compression("DWAB", 256, True, 256 * _DEFLATE),
    Compression("HTJ2K256", 256, False, None),
    Compression("HTJ2K32", 32, False, None),
    Compression("LJ2K", 256, True, None),
    Compression("ZSTD", 1, False, 1 << 16),
)


def of(header: ExrHeader) -> Compression:
    if header.compression >= len(ALL):
        raise UnknownCompressionError(
            f"it has OpenEXR's compression number {header.compression}, which is newer than this "
            "release of gpucodec"
        )
    return ALL[header.compression]


class UnknownCompressionError(NewerVersionError, ValueError):
    """A method that is newer than this release.

    Programs may be catching it as either of its bases.
    """


class Part(NamedTuple):
    """One part of a file: its header, and how its pixels are cut."""

    header: ExrHeader
    is_tiled: bool = False
    is_deep: bool = False


class Band(NamedTuple):
    """Whole rows of blocks: what is read or remade at once."""

    rows: slice
    blocks: range


class Level(NamedTuple):
    """One level of a part, and its grid of blocks."""

    number: int  # of its part
    part: Part
    halvings: tuple[int, int]  # across and down
    size: tuple[int, int]  # height and width
    block_size: tuple[int, int]

    @property
    def is_top(self) -> bool:
        return self.halvings == (0, 0)

    @property
    def across(self) -> int:
        """Returns the blocks in a row."""
        return -(-self.size[1] // self.block_size[1])

    @property
    def block_count(self) -> int:
        return -(-self.size[0] // self.block_size[0]) * self.across

    @property
    def sample_bytes(self) -> int:
        return self.part.header.bytes_of(self.size)

    def area_of(self, block: int) -> tuple[slice, slice]:
        """Returns its rows and columns."""
        places = zip(divmod(block, self.across), self.block_size, self.size, strict=True)
        rows, columns = (slice(n * side, min((n + 1) * side, end)) for n, side, end in places)
        return rows, columns

    def place_of(self, block: int) -> bytes:
        """Returns what stands before the block in a file, behind its part's number."""
        row, column = divmod(block, self.across)
        if self.part.is_tiled:
            return struct.pack("<4i", column, row, *self.halvings)
        return struct.pack("<i", self.part.header.data_window.top + row * self.block_size[0])

    def bands(self, rows: slice | None = None) -> Iterator[Band]:
        """Yields the bands that cover the rows, or all of them."""
        height = self.size[0]
        tall = self.block_size[0]
        if self.part.header.is_subsampled:
            yield Band(slice(0, height), range(self.block_count))
            return
        cost = self.part.header.bytes_of((tall, self.size[1]))
        step = tall * max(1, _BAND_BYTES // cost // (_DEEP_SAMPLE_COST if self.part.is_deep else 1))
        first, last = (
            (rows.start // tall * tall, -(-rows.stop // tall) * tall) if rows else (0, height)
        )
        for top in range(first, min(last, height), step):
            bottom = min(top + step, last, height)
            blocks = range(top // tall * self.across, -(-bottom // tall) * self.across)
            yield Band(slice(top, bottom), blocks)


def levels_of(number: int, part: Part) -> Iterator[Level]:
    """Yields a part's levels, in the order of the table of offsets."""
    height, width = size = part.header.size
    if not part.is_tiled:
        yield Level(number, part, (0, 0), size, (of(part.header).rows, width))
        return
    tile_width, tile_height, mode = part.header.numbers(b"tiles", "<IIB")
    rounds_up, level_mode = divmod(mode, 16)
    if not tile_width or not tile_height or rounds_up > 1 or level_mode > _RIP_MAP:
        raise broken("its description of tiles is malformed")

    def count(side: int) -> int:
        return (side - 1).bit_length() + 1 if rounds_up else side.bit_length()

    def halved(side: int, times: int) -> int:
        return -(-side >> times) if rounds_up else max(side >> times, 1)

    if level_mode == _RIP_MAP:
        all_halvings = [(x, y) for y in range(count(height)) for x in range(count(width))]
    else:
        all_halvings = [(n, n) for n in range(count(max(size)) if level_mode == _MIP_MAP else 1)]
    for x, y in all_halvings:
        level_size = halved(height, y), halved(width, x)
        yield Level(
            number,
            part,
            (x, y),
            level_size,
            (min(tile_height, level_size[0]), min(tile_width, level_size[1])),
        )
