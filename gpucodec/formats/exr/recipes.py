"""The ways to make a block again from its pixels. Their numbers are part of the format."""

import functools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from ...container import hdr_layer
from ...container.chunks import Buffer
from ...errors import BackendUnavailableError
from . import levels, pixels, piz
from .framing import Blocks
from .levels import Band, Level
from .pixels import Plane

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


class Recipe(NamedTuple):
    """How one block is made."""

    number: int
    data: Buffer = b""  # a kept block, or PIZ's code lengths


def method_of(level: Level) -> str:
    return levels.of(level.part.header).name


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
    return hdr_layer.checksum_of_pieces(streams) == FROZEN_PROBES[probe]


class BandMaker:
    """Makes the blocks of one band. With `uses_package`, OpenEXR makes the usual recipe's."""

    def __init__(self, level: Level, planes: Sequence[Plane], band: Band, uses_package: bool):
        self._level = level
        self._band = band
        self._method = method_of(level)
        self._uses_package = uses_package or not is_ours(self._method, USUAL)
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
        return deflate(steps, USUAL_DEFLATER if number == USUAL else number)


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
