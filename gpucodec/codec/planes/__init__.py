"""Encodes the `exact` profile, which stores every bit as planes of 16-bit keys.

A key is a 16-bit integer that sorts in the same order as the value it represents. A frame is one
picture or several (named arrays, or an OpenEXR file's passes). Each step handles all the pictures
at once, so that a GPU is synchronised only once per step.
"""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...backends import structs
from ...backends.protocol import EncoderKernels, GroupTemplate
from ...backends.transforms import PixelTransform, shifting_maps
from ...container import stored
from ...container.chunks import Chunks
from ...pixel_types import PixelType
from ...system.threads import cached_property
from .. import entropy
from ..entropy import models
from ..entropy.models import Fit
from . import grouping, plane_keys, value_tables
from .channel_modes import ChannelArrangement, ChannelMode, ModeKind, PlaneGroup
from .grouping import RowSample
from .plane_keys import PicturePlanes, PlaneInput, ValueRequest, list_values, make_keys


@dataclasses.dataclass
class PlaneChoices:
    """The encoder's choices for one picture: its pixel transform, plane groups and models.

    The choices can be reused for any picture whose analysis pass finds the same channel modes.
    """

    transform: PixelTransform
    arrangement: ChannelArrangement
    fits: Sequence[Fit]
    model_chunk: bytes
    template: entropy.Template | None = None  # made for the first non-key frame

    @cached_property
    def template_modes(self) -> list[ChannelMode] | None:
        """The channel modes of the pictures that a template can code.

        None if the planes do not lie in the pixels themselves, but need a transform or keys.
        """
        is_plain = self.transform is PixelTransform.PLAIN and not self.arrangement.keyed_channels
        return without_constants(self.arrangement.modes) if is_plain and self.fits else None


class PlaneEncoder:
    """Encodes the pictures of frames that share their choices, one batch at a time."""

    def __init__(self, frames: Sequence[Sequence[PlaneInput]], effort: int) -> None:
        self._frames = frames
        self._effort = effort
        # With a single batch, the planes built by `choose` are kept for `encode`. With more
        # batches, the planes are rebuilt.
        self._kept: tuple[Sequence[PlaneChoices], Sequence[PicturePlanes]] | None = None

    def choose(self, backend: EncoderKernels) -> Sequence[PlaneChoices]:
        """Returns the coding choices for each picture of the first frame."""
        batches = structs.in_batches(self._frames[0], backend.pictures_per_batch)
        all_choices: list[PlaneChoices] = []
        for batch in batches:
            choices, prepared = _choose(backend, batch, self._effort)
            all_choices += choices
            self._kept = (all_choices, prepared) if len(batches) == 1 else None
        return all_choices

    def encode(
        self, backend: EncoderKernels, choices: Sequence[PlaneChoices], is_streamed: bool
    ) -> list[list[Chunks]]:
        """Returns the chunks of each picture of each frame."""
        if self._kept and self._kept[0] is choices and len(self._frames) == 1:
            return [_encode(backend, self._frames[0], *self._kept, is_streamed)]
        pairs = [pair for frame in self._frames for pair in zip(frame, choices, strict=True)]
        is_native = [
            backend.has_picture_coder
            and is_streamed
            and choice.template_modes == without_constants(picture.modes)
            for picture, choice in pairs
        ]
        others = [pair for pair, native in zip(pairs, is_native, strict=True) if not native]
        coded_others = self._encode_in_batches(backend, others, is_streamed)
        coded = (
            _encode_from_template(backend, *pair) if native else next(coded_others)
            for pair, native in zip(pairs, is_native, strict=True)
        )
        return [[next(coded) for _ in choices] for _ in self._frames]

    def _encode_in_batches(
        self,
        backend: EncoderKernels,
        pairs: list[tuple[PlaneInput, PlaneChoices]],
        is_streamed: bool,
    ) -> Iterator[Chunks]:
        for batch in structs.in_batches(pairs, backend.pictures_per_batch):
            pictures = [picture for picture, _ in batch]
            batch_choices = [choice for _, choice in batch]
            prepared = _apply_choices(backend, batch)
            for number, picture in enumerate(pictures):
                # The shared choices do not suit this picture, so choose again.
                if not prepared[number]:
                    (batch_choices[number],), (prepared[number],) = _choose(
                        backend, [picture], self._effort
                    )
            ready = list(filter(None, prepared))
            yield from _encode(backend, pictures, batch_choices, ready, is_streamed)


def _encode_from_template(
    backend: EncoderKernels, picture: PlaneInput, choice: PlaneChoices
) -> Chunks:
    """Encodes a non-key frame's picture in one native call, with the same result as `_encode`."""
    arrangement = choice.arrangement
    if not choice.template:
        groups = [
            GroupTemplate(fit.model, fit.entries, ranked_in=arrangement.order(planes))
            if planes.flags & entropy.INDEXED
            else GroupTemplate(
                fit.model, fit.entries, shifting_maps(arrangement.shifts(planes), True)
            )
            for planes, fit in zip(arrangement.groups, choice.fits, strict=True)
        ]
        size = picture.pixels.shape[:2]
        choice.template = entropy.Template(backend, size, groups, choice.model_chunk, True)
    bitmaps, tiles = choice.template.encode(backend, picture.coded)
    described = _description(picture.pixel_type, picture.modes, arrangement.groups)
    return described | value_tables.bitmap_chunk(bitmaps) | tiles


@functools.lru_cache(64)
def _description(
    pixel_type: PixelType, modes: tuple[ChannelMode, ...], groups: tuple[PlaneGroup, ...]
) -> Chunks:
    return (
        stored.type_chunk(pixel_type) | ChannelArrangement(pixel_type.coded, modes, groups).chunks()
    )


@functools.lru_cache(64)
def without_constants(modes: tuple[ChannelMode, ...]) -> list[ChannelMode]:
    """Returns the modes without the values of constant channels, which may differ per frame."""
    return [
        ChannelMode(ModeKind.CONSTANT) if mode.kind == ModeKind.CONSTANT else mode for mode in modes
    ]


def _encode(
    backend: EncoderKernels,
    pictures: Sequence[PlaneInput],
    choices: Sequence[PlaneChoices],
    prepared: Sequence[PicturePlanes],
    is_streamed: bool,
) -> list[Chunks]:
    jobs = []
    descriptions = []
    for picture, choice, planes in zip(pictures, choices, prepared, strict=True):
        groups = choice.arrangement.groups
        backend_groups = list(map(planes.group, groups))
        jobs.append(entropy.PictureGroups(backend_groups, choice.fits, choice.model_chunk))
        descriptions.append(stored.type_chunk(picture.pixel_type) | planes.chunks(groups))
    coded = entropy.encode(backend, jobs, is_streamed)
    return [description | tiles for description, tiles in zip(descriptions, coded, strict=True)]


def _apply_choices(
    backend: EncoderKernels, pairs: Sequence[tuple[PlaneInput, PlaneChoices]]
) -> list[PicturePlanes | None]:
    """Builds each picture's planes for earlier choices, or gives None where those do not apply."""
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
        modes_needed = without_constants(choice.arrangement.modes)
        if planes and without_constants(planes.arrangement().modes) != modes_needed:
            prepared[number] = None
    make_keys(backend, list(filter(None, prepared)))
    return prepared


class _Candidate(NamedTuple):
    """One picture under one candidate pixel transform."""

    number: int  # the picture's index in the batch
    planes: PicturePlanes
    row_sample: RowSample | None  # None if no channel has a plane


def _choose(
    backend: EncoderKernels, pictures: Sequence[PlaneInput], effort: int
) -> tuple[list[PlaneChoices], list[PicturePlanes]]:
    """Returns the cheapest choices for each picture, and the planes built for those choices."""
    candidates = _transform_candidates(backend, pictures)
    list_values(
        backend, [ValueRequest(each.planes, few=_value_table_channels(each)) for each in candidates]
    )
    all_groupings = [
        grouping.candidate_groupings(row_sample, planes.arrangement(), effort, planes.transform)
        if row_sample
        else []
        for _, planes, row_sample in candidates
    ]
    wanted = [
        ValueRequest(
            each.planes,
            groups=[
                group
                for groupings in candidate_groupings
                for option in groupings
                for group in option
            ],
        )
        for each, candidate_groupings in zip(candidates, all_groupings, strict=True)
    ]
    list_values(backend, wanted)
    make_keys(backend, [each.planes for each in candidates])
    best: dict[int, tuple[int, PlaneChoices, PicturePlanes]] = {}
    for candidate, candidate_groupings in zip(candidates, all_groupings, strict=True):
        choices = _best_grouping(backend, candidate, candidate_groupings)
        palette_bytes = sum(map(len, candidate.planes.transform_chunks.get(b"PALT", ())))
        cost = sum(fit.cost for fit in choices.fits) + palette_bytes
        if candidate.number not in best or cost < best[candidate.number][0]:
            best[candidate.number] = cost, choices, candidate.planes
    winners = [best[number] for number in range(len(pictures))]
    return [choices for _, choices, _ in winners], [planes for _, _, planes in winners]


def _transform_candidates(
    backend: EncoderKernels, pictures: Sequence[PlaneInput]
) -> list[_Candidate]:
    """Returns a candidate for each picture and each pixel transform that is worth trying."""
    plain = [
        _candidate(backend, number, PicturePlanes.plain(picture))
        for number, picture in enumerate(pictures)
    ]
    tried = [
        plane_keys.candidate_transforms(picture, candidate.row_sample)
        for picture, candidate in zip(pictures, plain, strict=True)
    ]
    further = [
        (number, transform)
        for number, transforms in enumerate(tried)
        for transform in transforms
        if transform is not PixelTransform.PLAIN
    ]
    packed = plane_keys.packed(
        backend, [(pictures[number], transform) for number, transform in further]
    )
    transformed = [
        _candidate(backend, number, planes)
        for (number, _), planes in zip(further, packed, strict=True)
        if planes
    ]
    # A picture with too many colours for its palette is coded plainly.
    covered = {candidate.number for candidate in transformed}
    return [
        *(
            each
            for each in plain
            if PixelTransform.PLAIN in tried[each.number] or each.number not in covered
        ),
        *transformed,
    ]


def _candidate(backend: EncoderKernels, number: int, planes: PicturePlanes) -> _Candidate:
    has_planes = any(mode.kind not in (ModeKind.CONSTANT, ModeKind.SAME) for mode in planes.modes)
    row_sample = RowSample(backend, planes.pixels, planes.pixel_type) if has_planes else None
    return _Candidate(number, planes, row_sample)


def _value_table_channels(candidate: _Candidate) -> list[int]:
    """Returns the channels that probably have few enough distinct values for a value table."""
    _, planes, row_sample = candidate
    if not row_sample or planes.pixel_type.sample.size == 2 or planes.most_values() < 2:
        return []
    plain = (number for number, mode in enumerate(planes.modes) if mode.kind == ModeKind.ANYTHING)
    return list(filter(row_sample.has_few_values, plain))


def _best_grouping(
    backend: EncoderKernels,
    candidate: _Candidate,
    candidate_groupings: list[list[list[PlaneGroup]]],
) -> PlaneChoices:
    """Fits a model to each candidate grouping of the planes, and returns the cheapest choices."""
    _, planes, row_sample = candidate

    def fit(group: PlaneGroup) -> Fit:
        assert row_sample
        sampling = grouping.sampling_for(row_sample, planes.arrangement(), group)
        return models.fit(backend, planes.group(group), sampling)

    groups: list[PlaneGroup] = []
    fits: list[Fit] = []
    for groupings in candidate_groupings:
        fitted = [(option, list(map(fit, option))) for option in groupings]
        best_groups, best_fits = min(fitted, key=lambda pair: grouping.cost_of(pair[1]))
        groups += [
            group
            if each.model.layout.copies
            else group._replace(flags=group.flags & ~entropy.COPIES)
            for group, each in zip(best_groups, best_fits, strict=True)
        ]
        fits += best_fits
    return PlaneChoices(planes.transform, planes.arrangement(groups), fits, models.to_chunk(fits))
