"""Decodes the `float` profile. All the pictures of a frame go through each step at once."""

from collections.abc import Sequence
from typing import NamedTuple

from ..backends import tables
from ..backends.protocol import Array, Backend, Channel, Group, Maps
from ..backends.tables import Layout
from ..formats.container import Container
from . import forms, value_tables, wavefront
from .forms import Arrangement, Holds, PixelType
from .wavefront import INDEXED, Region, Tiles


class Coded(NamedTuple):
    """A picture to decode."""

    file: Container
    pixel_type: PixelType
    size: tuple[int, int]  # height and width
    region: Region | None


def decode(backend: Backend, pictures: Sequence[Coded], tally: Array) -> list[tuple[Array, Region]]:
    """For each, its pixels and what they cover, which is at least its region."""
    arrangements = [forms.arrangement_of(each.file, each.pixel_type) for each in pictures]
    all_tiles = [
        Tiles(each.file, each.size, _layouts_to_decode(own), False, each.region)
        for each, own in zip(pictures, arrangements, strict=True)
    ]
    pairs = list(zip(arrangements, all_tiles, strict=True))
    arrays = backend.empty_together(
        [(*t.covered.shape, a.pixel_type.pixel_bytes) for a, t in pairs]
    )
    shapes = [(*tiles.covered.shape, 2 * len(own.keyed_channels)) for own, tiles in pairs]
    all_keys = backend.empty_together(shapes) if any(s[2] for s in shapes) else arrays
    jobs = []
    for each, (own, tiles), pixels, keys in zip(pictures, pairs, arrays, all_keys, strict=True):
        triples = zip(own.groups, tiles.layouts, _maps_to_decode(each.file, own), strict=True)
        groups = [
            Group(keys if own.is_keyed(g) else pixels, layout, maps=m) for g, layout, m in triples
        ]
        jobs.append((tiles, groups))
    wavefront.decode(backend, jobs, tally)
    for each, own, pixels, keys in zip(pictures, arrangements, arrays, all_keys, strict=True):
        _complete(backend, each, own, pixels, keys, tally)
    return [(pixels, tiles.covered) for pixels, tiles in zip(arrays, all_tiles, strict=True)]


def _layouts_to_decode(arrangement: Arrangement) -> list[Layout]:
    """The first group in each array finds nothing there that it must keep."""
    layouts, begun = [], set()
    for group in arrangement.groups:
        is_keyed = arrangement.is_keyed(group)
        layouts.append(arrangement.layout(group)._replace(clears=is_keyed not in begun))
        begun.add(is_keyed)
    return layouts


def _maps_to_decode(file: Container, arrangement: Arrangement) -> list[Maps | None]:
    indexed = [group for group in arrangement.groups if group.flags & INDEXED]
    used = iter(value_tables.read_bitmaps(file, [len(group.channels) for group in indexed]))
    return [
        value_tables.maps_of(next(used), group.are_low, False)
        if group.flags & INDEXED
        else value_tables.shifting_maps(arrangement.shifts(group), False)
        for group in arrangement.groups
    ]


def _complete(
    backend: Backend,
    coded: Coded,
    arrangement: Arrangement,
    pixels: Array,
    keys: Array,
    tally: Array,
) -> None:
    """Gives the channels that have no planes among the pixels their values."""
    count = sum(form.holds == Holds.FEW_VALUES for form in arrangement.forms)
    listed = iter(value_tables.read_tables(coded.file, count, coded.size[0] * coded.size[1]))
    for place, channel in enumerate(arrangement.keyed_channels):
        is_halves = arrangement.forms[channel].holds == Holds.HALVES
        table = tables.widened_halves() if is_halves else next(listed)
        backend.look_up(Channel(keys, 2 * place, 2), table, Channel(pixels, 4 * channel, 4), tally)
    if len(fills := arrangement.fills()):
        backend.fill(pixels, fills)
