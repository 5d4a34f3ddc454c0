"""Describes OpenEXR's compression methods, and how a part divides into levels and blocks."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from ...errors import NewerVersionError
from .header import ExrHeader, broken

_MAX_DEFLATE_RATIO = 1032  # the highest compression ratio that deflate can reach
_ONE_LEVEL, _MIP_MAP, _RIP_MAP = range(3)
_BAND_BYTES = 1 << 21
_DEEP_SAMPLE_COST = 32  # the OpenEXR package allocates an array per pixel and channel


class Compression(NamedTuple):
    """The properties of one OpenEXR compression method."""

    name: str
    rows: int  # scanlines per block
    is_lossy: bool
    max_ratio: int | None  # the highest possible compression ratio, or None if it is unbounded


# Indexed by the value of the header's compression attribute.
ALL = (
    Compression("none", 1, False, 1),
    Compression("RLE", 1, False, 64),
    Compression("ZIPS", 1, False, _MAX_DEFLATE_RATIO),
    Compression("ZIP", 16, False, _MAX_DEFLATE_RATIO),
    Compression("PIZ", 32, False, 512),
    Compression("PXR24", 16, True, 2 * _MAX_DEFLATE_RATIO),
    Compression("B44", 32, True, 4),
    Compression("B44A", 32, True, 16),
    Compression("DWAA", 32, True, 256 * _MAX_DEFLATE_RATIO),
    Compression("DWAB", 256, True, 256 * _MAX_DEFLATE_RATIO),
    Compression("HTJ2K256", 256, False, None),
    Compression("HTJ2K32", 32, False, None),
    Compression("LJ2K", 256, True, None),
    Compression("ZSTD", 1, False, 1 << 16),
)


def of(header: ExrHeader) -> Compression:
    """Returns the compression method that an OpenEXR header specifies."""
    if header.compression >= len(ALL):
        raise UnknownCompressionError(
            f"it has OpenEXR's compression number {header.compression}, which is newer than this "
            "release of gpucodec"
        )
    return ALL[header.compression]


class UnknownCompressionError(NewerVersionError, ValueError):
    """The file uses an OpenEXR compression method that this gpucodec does not know.

    Callers may catch this error as either of its base classes.
    """


class Part(NamedTuple):
    """One part of an OpenEXR file: its header, and whether the part is tiled or deep."""

    header: ExrHeader
    is_tiled: bool = False
    is_deep: bool = False


class Band(NamedTuple):
    """A group of whole rows of OpenEXR blocks that is decompressed or compressed in one step."""

    rows: slice
    blocks: range


class Level(NamedTuple):
    """One resolution (mipmap or ripmap) level of an OpenEXR part, and its grid of blocks."""

    number: int  # the index of the level's part
    part: Part
    level_numbers: tuple[int, int]  # OpenEXR's level numbers in x and y
    size: tuple[int, int]  # height and width
    block_size: tuple[int, int]

    @property
    def is_top(self) -> bool:
        """Returns whether this is the full-resolution level."""
        return self.level_numbers == (0, 0)

    @property
    def across(self) -> int:
        """Returns the number of blocks in one row of the grid."""
        return -(-self.size[1] // self.block_size[1])

    @property
    def block_count(self) -> int:
        return -(-self.size[0] // self.block_size[0]) * self.across

    @property
    def sample_bytes(self) -> int:
        return self.part.header.bytes_of(self.size)

    def area_of(self, block: int) -> tuple[slice, slice]:
        """Returns the row and column slices that a block covers."""
        places = zip(divmod(block, self.across), self.block_size, self.size, strict=True)
        rows, columns = (slice(n * side, min((n + 1) * side, end)) for n, side, end in places)
        return rows, columns

    def packed_coordinates(self, block: int) -> bytes:
        """Returns a block's tile or scanline coordinates, as stored after the part number."""
        row, column = divmod(block, self.across)
        if self.part.is_tiled:
            return struct.pack("<4i", column, row, *self.level_numbers)
        return struct.pack("<i", self.part.header.data_window.top + row * self.block_size[0])

    def bands(self, rows: slice | None = None) -> Iterator[Band]:
        """Yields the groups of block rows that cover `rows`, or the whole level by default."""
        height = self.size[0]
        block_height = self.block_size[0]
        if self.part.header.is_subsampled:
            yield Band(slice(0, height), range(self.block_count))
            return
        cost = self.part.header.bytes_of((block_height, self.size[1]))
        step = block_height * max(
            1, _BAND_BYTES // cost // (_DEEP_SAMPLE_COST if self.part.is_deep else 1)
        )
        # Compositing rounds differently in each band, so a region must use the whole level's bands.
        unit = step if self.part.is_deep else block_height
        first, last = 0, height
        if rows:
            first, last = rows.start // unit * unit, -(-rows.stop // unit) * unit
        for top in range(first, min(last, height), step):
            bottom = min(top + step, last, height)
            blocks = range(
                top // block_height * self.across, -(-bottom // block_height) * self.across
            )
            yield Band(slice(top, bottom), blocks)


def levels_of(number: int, part: Part) -> Iterator[Level]:
    """Yields a part's resolution levels, in the order of the offset table."""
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
        all_level_numbers = [(x, y) for y in range(count(height)) for x in range(count(width))]
    else:
        all_level_numbers = [
            (n, n) for n in range(count(max(size)) if level_mode == _MIP_MAP else 1)
        ]
    for x, y in all_level_numbers:
        level_size = halved(height, y), halved(width, x)
        yield Level(
            number,
            part,
            (x, y),
            level_size,
            (min(tile_height, level_size[0]), min(tile_width, level_size[1])),
        )
