"""Prepares a picture's planes for tile coding: pixel transforms, value tables and 16-bit keys."""

from collections.abc import Sequence
from typing import NamedTuple

from ...backends import constants, transforms
from ...backends.constants import MAX_PALETTE, VALUES
from ...backends.protocol import Array, Channel, EncoderKernels, Group, ImageStatistics, Maps, Words
from ...backends.structs import KeyOrder
from ...backends.transforms import PixelTransform
from ...container.chunks import Chunks
from ...pixel_types import PixelType
from .. import palette
from ..entropy import INDEXED
from . import value_tables
from .channel_modes import ChannelArrangement, ChannelMode, ModeKind, PlaneGroup
from .grouping import RowSample

_PIXELS_PER_VALUE = 6  # with fewer pixels per value, a table costs about as much as it saves
_SMALLEST_MOSAIC = 16  # pixels a side
_MOSAIC_CONTRAST = 2  # real mosaics have over 5, and other pictures under 1.3
_PIXELS_PER_COLOUR = 4


class PlaneInput(NamedTuple):
    """A picture to encode as planes, with its image statistics."""

    pixels: Array
    pixel_type: PixelType
    coded: Array  # the pixels in their coded type
    statistics: ImageStatistics
    modes: tuple[ChannelMode, ...]


class PicturePlanes:
    """A picture after its pixel transform, with the value tables and keys that its groups need."""

    def __init__(
        self,
        pixels: Array,
        pixel_type: PixelType,
        analysed_modes: tuple[ChannelMode, ...],
        transform: PixelTransform = PixelTransform.PLAIN,
        transform_chunks: Chunks | None = None,
    ) -> None:
        self.pixels = pixels
        self.pixel_type = pixel_type
        self.modes = analysed_modes
        self.transform = transform
        self.transform_chunks = transform_chunks or {}
        self.tables: dict[int, Words] = {}  # the value table of each channel that has few values
        # The distinct 16-bit values, keyed by (channel, are_low_bits).
        self.u16s: dict[tuple[int, bool], Words] = {}
        self.keys: Array = None
        self._used: dict[PlaneGroup, transforms.Used] = {}
        self._groups: dict[PlaneGroup, Group] = {}

    @classmethod
    def plain(cls, picture: PlaneInput) -> "PicturePlanes":
        return cls(picture.coded, picture.pixel_type.coded, picture.modes)

    def words(self, channel: int) -> Channel:
        return Channel(self.pixels, 4 * channel, 4)

    def u16s_in(self, channel: int, are_low_bits: bool) -> Channel:
        """Returns the channel view from which to list a plane's distinct values.

        Widened float16s are listed as 32-bit words, so that listing need not wait for narrowing.
        """
        if self.modes[channel].kind == ModeKind.FLOAT16:
            return self.words(channel)
        size = self.pixel_type.sample.size
        return Channel(self.pixels, size * channel + (0 if are_low_bits else size - 2), 2)

    def most_values(self) -> int:
        """Returns the length of the longest value table that would save more than it costs."""
        return min(VALUES, int(self.pixels.shape[0] * self.pixels.shape[1]) // _PIXELS_PER_VALUE)

    def arrangement(self, groups: Sequence[PlaneGroup] = ()) -> ChannelArrangement:
        with_tables = list(self.modes)
        for channel in self.tables:
            with_tables[channel] = ChannelMode(ModeKind.FEW_VALUES)
        return ChannelArrangement(self.pixel_type, tuple(with_tables), tuple(groups))

    def group(self, planes: PlaneGroup) -> Group:
        """Returns the pixels, layout and key maps that the backend needs to code a group."""
        if planes not in self._groups:
            arrangement = self.arrangement()
            if planes.flags & INDEXED:
                order = arrangement.order(planes)
                maps: Maps | None = transforms.ranking_maps(self._used_in(planes), order, True)
            else:
                maps = transforms.shifting_maps(arrangement.shifts(planes), True)
            pixels = self.keys if arrangement.is_keyed(planes) else self.pixels
            self._groups[planes] = Group(pixels, arrangement.layout(planes), maps=maps)
        return self._groups[planes]

    def chunks(self, groups: Sequence[PlaneGroup]) -> Chunks:
        """Returns the chunks that describe the picture's transform, groups and value tables."""
        listed = [self.tables[channel] for channel in sorted(self.tables)]
        used = [self._used_in(planes) for planes in groups if planes.flags & INDEXED]
        chunks = self.transform_chunks | self.arrangement(groups).chunks()
        bitmaps = value_tables.to_bitmaps(used)
        return chunks | value_tables.table_chunk(listed) | value_tables.bitmap_chunk(bitmaps)

    def _used_in(self, planes: PlaneGroup) -> transforms.Used:
        if planes not in self._used:
            u16s = [self.u16s[channel, planes.are_low_bits] for channel in planes.channels]
            self._used[planes] = value_tables.used_of(u16s, self.arrangement().order(planes))
        return self._used[planes]


class ValueRequest(NamedTuple):
    """A request for the distinct values of some of a picture's channels."""

    picture: PicturePlanes
    few: Sequence[int] = ()  # the channels that may get a table of their values
    groups: Sequence[PlaneGroup] = ()  # the INDEXED groups need their 16-bit values listed


def list_values(backend: EncoderKernels, all_wanted: Sequence[ValueRequest]) -> None:
    """Finds the requested distinct values and stores them in each picture, with one GPU sync."""
    requests: dict[tuple[PicturePlanes, int, bool | None], tuple[Channel, int]] = {}
    for picture, few, groups in all_wanted:
        for channel in few:
            requests[picture, channel, None] = picture.words(channel), picture.most_values()
        for channels, are_low_bits, flags in groups:
            for channel in channels if flags & INDEXED else ():
                u16s = picture.u16s_in(channel, are_low_bits)
                requests[picture, channel, are_low_bits] = u16s, VALUES
    lists = backend.distinct(list(requests.values())) if requests else []
    for (picture, channel, part), values in zip(requests, lists, strict=True):
        if values is None:
            continue
        if part is None:
            order = KeyOrder.of(picture.pixel_type.sample)
            picture.tables[channel] = value_tables.in_order(values, order)
        elif picture.modes[channel].kind == ModeKind.FLOAT16:
            picture.u16s[channel, part] = constants.to_float16_bits(values)
        else:
            picture.u16s[channel, part] = values


def make_keys(backend: EncoderKernels, pictures: Sequence[PicturePlanes]) -> None:
    """Fills each picture's array of keys, if it needs one."""
    keyed = {picture: picture.arrangement().keyed_channels for picture in pictures}
    if not any(keyed.values()):
        return
    shapes = [(*picture.pixels.shape[:2], 2 * len(keyed[picture])) for picture in pictures]
    for picture, keys in zip(pictures, backend.allocate_together(shapes), strict=True):
        picture.keys = keys
        for place, channel in enumerate(keyed[picture]):
            plane = Channel(keys, 2 * place, 2)
            if channel in picture.tables:
                backend.index_in_table(picture.words(channel), picture.tables[channel], plane)
            else:
                backend.narrow(picture.words(channel), plane)


def candidate_transforms(picture: PlaneInput, row_sample: RowSample | None) -> list[PixelTransform]:
    """Returns the pixel transforms to try."""
    pixel_type = picture.pixel_type
    if not row_sample or not pixel_type.is_integer:
        return [PixelTransform.PLAIN]
    is_large = min(picture.pixels.shape[:2]) >= _SMALLEST_MOSAIC
    if (
        PixelTransform.MOSAIC.takes(pixel_type)
        and is_large
        and row_sample.alternation() > _MOSAIC_CONTRAST
    ):
        return [PixelTransform.MOSAIC]
    if PixelTransform.PALETTE.takes(pixel_type) and row_sample.has_few_colours():
        is_mask = row_sample.is_mask(range(pixel_type.channels))
        return [PixelTransform.PALETTE, *([] if is_mask else [PixelTransform.PLAIN])]
    return [PixelTransform.PLAIN]


def packed(
    backend: EncoderKernels, wanted: Sequence[tuple[PlaneInput, PixelTransform]]
) -> list[PicturePlanes | None]:
    """Applies each picture's pixel transform. Gives None if a palette would have too many colours.

    A GPU is synchronised once, and only if there are palettes.
    """
    colours = {
        number: Channel(transforms.with_channels(backend, picture.pixels, 4), 0, 4)
        for number, (picture, transform) in enumerate(wanted)
        if transform is PixelTransform.PALETTE
    }
    requests = [
        (words, min(MAX_PALETTE, words.pixels.size // 4 // _PIXELS_PER_COLOUR + 1))
        for words in colours.values()
    ]
    palettes = dict(zip(colours, backend.distinct(requests) if requests else [], strict=True))
    results = list[PicturePlanes | None]()
    for number, (picture, transform) in enumerate(wanted):
        coded_type = transform.coded_type(picture.pixel_type)
        general_modes = (ChannelMode(),) * coded_type.channels
        if transform is PixelTransform.PLAIN:
            results.append(PicturePlanes.plain(picture))
        elif transform is PixelTransform.MOSAIC:
            cells = transforms.to_cells(backend, picture.coded)
            results.append(
                PicturePlanes(cells, coded_type, general_modes, transform, {b"CELL": []})
            )
        elif (listed := palettes[number]) is None:
            results.append(None)
        else:
            places, chunk = palette.applied(backend, colours[number], listed)
            results.append(
                PicturePlanes(places, coded_type, general_modes, transform, {b"PALT": [chunk]})
            )
    return results
