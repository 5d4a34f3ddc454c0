"""A whole file as pictures to code, and the chunk that makes it from those again."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import chunks
from ..chunks import Chunks
from . import chunk, colour, contents, file, layers, making, naming, recipes
from .chunk import Skeleton
from .contents import Contents, Home, View
from .header import TYPES, text
from .levels import Level
from .pixels import Plane
from .recipes import KEPT, Recipe

_TOGETHER = 4  # channels in one further picture
_PICTURE_BYTES = 48  # that its chunks take at the least


class _Group(NamedTuple):
    """Channels of one level, coded as one picture."""

    level: int
    channels: Sequence[int]
    array: NDArray[Any]


class Storing:
    """`picture` is the main layer. Unless `is_picture_coded`, it is made from other things."""

    def __init__(self, data: bytes, layer: str | None, max_pixels: int, threads: int) -> None:
        self._data, self._exr, self._threads = data, file.read(data, max_pixels), threads
        self.parts = self._exr.head.parts
        self.layer = naming.choose(self.parts, layer)
        self.view = contents.view_of(self.parts, self.layer)
        self._passes: dict[int, list[View]] = {self.view.part: [self.view]}
        for each in layers.passes_of(self.parts):
            own = contents.view_of(self.parts, each)
            self._passes.setdefault(own.part, []).append(own)
        self._groups: list[_Group] = []
        self._recipes: list[list[Recipe]] = []
        self.planes: dict[int, Plane] = {}  # of the main layer's part, at least those of the layer
        for number, level in enumerate(self._exr.head.levels):
            self._take(number, level)
        wanted = [place.channel for place in self.view.places]
        self._groups.sort(key=lambda group: not self._is_main(self._exr.head.levels[group.level]))
        first = self._groups[0] if self._groups else None
        self.is_picture_coded = bool(
            first
            and self._is_main(self._exr.head.levels[first.level])
            and (first.channels, first.array.dtype.kind) == (wanted, "f")
        )
        if first and self.is_picture_coded:
            self.picture = first.array if len(wanted) > 1 else first.array[..., 0]
        else:
            self.picture = self.as_shown(self.view)
        if self.view.is_chroma or self.layer.kind != "chroma":
            self.planes = {}  # no preview needs them now

    def as_shown(self, view: View) -> NDArray[Any]:
        """Returns a view of the main layer's channels, to make the preview from."""
        planes = [self.planes[place.channel] for place in view.places]
        return colour.as_array(self.parts, view, planes, view.shown_dtype(self.parts))

    @property
    def further(self) -> list[NDArray[Any]]:
        """The pictures to code beside the main one. Integers go as floats of the same bits."""
        arrays = [group.array for group in self._groups[int(self.is_picture_coded) :]]
        return [array.view(np.float32) if array.dtype.kind == "u" else array for array in arrays]

    def choose_stored(self, sizes: Sequence[int], is_frame: bool) -> tuple[list[bool], Chunks]:
        """Takes each picture's coded size, the main one's first. Returns which pictures to store,
        and the chunk that rebuilds the original from them.

        A level whose blocks are smaller than its pictures is kept as it is.
        """
        groups: list[_Group | None] = [*self._groups]
        groups[:0] = [] if self.is_picture_coded else [None]
        all_recipes, costs = list(self._recipes), dict[int, int]()
        for group, size in zip(groups, sizes, strict=True):
            if group:
                costs[group.level] = costs.get(group.level, 0) + size + 5 * len(group.channels)
        homes: list[list[Home] | None] = [None] * len(all_recipes)
        for number, cost in costs.items():
            blocks = self._exr.blocks[number]
            if cost + _cost_of(all_recipes[number]) < sum(map(len, blocks)):
                homes[number] = [Home(0, 0)] * len(
                    self._exr.head.levels[number].part.header.channels
                )
            else:
                all_recipes[number] = [Recipe(KEPT, block) for block in blocks]
        stays, picture = [], 0
        for place, group in enumerate(groups):
            own = homes[group.level] if group else None
            stays.append(bool(own))
            if group and own:
                picture += place > 0
                for at, channel in enumerate(group.channels):
                    own[channel] = Home(picture, at)
        found = Contents(self._exr.head, homes, self.view, is_frame)
        return stays, chunk.write(self._data, found, Skeleton(all_recipes, self._exr.spacing))

    def _is_main(self, level: Level) -> bool:
        return level.is_top and level.number == self.view.part

    def _take(self, number: int, level: Level) -> None:
        """What is only kept is decompressed all the same, so that damage is found."""
        blocks, planes, groups = self._exr.blocks[number], dict[int, Plane](), []
        found = [Recipe(KEPT, block) for block in blocks]
        grouped = self._grouped(level) if recipes.can_remake(level) else []
        if grouped and sum(map(len, blocks)) > _PICTURE_BYTES * len(grouped):
            for channels in grouped:
                dtype = TYPES[level.part.header.channels[channels[0]].kind]
                array = np.empty((*level.size, len(channels)), dtype)
                groups.append(_Group(number, channels, array))
                planes |= {channel: array[..., at] for at, channel in enumerate(channels)}
        elif self._is_main(level):
            wanted = [place.channel for place in self.layer.places]
            planes = file.empty_planes(level, wanted, level.size[0])
        if planes or not level.part.is_deep:
            file.decompress(level, blocks, planes, self._threads)
        if groups:
            in_order = [planes[n] for n in sorted(planes)]
            found = making.find_recipes(level, in_order, blocks, self._threads)
            if any(recipe.number != KEPT for recipe in found):
                self._groups += groups
        if self._is_main(level):
            self.planes = planes
        self._recipes.append(found)

    def _grouped(self, level: Level) -> list[list[int]]:
        """The main layer and other colours in their own order, and then the rest by their names."""
        channels, groups, taken = level.part.header.channels, [], set[int]()
        for view in self._passes[level.number]:
            own = [place.channel for place in view.places]
            is_worth = view is self.view or 3 <= len(own) <= _TOGETHER
            if is_worth and len({channels[n].kind for n in own}) == 1 and taken.isdisjoint(own):
                groups.append(own)
                taken.update(own)
        others: dict[object, list[int]] = {}
        for number, channel in enumerate(channels):
            if number not in taken:
                prefix = text(channel.name).rpartition(".")[0]
                others.setdefault((channel.kind, prefix), []).append(number)
        for own in others.values():
            groups += [own[at : at + _TOGETHER] for at in range(0, len(own), _TOGETHER)]
        return groups


def _cost_of(found: Sequence[Recipe]) -> int:
    lengths = b"".join(recipe.data for recipe in found if recipe.number != KEPT)
    kept = sum(len(recipe.data) for recipe in found if recipe.number == KEPT)
    return kept + (len(chunks.deflate(lengths)) if lengths else 0)
