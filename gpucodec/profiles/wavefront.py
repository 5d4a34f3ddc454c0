"""The wavefront coder's chunks, which `compact`, `fast` and `float` share."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends import tables
from ..backends.protocol import Array, Backend, Bytes, Rects, Sums
from ..backends.tables import MAX_TILE_SIDE, Layout
from ..errors import damaged
from ..formats.chunks import Chunks
from ..formats.container import Container
from ..formats.pieces import Buffer, Pieces, join
from . import cells, models
from .models import Fit, Group

COPIES, INDEXED = 1, 2  # the flags of a group's kind
_TILE_SHAPE = struct.Struct("<HH")


class Choices(NamedTuple):
    """All that the encoder chooses. They code any picture of the same type, if less well."""

    fits: Sequence[Fit]
    kinds: bytes
    stored: bytes

    @classmethod
    def of(cls, fits: Sequence[Fit], indexed: Sequence[bool]) -> "Choices":
        pairs = zip(fits, indexed, strict=True)
        kinds = bytes(COPIES * fit.model.layout.copies + INDEXED * flag for fit, flag in pairs)
        return cls(fits, kinds, models.to_chunk(fits))


class Region(NamedTuple):
    rows: slice
    columns: slice

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start


def encode(
    backend: Backend, groups: Sequence[Group], choices: Choices, is_streamed: bool
) -> Chunks:
    height, width, _ = groups[0].pixels.shape
    shape = cells.tile_shape(width, height, is_streamed)
    tiles = cells.grid(width, height, *shape)
    directory: list[Buffer] = [_TILE_SHAPE.pack(*shape)]
    pieces: list[Buffer] = []
    needs_model = False
    for (pixels, guide, layout), fit in zip(groups, choices.fits, strict=True):
        expected = fit.expected * 3 // 2 + 4096 * len(tiles)
        coded = backend.encode_tiles(pixels, guide, fit.model, fit.entries, tiles, expected)
        needs_model |= bool(_is_coded(coded.sizes, tiles, layout).any())
        directory.append(coded.sizes.astype("<u4").tobytes())
        pieces += coded.pieces
    chunks: Chunks = {b"KIND": [choices.kinds]} if any(choices.kinds) else {}
    if needs_model:
        chunks[b"MODL"] = [choices.stored]
    return chunks | {b"TILE": directory + pieces}


def kinds_of(file: Container, groups: int) -> bytes:
    kinds = bytes(file.chunk(b"KIND").rest()) if b"KIND" in file.chunks else bytes(groups)
    if len(kinds) != groups or max(kinds) > COPIES + INDEXED:
        raise damaged("its KIND chunk is malformed")
    return kinds


class Tiles:
    """A file's tiles, or only those that a region touches. `covered` is what they make up."""

    def __init__(
        self,
        file: Container,
        size: tuple[int, int],
        layouts: Sequence[Layout],
        guided: bool,
        region: Region | None,
    ) -> None:
        (height, width), cursor = size, file.chunk(b"TILE")
        shape = cursor.fields(_TILE_SHAPE)
        if not all(0 < side <= MAX_TILE_SIDE for side in shape):
            raise damaged("its tiles have an impossible size")
        directory = cursor.take(4 * len(layouts) * cells.count(width, height, *shape))
        self._sizes = np.frombuffer(directory, "<u4").astype(np.int64).reshape(len(layouts), -1)
        self._tiles = cells.grid(width, height, *shape)
        kinds = kinds_of(file, len(layouts))
        layouts = [
            own._replace(copies=bool(k & COPIES)) for own, k in zip(layouts, kinds, strict=True)
        ]
        needs_model = self._check(layouts, len(cursor))
        chunk = bytes(file.chunk(b"MODL").rest()) if needs_model else None
        self._models = models.from_chunk(chunk, tuple(layouts), guided)
        self._starts = self._sizes.cumsum().reshape(self._sizes.shape) - self._sizes
        self._data = Pieces(cursor.views(len(cursor)))
        self.covered, self._height = Region(slice(0, height), slice(0, width)), height
        if region:
            self._keep_only(region)

    def with_row_below(self) -> Region:
        """What a guide must cover, since the coder also looks one row down in it."""
        rows, columns = self.covered
        return Region(slice(rows.start, min(rows.stop + 1, self._height)), columns)

    def decode(
        self, backend: Backend, number: int, pixels: Array, guide: Array | None, tally: Array
    ) -> None:
        """Fills one group's share of `pixels`, which start where `covered` does."""
        sizes = self._sizes[number]
        spans = np.stack([sizes.cumsum() - sizes, sizes], 1)
        coded = self._gather(backend, self._starts[number], sizes)
        backend.decode_tiles(pixels, guide, *self._models[number], self._tiles, coded, spans, tally)

    def _check(self, layouts: Sequence[Layout], available: int) -> bool:
        """Returns whether any tile is coded."""
        pixels, needs_model = cells.areas(self._tiles), False
        for sizes, layout in zip(self._sizes, layouts, strict=True):
            coded = _is_coded(sizes, self._tiles, layout)
            # Every token has a slot, so a symbol takes at least log2(4096 / 4061) bits: 1/646 byte.
            least = np.maximum(tables.STATE_BYTES, pixels * (layout.planes or 4) // 1024)
            possible = sizes >= (tables.FLAG_BYTES + 4 if layout.copies else least)
            possible &= (sizes < layout.pixel_bytes * pixels) & (sizes % 2 == 0)
            if self._sizes.sum() != available or np.any(coded & ~possible):
                raise damaged("its tiles do not fit their bytes")
            needs_model |= bool(coded.any())
        return needs_model

    def _keep_only(self, region: Region) -> None:
        corners, ends = self._tiles[:, :2], self._tiles[:, :2] + self._tiles[:, 2:]
        rows, columns = region
        touched = (corners < [columns.stop, rows.stop]) & (ends > [columns.start, rows.start])
        kept = np.flatnonzero(touched.all(1))
        (left, top), (right, bottom) = corners[kept[0]].tolist(), ends[kept[-1]].tolist()
        self.covered = Region(slice(top, bottom), slice(left, right))
        self._tiles = self._tiles[kept] - np.array([left, top, 0, 0], np.int32)
        self._sizes, self._starts = self._sizes[:, kept], self._starts[:, kept]

    def _gather(self, backend: Backend, starts: Sums, sizes: Sums) -> Bytes:
        stretches = tables.stretches(starts, sizes)
        views = [view for stretch in stretches for view in self._data.between(*stretch)]
        if len(views) == 1:
            return np.frombuffer(views[0], np.uint8)
        gathered: Bytes = join(views, backend.host_bytes(int(sizes.sum())))
        return gathered


def _is_coded(sizes: NDArray[np.integer], tiles: Rects, layout: Layout) -> NDArray[np.bool_]:
    """Whether each tile is neither constant nor raw."""
    raw = layout.pixel_bytes * cells.areas(tiles)
    coded: NDArray[np.bool_] = (sizes != layout.pixel_bytes) & (sizes != raw)
    return coded
