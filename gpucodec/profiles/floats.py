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


class Picture(NamedTuple):
    pixels: Array
    pixel_type: PixelType
    findings: Findings


class Choices(NamedTuple):
    """For one picture. They suit any other whose survey shows the same forms."""

    arrangement: Arrangement
    fits: Sequence[Fit]
    model_chunk: bytes


class _Planes:
    """One picture's planes, as they are made ready for the walks."""

    def __init__(self, picture: Picture) -> None:
        self.pixels, self.pixel_type, findings = picture
        self.forms = forms.simplest(self.pixel_type, findings)
        self.tables: dict[int, Words] = {}  # of the channels that have few values
        self.halves: dict[tuple[int, bool], Words] = {}  # by channel, and whether they are its low
        self.keys: Array = None
        self._used: dict[Planes, key_maps.Used] = {}

    def words(self, channel: int) -> Channel:
        return Channel(self.pixels, 4 * channel, 4)

    def most_values(self) -> int:
        return min(VALUES, int(self.pixels.shape[0] * self.pixels.shape[1]) // _PIXELS_PER_VALUE)

    def arrangement(self, groups: Sequence[Planes] = ()) -> Arrangement:
        own = (Form(Holds.FEW_VALUES) if n in self.tables else f for n, f in enumerate(self.forms))
        return Arrangement(self.pixel_type, tuple(own), tuple(groups))

    def used(self, planes: Planes) -> key_maps.Used:
        if planes not in self._used:
            halves = [self.halves[channel, planes.are_low] for channel in planes.channels]
            self._used[planes] = value_tables.used_of(halves, planes.are_low)
        return self._used[planes]

    def group(self, planes: Planes) -> Group:
        arrangement = self.arrangement()
        if planes.flags & INDEXED:
            maps: Maps | None = key_maps.ranking_maps(self.used(planes), planes.are_low, True)
        else:
            maps = key_maps.shifting_maps(arrangement.shifts(planes), True)
        pixels = self.keys if arrangement.is_keyed(planes) else self.pixels
        return Group(pixels, arrangement.layout(planes), maps=maps)


class LayerEncoder:
    """Codes a frame's pictures, a batch at a time."""

    def __init__(self, pictures: Sequence[Picture], effort: int) -> None:
        self._batches = tables.in_batches(pictures)
        self._effort = effort
        # A lone batch keeps what it listed while choosing. More of them list it again.
        self._first = _BatchEncoder(pictures, effort) if len(self._batches) == 1 else None

    def _encoder_of(self, batch: Sequence[Picture]) -> "_BatchEncoder":
        return self._first or _BatchEncoder(batch, self._effort)

    def choose(self, backend: Encoding) -> list[Sequence[Choices]]:
        return [self._encoder_of(batch).choose(backend) for batch in self._batches]

    def encode(
        self, backend: Encoding, choices: Sequence[Sequence[Choices]], is_streamed: bool
    ) -> list[Chunks]:
        """Returns the chunks of each picture."""
        coded = []
        for batch, its_choices in zip(self._batches, choices, strict=True):
            coded += self._encoder_of(batch).encode(backend, its_choices, is_streamed)
        return coded


class _BatchEncoder:
    def __init__(self, pictures: Sequence[Picture], effort: int) -> None:
        self._pictures, self._effort = pictures, effort
        self._planes = list(map(_Planes, pictures))
        self._groups: list[dict[Planes, Group]] = [{} for _ in pictures]
        self._own_choices: Sequence[Choices] | None = None

    def choose(self, backend: Encoding) -> Sequence[Choices]:
        self._planes = list(map(_Planes, self._pictures))
        glimpses = [_glimpse_of(backend, own) for own in self._planes]
        pairs = list(zip(self._planes, glimpses, strict=True))
        self._list(
            backend, [_likely_few(own, glimpse) for own, glimpse in pairs], [[]] * len(pairs)
        )
        offers = [
            grouping.offers(glimpse, own.arrangement(), self._effort) if glimpse else []
            for own, glimpse in pairs
        ]
        everything = [[each for ways in own for way in ways for each in way] for own in offers]
        self._list(backend, [[]] * len(pairs), everything)
        self._make_keys(backend)
        self._own_choices = [
            self._best(backend, number, *own)
            for number, own in enumerate(zip(glimpses, offers, strict=True))
        ]
        return self._own_choices

    def encode(
        self, backend: Encoding, choices: Sequence[Choices], is_streamed: bool
    ) -> list[Chunks]:
        """The chunks of each picture."""
        if choices is not self._own_choices and not self._follow(backend, choices):
            choices = self.choose(backend)
        jobs, found = [], []
        for number, (own, chosen) in enumerate(zip(self._planes, choices, strict=True)):
            groups = chosen.arrangement.groups
            walked = [self._group(number, planes) for planes in groups]
            jobs.append(wavefront.Job(walked, chosen.fits, chosen.model_chunk))
            # A constant's value is this picture's own.
            chunks = own.arrangement(groups).chunks()
            chunks |= value_tables.table_chunk([own.tables[n] for n in sorted(own.tables)])
            found.append(
                chunks
                | value_tables.bitmap_chunk([own.used(g) for g in groups if g.flags & INDEXED])
            )
        coded = wavefront.encode(backend, jobs, is_streamed)
        return [first | second for first, second in zip(found, coded, strict=True)]

    def _follow(self, backend: Encoding, choices: Sequence[Choices]) -> bool:
        """Makes the planes that an earlier frame's choices need. False if this frame cannot."""
        wanted = [chosen.arrangement for chosen in choices]
        few = [
            [n for n, form in enumerate(a.forms) if form.holds == Holds.FEW_VALUES] for a in wanted
        ]
        self._list(backend, few, [a.groups for a in wanted])
        if [_shape_of(own.arrangement()) for own in self._planes] != list(map(_shape_of, wanted)):
            return False
        self._make_keys(backend)
        return True

    def _list(
        self, backend: Encoding, few: Sequence[Sequence[int]], groups: Sequence[Sequence[Planes]]
    ) -> None:
        """Lists the values of those channels, and the halves of those groups that are indexed."""
        wanted: dict[tuple[_Planes, int, bool | None], tuple[Channel, int]] = {}
        for own, channels, its_groups in zip(self._planes, few, groups, strict=True):
            wanted |= {(own, n, None): (own.words(n), own.most_values()) for n in channels}
            for planes in filter(lambda planes: planes.flags & INDEXED, its_groups):
                for n in planes.channels:
                    wanted[own, n, planes.are_low] = _halves_in(own, n, planes.are_low), VALUES
        for (own, n, are_low), values in zip(
            wanted, backend.distinct(list(wanted.values())), strict=True
        ):
            if values is None:
                continue
            if are_low is None:
                own.tables[n] = value_tables.in_order(values)
            elif own.forms[n].holds == Holds.HALVES:
                own.halves[n, are_low] = tables.halves_that_widen_to(values)
            else:
                own.halves[n, are_low] = values

    def _make_keys(self, backend: Encoding) -> None:
        keyed = [own.arrangement().keyed_channels for own in self._planes]
        shapes = [
            (*own.pixels.shape[:2], 2 * len(n)) for own, n in zip(self._planes, keyed, strict=True)
        ]
        arrays = backend.allocate_together(shapes) if any(keyed) else [None] * len(keyed)
        for own, channels, keys in zip(self._planes, keyed, arrays, strict=True):
            own.keys = keys
            for place, channel in enumerate(channels):
                if channel in own.tables:
                    backend.index(
                        own.words(channel), own.tables[channel], Channel(keys, 2 * place, 2)
                    )
                else:
                    backend.narrow(own.words(channel), Channel(keys, 2 * place, 2))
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
    ) -> Choices:
        own = self._planes[number]

        def fit(planes: Planes) -> Fit:
            assert glimpse
            sampling = grouping.sampling_for(glimpse, own.arrangement(), planes)
            return models.fit(backend, self._group(number, planes), sampling)

        groups: list[Planes] = []
        fits: list[Fit] = []
        for ways in offers:
            fitted = [(way, list(map(fit, way))) for way in ways]
            way, own_fits = min(fitted, key=lambda pair: grouping.cost_of(pair[1]))
            groups, fits = groups + way, fits + own_fits
        return Choices(own.arrangement(groups), fits, models.to_chunk(fits))


def _shape_of(arrangement: Arrangement) -> list[Form]:
    return [
        Form(Holds.CONSTANT) if form.holds == Holds.CONSTANT else form for form in arrangement.forms
    ]


def likeness_of(picture: Picture) -> object:
    """Equal for pictures that can share choices."""
    own = _Planes(picture)
    return picture.pixels.shape, picture.pixel_type, _shape_of(own.arrangement())


def _glimpse_of(backend: Encoding, own: _Planes) -> Glimpse | None:
    has_planes = any(form.holds not in (Holds.CONSTANT, Holds.SAME) for form in own.forms)
    return Glimpse(backend, own.pixels, own.pixel_type) if has_planes else None


def _likely_few(own: _Planes, glimpse: Glimpse | None) -> list[int]:
    if not glimpse or own.pixel_type.sample.size == 2 or own.most_values() < 2:
        return []
    plain = (n for n, form in enumerate(own.forms) if form.holds == Holds.ANYTHING)
    return list(filter(glimpse.has_few_values, plain))


def _halves_in(own: _Planes, channel: int, are_low: bool) -> Channel:
    """Widened halves are listed as the words that they are, so that no step waits for another."""
    if own.forms[channel].holds == Holds.HALVES:
        return own.words(channel)
    size = own.pixel_type.sample.size
    return Channel(own.pixels, size * channel + (0 if are_low else size - 2), 2)
