"""Lists and decodes single layers (render passes) of an OpenEXR file, stored or original."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...backends import Backend
from ...backends.decode_plan import Region
from ...backends.protocol import Array
from ...codec import decoder, lazy_array
from ...codec.lazy_array import LazyArray, Reader
from ...container.stored import Stored
from ...errors import check_bytes, check_pixels
from ...options import DecodeOptions
from ...pixel_types import BY_NAME, PixelType
from . import attributes, chunk, colour, file, framing, layers, restoring
from .chunk import ChannelLocation, Contents, StoredExr
from .framing import Blocks, Head
from .header import TYPES, ExrChannel, text
from .layers import PassView
from .levels import Part

Result = TypeVar("Result")


def listed(exr: StoredExr) -> dict[str, tuple[str, ...]]:
    """Returns each pass's name, mapped to its channel names in array order."""
    parts = exr.contents().head.parts

    def channels_of(view: PassView) -> tuple[str, ...]:
        return tuple(text(layers.channel_at(parts, index).name) for index in view.channel_indices)

    return {name: channels_of(view) for name, view in _views_by_name(parts).items()}


def open_array(stored: Stored, exr: StoredExr, options: DecodeOptions) -> LazyArray | None:
    """Selects the requested pass, or returns None if the first stored image is the result."""
    reader = _pass_reader_for(stored, exr, options)
    if options.layer is None and not exr.is_exact and reader.dtype.kind != "u":
        return None  # format version 2 does not say which pass its first picture is
    return _lazy_array_from_reader(reader)


def list_arrays(stored: Stored, options: DecodeOptions) -> dict[str, LazyArray]:
    exr = chunk.StoredExr(stored.file)
    contents = exr.contents()
    return {
        name: _lazy_array_from_reader(PassReader(stored, exr, contents, view, options))
        for name, view in _views_by_name(contents.head.parts).items()
    }


def _views_by_name(parts: Sequence[Part]) -> dict[str, PassView]:
    passes = layers.passes_by_name(parts)
    return {name: layers.view_of(parts, layer) for name, layer in passes.items()}


def _lazy_array_from_reader(reader: "PassReader") -> LazyArray:
    parts = reader.exr_contents.head.parts
    header = parts[reader.view.part].header
    if reader.exr_contents.is_frame:
        return _lazy_array_of(parts, reader.view, header.display_window.size, reader.read_displayed)
    return _lazy_array_of(parts, reader.view, header.size, reader.read)


def _pass_reader_for(stored: Stored, exr: StoredExr, options: DecodeOptions) -> "PassReader":
    contents = exr.contents()
    parts = contents.head.parts
    view = contents.picture
    if options.layer is not None or not view:
        view = layers.view_of(parts, layers.choose_pass(parts, options.layer))
    return PassReader(stored, exr, contents, view, options)


def as_file(backend: Backend, stored: Stored, options: DecodeOptions) -> bytes:
    """Writes one pass as a new OpenEXR file, keeping its channel names, types and attributes."""
    reader = _pass_reader_for(stored, chunk.StoredExr(stored.file), options)
    parts = reader.exr_contents.head.parts
    array = np.atleast_3d(backend.download(reader.read(backend, None, None)))
    planes: dict[ExrChannel, NDArray[Any]] = {}
    for number, index in enumerate(reader.view.channel_indices):
        channel = layers.channel_at(parts, index)
        if reader.view.is_chroma and number < 3:
            prefix, dot, _ = channel.name.rpartition(b".")
            channel = ExrChannel(prefix + dot + b"RGB"[number : number + 1], TYPES.index("float32"))
        elif channel.is_subsampled:
            channel = ExrChannel(channel.name, TYPES.index(array.dtype.name.replace("64", "32")))
        with np.errstate(invalid="ignore"):
            planes[channel] = array[..., number].astype(TYPES[channel.sample_type])
    header = attributes.for_pass(parts, reader.view.part, list(planes))
    return file.write([Part(header)], [[planes[channel] for channel in sorted(planes)]])


def open_original_array(data: bytes, options: DecodeOptions) -> LazyArray:
    exr = file.read(data, options.max_pixels)
    parts = exr.head.parts
    return _select_in_original(
        exr, layers.view_of(parts, layers.choose_pass(parts, options.layer)), options
    )


def list_arrays_in_original(data: bytes, options: DecodeOptions) -> dict[str, LazyArray]:
    exr = file.read(data, options.max_pixels)
    views = _views_by_name(exr.head.parts)
    return {name: _select_in_original(exr, view, options) for name, view in views.items()}


def _select_in_original(exr: file.ExrFile, view: PassView, options: DecodeOptions) -> LazyArray:
    parts = exr.head.parts

    def read(backend: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
        blocks = exr.blocks[exr.head.top_level_index(view.part)]
        array = _from_blocks(exr.head, view, blocks, region, options.thread_count)
        return lazy_array.from_host(backend, array, dtype or np.dtype(view.dtype(parts)))

    lazy = _lazy_array_of(parts, view, parts[view.part].header.size, read)
    return lazy._replace(bytes_after=len(exr.spacing.gaps[-1]))


def _lazy_array_of(
    parts: Sequence[Part], view: PassView, size: tuple[int, int], read: Reader
) -> LazyArray:
    count = len(view.channel_indices)
    pixel_type = PixelType(BY_NAME[view.dtype(parts)], count, has_channel_axis=count > 1)
    as_floats = "float64" if pixel_type.is_integer else None
    return LazyArray(pixel_type.shape_at(size), pixel_type, read, as_floats=as_floats)


def _from_blocks(
    head: Head, view: PassView, blocks: Blocks, region: Region | None, threads: int
) -> NDArray[Any]:
    """Decompresses one pass from OpenEXR blocks, reading only the blocks in the region's rows."""
    level = head.levels[head.top_level_index(view.part)]
    rows, columns = region or (slice(0, level.size[0]), slice(None))
    decoded_rows = slice(0, level.size[0]) if level.part.header.is_subsampled else rows
    channels = [index.channel for index in view.channel_indices]
    planes = file.empty_planes(level, channels, decoded_rows.stop - decoded_rows.start)
    file.decompress(level, blocks, planes, threads, decoded_rows)
    array = colour.as_array(head.parts, view, [planes[n] for n in channels])
    return array[rows.start - decoded_rows.start : rows.stop - decoded_rows.start, columns]


@dataclasses.dataclass(frozen=True)
class PassReader:
    """Decodes one layer (render pass) of an OpenEXR file that is stored in a gpucodec file."""

    stored: Stored
    exr: StoredExr
    exr_contents: Contents
    view: PassView
    options: DecodeOptions

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.view.dtype(self.exr_contents.head.parts))

    def read(self, backend: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
        number = self.exr_contents.head.top_level_index(self.view.part)
        pictures = [self.stored, *self.stored.further]
        self._cached("checked", lambda: restoring.check_locations(self.exr_contents, pictures))
        all_locations = self.exr_contents.locations[number]
        locations = (
            [all_locations[index.channel] for index in self.view.channel_indices]
            if all_locations
            else []
        )
        if locations:
            whole = lazy_array.of_picture(pictures[locations[0].picture], self.options.max_pixels)
            is_whole = locations == [
                ChannelLocation(locations[0].picture, n) for n in range(whole.pixel_type.channels)
            ]
            if is_whole and whole.type_name == self.view.dtype(self.exr_contents.head.parts):
                array = whole.read(backend, dtype, region)
                return array if len(locations) > 1 else array.reshape(array.shape[:2])
            host_array = self._from_pictures(backend, pictures, locations, region)
        else:
            host_array = self._from_verbatim_blocks(number, region)
        return lazy_array.from_host(backend, host_array, dtype or self.dtype)

    def _cached(self, name: str, make: Callable[[], Result]) -> Result:
        """Caches a result for all readers of one file, which may have thousands of passes."""
        cache = self.stored.file.cache
        if (key := (name, self.options.max_pixels)) not in cache:
            cache[key] = make()
        result: Result = cache[key]
        return result

    def _checked_skeleton(self) -> chunk.Skeleton:
        file.check_limits(self.exr_contents.head, self.options.max_pixels)
        return self.exr.skeleton(self.exr_contents, self.options.max_pixels)

    def read_displayed(
        self, backend: Backend, dtype: np.dtype[Any] | None, region: Region | None
    ) -> Array:
        """Decodes the pass, cropped or zero-padded to the display window."""
        header = self.exr_contents.head.parts[self.view.part].header
        if header.display_window == header.data_window:
            return self.read(backend, dtype, region)
        height, width = header.display_window.size
        check_pixels(width, height, self.options.max_pixels)
        check_bytes(
            height * width * len(self.view.channel_indices) * self.dtype.itemsize,
            self.options.max_pixels,
        )
        canvas = attributes.displayed(header, self.read(backend, dtype, None), backend.xp)
        return canvas[region.rows, region.columns].copy() if region else canvas

    def _from_pictures(
        self,
        backend: Backend,
        pictures: list[Stored],
        locations: list[ChannelLocation],
        region: Region | None,
    ) -> NDArray[Any]:
        """Decodes the pass by gathering its channels from the stored images that hold them."""
        numbers = sorted({location.picture for location in locations})
        parts = self.exr_contents.head.parts
        wanted = [pictures[number] for number in numbers]
        decoded = decoder.decode(backend, wanted, self.options.max_pixels, None, region)
        arrays = dict(zip(numbers, map(backend.download, decoded), strict=True))
        sample_types = (
            layers.channel_at(parts, index).sample_type for index in self.view.channel_indices
        )
        planes = [
            restoring.plane_at(arrays, *each) for each in zip(locations, sample_types, strict=True)
        ]
        return colour.as_array(parts, self.view, planes)

    def _from_verbatim_blocks(self, number: int, region: Region | None) -> NDArray[Any]:
        """Decodes the pass from OpenEXR blocks that were stored verbatim."""
        head = self.exr_contents.head
        limit = self.options.max_pixels
        skeleton = self._cached("skeleton", self._checked_skeleton)
        blocks = [recipe.data for recipe in skeleton.recipes[number]]
        with chunk.reported_as_damage():
            check_bytes(framing.unpacked_bytes(head.levels[number], blocks), limit)
            framing.check_compression_ratio(head.levels[number], blocks)
            return _from_blocks(head, self.view, blocks, region, self.options.thread_count)
