"""Opens a caller's file, and warns of what is odd about it."""

from typing import Any

import numpy as np

from .. import originals
from ..backends import Backend
from ..backends.plan import Region
from ..backends.protocol import Array
from ..engine import library, selection, surprises
from ..engine.selection import Selection
from ..errors import DamagedError, NoHdrLayerError
from ..formats import container
from ..formats.stored import Stored, open_stored
from ..options import DecodeOptions

SEVERAL_PICTURES = (
    "more pictures follow the first, and only that is read; to read them in turn, call imread "
    "again and again on one open, seekable file"
)


def select(data: bytes, backend: Backend, options: DecodeOptions, is_all_wanted: bool) -> Selection:
    """Opens one of our files, and returns the array that `decode` gives.

    Where it can, this leaves all parsing to the C library: that is most of a small picture's time.
    """

    def by_python() -> Selection:
        gathers = is_all_wanted and not backend.has_native_reader
        return originals.select(open_file(data, backend if gathers else None), options)

    def by_library() -> Selection:
        file = backend.open_native(data, options.max_pixels, is_checked=False)
        if not file.is_plain():
            return by_python()
        size, pixel_type = library.first_picture_of(file)

        def read(runs_on: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
            if region and 0 in region.shape:
                return by_python().read(runs_on, dtype, region)
            return library.or_else(
                lambda: library.decode(runs_on, file, 0, pixel_type, dtype, region),
                lambda: by_python().read(runs_on, dtype, region),
            )

        return selection.of_pixels(size, pixel_type, read)

    if options.layer is None and backend.has_native_reader:
        return library.or_else(by_library, by_python)
    return by_python()


def open_file(data: bytes, backend: Backend | None = None) -> Stored:
    """Opens one of our files. An error about another kind names the call that takes it.

    Given the `backend` that will decode all of it, the layer is copied to where that reads.
    """
    try:
        stored = open_stored(data, backend.host_bytes if backend else None, salvages=True)
    except NoHdrLayerError as error:
        raise NoHdrLayerError(f"{error}{originals.advice_on(data)}") from None
    if stored.file.damage:
        raise DamagedError(f"{stored.file.damage}{originals.advice_on_damage(stored)}")
    if container.start_of_next(data, stored.file.layout):
        surprises.warn(SEVERAL_PICTURES)
    return stored
