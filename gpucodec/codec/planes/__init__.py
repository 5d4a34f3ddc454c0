"""Encodes the profiles `float` and `exact`: every bit, as planes of 16-bit keys.

A frame is one picture, or several: named arrays, or an OpenEXR file's. Each step is taken for all
of them at once, so that a GPU is waited for only once a step.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ...backends import structs
from ...backends.protocol import Encoding
from ...backends.transforms import PixelTransform
from ...container import stored
from ...container.chunks import Chunks
from .. import entropy
from ..entropy import models
from ..entropy.models import Fit
from . import grouping, plane_keys
from .channel_modes import Arrangement, ChannelMode, ModeKind, PlaneGroup
from .grouping import RowSample
from .plane_keys import PicturePlanes, PlaneInput, ValueRequest, list_values, make_keys


class PlaneChoices(NamedTuple):
    """The encoder's choices for one picture.

    They suit any other whose survey shows the same forms.
    """

    transform: PixelTransform
    arrangement: Arrangement
    fits: Sequence[Fit]
    model_chunk: bytes


class PlaneEncoder:
    """Codes a frame's pictures, a batch at a time."""

    def __init__(self, pictures: Sequence[PlaneInput], effort: int) -> None:
        self._pictures = pictures
        self._effort = effort
        # A lone batch keeps what it listed while choosing. More of them list it again.
        self._kept: tuple[Sequence[PlaneChoices], Sequence[PicturePlanes]] | None = None

    def choose(self, backend: Encoding) -> Sequence[PlaneChoices]:
        batches = structs.in_batches(self._pictures, backend.pictures_per_batch)
        all_choices: list[PlaneChoices] = []
        for batch in batches:
            choices, prepared = _choose(backend, batch, self._effort)
            all_choices += choices
            self._kept = (all_choices, prepared) if len(batches) == 1 else None
        return all_choices

    def encode(
        self, backend: Encoding, choices: Sequence[PlaneChoices], is_streamed: bool
    ) -> list[Chunks]:
        """Returns the chunks of each picture."""
        if self._kept and self._kept[0] is choices:
            return _encode(backend, self._pictures, *self._kept, is_streamed)
        coded = []
        pairs = list(zip(self._pictures, choices, strict=True))
        for batch in structs.in_batches(pairs, backend.pictures_per_batch):
            pictures = [picture for picture, _ in batch]
            batch_choices = [choice for _, choice in batch]
            prepared = _follow(backend, batch)
            for number, picture in enumerate(pictures):
                if not prepared[number]:  # it gets choices of its own, and the others keep theirs
                    (batch_choices[number],), (prepared[number],) = _choose(
                        backend, [picture], self._effort
                    )
            ready = list(filter(None, prepared))
            coded += _encode(backend, pictures, batch_choices, ready, is_streamed)
        return coded


def model_key_of(picture: PlaneInput) -> object:
    """Returns a value that is equal for pictures that can share choices."""
    return picture.pixels.shape, picture.pixel_type, _without_constants(picture.modes())


def _without_constants(modes: Sequence[ChannelMode]) -> list[ChannelMode]:
    """Drops the values of constant channels, which are each frame's own."""
    return [
        ChannelMode(ModeKind.CONSTANT) if mode.kind == ModeKind.CONSTANT else mode for mode in modes
    ]


def _encode(
    backend: Encoding,
    pictures: Sequence[PlaneInput],
    choices: Sequence[PlaneChoices],
    prepared: Sequence[PicturePlanes],
    is_streamed: bool,
) -> list[Chunks]:
    jobs = []
    descriptions = []
    for picture, choice, planes in zip(pictures, choices, prepared, strict=True):
        groups = choice.arrangement.groups
        walked = list(map(planes.group, groups))
        jobs.append(entropy.PictureGroups(walked, choice.fits, choice.model_chunk))
        descriptions.append(stored.type_chunk(picture.pixel_type) | planes.chunks(groups))
    coded = entropy.encode(backend, jobs, is_streamed)
    return [description | tiles for description, tiles in zip(descriptions, coded, strict=True)]


def _follow(
    backend: Encoding, pairs: Sequence[tuple[PlaneInput, PlaneChoices]]
) -> list[PicturePlanes | None]:
    """Makes the planes that earlier choices need, or None for a picture that they do not suit."""
    prepared = plane_keys.packed(
        backend, [(picture, choice.transform) for picture, choice in pairs]
    )
    wanted = []
    for planes, (_, choice) in zip(prepared, pairs, strict=True):
        if planes:
            _, modes, groups = choice.arrangement
            few = [
                channel for channel, mode in enumerate(modes) if mode.kind == ModeKind.FEW_VALUES
            ]
            wanted.append(ValueRequest(planes, few, groups))
    list_values(backend, wanted)
    for number, (planes, (_, choice)) in enumerate(zip(prepared, pairs, strict=True)):
        modes_needed = _without_constants(choice.arrangement.modes)
        if planes and _without_constants(planes.arrangement().modes) != modes_needed:
            prepared[number] = None
    make_keys(backend, list(filter(None, prepared)))
    return prepared


class _Candidate(NamedTuple):
    """One packing of one picture."""

    number: int  # of the picture
    planes: PicturePlanes
    row_sample: RowSample | None  # None if no channel has a plane


def _choose(
    backend: Encoding, pictures: Sequence[PlaneInput], effort: int
) -> tuple[list[PlaneChoices], list[PicturePlanes]]:
    """Returns the choices for each picture, and its planes as those need them."""
    candidates = _candidates(backend, pictures)
    list_values(backend, [ValueRequest(each.planes, few=_likely_few(each)) for each in candidates])
    all_offers = [
        grouping.offers(row_sample, planes.arrangement(), effort, planes.transform)
        if row_sample
        else []
        for _, planes, row_sample in candidates
    ]
    wanted = [
        ValueRequest(
            each.planes, groups=[group for ways in offers for way in ways for group in way]
        )
        for each, offers in zip(candidates, all_offers, strict=True)
    ]
    list_values(backend, wanted)
    make_keys(backend, [each.planes for each in candidates])
    best: dict[int, tuple[int, PlaneChoices, PicturePlanes]] = {}
    for candidate, offers in zip(candidates, all_offers, strict=True):
        choices = _fitted(backend, candidate, offers)
        beside = sum(map(len, candidate.planes.transform_chunks.get(b"PALT", ())))
        cost = sum(fit.cost for fit in choices.fits) + beside
        if candidate.number not in best or cost < best[candidate.number][0]:
            best[candidate.number] = cost, choices, candidate.planes
    winners = [best[number] for number in range(len(pictures))]
    return [choices for _, choices, _ in winners], [planes for _, _, planes in winners]


def _candidates(backend: Encoding, pictures: Sequence[PlaneInput]) -> list[_Candidate]:
    candidates = []
    further = []
    for number, picture in enumerate(pictures):
        plain = _candidate(backend, number, PicturePlanes.plain(picture))
        for transform in plane_keys.candidate_transforms(picture, plain.row_sample):
            if transform is PixelTransform.PLAIN:
                candidates.append(plain)
            else:
                further.append((number, transform))
    packed = plane_keys.packed(
        backend, [(pictures[number], transform) for number, transform in further]
    )
    for (number, _), planes in zip(further, packed, strict=True):
        if planes:
            candidates.append(_candidate(backend, number, planes))
    return candidates


def _candidate(backend: Encoding, number: int, planes: PicturePlanes) -> _Candidate:
    has_planes = any(mode.kind not in (ModeKind.CONSTANT, ModeKind.SAME) for mode in planes.modes)
    row_sample = RowSample(backend, planes.pixels, planes.pixel_type) if has_planes else None
    return _Candidate(number, planes, row_sample)


def _likely_few(candidate: _Candidate) -> list[int]:
    """Returns the channels whose values are worth counting, for a table."""
    _, planes, row_sample = candidate
    if not row_sample or planes.pixel_type.sample.size == 2 or planes.most_values() < 2:
        return []
    plain = (number for number, mode in enumerate(planes.modes) if mode.kind == ModeKind.ANYTHING)
    return list(filter(row_sample.has_few_values, plain))


def _fitted(
    backend: Encoding, candidate: _Candidate, offers: list[list[list[PlaneGroup]]]
) -> PlaneChoices:
    """Fits each way to group the planes that is on offer, and takes the best."""
    _, planes, row_sample = candidate

    def fit(group: PlaneGroup) -> Fit:
        assert row_sample
        sampling = grouping.sampling_for(row_sample, planes.arrangement(), group)
        return models.fit(backend, planes.group(group), sampling)

    groups: list[PlaneGroup] = []
    fits: list[Fit] = []
    for ways in offers:
        fitted = [(way, list(map(fit, way))) for way in ways]
        best_way, best_fits = min(fitted, key=lambda pair: grouping.cost_of(pair[1]))
        groups += best_way
        fits += best_fits
    return PlaneChoices(planes.transform, planes.arrangement(groups), fits, models.to_chunk(fits))
