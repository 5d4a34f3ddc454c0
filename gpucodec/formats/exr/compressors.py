"""Makes a file's blocks from its pixels, and finds the recipes that give a writer's very bytes."""

import contextlib
import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...container.chunks import Buffer
from ...system import kernels
from ...system.threads import parallel_map
from . import piz, recipes
from .framing import Blocks
from .levels import Band, Level
from .pixels import Plane
from .recipes import EARLY_PIZ, KEPT, LIBDEFLATE, PIZ, PLAIN, ZLIB, ZLIB_NG, Recipe

_BLOCKS_TRIED = 3


class Compressors(enum.Enum):
    """Who makes the blocks. An older file does not say which library its recipes were proved on."""

    OURS = "our own code where it knows the recipe, and else the installed library"
    LIBRARIES = "the installed libraries"
    ZLIB_NG = "as OURS, but zlib-ng for zlib, whose place it takes on some systems"


class BlockRequest(NamedTuple):
    """Blocks of one level that are to be made."""

    level: Level
    planes: Sequence[Plane]
    recipes: dict[int, Recipe]  # by the blocks' numbers


def make(
    orders: Sequence[BlockRequest], threads: int, compressors_used: Compressors = Compressors.OURS
) -> list[Blocks]:
    """Returns each order's blocks. Raises ValueError if a recipe does not fit."""
    core = None if compressors_used is Compressors.LIBRARIES else kernels.load()
    made: list[dict[int, Buffer]] = []
    for_kernels: list[BlockRequest] = []
    for order in orders:
        method = recipes.method_of(order.level)
        kept: dict[int, Buffer] = {}
        ours: dict[int, Recipe] = {}
        foreign: dict[int, Recipe] = {}
        for block, recipe in order.recipes.items():
            if compressors_used is Compressors.ZLIB_NG and ZLIB < recipe.number < LIBDEFLATE:
                recipe = Recipe(recipe.number - ZLIB + ZLIB_NG)
            if recipe.number == KEPT:
                kept[block] = recipe.data
            elif core and recipes.is_ours(method, recipe.number):
                ours[block] = recipe
            elif recipes.is_known(method, recipe.number):
                foreign[block] = recipe
            else:
                raise ValueError(f"a block has the unknown recipe {recipe.number}")
        made.append(
            kept | _by_libraries(order._replace(recipes=foreign), threads, compressors_used)
        )
        for_kernels.append(order._replace(recipes=ours))
    if core:
        levels = [_as_arrays(order) for order in for_kernels if order.recipes]
        blocks = iter(core.make_exr_blocks(levels, threads))
        for its_blocks, order in zip(made, for_kernels, strict=True):
            its_blocks.update(zip(order.recipes, blocks, strict=False))
    pairs = zip(made, orders, strict=True)
    return [[its_blocks[block] for block in order.recipes] for its_blocks, order in pairs]


def _as_arrays(order: BlockRequest) -> tuple[object, ...]:
    """Returns an order as kernels/exr/bindings.cpp takes it."""
    level = order.level
    rows, columns = np.divmod(np.fromiter(order.recipes, np.int64), level.across)
    corners = np.stack([columns, rows], 1) * level.block_size[::-1]
    sizes = np.minimum(level.block_size[::-1], level.size[::-1] - corners)
    listed = [(recipe.number, len(recipe.data)) for recipe in order.recipes.values()]
    lengths = b"".join(recipe.data for recipe in order.recipes.values())
    table = np.hstack([corners, sizes, listed], dtype=np.int64)
    return level.part.header.compression, list(order.planes), table, np.frombuffer(lengths, "u1")


def _by_libraries(
    order: BlockRequest, threads: int, compressors_used: Compressors
) -> dict[int, Buffer]:
    def make_band(band: Band) -> dict[int, Buffer]:
        uses_package = compressors_used is Compressors.LIBRARIES
        maker = recipes.BandMaker(order.level, order.planes, band, uses_package)
        return {n: maker.make(n, order.recipes[n]) for n in band.blocks if n in order.recipes}

    bands = parallel_map(make_band, list(order.level.bands()), threads) if order.recipes else []
    return {number: block for band in bands for number, block in band.items()}


def find_recipes(
    level: Level, planes: Sequence[Plane], blocks: Blocks, threads: int
) -> list[Recipe]:
    """Returns each block's recipe, proved. A block that no frozen recipe makes is kept."""
    possible = [n for n in recipes.to_try(recipes.method_of(level)) if _can_prove(n)]
    is_plain = [len(block) == recipes.plain_bytes(level, n) for n, block in enumerate(blocks)]

    def search(numbers: Sequence[int], candidates: Sequence[int]) -> dict[int, Recipe]:
        proved = _proved(level, planes, blocks, [n for n in numbers if is_plain[n]], PLAIN)
        for candidate in candidates:
            left = [n for n in numbers if not is_plain[n] and n not in proved]
            proved |= _proved(level, planes, blocks, left, candidate)
        return {n: proved.get(n) or Recipe(KEPT, blocks[n]) for n in numbers}

    # The largest blocks show which deflaters are worth trying on all.
    likely: list[int] = []
    compressed = (n for n in range(len(blocks)) if not is_plain[n])
    for number in sorted(compressed, key=lambda n: -len(blocks[n]))[:_BLOCKS_TRIED]:
        winner = search([number], list(dict.fromkeys(likely + possible)))[number].number
        likely += [] if winner in (KEPT, *likely) else [winner]
    # Few blocks have a run that tells the two ways of PIZ apart, so each is always tried.
    likely += [number for number in possible if number < ZLIB and number not in likely]
    bands = parallel_map(lambda band: search(band.blocks, likely), list(level.bands()), threads)
    return [recipe for band in bands for recipe in band.values()]


def _can_prove(number: int) -> bool:
    """Returns whether a recipe may be tried here.

    With no kernels, a library may stand in for our deflater only if it writes the same.
    """
    return number < ZLIB or bool(kernels.load()) or recipes.deflates_like_ours(number)


def _proved(
    level: Level, planes: Sequence[Plane], blocks: Blocks, numbers: Sequence[int], candidate: int
) -> dict[int, Recipe]:
    """Returns the recipe for each of those blocks that the candidate makes exactly."""
    wanted = dict.fromkeys(numbers, Recipe(candidate))
    if candidate in (PIZ, EARLY_PIZ):
        lengths = {n: _piz_lengths(level, planes, n, blocks[n]) for n in numbers}
        wanted = {n: Recipe(candidate, listed) for n, listed in lengths.items() if listed}
    if wanted:
        with contextlib.suppress(ValueError):  # a block of over 2 GiB
            (made,) = make([BlockRequest(level, planes, wanted)], 1)
            pairs = zip(wanted, made, strict=True)
            return {n: wanted[n] for n, block in pairs if block == bytes(blocks[n])}
    return {}


def _piz_lengths(level: Level, planes: Sequence[Plane], number: int, block: Buffer) -> bytes | None:
    its_planes = [plane[level.area_of(number)] for plane in planes]
    if core := kernels.load():
        lengths: bytes = core.piz_lengths(its_planes, np.frombuffer(block, np.uint8))
        return lengths
    return piz.lengths_in(block, piz.symbols_of(its_planes))
