"""Compresses pixels into OpenEXR blocks, and finds the recipe that reproduces each original block.

A recipe is a compressor and its settings (docs/recipes.md). gpucodec's own compressors write the
blocks. Installed libraries are a fallback, for other recipes or when the kernels are missing.
"""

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

_SAMPLE_BLOCK_COUNT = 3


class Compressors(enum.Enum):
    """The choice of implementations that compress OpenEXR blocks.

    A file may not record which library its recipes were verified with, so each choice is tried.
    """

    BUILT_IN = (
        "gpucodec's compressors where they support the recipe, and otherwise the installed library"
    )
    LIBRARIES = "the installed libraries"
    ZLIB_NG = "like BUILT_IN, but with zlib-ng, which replaces zlib on some systems"


class BlockRequest(NamedTuple):
    """A request to compress some blocks of one resolution level, each with a given recipe."""

    level: Level
    planes: Sequence[Plane]
    recipes: dict[int, Recipe]  # keyed by block index


def make(
    requests: Sequence[BlockRequest],
    threads: int,
    compressors_used: Compressors = Compressors.BUILT_IN,
) -> list[Blocks]:
    """Returns the compressed blocks for each request. Raises ValueError for an invalid recipe."""
    core = None if compressors_used is Compressors.LIBRARIES else kernels.load()
    made: list[dict[int, Buffer]] = []
    for_kernels: list[BlockRequest] = []
    for request in requests:
        method = recipes.method_of(request.level)
        kept: dict[int, Buffer] = {}
        for_built_in: dict[int, Recipe] = {}
        for_libraries: dict[int, Recipe] = {}
        for block, recipe in request.recipes.items():
            if compressors_used is Compressors.ZLIB_NG and ZLIB < recipe.number < LIBDEFLATE:
                recipe = Recipe(recipe.number - ZLIB + ZLIB_NG)
            if recipe.number == KEPT:
                kept[block] = recipe.data
            elif core and recipes.is_ours(method, recipe.number):
                for_built_in[block] = recipe
            elif recipes.is_known(method, recipe.number):
                for_libraries[block] = recipe
            else:
                raise ValueError(f"a block has the unknown recipe {recipe.number}")
        made.append(
            kept
            | _compress_with_libraries(
                request._replace(recipes=for_libraries), threads, compressors_used
            )
        )
        for_kernels.append(request._replace(recipes=for_built_in))
    if core:
        levels = [_kernel_arguments(request) for request in for_kernels if request.recipes]
        blocks = iter(core.make_exr_blocks(levels, threads))
        for level_blocks, request in zip(made, for_kernels, strict=True):
            level_blocks.update(zip(request.recipes, blocks, strict=False))
    pairs = zip(made, requests, strict=True)
    return [[level_blocks[block] for block in request.recipes] for level_blocks, request in pairs]


def _kernel_arguments(request: BlockRequest) -> tuple[object, ...]:
    """Converts a block request to the tuple that kernels/exr/bindings.cpp expects."""
    level = request.level
    rows, columns = np.divmod(np.fromiter(request.recipes, np.int64), level.across)
    corners = np.stack([columns, rows], 1) * level.block_size[::-1]
    sizes = np.minimum(level.block_size[::-1], level.size[::-1] - corners)
    listed = [(recipe.number, len(recipe.data)) for recipe in request.recipes.values()]
    lengths = b"".join(recipe.data for recipe in request.recipes.values())
    table = np.hstack([corners, sizes, listed], dtype=np.int64)
    return level.part.header.compression, list(request.planes), table, np.frombuffer(lengths, "u1")


def _compress_with_libraries(
    request: BlockRequest, threads: int, compressors_used: Compressors
) -> dict[int, Buffer]:
    """Compresses the requested blocks with Python code and installed libraries, not the kernels."""

    def compress_band(band: Band) -> dict[int, Buffer]:
        uses_package = compressors_used is Compressors.LIBRARIES
        compressor = recipes.BandCompressor(request.level, request.planes, band, uses_package)
        return {
            n: compressor.make(n, request.recipes[n]) for n in band.blocks if n in request.recipes
        }

    bands = (
        parallel_map(compress_band, list(request.level.bands()), threads) if request.recipes else []
    )
    return {number: block for band in bands for number, block in band.items()}


def find_recipes(
    level: Level, planes: Sequence[Plane], blocks: Blocks, threads: int
) -> list[Recipe]:
    """Returns, for each block, a recipe that was verified to reproduce the block's bytes.

    A block that none of gpucodec's compressors reproduces is stored verbatim (`KEPT`).
    """
    possible = [n for n in recipes.candidate_recipes(recipes.method_of(level)) if _can_verify(n)]
    is_uncompressed = [
        len(block) == recipes.uncompressed_size(level, n) for n, block in enumerate(blocks)
    ]

    def search(numbers: Sequence[int], candidates: Sequence[int]) -> dict[int, Recipe]:
        verified = _verified_recipes(
            level, planes, blocks, [n for n in numbers if is_uncompressed[n]], PLAIN
        )
        for candidate in candidates:
            left = [n for n in numbers if not is_uncompressed[n] and n not in verified]
            verified |= _verified_recipes(level, planes, blocks, left, candidate)
        return {n: verified.get(n) or Recipe(KEPT, blocks[n]) for n in numbers}

    # The largest blocks show which deflate variants are worth trying on every block.
    likely: list[int] = []
    compressed = (n for n in range(len(blocks)) if not is_uncompressed[n])
    for number in sorted(compressed, key=lambda n: -len(blocks[n]))[:_SAMPLE_BLOCK_COUNT]:
        winner = search([number], list(dict.fromkeys(likely + possible)))[number].number
        likely += [] if winner in (KEPT, *likely) else [winner]
    # Few blocks contain a run that distinguishes the PIZ variants, so all are always tried.
    likely += [number for number in possible if number < ZLIB and number not in likely]
    bands = parallel_map(lambda band: search(band.blocks, likely), list(level.bands()), threads)
    return [recipe for band in bands for recipe in band.values()]


def _can_verify(number: int) -> bool:
    """Returns whether this installation can verify the recipe with this number.

    Without the kernels, a library may replace gpucodec's deflate only if its output is identical.
    """
    return number < ZLIB or bool(kernels.load()) or recipes.deflates_like_ours(number)


def _verified_recipes(
    level: Level, planes: Sequence[Plane], blocks: Blocks, numbers: Sequence[int], candidate: int
) -> dict[int, Recipe]:
    """Returns a recipe for each given block that the candidate compressor reproduces exactly."""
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
    """Extracts the Huffman code lengths from a PIZ block."""
    block_planes = [plane[level.area_of(number)] for plane in planes]
    if core := kernels.load():
        lengths: bytes = core.piz_lengths(block_planes, np.frombuffer(block, np.uint8))
        return lengths
    return piz.read_code_lengths(block, piz.symbols_of(block_planes))
