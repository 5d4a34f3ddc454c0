"""Encodes the `float` profile: every bit, as planes of 16-bit keys.

A frame is one picture, or several if it came from an OpenEXR file. Each step is taken for all of
them at once, so that a GPU is waited for only once a step.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..backends import key_maps, tables
from ..backends.protocol import Array, Channel, Encoding, Findings, Group, Maps, Words
from ..backends.tables import VALUES
from ..formats.chunks import Chunks
from ..pixel_types import PixelType
from . import forms, grouping, models, value_tables, wavefront
from .forms import Arrangement, Form, Holds, Planes
from .glimpse import Glimpse
from .models import Fit
from .wavefront import INDEXED

_PIXELS_PER_VALUE = 6  # with fewer, a table costs about what it saves


class SurveyedPicture(NamedTuple):
    """A picture to code, and its survey."""

    pixels: Array
    pixel_type: PixelType
    findings: Findings


class PlaneChoices(NamedTuple):
    """The encoder's choices for one picture.

    They suit any other whose survey shows the same forms.
    """

    arrangement: Arrangement
    fits: Sequence[Fit]
    model_chunk: bytes


class _Planes:
    """One picture's planes, as they are made ready for the walks."""

    def __init__(self, picture: SurveyedPicture) -> None:
        self.pixels, self.pixel_type, findings = picture
        self.forms = forms.simplest(self.pixel_type, findings)
        self.tables: dict[int, Words] = {}  # of the channels that have few values
        self.u16s: dict[tuple[int, bool], Words] = {}  # by channel, and whether they are its low
        self.keys: Array = None
        self._used: dict[Planes, key_maps.Used] = {}

    def words(self, channel: int) -> Channel:
        return Channel(self.pixels, 4 * channel, 4)

    def most_values(self) -> int:
        return min(VALUES, int(self.pixels.shape[0] * self.pixels.shape[1]) // _PIXELS_PER_VALUE)

    def arrangement(self, groups: Sequence[Planes] = ()) -> Arrangement:
        with_tables = (
            Form(Holds.FEW_VALUES) if n in self.tables else f for n, f in enumerate(self.forms)
        )
        return Arrangement(self.pixel_type, tuple(with_tables), tuple(groups))

    def used(self, planes: Planes) -> key_maps.Used:
        if planes not in self._used:
            u16s = [self.u16s[channel, planes.are_low_bits] for channel in planes.channels]
            self._used[planes] = value_tables.used_of(u16s, planes.are_low_bits)
        return self._used[planes]

    def group(self, planes: Planes) -> Group:
        arrangement = self.arrangement()
        if planes.flags & INDEXED:
            maps: Maps | None = key_maps.ranking_maps(self.used(planes), planes.are_low_bits, True)
        else:
            maps = key_maps.shifting_maps(arrangement.shifts(planes), True)
        pixels = self.keys if arrangement.is_keyed(planes) else self.pixels
        return Group(pixels, arrangement.layout(planes), maps=maps)


class PlaneEncoder:
    """Codes a frame's pictures, a batch at a time."""

    def __init__(self, pictures: Sequence[SurveyedPicture], effort: int) -> None:
        self._batches = tables.in_batches(pictures)
        self._effort = effort
        # A lone batch keeps what it listed while choosing. More of them list it again.
        self._first = _BatchEncoder(pictures, effort) if len(self._batches) == 1 else None

    def _encoder_of(self, batch: Sequence[SurveyedPicture]) -> "_BatchEncoder":
        return self._first or _BatchEncoder(batch, self._effort)

    def choose(self, backend: Encoding) -> list[Sequence[PlaneChoices]]:
        return [self._encoder_of(batch).choose(backend) for batch in self._batches]

    def encode(
        self, backend: Encoding, choices: Sequence[Sequence[PlaneChoices]], is_streamed: bool
    ) -> list[Chunks]:
        """Returns the chunks of each picture."""
        coded = []
        for batch, its_choices in zip(self._batches, choices, strict=True):
            coded += self._encoder_of(batch).encode(backend, its_choices, is_streamed)
        return coded


class _BatchEncoder:
    """Codes the pictures of one batch."""

    def __init__(self, pictures: Sequence[SurveyedPicture], effort: int) -> None:
        self._pictures = pictures
        self._effort = effort
        self._planes = list(map(_Planes, pictures))
        self._groups: list[dict[Planes, Group]] = [{} for _ in pictures]
        self._own_choices: Sequence[PlaneChoices] | None = None

    def choose(self, backend: Encoding) -> Sequence[PlaneChoices]:
        self._planes = list(map(_Planes, self._pictures))
        glimpses = [_glimpse_of(backend, picture_planes) for picture_planes in self._planes]
        pairs = list(zip(self._planes, glimpses, strict=True))
        self._list(
            backend,
            [_likely_few(picture_planes, glimpse) for picture_planes, glimpse in pairs],
            [[]] * len(pairs),
        )
        offers = [
            grouping.offers(glimpse, picture_planes.arrangement(), self._effort) if glimpse else []
            for picture_planes, glimpse in pairs
        ]
        everything = [
            [each for ways in picture_planes for way in ways for each in way]
            for picture_planes in offers
        ]
        self._list(backend, [[]] * len(pairs), everything)
        self._make_keys(backend)
        self._own_choices = [
            self._best(backend, number, *picture_planes)
            for number, picture_planes in enumerate(zip(glimpses, offers, strict=True))
        ]
        return self._own_choices

    def encode(
        self, backend: Encoding, choices: Sequence[PlaneChoices], is_streamed: bool
    ) -> list[Chunks]:
        """Returns the chunks of each picture."""
        if choices is not self._own_choices and not self._follow(backend, choices):
            choices = self.choose(backend)
        jobs = []
        all_chunks = []
        for number, (picture_planes, choice) in enumerate(zip(self._planes, choices, strict=True)):
            groups = choice.arrangement.groups
            walked = [self._group(number, planes) for planes in groups]
            jobs.append(wavefront.PictureGroups(walked, choice.fits, choice.model_chunk))
            # A constant's value is this picture's own.
            chunks = picture_planes.arrangement(groups).chunks()
            chunks |= value_tables.table_chunk(
                [picture_planes.tables[n] for n in sorted(picture_planes.tables)]
            )
            all_chunks.append(
                chunks
                | value_tables.bitmap_chunk(
                    [picture_planes.used(g) for g in groups if g.flags & INDEXED]
                )
            )
        coded = wavefront.encode(backend, jobs, is_streamed)
        return [first | second for first, second in zip(all_chunks, coded, strict=True)]

    def _follow(self, backend: Encoding, choices: Sequence[PlaneChoices]) -> bool:
        """Makes the planes that an earlier frame's choices need. False if this frame cannot."""
        wanted = [choice.arrangement for choice in choices]
        few = [
            [n for n, form in enumerate(a.forms) if form.holds == Holds.FEW_VALUES] for a in wanted
        ]
        self._list(backend, few, [a.groups for a in wanted])
        if [_shape_of(picture_planes.arrangement()) for picture_planes in self._planes] != list(
            map(_shape_of, wanted)
        ):
            return False
        self._make_keys(backend)
        return True

    def _list(
        self, backend: Encoding, few: Sequence[Sequence[int]], groups: Sequence[Sequence[Planes]]
    ) -> None:
        """Lists the values of those channels, and the u16s of those groups that are indexed."""
        wanted: dict[tuple[_Planes, int, bool | None], tuple[Channel, int]] = {}
        for picture_planes, channels, its_groups in zip(self._planes, few, groups, strict=True):
            wanted |= {
                (picture_planes, n, None): (picture_planes.words(n), picture_planes.most_values())
                for n in channels
            }
            for planes in filter(lambda planes: planes.flags & INDEXED, its_groups):
                for n in planes.channels:
                    wanted[picture_planes, n, planes.are_low_bits] = (
                        _u16s_in(picture_planes, n, planes.are_low_bits),
                        VALUES,
                    )
        for (picture_planes, n, are_low_bits), values in zip(
            wanted, backend.distinct(list(wanted.values())), strict=True
        ):
            if values is None:
                continue
            if are_low_bits is None:
                picture_planes.tables[n] = value_tables.in_order(values)
            elif picture_planes.forms[n].holds == Holds.FLOAT16:
                picture_planes.u16s[n, are_low_bits] = tables.to_float16_bits(values)
            else:
                picture_planes.u16s[n, are_low_bits] = values

    def _make_keys(self, backend: Encoding) -> None:
        keyed = [picture_planes.arrangement().keyed_channels for picture_planes in self._planes]
        shapes = [
            (*picture_planes.pixels.shape[:2], 2 * len(n))
            for picture_planes, n in zip(self._planes, keyed, strict=True)
        ]
        arrays = backend.allocate_together(shapes) if any(keyed) else [None] * len(keyed)
        for picture_planes, channels, keys in zip(self._planes, keyed, arrays, strict=True):
            picture_planes.keys = keys
            for place, channel in enumerate(channels):
                if channel in picture_planes.tables:
                    backend.index(
                        picture_planes.words(channel),
                        picture_planes.tables[channel],
                        Channel(keys, 2 * place, 2),
                    )
                else:
                    backend.narrow(picture_planes.words(channel), Channel(keys, 2 * place, 2))
        self._groups = [{} for _ in keyed]

    def _group(self, number: int, planes: Planes) -> Group:
        if planes not in self._groups[number]:
            self._groups[number][planes] = self._planes[number].group(planes)
        return self._groups[number][planes]

    def _best(
        self,
        backend: Encoding,
        number: int,
        glimpse: Glimpse | None,
        offers: list[list[list[Planes]]],
    ) -> PlaneChoices:
        picture_planes = self._planes[number]

        def fit(planes: Planes) -> Fit:
            assert glimpse
            sampling = grouping.sampling_for(glimpse, picture_planes.arrangement(), planes)
            return models.fit(backend, self._group(number, planes), sampling)

        groups: list[Planes] = []
        fits: list[Fit] = []
        for ways in offers:
            fitted = [(way, list(map(fit, way))) for way in ways]
            way, own_fits = min(fitted, key=lambda pair: grouping.cost_of(pair[1]))
            groups = groups + way
            fits = fits + own_fits
        return PlaneChoices(picture_planes.arrangement(groups), fits, models.to_chunk(fits))


def _shape_of(arrangement: Arrangement) -> list[Form]:
    return [
        Form(Holds.CONSTANT) if form.holds == Holds.CONSTANT else form for form in arrangement.forms
    ]


def likeness_of(picture: SurveyedPicture) -> object:
    """Returns a value that is equal for pictures that can share choices."""
    picture_planes = _Planes(picture)
    return picture.pixels.shape, picture.pixel_type, _shape_of(picture_planes.arrangement())


def _glimpse_of(backend: Encoding, picture_planes: _Planes) -> Glimpse | None:
    has_planes = any(
        form.holds not in (Holds.CONSTANT, Holds.SAME) for form in picture_planes.forms
    )
    return (
        Glimpse(backend, picture_planes.pixels, picture_planes.pixel_type) if has_planes else None
    )


def _likely_few(picture_planes: _Planes, glimpse: Glimpse | None) -> list[int]:
    if (
        not glimpse
        or picture_planes.pixel_type.sample.size == 2
        or picture_planes.most_values() < 2
    ):
        return []
    plain = (n for n, form in enumerate(picture_planes.forms) if form.holds == Holds.ANYTHING)
    return list(filter(glimpse.has_few_values, plain))


def _u16s_in(picture_planes: _Planes, channel: int, are_low_bits: bool) -> Channel:
    """Returns the channel in which a plane's values are listed.

    Widened float16s are listed as the words that they are, so that no step waits for another.
    """
    if picture_planes.forms[channel].holds == Holds.FLOAT16:
        return picture_planes.words(channel)
    size = picture_planes.pixel_type.sample.size
    return Channel(picture_planes.pixels, size * channel + (0 if are_low_bits else size - 2), 2)
