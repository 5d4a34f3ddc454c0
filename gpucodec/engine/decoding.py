"""Decoding on a backend that is checked first, and that gets a second opinion."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import backends, codec
from ..backends.protocol import Array, Backend
from ..errors import DamagedError
from ..profiles.wavefront import Region
from . import selfcheck


def decode(
    backend: Backend,
    stored: codec.Stored,
    max_pixels: int,
    dtype: np.dtype[Any] | None = None,
    region: Region | None = None,
) -> Array:
    return decode_together(backend, [stored], max_pixels, dtype, region)[0]


def decode_together(
    backend: Backend,
    pictures: Sequence[codec.Stored],
    max_pixels: int,
    dtype: np.dtype[Any] | None = None,
    region: Region | None = None,
) -> list[Array]:
    """Only the host may call a file damaged: a GPU's own failure looks just the same."""
    if region and 0 in region.shape:
        corner = Region(slice(0, 1), slice(0, 1))
        corners = decode_together(backend, pictures, max_pixels, dtype, corner)
        return [backend.xp.empty((*region.shape, *each.shape[2:]), each.dtype) for each in corners]
    selfcheck.check_once(backend, pictures[0].file.profile)
    try:
        return codec.decode_together(backend, pictures, max_pixels, dtype, region)
    except DamagedError as error:
        if backend.device is None:
            raise
        from ..backends.cuda import runtime

        found = codec.decode_together(
            backends.choose("cpu", 1), pictures, max_pixels, dtype, region
        )
        runtime.warn_once("the GPU decoded an intact file wrongly", _cause(error))
        uploaded = list(map(backend.upload, found))
        backend.wait()
        return uploaded


def _cause(error: DamagedError) -> Exception:
    return Exception(str(error).partition(": ")[2])
