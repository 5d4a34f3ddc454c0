"""The ways to make a block again from its pixels, and the search for those that a writer took."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from ...system.threads import parallel_map
from ..pieces import Buffer
from . import compressions, pixels, piz
from .framing import Blocks
from .levels import Band, Level
from .pixels import Plane

# Their numbers are part of the format. A deflater's is its first, plus its level.
KEPT, PACKAGE, PLAIN, PIZ, EARLY_PIZ = range(5)
_ZLIB, _LIBDEFLATE, _ZLIB_NG = 16, 32, 48
_DEFLATERS = {_ZLIB: "zlib_encode", _LIBDEFLATE: "deflate_encode", _ZLIB_NG: "zlibng_encode"}
_LIKELY = (_LIBDEFLATE + 4, _ZLIB + 6, _ZLIB + 4, PACKAGE)
_DEFLATING = tuple(dict.fromkeys([*_LIKELY, *(d + n for d in _DEFLATERS for n in range(1, 10))]))
_BY_COMPRESSION = {
    **dict.fromkeys(["ZIP", "ZIPS", "PXR24"], _DEFLATING),
    **dict.fromkeys(["RLE", "HTJ2K256", "HTJ2K32", "ZSTD"], (PACKAGE,)),
    "PIZ": (PACKAGE, PIZ, EARLY_PIZ),
    "none": (),
}
_BLOCKS_TRIED = 3


class Recipe(NamedTuple):
    """How one block is made."""

    number: int
    data: Buffer = b""  # a kept block, or PIZ's code lengths


def is_foreign(recipe: Recipe) -> bool:
    """Whether another library makes the bytes, so that a later release of it may make others."""
    return recipe.number == PACKAGE or recipe.number >= _ZLIB


def can_remake(level: Level) -> bool:
    header = level.part.header
    is_ordinary = not level.part.is_deep and not header.is_subsampled
    return is_ordinary and compressions.of(header).name in _BY_COMPRESSION


class _Maker:
    """Makes the blocks of one band."""

    def __init__(self, level: Level, planes: Sequence[Plane], band: Band) -> None:
        self._level, self._band = level, band
        self._planes = [plane[band.rows] for plane in planes]
        self._is_pxr24 = compressions.of(level.part.header).name == "PXR24"
        self._strips: dict[tuple[int, bool], NDArray[np.uint8]] = {}
        self._packaged: Blocks = ()
        self._symbols: dict[int, piz.Symbols] = {}

    def make(self, block: int, recipe: Recipe) -> Buffer:
        number = recipe.number
        if number == KEPT:
            return recipe.data
        if number == PLAIN:
            return self._rows_of(block, False).tobytes()
        if number not in _BY_COMPRESSION.get(compressions.of(self._level.part.header).name, ()):
            raise ValueError(f"a block has the unknown recipe {number}")
        if number == PACKAGE:
            self._packaged = self._packaged or pixels.write(self._level, self._planes)
            return self._packaged[block - self._band.blocks.start]
        if number in (PIZ, EARLY_PIZ):
            return piz.write(self._symbols_of(block), recipe.data, number == EARLY_PIZ)
        data = self._rows_of(block, self._is_pxr24).ravel()
        deflate = getattr(imagecodecs, _DEFLATERS[number - number % 16])
        made = bytes(deflate(data if self._is_pxr24 else _as_zip_steps(data), number % 16))
        is_smaller = len(made) < _plain_bytes(self._level, block)
        return made if is_smaller else self.make(block, Recipe(PLAIN))

    def find(self, block: int, wanted: Buffer, numbers: Sequence[int]) -> Recipe:
        """The first of those recipes that gives the wanted bytes."""
        if len(wanted) == _plain_bytes(self._level, block):
            numbers = (PLAIN,)
        lengths = functools.cache(lambda: piz.lengths_in(wanted, self._symbols_of(block)))
        for number in numbers:
            recipe = Recipe(number, lengths() or b"" if number in (PIZ, EARLY_PIZ) else b"")
            with contextlib.suppress(ValueError, ImportError):  # a build may lack a deflater
                if self.make(block, recipe) == bytes(wanted):
                    return recipe
        return Recipe(KEPT, wanted)

    def _area_of(self, block: int) -> tuple[slice, slice]:
        (rows, columns), top = self._level.area_of(block), self._band.rows.start
        return slice(rows.start - top, rows.stop - top), columns

    def _rows_of(self, block: int, as_pxr24: bool) -> NDArray[np.uint8]:
        """In each row, the channels follow one another."""
        rows, columns = self._area_of(block)
        if (key := (columns.start, as_pxr24)) not in self._strips:
            planes = (np.ascontiguousarray(plane[:, columns]) for plane in self._planes)
            self._strips[key] = np.hstack(
                [_as_pxr24_steps(own) if as_pxr24 else own.view(np.uint8) for own in planes]
            )
        return self._strips[key][rows]

    def _symbols_of(self, block: int) -> piz.Symbols:
        if block not in self._symbols:
            area = self._area_of(block)
            self._symbols = {block: piz.symbols_of([plane[area] for plane in self._planes])}
        return self._symbols[block]


def _plain_bytes(level: Level, block: int) -> int:
    """Writers store a block as it is if compressing would not make it smaller than this."""
    rows, columns = level.area_of(block)
    return level.part.header.bytes_of((rows.stop - rows.start, columns.stop - columns.start))


def _as_zip_steps(data: NDArray[np.uint8]) -> NDArray[np.uint8]:
    parted = np.concatenate([np.full(1, 128, np.uint8), data[::2], data[1::2]])
    steps: NDArray[np.uint8] = parted[1:] - parted[:-1] + np.uint8(128)
    return steps


def _as_pxr24_steps(plane: Plane) -> NDArray[Any]:
    """Each row's differences, their highest bytes first. Of a float32 only three are stored."""
    bits = plane.view(f"<u{plane.itemsize}")
    steps = np.diff(bits, axis=1, prepend=np.zeros((len(bits), 1), bits.dtype))
    by_byte = steps.view(np.uint8).reshape(*steps.shape, -1)[..., ::-1].swapaxes(1, 2)
    return by_byte[:, : 3 if plane.dtype == np.float32 else None].reshape(len(bits), -1)


def find(level: Level, planes: Sequence[Plane], blocks: Blocks, threads: int) -> list[Recipe]:
    """Each block's recipe, proved. The largest blocks show which are worth trying on all."""
    known, likely = _BY_COMPRESSION[compressions.of(level.part.header).name], dict[int, None]()
    packed = [n for n, block in enumerate(blocks) if len(block) != _plain_bytes(level, n)]
    for number in sorted(packed, key=lambda n: -len(blocks[n]))[: _BLOCKS_TRIED * (len(known) > 1)]:
        maker = _Maker(level, planes, next(level.bands(level.area_of(number)[0])))
        likely[maker.find(number, blocks[number], list(likely | dict.fromkeys(known))).number] = (
            None
        )
    # Few blocks have a run that tells the two ways of PIZ apart.
    numbers = [n for n in likely if n != KEPT] + [n for n in known if n < _ZLIB and n not in likely]

    def find_in(band: Band) -> list[Recipe]:
        maker = _Maker(level, planes, band)
        return [maker.find(number, blocks[number], numbers) for number in band.blocks]

    return [each for own in parallel_map(find_in, list(level.bands()), threads) for each in own]


def remake(
    level: Level, planes: Sequence[Plane], recipes: Sequence[Recipe], threads: int
) -> Blocks:
    def make(band: Band) -> list[Buffer]:
        maker = _Maker(level, planes, band)
        return [maker.make(number, recipes[number]) for number in band.blocks]

    return [each for own in parallel_map(make, list(level.bands()), threads) for each in own]
