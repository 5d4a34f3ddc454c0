"""Reads stored pictures into a DecodePlan. It needs no backend, and allocates no pixels."""

from collections.abc import Sequence

import numpy as np

from ..backends import constants
from ..backends.decode_plan import DecodePlan, GroupPlan, LookUp, PicturePlan, PreviewPlan, Region
from ..backends.numpy.rgbe import checksum_of_repeats
from ..backends.structs import Layout
from ..backends.transforms import KeyMapping, PixelTransform, from_coded
from ..container.stored import PREVIEW_CHECKSUM, Stored
from ..errors import check_bytes, check_pixels, damaged
from . import entropy, palette, slrme
from .entropy import COPIES, INDEXED, StoredTiles
from .planes import channel_modes, value_tables
from .planes.channel_modes import ChannelArrangement, ModeKind

_MAX_UNCHECKED_BYTES = 1 << 25


def plan_for(
    pictures: Sequence[Stored], max_pixels: int, region: Region | None = None
) -> DecodePlan:
    """Returns the steps that decode one picture or several non-RGBE ones, whole or in a region."""
    total_bytes = check_limits(pictures, max_pixels)
    return DecodePlan([_plan_picture(stored, region) for stored in pictures], total_bytes)


def check_limits(pictures: Sequence[Stored], max_pixels: int) -> int:
    """Checks the pictures against the size limits, and returns their decoded size in bytes."""
    total_bytes = 0
    for stored in pictures:
        check_pixels(stored.width, stored.height, max_pixels)
        total_bytes += stored.width * stored.height * stored.pixel_type.pixel_bytes
    check_bytes(total_bytes, max_pixels)
    return total_bytes


def _plan_picture(stored: Stored, region: Region | None) -> PicturePlan:
    if stored.file.profile == "paper":
        covered = Region.all_of(stored.size)
        preview = _plan_preview(stored, covered)
        bands = slrme.plan_for(stored.file, stored.size)
        plan = PicturePlan(stored.pixel_type, stored.size, preview=preview, paper=bands)
    elif stored.pixel_type.is_rgbe:
        plan, covered = _plan_rgbe(stored, region)
    else:
        plan, covered = _plan_planes(stored, region)
    checksum = stored.checksum if covered.shape == stored.size else None
    crop = None
    if region:
        top = region.rows.start - covered.rows.start
        left = region.columns.start - covered.columns.start
        crop = Region(slice(top, top + region.shape[0]), slice(left, left + region.shape[1]))
    return plan._replace(checksum=checksum, crop=crop)


def _plan_preview(stored: Stored, region: Region) -> PreviewPlan:
    layout = stored.file.layout
    (checksum,) = stored.file.chunk(b"GUID").fields(PREVIEW_CHECKSUM)
    if (layout.height, layout.width) != stored.size:
        raise damaged("its preview was cropped, rotated or resized, and the HDR layer needs it")
    return PreviewPlan(stored.file.preview(), checksum, region)


def _plan_rgbe(stored: Stored, region: Region | None) -> tuple[PicturePlan, Region]:
    """Returns the plan, and the part of the picture that its tiles cover."""
    (flags,) = entropy.group_flags_of(stored.file, 1)
    has_palette = bool(flags & INDEXED)
    layout = (palette.LAYOUT if has_palette else Layout())._replace(copies=bool(flags & COPIES))
    is_guided = stored.file.profile == "compact" and not has_palette
    look_ups = (
        (LookUp(0, 0, palette.from_chunk(stored.file.chunk(b"PALT"))),) if has_palette else ()
    )
    tiles = StoredTiles(stored.file, stored.size, [layout], is_guided, region)
    in_buffer = tiles.with_row_below() if is_guided else tiles.covered
    plan = PicturePlan(
        stored.pixel_type,
        in_buffer.shape,
        key_bytes=2 if has_palette else 0,
        preview=_plan_preview(stored, in_buffer) if is_guided else None,
        groups=(GroupPlan(*tiles.models[0], is_keyed=has_palette),),
        tiles=tiles.plan(),
        look_ups=look_ups,
    )
    return plan, tiles.covered


def _plan_planes(stored: Stored, region: Region | None) -> tuple[PicturePlan, Region]:
    """Returns the plan, and the part of the picture that its tiles cover."""
    transform = channel_modes.transform_of(stored)
    arrangement = channel_modes.arrangement_of(stored)
    fills = arrangement.fills()
    plan = PicturePlan(
        stored.pixel_type, stored.size, transform, fills=fills if len(fills) else None
    )
    if pixel := arrangement.constant_pixel():
        if transform is not PixelTransform.PLAIN:
            raise damaged("its mosaic or palette has no tiles")
        covered = region or Region.all_of(stored.size)
        if covered.shape == stored.size:
            _check_constant(stored, pixel)
        return plan._replace(size=covered.shape), covered
    coded_region = region and region.divided(transform.cell_side)
    tiles = StoredTiles(stored.file, plan.coded_size, _layouts_of(arrangement), False, coded_region)
    covered = tiles.covered.multiplied(transform.cell_side, stored.size)
    mappings = _mappings_of(stored, arrangement)
    groups = (
        GroupPlan(model, entries, arrangement.is_keyed(planes), mapping)
        for planes, (model, entries), mapping in zip(
            arrangement.groups, tiles.models, mappings, strict=True
        )
    )
    plan = plan._replace(
        size=covered.shape,
        key_bytes=2 * len(arrangement.keyed_channels),
        groups=tuple(groups),
        tiles=tiles.plan(),
        look_ups=_look_ups_of(stored, arrangement),
        palette=palette.from_chunk(stored.file.chunk(b"PALT"))
        if transform is PixelTransform.PALETTE
        else None,
    )
    return plan, covered


def _check_constant(stored: Stored, coded_pixel: bytes) -> None:
    """Verifies the checksum of a large constant picture before its memory is allocated.

    Tile sizes normally confirm a picture's claimed size. Without tiles, only the checksum does.
    """
    pixel = from_coded(np.frombuffer(coded_pixel, np.uint8), stored.pixel_type).tobytes()
    count = stored.width * stored.height
    is_large = count * len(pixel) > _MAX_UNCHECKED_BYTES
    if is_large and checksum_of_repeats(pixel, count) != stored.checksum:
        raise damaged("its pixels fail their checksum")


def _layouts_of(arrangement: ChannelArrangement) -> list[Layout]:
    """Returns each group's layout.

    The first group to write to a buffer may overwrite whole pixels, which saves reading them.
    """
    layouts = []
    written_buffers = set()
    for planes in arrangement.groups:
        is_keyed = arrangement.is_keyed(planes)
        layouts.append(arrangement.layout(planes)._replace(clears=is_keyed not in written_buffers))
        written_buffers.add(is_keyed)
    return layouts


def _mappings_of(stored: Stored, arrangement: ChannelArrangement) -> list[KeyMapping]:
    """Returns the mapping from keys to values for each group."""
    counts = [len(planes.channels) for planes in arrangement.groups if planes.flags & INDEXED]
    bitmaps = iter(value_tables.read_bitmaps(stored.file, counts))
    return [
        KeyMapping(bitmaps=next(bitmaps), order=arrangement.order(planes))
        if planes.flags & INDEXED
        else KeyMapping(shifts=arrangement.shifts(planes))
        for planes in arrangement.groups
    ]


def _look_ups_of(stored: Stored, arrangement: ChannelArrangement) -> tuple[LookUp, ...]:
    """Returns the table look-ups that convert each plane of the key array to channel values."""
    count = sum(mode.kind == ModeKind.FEW_VALUES for mode in arrangement.modes)
    listed = iter(value_tables.read_tables(stored.file, count, stored.width * stored.height))
    look_ups = []
    for place, channel in enumerate(arrangement.keyed_channels):
        is_float16 = arrangement.modes[channel].kind == ModeKind.FLOAT16
        table = constants.widened_float16s() if is_float16 else next(listed)
        look_ups.append(LookUp(2 * place, 4 * channel, table))
    return tuple(look_ups)
