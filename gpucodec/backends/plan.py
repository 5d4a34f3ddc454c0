"""A DecodePlan: all that a backend must do to decode some pictures, as data.

profiles/planning.py makes one, and has then made every check that needs no pixels. So running it
can fail only on a tile, a key, the preview or a checksum.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..pixel_types import PixelType
from .key_maps import KeyMapping
from .packing import Packing
from .protocol import Entries, Fills, Lines, Rects, Words
from .tables import Model, shrunk


class Region(NamedTuple):
    """A rectangle of a picture."""

    rows: slice
    columns: slice

    @classmethod
    def all_of(cls, size: tuple[int, int]) -> "Region":
        return cls(slice(0, size[0]), slice(0, size[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    def divided(self, side: int) -> "Region":
        """Returns the cells of `side` x `side` pixels that it touches."""
        return Region(*(slice(span.start // side, -(-span.stop // side)) for span in self))

    def multiplied(self, side: int, size: tuple[int, int]) -> "Region":
        """Returns the pixels that these cells have, in a picture of that size."""
        pairs = zip(self, size, strict=True)
        return Region(*(slice(s.start * side, min(s.stop * side, end)) for s, end in pairs))


class GroupPlan(NamedTuple):
    """One walk over the tiles."""

    model: Model  # with the group's layout
    entries: Entries
    is_keyed: bool = False  # it fills the picture's keys, and not its pixels
    mapping: KeyMapping | None = None


class TilesPlan(NamedTuple):
    """The tiles that a region touches. Their places count from the corner of what they cover."""

    rects: Rects
    sizes: NDArray[np.int64]  # in bytes, for each group and tile
    coded: list[memoryview]  # all of them in that order, cut anywhere


class PreviewPlan(NamedTuple):
    """The preview, for a picture that was predicted from it."""

    jpeg: bytes
    checksum: int
    region: Region  # the part that is needed


class PaperPlan(NamedTuple):
    """The lines and JPEG 2000 streams of the profile `paper`."""

    blur: int
    lines: Lines
    band_rows: int
    streams: list[bytes]  # for each band, its residuals and then its exponents


class LookUp(NamedTuple):
    """Sets four bytes of each pixel to the table's entry for one of its keys."""

    key_offset: int  # in bytes, as is the next
    pixel_offset: int
    table: Words


class PicturePlan(NamedTuple):
    """One picture's buffers and steps, in the order in which they are taken."""

    pixel_type: PixelType
    size: tuple[int, int]  # of the part that is decoded
    packing: Packing = Packing.PLAIN
    key_bytes: int = 0  # a pixel, in its buffer of keys
    preview: PreviewPlan | None = None
    paper: PaperPlan | None = None
    groups: tuple[GroupPlan, ...] = ()
    tiles: TilesPlan | None = None
    look_ups: tuple[LookUp, ...] = ()
    fills: Fills | None = None
    palette: Words | None = None  # for that packing
    checksum: int | None = None  # None unless the buffer holds the whole picture
    crop: Region | None = None  # the part of the buffer that was asked for

    @property
    def coded_size(self) -> tuple[int, int]:
        """The height and width of the buffers that its tiles fill."""
        return shrunk(self.size, self.packing.side)

    @property
    def coded_type(self) -> PixelType:
        return self.packing.coded_type(self.pixel_type)


class DecodePlan(NamedTuple):
    """The plans of the pictures that one call decodes."""

    pictures: list[PicturePlan]
    total_bytes: int  # of the whole pictures, which has been held against the limits
