"""What we know of each of OpenEXR's methods of compression."""

from typing import NamedTuple

from ...errors import NewerVersionError
from .header import ExrHeader

_DEFLATE = 1032  # its best ratio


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
