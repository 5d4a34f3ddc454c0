"""Writes and parses the entropy coder's chunks (TILE, MODL, KIND), which all but `paper` use."""

import itertools
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...backends import constants, structs
from ...backends.constants import MAX_TILE_SIDE
from ...backends.decode_plan import Region, TilesPlan
from ...backends.protocol import Array, EncoderKernels, Group, GroupTemplate, Rects, TileJob
from ...backends.structs import Layout
from ...container.chunks import Buffer, Chunks, Pieces
from ...container.hdr_layer import Container
from ...errors import damaged
from . import cells, models
from .models import Fit

# The flags of a group.
COPIES = 1
INDEXED = 2
_TILE_SHAPE = struct.Struct("<HH")


class PictureGroups(NamedTuple):
    """One picture's groups of planes, with the fitted model of each group."""

    groups: Sequence[Group]
    fits: Sequence[Fit]
    model_chunk: bytes


def encode(
    backend: EncoderKernels, jobs: Sequence[PictureGroups], is_streamed: bool
) -> list[Chunks]:
    """Entropy-codes all the pictures' groups in one backend call. Returns each picture's chunks."""
    tile_jobs = []
    shapes = []
    expected = 0
    for job in jobs:
        height, width, _ = job.groups[0].pixels.shape if job.groups else (1, 1, 0)
        shapes.append(cells.tile_shape(width, height, is_streamed))
        tiles = cells.grid(width, height, *shapes[-1])
        for group, fit in zip(job.groups, job.fits, strict=True):
            tile_jobs.append(TileJob(group, fit.model, fit.entries, tiles))
            expected += fit.download_bytes(len(tiles))
    results = zip(
        tile_jobs, backend.encode_tiles(tile_jobs, expected) if tile_jobs else [], strict=True
    )
    all_chunks = []
    for job, shape in zip(jobs, shapes, strict=True):
        of_job = list(itertools.islice(results, len(job.groups)))
        for fit, (_, coded) in zip(job.fits, of_job, strict=True):
            fit.last_size = sum(map(len, coded.pieces))
        chunks: Chunks = {}
        if any(
            _is_coded(coded.sizes, tile_job.tiles, tile_job.model.layout).any()
            for tile_job, coded in of_job
        ):
            chunks[b"MODL"] = [job.model_chunk]
        if of_job:
            directory: list[Buffer] = [coded.sizes.astype("<u4").tobytes() for _, coded in of_job]
            pieces = [piece for _, coded in of_job for piece in coded.pieces]
            chunks[b"TILE"] = [_TILE_SHAPE.pack(*shape), *directory, *pieces]
        all_chunks.append(chunks)
    return all_chunks


class Template:
    """A picture's models and tiles, from which the native coder encodes non-key frames."""

    def __init__(
        self,
        backend: EncoderKernels,
        size: tuple[int, int],
        groups: Sequence[GroupTemplate],
        model_chunk: bytes,
        is_streamed: bool,
    ) -> None:
        height, width = size
        shape = cells.tile_shape(width, height, is_streamed)
        self._coder = backend.picture_coder(size, cells.grid(width, height, *shape), groups)
        self._tile_shape = _TILE_SHAPE.pack(*shape)
        self._model_chunk = model_chunk

    def encode(
        self, backend: EncoderKernels, pixels: Array, guide: Array = None
    ) -> tuple[bytes, Chunks]:
        """Returns the ranked groups' bitmaps, and the chunks that the function `encode` gives."""
        coded = backend.encode_picture(self._coder, pixels, guide)
        chunks: Chunks = {b"MODL": [self._model_chunk]} if coded.needs_models else {}
        chunks[b"TILE"] = [self._tile_shape, coded.sizes, *coded.pieces]
        return coded.bitmaps, chunks


def group_flags_chunk(all_flags: bytes) -> Chunks:
    """Returns the KIND chunk, or no chunk if no group has a flag set."""
    return {b"KIND": [all_flags]} if any(all_flags) else {}


def group_flags_of(file: Container, groups: int) -> bytes:
    """Returns each group's flags from the KIND chunk, or zeros if the chunk is absent."""
    all_flags = bytes(file.chunk(b"KIND").rest()) if b"KIND" in file.chunks else bytes(groups)
    if len(all_flags) != groups or max(all_flags) > COPIES + INDEXED:
        raise damaged("its KIND chunk is malformed")
    return all_flags


class StoredTiles:
    """A picture's parsed tiles, or only the tiles that overlap a region.

    `covered` is the rectangle that those tiles cover.
    """

    def __init__(
        self,
        file: Container,
        size: tuple[int, int],
        layouts: Sequence[Layout],
        guided: bool,
        region: Region | None,
    ) -> None:
        height, width = size
        self._height = height
        self.covered = Region.all_of(size)
        cursor = file.chunk(b"TILE")
        shape = cursor.fields(_TILE_SHAPE)
        if not all(0 < side <= MAX_TILE_SIDE for side in shape):
            raise damaged("its tiles have an impossible size")
        directory = cursor.take(4 * len(layouts) * cells.count(width, height, *shape))
        self.sizes = np.frombuffer(directory, "<u4").astype(np.int64).reshape(len(layouts), -1)
        self._tiles = cells.grid(width, height, *shape)
        needs_model = self._check(layouts, len(cursor))
        chunk = bytes(file.chunk(b"MODL").rest()) if needs_model else None
        self.models = models.from_chunk(chunk, tuple(layouts), guided)
        self._starts = self.sizes.cumsum().reshape(self.sizes.shape) - self.sizes
        self._data = Pieces(cursor.views(len(cursor)))
        if region:
            self._keep_only(region)

    def with_row_below(self) -> Region:
        """Returns the covered region plus the next row, which prediction reads in the guide."""
        rows, columns = self.covered
        return Region(slice(rows.start, min(rows.stop + 1, self._height)), columns)

    def plan(self) -> TilesPlan:
        merged_ranges = structs.merged_ranges(self._starts.ravel(), self.sizes.ravel())
        coded = [view for stretch in merged_ranges for view in self._data.between(*stretch)]
        return TilesPlan(self._tiles, self.sizes, coded)

    def _check(self, layouts: Sequence[Layout], available: int) -> bool:
        """Validates the tile sizes, and returns whether any tile is entropy-coded."""
        pixels = cells.areas(self._tiles)
        needs_model = False
        for sizes, layout in zip(self.sizes, layouts, strict=True):
            coded = _is_coded(sizes, self._tiles, layout)
            # Every token has a slot, so a symbol takes at least log2(4096 / 4061) bits: 1/646 byte.
            least = np.maximum(constants.STATE_BYTES, pixels * (layout.planes or 4) // 1024)
            possible = sizes >= (constants.FLAG_BYTES + 4 if layout.copies else least)
            possible &= (sizes < layout.pixel_bytes * pixels) & (sizes % 2 == 0)
            if self.sizes.sum() != available or np.any(coded & ~possible):
                raise damaged("its tiles do not fit their bytes")
            needs_model |= bool(coded.any())
        return needs_model

    def _keep_only(self, region: Region) -> None:
        """Drops the tiles that do not overlap the region."""
        corners = self._tiles[:, :2]
        ends = self._tiles[:, :2] + self._tiles[:, 2:]
        rows, columns = region
        touched = (corners < [columns.stop, rows.stop]) & (ends > [columns.start, rows.start])
        kept = np.flatnonzero(touched.all(1))
        left, top = corners[kept[0]].tolist()
        right, bottom = ends[kept[-1]].tolist()
        self.covered = Region(slice(top, bottom), slice(left, right))
        self._tiles = self._tiles[kept] - np.array([left, top, 0, 0], np.int32)
        self.sizes = self.sizes[:, kept]
        self._starts = self._starts[:, kept]


def _is_coded(sizes: NDArray[np.integer], tiles: Rects, layout: Layout) -> NDArray[np.bool_]:
    """Returns whether each tile is neither constant nor raw."""
    raw = layout.pixel_bytes * cells.areas(tiles)
    coded: NDArray[np.bool_] = (sizes != layout.pixel_bytes) & (sizes != raw)
    return coded
