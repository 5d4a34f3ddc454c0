"""Defines and runs a `DecodePlan`, which describes as data every step of decoding some pictures.

codec/planning.py builds the plan and makes every check that needs no pixels, so running a plan can
fail only on a tile, a key, the preview or a checksum.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..container import hdr_layer
from ..container.chunks import join
from ..errors import damaged
from ..pixel_types import PixelType
from . import structs, transforms
from .protocol import (
    Array,
    Channel,
    DecoderKernels,
    Entries,
    Fills,
    Group,
    Lines,
    Rects,
    TileJob,
    Words,
    new_accumulators,
    read_accumulators,
)
from .structs import Model, shrunk
from .transforms import KeyMapping, PixelTransform


class Region(NamedTuple):
    """A rectangle of a picture."""

    rows: slice
    columns: slice

    @classmethod
    def all_of(cls, size: tuple[int, int]) -> "Region":
        return cls(slice(0, size[0]), slice(0, size[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    def divided(self, side: int) -> "Region":
        """Returns the region in units of `side` x `side` cells, rounded outwards."""
        return Region(*(slice(span.start // side, -(-span.stop // side)) for span in self))

    def multiplied(self, side: int, size: tuple[int, int]) -> "Region":
        """Converts a region of cells back to pixels, clipped to a picture of the given size."""
        pairs = zip(self, size, strict=True)
        return Region(*(slice(s.start * side, min(s.stop * side, end)) for s, end in pairs))


class GroupPlan(NamedTuple):
    """The model and the rANS tables for decoding one group's tiles."""

    model: Model  # with the group's layout
    entries: Entries
    is_keyed: bool = False  # the group decodes into the key buffer instead of the pixels
    mapping: KeyMapping | None = None


class TilesPlan(NamedTuple):
    """The tiles that overlap a region, positioned relative to the corner of the area they cover."""

    rects: Rects
    sizes: NDArray[np.int64]  # in bytes, for each group and tile
    coded: list[memoryview]  # the tiles' bytes in the same order, split at arbitrary points


class PreviewPlan(NamedTuple):
    """The preview, for a picture that was predicted from it."""

    jpeg: bytes
    checksum: int
    region: Region  # the part that is needed


class PaperPlan(NamedTuple):
    """The regression lines and the JPEG 2000 streams of a picture in the `paper` profile."""

    blur: int
    lines: Lines
    band_rows: int
    streams: list[bytes]  # for each band, its residuals and then its exponents


class LookUp(NamedTuple):
    """Sets four bytes of each pixel to the table's entry for one of its keys."""

    key_offset: int  # both offsets are in bytes
    pixel_offset: int
    table: Words


class PicturePlan(NamedTuple):
    """The buffer sizes and the decoding steps for one picture, in execution order."""

    pixel_type: PixelType
    size: tuple[int, int]  # of the part that is decoded
    transform: PixelTransform = PixelTransform.PLAIN
    key_bytes: int = 0  # bytes per pixel in the key buffer
    preview: PreviewPlan | None = None
    paper: PaperPlan | None = None
    groups: tuple[GroupPlan, ...] = ()
    tiles: TilesPlan | None = None
    look_ups: tuple[LookUp, ...] = ()
    fills: Fills | None = None
    palette: Words | None = None  # for PixelTransform.PALETTE
    checksum: int | None = None  # None unless the buffer holds the whole picture
    crop: Region | None = None  # the part of the buffer that was asked for

    @property
    def coded_size(self) -> tuple[int, int]:
        """The height and width of the buffers that its tiles fill."""
        return shrunk(self.size, self.transform.cell_side)

    @property
    def coded_type(self) -> PixelType:
        return self.transform.coded_type(self.pixel_type)


class DecodePlan(NamedTuple):
    """The plans of the pictures that one call decodes."""

    pictures: list[PicturePlan]
    total_bytes: int  # the size of the whole pictures, already checked against the limits


def run(
    backend: DecoderKernels, plan: DecodePlan, dtype: np.dtype[Any] | None = None
) -> list[Array]:
    """Returns each picture's array, in its stored type or as `dtype`."""
    accumulators = new_accumulators(backend, len(plan.pictures))
    buffers = []
    for batch in structs.in_batches(plan.pictures, backend.pictures_per_batch):
        buffers += _decode_batch(backend, batch, accumulators[0])
    arrays = []
    for number, (picture, pixels) in enumerate(zip(plan.pictures, buffers, strict=True)):
        if picture.checksum is not None:
            backend.checksum(pixels, accumulators[number])
        if picture.crop:
            pixels = backend.copy(pixels[picture.crop])
        arrays.append(transforms.as_array(backend, pixels, picture.pixel_type, dtype))
    for picture, statistics in zip(
        plan.pictures, read_accumulators(backend, accumulators), strict=True
    ):
        if statistics.has_faults:
            raise damaged("one of its tiles does not decode")
        if picture.checksum not in (None, statistics.checksum):
            raise damaged("its pixels fail their checksum")
    return arrays


def _decode_batch(
    backend: DecoderKernels, pictures: Sequence[PicturePlan], accumulator: Array
) -> list[Array]:
    """Returns each picture's buffer of bytes. All their tiles are decoded in one call."""
    guides = [picture.preview and _guide(backend, picture.preview) for picture in pictures]
    if pictures[0].paper:
        return [_decode_paper(backend, pictures[0].paper, guides[0])]
    buffers = backend.allocate_together(
        [(*p.coded_size, p.coded_type.pixel_bytes) for p in pictures]
    )
    all_keys = buffers
    if any(picture.key_bytes for picture in pictures):
        all_keys = backend.allocate_together([(*p.coded_size, p.key_bytes) for p in pictures])

    tile_jobs = []
    for picture, pixels, keys, guide in zip(pictures, buffers, all_keys, guides, strict=True):
        for model, entries, is_keyed, mapping in picture.groups:
            assert picture.tiles
            maps = mapping.to_values() if mapping else None
            group = Group(keys if is_keyed else pixels, model.layout, guide, maps)
            tile_jobs.append(TileJob(group, model, entries, picture.tiles.rects))
    if tile_jobs:
        _decode_tiles(backend, pictures, tile_jobs, accumulator)

    for picture, pixels, keys in zip(pictures, buffers, all_keys, strict=True):
        for key_offset, pixel_offset, table in picture.look_ups:
            words = Channel(pixels, pixel_offset, 4)
            backend.look_up(Channel(keys, key_offset, 2), table, words, accumulator)
        if picture.fills is not None:
            backend.fill(pixels, picture.fills)
    return [
        _undo_transform(backend, *pair, accumulator) for pair in zip(pictures, buffers, strict=True)
    ]


def _undo_transform(
    backend: DecoderKernels, picture: PicturePlan, coded: Array, accumulator: Array
) -> Array:
    """Undoes the pixel transform and the conversion to the coded type."""
    if picture.palette is not None:
        colours = backend.xp.empty((*picture.size, 4), np.uint8)
        backend.look_up(Channel(coded, 0, 2), picture.palette, Channel(colours, 0, 4), accumulator)
        return transforms.with_channels(backend, colours, picture.pixel_type.channels)
    if picture.transform is PixelTransform.MOSAIC:
        coded = transforms.from_cells(backend, coded, picture.size)
    return transforms.from_coded(coded, picture.pixel_type)


def _decode_tiles(
    backend: DecoderKernels,
    pictures: Sequence[PicturePlan],
    tile_jobs: Sequence[TileJob],
    accumulator: Array,
) -> None:
    all_tiles = [picture.tiles for picture in pictures if picture.tiles]
    views = [view for tiles in all_tiles for view in tiles.coded]
    sizes = np.concatenate([tiles.sizes.ravel() for tiles in all_tiles])
    spans = np.empty((len(sizes), 2), np.int64)
    spans[:, 0] = sizes.cumsum() - sizes
    spans[:, 1] = sizes
    if len(views) == 1:
        coded = np.frombuffer(views[0], np.uint8)
    else:
        coded = join(views, backend.host_bytes(int(sizes.sum())))
    backend.decode_tiles(tile_jobs, coded, spans, accumulator)


def _guide(backend: DecoderKernels, preview: PreviewPlan) -> Array:
    """Decodes and verifies the preview, and uploads the region that prediction needs."""
    sdr = backend.decode_jpeg(preview.jpeg)
    if hdr_layer.checksum(sdr) != preview.checksum:
        raise damaged("its preview was altered, and the HDR layer needs it as it was")
    return backend.upload(np.ascontiguousarray(sdr[preview.region]))


def _decode_paper(backend: DecoderKernels, paper: PaperPlan, sdr: Array) -> Array:
    residuals = backend.xp.empty(sdr.shape, np.uint16)
    exponents = backend.xp.empty(sdr.shape[:2], np.uint8)
    backend.decode_jpeg2000(paper.streams, structs.bands(residuals, exponents, paper.band_rows))
    return backend.slrme_inverse(residuals, exponents, sdr, paper.blur, paper.lines)
