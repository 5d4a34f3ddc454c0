"""Defines the recipes that recompress an OpenEXR block to its original bytes (docs/recipes.md).

Recipe numbers are part of the file format. This module also has the Python block compressor, which
is used when gpucodec's compiled compressors are not.
"""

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

KEPT = 0  # the compressed block is stored verbatim
USUAL = 1  # compressed as OpenEXR 3.5 does by default
PLAIN = 2  # uncompressed
PIZ = 3  # PIZ with stored Huffman code lengths
EARLY_PIZ = 4  # the same, with the run-length rule of early PIZ writers
# A deflate recipe's number is one of these bases plus the compression level.
ZLIB = 16
LIBDEFLATE = 32
ZLIB_NG = 48

DEFAULT_DEFLATER = LIBDEFLATE + 4
DEFLATING_METHODS = ("ZIP", "ZIPS", "PXR24")
# The recipes that gpucodec's own compressors implement for each method, most likely first. The
# encoder uses no others.
_BUILT_IN_RECIPES = {
    **dict.fromkeys(DEFLATING_METHODS, (DEFAULT_DEFLATER, *(ZLIB + n for n in (6, 4, 5, 7, 8, 9)))),
    "RLE": (USUAL,),
    "PIZ": (USUAL, PIZ, EARLY_PIZ),
    "none": (),
}
_ANY_DEFLATER = frozenset(first + n for first in (ZLIB, LIBDEFLATE, ZLIB_NG) for n in range(1, 10))
# Further recipes that are valid in existing files, and that need an installed library.
_LIBRARY_RECIPES = {
    **dict.fromkeys(DEFLATING_METHODS, _ANY_DEFLATER | {USUAL}),
    **dict.fromkeys(["HTJ2K256", "HTJ2K32", "ZSTD"], frozenset([USUAL])),
}
_DEFLATERS = {ZLIB: "zlib_encode", LIBDEFLATE: "deflate_encode", ZLIB_NG: "zlibng_encode"}
INSTALLED = ", ".join(
    [imagecodecs.zlib_version(), imagecodecs.deflate_version(), imagecodecs.zlibng_version()]
)
_RECIPES_PER_LIBRARY = 16
# Matches a run of 3 to 128 equal bytes, or else up to 127 literal bytes before the next run.
_RLE_PACKET = re.compile(rb"(.)\1{2,127}|.(?:(?!(.)\2\2).){0,126}", re.DOTALL)
# The size and the number of distinct byte values of each probe input.
_PROBES = [(30, 2), (200, 3), (380, 40), (9000, 7), (1 << 16, 90)]
# The checksums of the output of gpucodec's own deflate compressors for `probe_inputs`.
FROZEN_PROBES = {ZLIB + 6: 0x35E9BBA4B605398A, LIBDEFLATE + 4: 0x44CB160DB31305AC}


class Recipe(NamedTuple):
    """The compressor, and any side data, that reproduces one OpenEXR block exactly."""

    number: int
    data: Buffer = b""  # a verbatim block, or PIZ's code lengths


def method_of(level: Level) -> str:
    return levels.of(level.part.header).name


def can_recompress(level: Level) -> bool:
    """Returns whether the encoder can store a level as pixels and recompress its blocks later."""
    is_ordinary = not level.part.is_deep and not level.part.header.is_subsampled
    return is_ordinary and method_of(level) in _BUILT_IN_RECIPES


def candidate_recipes(method: str) -> tuple[int, ...]:
    """Returns the recipes that the encoder may try for a block with this compression method."""
    return _BUILT_IN_RECIPES[method]


def is_ours(method: str, number: int) -> bool:
    """Returns whether gpucodec's own compressors implement this recipe for this method."""
    is_usual_deflater = number == USUAL and method in DEFLATING_METHODS
    return number == PLAIN or is_usual_deflater or number in _BUILT_IN_RECIPES.get(method, ())


def is_known(method: str, number: int) -> bool:
    return number == KEPT or is_ours(method, number) or number in _LIBRARY_RECIPES.get(method, ())


def uncompressed_size(level: Level, block: int) -> int:
    """Returns a block's uncompressed size.

    Writers store a block uncompressed unless compression makes it smaller.
    """
    rows, columns = level.area_of(block)
    return level.part.header.bytes_of((rows.stop - rows.start, columns.stop - columns.start))


def deflate(data: NDArray[np.uint8], recipe: int) -> bytes:
    """Compresses data with the installed deflate library and level that the recipe specifies."""
    level = recipe % _RECIPES_PER_LIBRARY
    return bytes(getattr(imagecodecs, _DEFLATERS[recipe - level])(data, level))


def probe_inputs() -> list[NDArray[np.uint8]]:
    """Returns test inputs for which versions of the deflate libraries give different output."""
    noise = np.arange(1 << 16, dtype=np.uint64) ** 3 // 1009 % 251
    return [(noise[:size] % values).astype(np.uint8) for size, values in _PROBES]


@functools.cache
def deflates_like_ours(recipe: int) -> bool:
    """Returns whether the installed library's output matches gpucodec's deflate for a recipe."""
    probe = ZLIB + 6 if recipe < LIBDEFLATE else recipe
    try:
        streams = [deflate(data, probe) for data in probe_inputs()]
    except ImportError:  # a build of imagecodecs may lack a deflater
        return False
    return hdr_layer.checksum_of_pieces(streams) == FROZEN_PROBES[probe]


class BandCompressor:
    """Compresses the OpenEXR blocks of one band of rows, without the compiled kernels.

    With `uses_package`, the OpenEXR package compresses the blocks that have the default recipe.
    """

    def __init__(self, level: Level, planes: Sequence[Plane], band: Band, uses_package: bool):
        self._level = level
        self._band = band
        self._method = method_of(level)
        self._uses_package = uses_package or not is_ours(self._method, USUAL)
        self._planes = [plane[band.rows] for plane in planes]
        self._from_package: Blocks = ()

    def make(self, block: int, recipe: Recipe) -> Buffer:
        """Compresses one block.

        If the library is missing, the block is left uncompressed, which is still valid OpenEXR.
        """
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
            packed = (
                None if recipe.number == PLAIN else self._compress(planes, plain, recipe.number)
            )
        except (ImportError, BackendUnavailableError):
            packed = None
        return packed if packed and len(packed) < len(plain) else plain.tobytes()

    def _compress(self, planes: Sequence[Plane], plain: NDArray[np.uint8], number: int) -> bytes:
        if self._method == "PIZ":
            symbols = piz.symbols_of(planes)
            return piz.write(symbols, piz.default_code_lengths(symbols), is_early=False)
        if self._method == "RLE":
            return _run_length_coded(_zip_predictor(plain).tobytes())
        if self._method == "PXR24":
            deltas = np.hstack([_pxr24_predictor(plane) for plane in planes]).ravel()
        else:
            deltas = _zip_predictor(plain)
        return deflate(deltas, DEFAULT_DEFLATER if number == USUAL else number)


def _run_length_coded(deltas: bytes) -> bytes:
    packets = []
    for match in _RLE_PACKET.finditer(deltas):
        length = len(match[0])
        count = length - 1 if match[1] else 256 - length
        packets += [bytes([count]), match[1] or match[0]]
    return b"".join(packets)


def _zip_predictor(plain: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Applies OpenEXR's ZIP predictor: even bytes, then odd bytes, delta-coded plus 128."""
    reordered = np.concatenate([np.full(1, 128, np.uint8), plain[::2], plain[1::2]])
    deltas: NDArray[np.uint8] = reordered[1:] - reordered[:-1] + np.uint8(128)
    return deltas


def _pxr24_predictor(plane: Plane) -> NDArray[Any]:
    """Applies the PXR24 predictor: differences along each row, split into byte planes.

    The most significant bytes come first. Only three bytes of a float32 are stored.
    """
    bits = plane.view(f"<u{plane.itemsize}")
    deltas = np.diff(bits, axis=1, prepend=np.zeros((len(bits), 1), bits.dtype))
    by_byte = deltas.view(np.uint8).reshape(*deltas.shape, -1)[..., ::-1].swapaxes(1, 2)
    return by_byte[:, : 3 if plane.dtype == np.float32 else None].reshape(len(bits), -1)
