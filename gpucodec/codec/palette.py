"""Palette coding for pictures with few distinct pixels, and the PALT chunk that holds a palette."""

import numpy as np

from ..backends.constants import MAX_PALETTE
from ..backends.protocol import Array, Channel, EncoderKernels, Words
from ..backends.structs import Layout
from ..container.chunks import Cursor, deflate
from ..errors import damaged

LAYOUT = Layout(offsets=(0,), stride=1, copies=True)


def by_luminance(ascending: Words) -> Words:
    """Sorts a palette by luminance.

    In this order, neighbouring pixels have similar indices. The products are exact.
    """
    channels = ascending.astype("<u4").view(np.uint8).reshape(-1, 4).astype(np.int32)
    luminance = np.ldexp(channels[:, :3] @ [54, 183, 19] + 128, channels[:, 3], dtype=np.float64)
    return ascending[np.argsort(luminance, kind="stable")]


def applied(backend: EncoderKernels, words: Channel, distinct: Words) -> tuple[Array, bytes]:
    """Returns each pixel's index in the palette of `distinct` values, and the PALT chunk."""
    ascending = np.sort(distinct)
    places = backend.xp.empty((*words.pixels.shape[:2], 2), np.uint8)
    backend.index_in_table(words, by_luminance(ascending), Channel(places, 0, 2))
    return places, to_chunk(ascending)


def to_chunk(ascending: Words) -> bytes:
    """Returns the PALT chunk.

    The differences between ascending values deflate far better than the values in palette order.
    """
    channels = ascending.astype("<u4").view(np.uint8).reshape(-1, 4)
    return deflate(np.diff(channels, axis=0, prepend=np.uint8(0)).T.tobytes())


def from_chunk(cursor: Cursor) -> Words:
    """Parses the PALT chunk, and returns the palette sorted by luminance."""
    steps = np.frombuffer(cursor.inflate_rest(4 * MAX_PALETTE), np.uint8)
    if not len(steps) or len(steps) % 4:
        raise damaged("its PALT chunk is malformed")
    channels = np.cumsum(steps.reshape(4, -1), axis=1, dtype=np.uint8)
    return by_luminance(np.ascontiguousarray(channels.T).view("<u4").ravel())
