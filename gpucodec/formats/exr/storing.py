"""A whole file as pictures to code, and the chunk that makes it from those again."""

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

_TOGETHER = 4  # channels in one further picture
_PICTURE_BYTES = 48  # that its chunks take at the least
_LENGTH_BYTES = 4  # before a further picture, at most


class _ChannelSet(NamedTuple):
    """Channels of one level, coded as one picture."""

    level: int
    channels: Sequence[int]
    array: NDArray[Any]


class ExrStorer:
    """An OpenEXR file on its way to being stored.

    `picture` is its main pass. Unless `is_picture_coded`, that is made from other things.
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
        self.planes: dict[int, Plane] = {}  # of the main layer's part, at least those of the layer
        for number, level in enumerate(self._exr.head.levels):
            self._take(number, level)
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
            self.picture = self.as_shown(self.view)
        if self.view.is_chroma or self.layer.role != "chroma":
            self.planes = {}  # no preview needs them now

    def as_shown(self, view: PassView) -> NDArray[Any]:
        """Returns a view of the main layer's channels, to make the preview from."""
        planes = [self.planes[place.channel] for place in view.channel_indices]
        return colour.as_array(self.parts, view, planes, view.shown_dtype(self.parts))

    @property
    def further(self) -> list[NDArray[Any]]:
        """The pictures to code beside the main one. Integers go as floats of the same bits."""
        arrays = [
            channel_set.array for channel_set in self._channel_sets[int(self.is_picture_coded) :]
        ]
        return [array.view(np.float32) if array.dtype.kind == "u" else array for array in arrays]

    def choose_stored(self, sizes: Sequence[int], is_frame: bool) -> tuple[list[bool], Chunks]:
        """Takes each picture's coded size, the main one's first. Returns which pictures to store,
        and the chunk that rebuilds the original from them.

        A level whose blocks are smaller than its pictures is kept as it is.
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
            if cost + _cost_of(all_recipes[number]) < sum(map(len, blocks)):
                locations[number] = [ChannelLocation(0, 0)] * len(
                    self._exr.head.levels[number].part.header.channels
                )
            else:
                all_recipes[number] = [Recipe(KEPT, block) for block in blocks]
        stays = []
        picture = 0
        for place, channel_set in enumerate(channel_sets):
            level_locations = locations[channel_set.level] if channel_set else None
            stays.append(bool(level_locations))
            if channel_set and level_locations:
                picture += place > 0
                for at, channel in enumerate(channel_set.channels):
                    level_locations[channel] = ChannelLocation(picture, at)
        listing = Contents(self._exr.head, locations, self.view, is_frame)
        return stays, chunk.write(self._data, listing, Skeleton(all_recipes, self._exr.spacing))

    def _is_main(self, level: Level) -> bool:
        return level.is_top and level.number == self.view.part

    def _take(self, number: int, level: Level) -> None:
        """Decompresses a level, and finds its blocks' recipes.

        What is only kept is decompressed all the same, so that damage is found.
        """
        blocks = self._exr.blocks[number]
        planes = dict[int, Plane]()
        channel_sets = []
        block_recipes = [Recipe(KEPT, block) for block in blocks]
        numbered_sets = self._sets_in(level) if recipes.can_remake(level) else []
        if numbered_sets and sum(map(len, blocks)) > _PICTURE_BYTES * len(numbered_sets):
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

    def _sets_in(self, level: Level) -> list[list[int]]:
        """Returns the sets of channels to code together.

        The main pass and other colours come in their own order, and then the rest by their names.
        """
        channels = level.part.header.channels
        channel_sets = []
        taken = set[int]()
        for view in self._passes[level.number]:
            numbers = [place.channel for place in view.channel_indices]
            is_worth = view is self.view or 3 <= len(numbers) <= _TOGETHER
            if (
                is_worth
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
                numbers[at : at + _TOGETHER] for at in range(0, len(numbers), _TOGETHER)
            ]
        return channel_sets


def _cost_of(block_recipes: Sequence[Recipe]) -> int:
    lengths = b"".join(recipe.data for recipe in block_recipes if recipe.number != KEPT)
    kept = sum(len(recipe.data) for recipe in block_recipes if recipe.number == KEPT)
    return kept + (len(chunks.deflate(lengths)) if lengths else 0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class _ExrSource(sources.Source):
    """An OpenEXR file's pictures. Once they are coded, it keeps those that beat their blocks."""

    storer: ExrStorer
    is_frame: bool

    def pictures_to_code(self) -> Sequence[sources.Source]:
        return (self, *self.further) if self.storer.is_picture_coded else self.further

    def finished_chunks(self, coded: Sequence[Chunks]) -> Chunks:
        described_only = self.picture_chunk() | stored.type_chunk(self.pixel_type)
        main, *further = coded if self.storer.is_picture_coded else [described_only, *coded]
        written = (chunks.write(picture, chunks.LATEST) for picture in (main, *further))
        sizes = [sum(map(len, pieces)) + _LENGTH_BYTES for pieces in written]
        are_stored, restoring_chunk = self.storer.choose_stored(sizes, self.is_frame)
        further = list(itertools.compress(further, are_stored[1:]))
        main = main if are_stored[0] else described_only
        return main | restoring_chunk | self.chunks | stored.further_chunk(further)


def to_source(
    backend: Backend, data: bytes, options: EncodeOptions, reading: ReadOptions
) -> sources.Source:
    storer = ExrStorer(data, reading.layer, reading.max_pixels, options.thread_count)
    main = storer.picture
    header = storer.parts[storer.view.part].header
    shown = main
    notes = list[str]()
    if options.preview is None:
        may_alter = not storer.is_picture_coded
        shown = preview.for_screen(storer.parts, storer.layer, main, storer.as_shown, may_alter)
        notes = attributes.notes_on_ignored_attributes(header)
        if reading.is_frame or attributes.is_worth_displaying(header):
            shown = preview.displayed(header, shown, reading.max_pixels)
        else:
            notes.append("the preview shows the data window, and not the display window")
    apart = [] if shown is main else [np.ascontiguousarray(shown)]
    source, *others = sources.to_sources(backend, [main, *apart, *storer.further])
    seen = others[0] if apart else source
    if preview.is_lone_data(storer.layer, shown):
        seen = dataclasses.replace(seen, colour_map=seen.data_colour_map)
    return _ExrSource(
        source.pixels,
        source.pixel_type,
        source.statistics,
        source.white,
        source.scene,
        notes=tuple(notes),
        shown=seen if apart or seen.data_colour_map else None,
        further=tuple(others[len(apart) :]),
        preview=sources.callers_preview(backend, main.shape[:2], options),
        storer=storer,
        is_frame=reading.is_frame,
    )


def read_picture(data: bytes, reading: ReadOptions) -> Picture:
    exr = file.read(data, reading.max_pixels)
    parts = exr.head.parts
    levels = exr.head.levels
    layer = layers.choose_pass(parts, reading.layer)
    if layer.role == "data" and reading.layer is None:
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
            file.decompress(level, blocks, {}, 1)  # so that damage is found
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
    if reading.is_frame and window != frame:
        array = preview.displayed(header, array, reading.max_pixels)
        notes.append("stored the display window; dropped what lies outside it")
    elif window != frame or any(window[:2]):
        notes.append(
            f"stored the data window {window}; dropped its place in the display window {frame}"
        )
    return Picture(array, dropped, tuple(notes))
