"""The passes of a stored OpenEXR file: their list, and decoding one of them alone."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import codec
from ...backends.protocol import Array, Backend
from ...engine import decoding, selection
from ...engine.selection import Selection
from ...errors import check_bytes, check_pixels
from ...formats.exr import chunk, colour, contents, file, framing, layers, viewing
from ...formats.exr.chunk import StoredExr
from ...formats.exr.contents import Contents, Home, View
from ...formats.exr.header import text
from ...formats.exr.pixels import Plane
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
    dtype, header = view.dtype(parts), parts[view.part].header
    if dtype == "uint32" and options.layer is None:  # a file's own picture is always floats
        dtype = "float32"
    own = _Pass(stored, exr, found, view, np.dtype(dtype), options)
    size = header.display_window.size if found.is_frame else header.size
    count = len(view.places)
    names = () if view.is_chroma else (layers.channel_at(parts, p).name for p in view.places)
    short = tuple(name.rpartition(b".")[2] or name for name in names)
    read = own.read_displayed if found.is_frame else own.read
    return Selection((*size, count) if count > 1 else size, dtype, count, read, channel_names=short)


@dataclasses.dataclass(frozen=True)
class _Pass:
    stored: codec.Stored
    exr: StoredExr
    found: Contents
    view: View
    dtype: np.dtype[Any]
    options: DecodeOptions

    def read(self, backend: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
        number, _ = self.found.top_of(self.view.part)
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
            made = self._from_blocks(region)
        with np.errstate(over="ignore", invalid="ignore"):
            array = backend.upload(np.ascontiguousarray(made, dtype or self.dtype))
        backend.wait()
        return array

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

    def _from_blocks(self, region: Region | None) -> NDArray[Any]:
        """Only the blocks in the region's rows are decompressed."""
        (number, level), limit = self.found.top_of(self.view.part), self.options.max_pixels
        file.check_limits(self.found.head, limit)
        blocks = [recipe.data for recipe in self.exr.skeleton(self.found, limit).recipes[number]]
        rows, columns = region or (slice(0, level.size[0]), slice(None))
        taken = slice(0, level.size[0]) if level.part.header.is_subsampled else rows
        channels = [place.channel for place in self.view.places]
        with chunk.fitting():
            check_bytes(framing.unpacked_bytes(level, blocks), limit)
            planes: dict[int, Plane] = file.empty_planes(level, channels, taken.stop - taken.start)
            file.decompress(level, blocks, planes, self.options.thread_count, taken)
            array = colour.as_array(self.found.head.parts, self.view, [planes[n] for n in channels])
        return array[rows.start - taken.start : rows.stop - taken.start, columns]
