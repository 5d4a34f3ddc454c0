"""The passes of a stored OpenEXR file: their list, and decoding one of them alone."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import codec
from ...backends.protocol import Array, Backend
from ...engine import decoding, selection
from ...engine.selection import Reader, Selection
from ...errors import check_bytes, check_pixels
from ...formats.exr import chunk, colour, contents, file, framing, layers, viewing
from ...formats.exr.chunk import StoredExr
from ...formats.exr.contents import Contents, Home, View
from ...formats.exr.framing import Blocks, Head
from ...formats.exr.header import text
from ...formats.exr.levels import Part
from ...options import DecodeOptions
from ...profiles.wavefront import Region
from . import restoring


def listed(exr: StoredExr) -> dict[str, tuple[str, ...]]:
    parts, found = exr.contents().head.parts, dict[str, tuple[str, ...]]()
    for layer in layers.passes_of(parts):
        view = contents.view_of(parts, layer)
        names = [text(layers.channel_at(parts, place).name) for place in layer.places]
        found.setdefault(
            layer.names[0], tuple(names[n] for n, p in enumerate(layer.places) if p in view.places)
        )
        for name, place in zip(names, layer.places, strict=True):
            if place not in view.places:  # it has another type, so it is a pass of its own
                found.setdefault(layers.name_of(parts, place), (name,))
    return found


def select(stored: codec.Stored, exr: StoredExr, options: DecodeOptions) -> Selection | None:
    if options.layer is None and not exr.is_exact:
        return None
    found = exr.contents()
    parts, view = found.head.parts, found.picture
    if options.layer is not None or not view:
        view = contents.view_of(parts, layers.choose(parts, options.layer))
    own, header = _Pass(stored, exr, found, view, options), parts[view.part].header
    if found.is_frame:
        return _selection(parts, view, header.display_window.size, options, own.read_displayed)
    return _selection(parts, view, header.size, options, own.read)


def select_original(data: bytes, options: DecodeOptions) -> Selection:
    exr = file.read(data, options.max_pixels)
    parts = exr.head.parts
    view = contents.view_of(parts, layers.choose(parts, options.layer))

    def read(backend: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
        blocks = exr.blocks[exr.head.top_of(view.part)]
        array = _from_blocks(exr.head, view, blocks, region, options.thread_count)
        return selection.from_host(backend, array, dtype or _dtype_of(parts, view, options))

    return _selection(parts, view, parts[view.part].header.size, options, read)


def _dtype_of(parts: Sequence[Part], view: View, options: DecodeOptions) -> np.dtype[Any]:
    """A file's own picture is always floats. Only a pass that is asked for can be integers."""
    dtype = view.dtype(parts)
    return np.dtype("float32" if dtype == "uint32" and options.layer is None else dtype)


def _selection(
    parts: Sequence[Part], view: View, size: tuple[int, int], options: DecodeOptions, read: Reader
) -> Selection:
    count, dtype = len(view.places), _dtype_of(parts, view, options).name
    names = () if view.is_chroma else (layers.channel_at(parts, p).name for p in view.places)
    short = tuple(name.rpartition(b".")[2] or name for name in names)
    return Selection((*size, count) if count > 1 else size, dtype, count, read, channel_names=short)


def _from_blocks(
    head: Head, view: View, blocks: Blocks, region: Region | None, threads: int
) -> NDArray[Any]:
    """Only the blocks in the region's rows are decompressed."""
    level = head.levels[head.top_of(view.part)]
    rows, columns = region or (slice(0, level.size[0]), slice(None))
    taken = slice(0, level.size[0]) if level.part.header.is_subsampled else rows
    channels = [place.channel for place in view.places]
    planes = file.empty_planes(level, channels, taken.stop - taken.start)
    file.decompress(level, blocks, planes, threads, taken)
    array = colour.as_array(head.parts, view, [planes[n] for n in channels])
    return array[rows.start - taken.start : rows.stop - taken.start, columns]


@dataclasses.dataclass(frozen=True)
class _Pass:
    stored: codec.Stored
    exr: StoredExr
    found: Contents
    view: View
    options: DecodeOptions

    @property
    def dtype(self) -> np.dtype[Any]:
        return _dtype_of(self.found.head.parts, self.view, self.options)

    def read(self, backend: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
        number = self.found.head.top_of(self.view.part)
        pictures, all_homes = [self.stored, *self.stored.further()], self.found.homes[number]
        restoring.check_homes(self.found, pictures)
        homes = [all_homes[place.channel] for place in self.view.places] if all_homes else []
        if homes:
            whole = selection.of_picture(pictures[homes[0].picture], self.options.max_pixels)
            is_whole = homes == [Home(homes[0].picture, n) for n in range(whole.channels)]
            if is_whole and whole.dtype == self.view.dtype(self.found.head.parts):
                array = whole.read(backend, dtype, region)
                return array if len(homes) > 1 else array.reshape(array.shape[:2])
            made = self._from_pictures(backend, pictures, homes, region)
        else:
            made = self._from_kept(number, region)
        return selection.from_host(backend, made, dtype or self.dtype)

    def read_displayed(
        self, backend: Backend, dtype: np.dtype[Any] | None, region: Region | None
    ) -> Array:
        header = self.found.head.parts[self.view.part].header
        if header.display_window == header.data_window:
            return self.read(backend, dtype, region)
        height, width = header.display_window.size
        check_pixels(width, height, self.options.max_pixels)
        check_bytes(
            height * width * len(self.view.places) * self.dtype.itemsize, self.options.max_pixels
        )
        canvas = viewing.displayed(header, self.read(backend, dtype, None), backend.xp)
        return canvas[region.rows, region.columns].copy() if region else canvas

    def _from_pictures(
        self,
        backend: Backend,
        pictures: list[codec.Stored],
        homes: list[Home],
        region: Region | None,
    ) -> NDArray[Any]:
        numbers, parts = sorted({home.picture for home in homes}), self.found.head.parts
        wanted = [pictures[number] for number in numbers]
        decoded = decoding.decode_together(backend, wanted, self.options.max_pixels, None, region)
        arrays = dict(zip(numbers, map(backend.download, decoded), strict=True))
        kinds = (layers.channel_at(parts, place).kind for place in self.view.places)
        planes = [restoring.plane_at(arrays, *each) for each in zip(homes, kinds, strict=True)]
        return colour.as_array(parts, self.view, planes)

    def _from_kept(self, number: int, region: Region | None) -> NDArray[Any]:
        head, limit = self.found.head, self.options.max_pixels
        file.check_limits(head, limit)
        blocks = [recipe.data for recipe in self.exr.skeleton(self.found, limit).recipes[number]]
        with chunk.fitting():
            check_bytes(framing.unpacked_bytes(head.levels[number], blocks), limit)
            framing.check_claims(head.levels[number], blocks)
            return _from_blocks(head, self.view, blocks, region, self.options.thread_count)
