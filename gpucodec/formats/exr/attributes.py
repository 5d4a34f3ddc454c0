"""Which attributes apply to a part, and which of them a pass takes along into a file of its own."""

from collections.abc import Sequence

from . import header
from .header import ExrChannel, ExrHeader
from .levels import Part

# They hold for the whole file, though some writers put them in the first part alone.
_SHARED = (b"displayWindow", b"pixelAspectRatio", b"timeCode", b"chromaticities", b"colorInteropID")
_CRYPTOMATTE = b"cryptomatte/"
# They tell how the original's blocks are laid out, or show its main picture.
_OF_THE_ORIGINAL = frozenset(
    b"channels compression lineOrder tiles type version chunkCount maxSamplesPerPixel "
    b"deepImageState dwaCompressionLevel preview acesImageContainerFlag".split()
)


def with_shared(parts: Sequence[Part], number: int) -> ExrHeader:
    """Returns a part's header, with the shared attributes that only the first part states."""
    first = parts[0].header
    return ExrHeader(
        {name: first[name] for name in _SHARED if name in first} | parts[number].header
    )


def for_pass(parts: Sequence[Part], number: int, channels: Sequence[ExrChannel]) -> ExrHeader:
    """Returns the header of a new, flat file with some of a part's channels."""
    attributes = with_shared(parts, number)
    for part in parts:
        for name, value in part.header.items():
            if name.startswith(_CRYPTOMATTE):
                attributes.setdefault(name, value)
    kept = {name: value for name, value in attributes.items() if name not in _OF_THE_ORIGINAL}
    return ExrHeader(header.plain(*parts[number].header.size, channels) | kept)
