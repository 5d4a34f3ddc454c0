"""Makes blocks with NumPy and the installed libraries.

That serves an install with no compiled kernels, and the recipes of older files that name another
library. It is also the reference for kernels/exr.
"""

import functools
import re
from collections.abc import Sequence
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from ...errors import BackendUnavailableError
from .. import container
from ..pieces import Buffer
from . import pixels, piz, recipes
from .framing import Blocks
from .levels import Band, Level
from .pixels import Plane
from .recipes import EARLY_PIZ, LIBDEFLATE, PIZ, PLAIN, USUAL, ZLIB, ZLIB_NG, Recipe

_DEFLATERS = {ZLIB: "zlib_encode", LIBDEFLATE: "deflate_encode", ZLIB_NG: "zlibng_encode"}
INSTALLED = ", ".join(
    [imagecodecs.zlib_version(), imagecodecs.deflate_version(), imagecodecs.zlibng_version()]
)
_LEVELS = 16
# Three to 128 equal bytes, or else up to 127 bytes before the next three.
_RLE_PACKET = re.compile(rb"(.)\1{2,127}|.(?:(?!(.)\2\2).){0,126}", re.DOTALL)
_PROBES = [(30, 2), (200, 3), (380, 40), (9000, 7), (1 << 16, 90)]  # bytes, and distinct values
# The checksum of what our own deflaters make of `probe_inputs`.
FROZEN_PROBES = {ZLIB + 6: 0x35E9BBA4B605398A, LIBDEFLATE + 4: 0x44CB160DB31305AC}


def deflate(data: NDArray[np.uint8], recipe: int) -> bytes:
    """Deflates with the installed library that the recipe names."""
    level = recipe % _LEVELS
    return bytes(getattr(imagecodecs, _DEFLATERS[recipe - level])(data, level))


def probe_inputs() -> list[NDArray[np.uint8]]:
    """Returns bytes on which the libraries' releases are known to differ."""
    noise = np.arange(1 << 16, dtype=np.uint64) ** 3 // 1009 % 251
    return [(noise[:size] % values).astype(np.uint8) for size, values in _PROBES]


@functools.cache
def deflates_like_ours(recipe: int) -> bool:
    """Returns whether the installed library is the one that our frozen deflater follows."""
    probe = ZLIB + 6 if recipe < LIBDEFLATE else recipe
    try:
        streams = [deflate(data, probe) for data in probe_inputs()]
    except ImportError:  # a build of imagecodecs may lack a deflater
        return False
    return container.checksum_of_pieces(streams) == FROZEN_PROBES[probe]


class BandMaker:
    """Makes the blocks of one band. With `uses_package`, OpenEXR makes the usual recipe's."""

    def __init__(self, level: Level, planes: Sequence[Plane], band: Band, uses_package: bool):
        self._level = level
        self._band = band
        self._method = recipes.method_of(level)
        self._uses_package = uses_package or not recipes.is_ours(self._method, USUAL)
        self._planes = [plane[band.rows] for plane in planes]
        self._from_package: Blocks = ()

    def make(self, block: int, recipe: Recipe) -> Buffer:
        """Makes a block. If its library is missing, it is left uncompressed, which is as valid."""
        rows, columns = self._level.area_of(block)
        top = self._band.rows.start
        planes = [plane[rows.start - top : rows.stop - top, columns] for plane in self._planes]
        if recipe.number in (PIZ, EARLY_PIZ):
            return piz.write(piz.symbols_of(planes), recipe.data, recipe.number == EARLY_PIZ)
        planes = list(map(np.ascontiguousarray, planes))
        plain = np.hstack([plane.view(np.uint8) for plane in planes]).ravel()
        try:
            if recipe.number == USUAL and self._uses_package:
                self._from_package = self._from_package or pixels.write(self._level, self._planes)
                return self._from_package[block - self._band.blocks.start]
            packed = None if recipe.number == PLAIN else self._packed(planes, plain, recipe.number)
        except (ImportError, BackendUnavailableError):
            packed = None
        return packed if packed and len(packed) < len(plain) else plain.tobytes()

    def _packed(self, planes: Sequence[Plane], plain: NDArray[np.uint8], number: int) -> bytes:
        if self._method == "PIZ":
            symbols = piz.symbols_of(planes)
            return piz.write(symbols, piz.usual_lengths(symbols), is_early=False)
        if self._method == "RLE":
            return _run_length_coded(_as_zip_steps(plain).tobytes())
        if self._method == "PXR24":
            steps = np.hstack([_as_pxr24_steps(plane) for plane in planes]).ravel()
        else:
            steps = _as_zip_steps(plain)
        return deflate(steps, recipes.USUAL_DEFLATER if number == USUAL else number)


def _run_length_coded(steps: bytes) -> bytes:
    packets = []
    for match in _RLE_PACKET.finditer(steps):
        length = len(match[0])
        count = length - 1 if match[1] else 256 - length
        packets += [bytes([count]), match[1] or match[0]]
    return b"".join(packets)


def _as_zip_steps(plain: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Returns the even bytes and then the odd ones, each less the one before it, plus 128."""
    parted = np.concatenate([np.full(1, 128, np.uint8), plain[::2], plain[1::2]])
    steps: NDArray[np.uint8] = parted[1:] - parted[:-1] + np.uint8(128)
    return steps


def _as_pxr24_steps(plane: Plane) -> NDArray[Any]:
    """Returns each row's differences, highest bytes first. Of a float32 only three are stored."""
    bits = plane.view(f"<u{plane.itemsize}")
    steps = np.diff(bits, axis=1, prepend=np.zeros((len(bits), 1), bits.dtype))
    by_byte = steps.view(np.uint8).reshape(*steps.shape, -1)[..., ::-1].swapaxes(1, 2)
    return by_byte[:, : 3 if plane.dtype == np.float32 else None].reshape(len(bits), -1)
