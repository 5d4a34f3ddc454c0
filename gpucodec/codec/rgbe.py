"""Encodes the `compact` and `fast` profiles: RGBE directly, with pixel copies, or with a palette.

`compact` also predicts from the decoded preview (the guide), except with a palette.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..backends.constants import MAX_PALETTE
from ..backends.protocol import (
    Array,
    Channel,
    EncoderKernels,
    Group,
    GroupTemplate,
    ImageStatistics,
)
from ..backends.structs import Layout
from ..container.chunks import Chunks
from . import entropy, palette
from .entropy import COPIES, INDEXED, models
from .entropy.models import Fit, Sampling

# Fractions of pixels that equal the next pixel. Copy coding seldom helps below the first threshold,
# and does help from the second.
_FEW_REPEATS = 0.2
_MANY_REPEATS = 0.4
_FEW_COLOURS = 2048
_MIN_GAIN_OVER_VERSION_1 = 0.02  # the saving that justifies a format version above 1


@dataclasses.dataclass
class RgbeChoices:
    """The encoder's choices for an RGBE picture: its model, and whether to use a palette.

    The choices are valid for any other picture too, but compress that picture less well.
    """

    fit: Fit
    is_indexed: bool
    model_chunk: bytes
    template: entropy.Template | None = None  # made when it is first needed

    @classmethod
    def of(cls, fit: Fit, is_indexed: bool) -> "RgbeChoices":
        return cls(fit, is_indexed, models.to_chunk([fit]))


class _PalettePicture(NamedTuple):
    """A picture as indices into its palette."""

    group: Group
    chunk: bytes
    colours: int


class RgbePicture:
    """An RGBE picture, and the groups in which it can be coded."""

    def __init__(
        self, rgbe: Array, statistics: ImageStatistics, guide: Callable[[], Array] | None
    ) -> None:
        self.words = Channel(rgbe, 0, 4)
        self._repeats = statistics.repeats
        self._guide = guide or (lambda: None)
        self.is_listed = False  # whether `list_colours` has set `indexed`
        self.indexed: _PalettePicture | None = None

    def choose(self, backend: EncoderKernels) -> RgbeChoices:
        """Chooses between direct coding, pixel copies and a palette.

        The image statistics decide most cases. Otherwise each likely method is fitted to a sample.
        """
        list_colours(backend, [self])
        indexed = self.indexed
        with_copies = Sampling(new_share=1 - self._repeats)
        if indexed and indexed.colours == 1:  # the tiles are constant with any method
            return RgbeChoices.of(models.fit(backend, self._direct_group(False), Sampling()), False)
        candidates: list[tuple[float, Fit, bool]] = []
        if indexed:
            fit = models.fit(backend, indexed.group, with_copies)
            candidates.append((fit.expected + len(indexed.chunk), fit, True))
        if not (indexed and indexed.colours <= _FEW_COLOURS and self._repeats >= _MANY_REPEATS):
            if self._repeats < _MANY_REPEATS:
                fit = models.fit(backend, self._direct_group(False), Sampling(is_thinned=True))
                candidates.append((fit.expected * (1 - _MIN_GAIN_OVER_VERSION_1), fit, False))
            if self._repeats >= (_MANY_REPEATS if indexed else _FEW_REPEATS):
                fit = models.fit(backend, self._direct_group(True), with_copies)
                candidates.append((fit.expected, fit, False))
        _, fit, is_indexed = min(candidates, key=lambda candidate: candidate[0])
        return RgbeChoices.of(fit, is_indexed)

    def _direct_group(self, copies: bool) -> Group:
        """Returns the group that codes the RGBE pixels without a palette."""
        return Group(self.words.pixels, Layout(copies=copies), self._guide())

    def prepare(
        self, backend: EncoderKernels, choices: RgbeChoices
    ) -> tuple[entropy.PictureGroups, Chunks]:
        """Returns what the entropy coder needs, and the chunks that describe the group."""
        copies = choices.fit.model.layout.copies
        chunks = Chunks()
        if not choices.is_indexed:
            group = self._direct_group(copies)
        elif self.indexed:
            group = self.indexed.group
            chunks[b"PALT"] = [self.indexed.chunk]
        else:  # the choices come from an earlier frame, and this frame has too many colours
            return self.prepare(backend, self.choose(backend))
        flags = (COPIES if copies else 0) | (INDEXED if choices.is_indexed else 0)
        job = entropy.PictureGroups([group], [choices.fit], choices.model_chunk)
        return job, chunks | entropy.group_flags_chunk(bytes([flags]))


def list_colours(backend: EncoderKernels, pictures: Sequence[RgbePicture]) -> None:
    """Gives each picture its palette indices if it has few colours, with one GPU sync."""
    new = [picture for picture in pictures if not picture.is_listed]
    wanted = [(each.words, min(MAX_PALETTE, each.words.pixels.size // 16)) for each in new]
    for picture, colours in zip(new, backend.distinct(wanted) if new else [], strict=True):
        picture.is_listed = True
        if colours is not None:
            places, chunk = palette.applied(backend, picture.words, colours)
            picture.indexed = _PalettePicture(Group(places, palette.LAYOUT), chunk, len(colours))


class RgbeEncoder:
    """Encodes the HDR layers of RGBE frames that share their choices."""

    def __init__(self, pictures: Sequence[RgbePicture]) -> None:
        self._pictures = pictures

    def choose(self, backend: EncoderKernels) -> RgbeChoices:
        """Returns the choices that suit the first frame."""
        return self._pictures[0].choose(backend)

    def encode(
        self, backend: EncoderKernels, choices: RgbeChoices, is_streamed: bool
    ) -> list[list[Chunks]]:
        """Returns, for each frame, a list that holds its one picture's chunks."""
        if choices.is_indexed:
            list_colours(backend, self._pictures)
        prepared = [picture.prepare(backend, choices) for picture in self._pictures]
        jobs = [job for job, _ in prepared]
        if backend.has_picture_coder and not choices.is_indexed:
            groups = [job.groups[0] for job in jobs]
            choices.template = choices.template or entropy.Template(
                backend,
                groups[0].pixels.shape[:2],
                [GroupTemplate(choices.fit.model, choices.fit.entries)],
                choices.model_chunk,
                is_streamed,
            )
            coded = [
                choices.template.encode(backend, each.pixels, each.guide)[1] for each in groups
            ]
        else:
            coded = entropy.encode(backend, jobs, is_streamed)
        return [[chunks | tiles] for (_, chunks), tiles in zip(prepared, coded, strict=True)]
