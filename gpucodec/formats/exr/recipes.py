"""The ways to make a block again from its pixels. Their numbers are part of the format."""

from typing import NamedTuple

from ..pieces import Buffer
from . import compressions
from .levels import Level

KEPT = 0  # the block is stored as it is
USUAL = 1  # as OpenEXR 3.5 compresses it
PLAIN = 2  # uncompressed
PIZ = 3  # with listed code lengths
EARLY_PIZ = 4
# A deflater's recipe is one of these, plus its level.
ZLIB = 16
LIBDEFLATE = 32
ZLIB_NG = 48

USUAL_DEFLATER = LIBDEFLATE + 4
DEFLATING_METHODS = ("ZIP", "ZIPS", "PXR24")
# What our own frozen code makes, by method, the likeliest first. New files use no others.
_OURS = {
    **dict.fromkeys(DEFLATING_METHODS, (USUAL_DEFLATER, *(ZLIB + n for n in (6, 4, 5, 7, 8, 9)))),
    "RLE": (USUAL,),
    "PIZ": (USUAL, PIZ, EARLY_PIZ),
    "none": (),
}
_ANY_DEFLATER = frozenset(first + n for first in (ZLIB, LIBDEFLATE, ZLIB_NG) for n in range(1, 10))
# What release 0.3.0 used besides.
_EARLIER = {
    **dict.fromkeys(DEFLATING_METHODS, _ANY_DEFLATER | {USUAL}),
    **dict.fromkeys(["HTJ2K256", "HTJ2K32", "ZSTD"], frozenset([USUAL])),
}


class Recipe(NamedTuple):
    """How one block is made."""

    number: int
    data: Buffer = b""  # a kept block, or PIZ's code lengths


def method_of(level: Level) -> str:
    return compressions.of(level.part.header).name


def can_remake(level: Level) -> bool:
    """Returns whether a new file may code the level's pixels, and drop its blocks."""
    is_ordinary = not level.part.is_deep and not level.part.header.is_subsampled
    return is_ordinary and method_of(level) in _OURS


def to_try(method: str) -> tuple[int, ...]:
    """Returns the recipes that a new file may use for a compressed block."""
    return _OURS[method]


def is_ours(method: str, number: int) -> bool:
    """Returns whether our own code makes such a block."""
    is_usual_deflater = number == USUAL and method in DEFLATING_METHODS
    return number == PLAIN or is_usual_deflater or number in _OURS.get(method, ())


def is_known(method: str, number: int) -> bool:
    return number == KEPT or is_ours(method, number) or number in _EARLIER.get(method, ())


def plain_bytes(level: Level, block: int) -> int:
    """Returns a block's uncompressed size. Writers store it so unless they can beat that."""
    rows, columns = level.area_of(block)
    return level.part.header.bytes_of((rows.stop - rows.start, columns.stop - columns.start))
