"""A whole file as pictures to code, and the chunk that makes it from those again."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import chunks
from ..chunks import Chunks
from . import chunk, colour, contents, file, layers, making, naming, recipes
from .chunk import Skeleton
from .contents import Contents, Home, PassView
from .header import TYPES, text
from .levels import Level
from .pixels import Plane
from .recipes import KEPT, Recipe

_TOGETHER = 4  # channels in one further picture
_PICTURE_BYTES = 48  # that its chunks take at the least


class _ChannelSet(NamedTuple):
    """Channels of one level, coded as one picture."""

    level: int
    channels: Sequence[int]
    array: NDArray[Any]


class Storing:
    """An OpenEXR file on its way to being stored.

    `picture` is its main pass. Unless `is_picture_coded`, that is made from other things.
    """

    def __init__(self, data: bytes, layer: str | None, max_pixels: int, threads: int) -> None:
        self._data = data
        self._exr = file.read(data, max_pixels)
        self._threads = threads
        self.parts = self._exr.head.parts
        self.layer = naming.choose(self.parts, layer)
        self.view = contents.view_of(self.parts, self.layer)
        self._passes: dict[int, list[PassView]] = {self.view.part: [self.view]}
        for each in layers.passes_of(self.parts):
            view_of_pass = contents.view_of(self.parts, each)
            self._passes.setdefault(view_of_pass.part, []).append(view_of_pass)
        self._channel_sets: list[_ChannelSet] = []
        self._recipes: list[list[Recipe]] = []
        self.planes: dict[int, Plane] = {}  # of the main layer's part, at least those of the layer
        for number, level in enumerate(self._exr.head.levels):
            self._take(number, level)
        wanted = [place.channel for place in self.view.places]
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
        planes = [self.planes[place.channel] for place in view.places]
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
        homes: list[list[Home] | None] = [None] * len(all_recipes)
        for number, cost in costs.items():
            blocks = self._exr.blocks[number]
            if cost + _cost_of(all_recipes[number]) < sum(map(len, blocks)):
                homes[number] = [Home(0, 0)] * len(
                    self._exr.head.levels[number].part.header.channels
                )
            else:
                all_recipes[number] = [Recipe(KEPT, block) for block in blocks]
        stays = []
        picture = 0
        for place, channel_set in enumerate(channel_sets):
            level_homes = homes[channel_set.level] if channel_set else None
            stays.append(bool(level_homes))
            if channel_set and level_homes:
                picture += place > 0
                for at, channel in enumerate(channel_set.channels):
                    level_homes[channel] = Home(picture, at)
        listing = Contents(self._exr.head, homes, self.view, is_frame)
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
            wanted = [place.channel for place in self.layer.places]
            planes = file.empty_planes(level, wanted, level.size[0])
        if planes or not level.part.is_deep:
            file.decompress(level, blocks, planes, self._threads)
        if channel_sets:
            in_order = [planes[n] for n in sorted(planes)]
            block_recipes = making.find_recipes(level, in_order, blocks, self._threads)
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
            numbers = [place.channel for place in view.places]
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
