"""Prepares an OpenEXR file for encoding, as images plus the chunk that rebuilds the file.

`read_picture` extracts only the main image, for lossy encoding.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...backends import Backend
from ...codec import sources
from ...container import chunks, stored
from ...container.chunks import Chunks
from ...options import EncodeOptions
from ..protocol import Picture, ReadOptions
from . import attributes, chunk, colour, compressors, file, layers, preview, recipes
from .chunk import ChannelLocation, Contents, Skeleton
from .header import TYPES, text
from .layers import ChannelIndex, PassView
from .levels import Level
from .pixels import Plane
from .recipes import KEPT, Recipe

_MAX_CHANNELS_PER_PICTURE = 4  # the most channels in one additional image
_MIN_PICTURE_BYTES = 48  # the minimum size of an encoded image's chunks
_LENGTH_BYTES = 4  # the maximum size of an additional image's length prefix


class _ChannelSet(NamedTuple):
    """Channels of one OpenEXR level that are encoded together as one image."""

    level: int
    channels: Sequence[int]
    array: NDArray[Any]


class ExrStorer:
    """Splits an OpenEXR file into images to encode, and decides which blocks to store verbatim.

    `picture` is the main pass. If `is_picture_coded` is false, that array is not encoded itself,
    and a decoder derives it from other stored images or blocks.
    """

    def __init__(self, data: bytes, layer: str | None, max_pixels: int, threads: int) -> None:
        self._data = data
        self._exr = file.read(data, max_pixels)
        self._threads = threads
        self.parts = self._exr.head.parts
        self.layer = layers.choose_pass(self.parts, layer)
        self.view = layers.view_of(self.parts, self.layer)
        self._passes: dict[int, list[PassView]] = {self.view.part: [self.view]}
        for each in layers.passes_of(self.parts):
            view_of_pass = layers.view_of(self.parts, each)
            self._passes.setdefault(view_of_pass.part, []).append(view_of_pass)
        self._channel_sets: list[_ChannelSet] = []
        self._recipes: list[list[Recipe]] = []
        # Planes of the main layer's part, including all of that layer's.
        self.planes: dict[int, Plane] = {}
        for number, level in enumerate(self._exr.head.levels):
            self._analyse_level(number, level)
        wanted = [place.channel for place in self.view.channel_indices]
        self._channel_sets.sort(
            key=lambda channel_set: not self._is_main(self._exr.head.levels[channel_set.level])
        )
        first = self._channel_sets[0] if self._channel_sets else None
        self.is_picture_coded = bool(
            first
            and self._is_main(self._exr.head.levels[first.level])
            and (first.channels, first.array.dtype.kind) == (wanted, "f")
        )
        if first and self.is_picture_coded:
            self.picture = first.array if len(wanted) > 1 else first.array[..., 0]
        else:
            self.picture = self.preview_array(self.view)
        if self.view.is_chroma or self.layer.role != "chroma":
            self.planes = {}  # the preview no longer needs the planes

    def preview_array(self, view: PassView) -> NDArray[Any]:
        """Combines channels of the main layer into the array used to generate the preview."""
        planes = [self.planes[place.channel] for place in view.channel_indices]
        return colour.as_array(self.parts, view, planes, view.shown_dtype(self.parts))

    @property
    def further(self) -> list[NDArray[Any]]:
        """The additional images to encode. Integer channels are reinterpreted as float32."""
        arrays = [
            channel_set.array for channel_set in self._channel_sets[int(self.is_picture_coded) :]
        ]
        return [array.view(np.float32) if array.dtype.kind == "u" else array for array in arrays]

    def choose_stored(self, sizes: Sequence[int], is_frame: bool) -> tuple[list[bool], Chunks]:
        """Returns which encoded images to store, and the EXRF chunk that rebuilds the original.

        `sizes` gives each image's encoded size, the main image first. A level whose original blocks
        are smaller than its encoded images is stored verbatim.
        """
        channel_sets: list[_ChannelSet | None] = [*self._channel_sets]
        channel_sets[:0] = [] if self.is_picture_coded else [None]
        all_recipes = list(self._recipes)
        costs = dict[int, int]()
        for channel_set, size in zip(channel_sets, sizes, strict=True):
            if channel_set:
                costs[channel_set.level] = (
                    costs.get(channel_set.level, 0) + size + 5 * len(channel_set.channels)
                )
        locations: list[list[ChannelLocation] | None] = [None] * len(all_recipes)
        for number, cost in costs.items():
            blocks = self._exr.blocks[number]
            if cost + _recipe_bytes(all_recipes[number]) < sum(map(len, blocks)):
                locations[number] = [ChannelLocation(0, 0)] * len(
                    self._exr.head.levels[number].part.header.channels
                )
            else:
                all_recipes[number] = [Recipe(KEPT, block) for block in blocks]
        are_stored = []
        picture = 0
        for place, channel_set in enumerate(channel_sets):
            level_locations = locations[channel_set.level] if channel_set else None
            are_stored.append(bool(level_locations))
            if channel_set and level_locations:
                picture += place > 0
                for at, channel in enumerate(channel_set.channels):
                    level_locations[channel] = ChannelLocation(picture, at)
        contents = Contents(self._exr.head, locations, self.view, is_frame)
        return are_stored, chunk.write(
            self._data, contents, Skeleton(all_recipes, self._exr.spacing)
        )

    def _is_main(self, level: Level) -> bool:
        return level.is_top and level.number == self.view.part

    def _analyse_level(self, number: int, level: Level) -> None:
        """Decompresses a level, and finds the recipe that reproduces each of its blocks.

        A level that will be stored verbatim is also decompressed, to detect damage.
        """
        blocks = self._exr.blocks[number]
        planes = dict[int, Plane]()
        channel_sets = []
        block_recipes = [Recipe(KEPT, block) for block in blocks]
        numbered_sets = self._group_channels(level) if recipes.can_recompress(level) else []
        if numbered_sets and sum(map(len, blocks)) > _MIN_PICTURE_BYTES * len(numbered_sets):
            for channels in numbered_sets:
                dtype = TYPES[level.part.header.channels[channels[0]].sample_type]
                array = np.empty((*level.size, len(channels)), dtype)
                channel_sets.append(_ChannelSet(number, channels, array))
                planes |= {channel: array[..., at] for at, channel in enumerate(channels)}
        elif self._is_main(level):
            wanted = [place.channel for place in self.layer.channel_indices]
            planes = file.empty_planes(level, wanted, level.size[0])
        if planes or not level.part.is_deep:
            file.decompress(level, blocks, planes, self._threads)
        if channel_sets:
            in_order = [planes[n] for n in sorted(planes)]
            block_recipes = compressors.find_recipes(level, in_order, blocks, self._threads)
            if any(recipe.number != KEPT for recipe in block_recipes):
                self._channel_sets += channel_sets
        if self._is_main(level):
            self.planes = planes
        self._recipes.append(block_recipes)

    def _group_channels(self, level: Level) -> list[list[int]]:
        """Groups a level's channels into the sets that are encoded together.

        The main pass and other colour passes come first, with their channels in array order. The
        remaining channels are grouped by name.
        """
        channels = level.part.header.channels
        channel_sets = []
        taken = set[int]()
        for view in self._passes[level.number]:
            numbers = [place.channel for place in view.channel_indices]
            is_own_group = view is self.view or 3 <= len(numbers) <= _MAX_CHANNELS_PER_PICTURE
            if (
                is_own_group
                and len({channels[n].sample_type for n in numbers}) == 1
                and taken.isdisjoint(numbers)
            ):
                channel_sets.append(numbers)
                taken.update(numbers)
        others: dict[object, list[int]] = {}
        for number, channel in enumerate(channels):
            if number not in taken:
                prefix = text(channel.name).rpartition(".")[0]
                others.setdefault((channel.sample_type, prefix), []).append(number)
        for numbers in others.values():
            channel_sets += [
                numbers[at : at + _MAX_CHANNELS_PER_PICTURE]
                for at in range(0, len(numbers), _MAX_CHANNELS_PER_PICTURE)
            ]
        return channel_sets


def _recipe_bytes(block_recipes: Sequence[Recipe]) -> int:
    """Returns the bytes needed to store the recipes' verbatim blocks and PIZ code lengths."""
    lengths = b"".join(recipe.data for recipe in block_recipes if recipe.number != KEPT)
    kept = sum(len(recipe.data) for recipe in block_recipes if recipe.number == KEPT)
    return kept + (len(chunks.deflate(lengths)) if lengths else 0)


@dataclasses.dataclass(kw_only=True)
class _ExrSource(sources.Source):
    """The encoder input for an OpenEXR file.

    After encoding, only the images that are smaller than their original blocks are stored.
    """

    storer: ExrStorer
    is_frame: bool

    def pictures_to_code(self) -> Sequence[sources.Source]:
        return (self, *self.further) if self.storer.is_picture_coded else self.further

    def finished_chunks(self, coded: Sequence[Chunks]) -> Chunks:
        header_chunks = self.picture_chunk() | stored.type_chunk(self.pixel_type)
        main, *further = coded if self.storer.is_picture_coded else [header_chunks, *coded]
        written = (chunks.write(picture, chunks.LATEST) for picture in (main, *further))
        sizes = [sum(map(len, pieces)) + _LENGTH_BYTES for pieces in written]
        are_stored, restoring_chunk = self.storer.choose_stored(sizes, self.is_frame)
        further = list(itertools.compress(further, are_stored[1:]))
        main = main if are_stored[0] else header_chunks
        return main | restoring_chunk | self.chunks | stored.further_chunk(further)


def to_source(
    backend: Backend, data: bytes, options: EncodeOptions, read_options: ReadOptions
) -> sources.Source:
    """Returns the encoder input for an OpenEXR file: its images and the source of its preview."""
    storer = ExrStorer(data, read_options.layer, read_options.max_pixels, options.thread_count)
    main = storer.picture
    header = storer.parts[storer.view.part].header
    shown = main
    notes = list[str]()
    if options.preview is None:
        may_alter = not storer.is_picture_coded
        shown = preview.for_screen(
            storer.parts, storer.layer, main, storer.preview_array, may_alter
        )
        notes = attributes.notes_on_ignored_attributes(header)
        if read_options.is_frame or attributes.is_worth_displaying(header):
            shown = preview.displayed(header, shown, read_options.max_pixels)
        else:
            notes.append("the preview shows the data window, and not the display window")
    separate_preview = [] if shown is main else [np.ascontiguousarray(shown)]
    source, *others = sources.to_sources(backend, [main, *separate_preview, *storer.further])
    preview_source = others[0] if separate_preview else source
    if preview.is_single_data_channel(storer.layer, shown):
        preview_source = dataclasses.replace(
            preview_source, colour_map=preview_source.data_colour_map
        )
    return _ExrSource(
        source.pixels,
        source.pixel_type,
        source.statistics,
        source.white,
        source.scene,
        notes=tuple(notes),
        shown=preview_source if separate_preview or preview_source.data_colour_map else None,
        further=tuple(others[len(separate_preview) :]),
        preview=sources.callers_preview(backend, main.shape[:2], options),
        storer=storer,
        is_frame=read_options.is_frame,
    )


def read_picture(data: bytes, read_options: ReadOptions) -> Picture:
    """Returns only the main image of an OpenEXR file, with notes on everything that is dropped."""
    exr = file.read(data, read_options.max_pixels)
    parts = exr.head.parts
    levels = exr.head.levels
    layer = layers.choose_pass(parts, read_options.layer)
    if layer.role == "data" and read_options.layer is None:
        names = ", ".join(layers.passes_by_name(parts))
        raise ValueError(
            f"it holds no picture, only data ({names}); leave out --lossy to store "
            "it whole, or choose with --layer"
        )
    view = PassView(layer.shown[:3], layer.role == "chroma")
    planes = {}
    for level, blocks in zip(levels, exr.blocks, strict=True):
        if level.is_top and level.number == view.part:
            planes = file.empty_planes(
                level, [place.channel for place in view.channel_indices], level.size[0]
            )
            file.decompress(level, blocks, planes, 1)
        elif not level.part.is_deep:
            file.decompress(level, blocks, {}, 1)  # only to detect damage
    header = parts[view.part].header
    array = colour.as_array(parts, view, list(planes.values()))
    array = array.astype(np.float64) if array.dtype.kind == "u" else array
    dropped = tuple(
        (f"{part.header.string(b'name')}." if number != view.part else "") + text(channel.name)
        for number, part in enumerate(parts)
        for at, channel in enumerate(part.header.channels)
        if ChannelIndex(number, at) not in view.channel_indices
    )
    notes = attributes.notes_on_ignored_attributes(header)
    for name in (b"chromaticities", b"colorInteropID"):
        if name in attributes.with_shared(parts, view.part):
            notes.append(f"dropped the {text(name)}; the values stay in those primaries")
    if len(levels) > len(parts):
        notes.append("dropped the smaller levels of its mip-map")
    if parts[view.part].is_deep:
        notes.append("flattened its deep samples")
    window, frame = (header.numbers(name, "<4i") for name in (b"dataWindow", b"displayWindow"))
    if read_options.is_frame and window != frame:
        array = preview.displayed(header, array, read_options.max_pixels)
        notes.append("stored the display window; dropped what lies outside it")
    elif window != frame or any(window[:2]):
        notes.append(
            f"stored the data window {window}; dropped its place in the display window {frame}"
        )
    return Picture(array, dropped, tuple(notes))
