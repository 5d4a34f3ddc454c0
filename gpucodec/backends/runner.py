"""Runs a DecodePlan on a backend. A GPU is waited for once, when all the work is queued."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import damaged
from ..formats import container
from ..formats.pieces import join
from . import conversions, packing, tables
from .packing import Packing
from .plan import DecodePlan, PaperPlan, PicturePlan, PreviewPlan
from .protocol import Array, Channel, Decoding, Group, Walk, new_tallies, read_tallies


def run(backend: Decoding, plan: DecodePlan, dtype: np.dtype[Any] | None = None) -> list[Array]:
    """Returns each picture's array, in its stored type or as `dtype`."""
    tallies = new_tallies(backend, len(plan.pictures))
    buffers = []
    for batch in tables.in_batches(plan.pictures, backend.pictures_per_batch):
        buffers += _decode_batch(backend, batch, tallies[0])
    arrays = []
    for number, (picture, pixels) in enumerate(zip(plan.pictures, buffers, strict=True)):
        if picture.checksum is not None:
            backend.checksum(pixels, tallies[number])
        if picture.crop:
            pixels = pixels[picture.crop].copy()
        arrays.append(conversions.as_array(backend, pixels, picture.pixel_type, dtype))
    for picture, findings in zip(plan.pictures, read_tallies(backend, tallies), strict=True):
        if findings.has_faults:
            raise damaged("one of its tiles does not decode")
        if picture.checksum not in (None, findings.checksum):
            raise damaged("its pixels fail their checksum")
    return arrays


def _decode_batch(backend: Decoding, pictures: Sequence[PicturePlan], tally: Array) -> list[Array]:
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

    walks = []
    for picture, pixels, keys, guide in zip(pictures, buffers, all_keys, guides, strict=True):
        for model, entries, is_keyed, mapping in picture.groups:
            assert picture.tiles
            maps = mapping.to_values() if mapping else None
            group = Group(keys if is_keyed else pixels, model.layout, guide, maps)
            walks.append(Walk(group, model, entries, picture.tiles.rects))
    if walks:
        _decode_tiles(backend, pictures, walks, tally)

    for picture, pixels, keys in zip(pictures, buffers, all_keys, strict=True):
        for key_offset, pixel_offset, table in picture.look_ups:
            words = Channel(pixels, pixel_offset, 4)
            backend.look_up(Channel(keys, key_offset, 2), table, words, tally)
        if picture.fills is not None:
            backend.fill(pixels, picture.fills)
    return [_unpacked(backend, *pair, tally) for pair in zip(pictures, buffers, strict=True)]


def _unpacked(backend: Decoding, picture: PicturePlan, coded: Array, tally: Array) -> Array:
    """Returns the picture's own pixels."""
    if picture.palette is not None:
        colours = backend.xp.empty((*picture.size, 4), np.uint8)
        backend.look_up(Channel(coded, 0, 2), picture.palette, Channel(colours, 0, 4), tally)
        return packing.with_channels(backend, colours, picture.pixel_type.channels)
    if picture.packing is Packing.MOSAIC:
        coded = packing.from_cells(backend, coded, picture.size)
    return packing.from_coded(coded, picture.pixel_type)


def _decode_tiles(
    backend: Decoding, pictures: Sequence[PicturePlan], walks: Sequence[Walk], tally: Array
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
    backend.decode_tiles(walks, coded, spans, tally)


def _guide(backend: Decoding, preview: PreviewPlan) -> Array:
    sdr = backend.decode_jpeg(preview.jpeg)
    if container.checksum(sdr) != preview.checksum:
        raise damaged("its preview was altered, and the HDR layer needs it as it was")
    return backend.upload(np.ascontiguousarray(sdr[preview.region]))


def _decode_paper(backend: Decoding, paper: PaperPlan, sdr: Array) -> Array:
    residuals = backend.xp.empty(sdr.shape, np.uint16)
    exponents = backend.xp.empty(sdr.shape[:2], np.uint8)
    backend.decode_jpeg2000(paper.streams, tables.bands(residuals, exponents, paper.band_rows))
    return backend.slrme_inverse(residuals, exponents, sdr, paper.blur, paper.lines)
