"""Encodes the `compact` and `fast` profiles: RGBE directly, with pixel copies, or with a palette.

`compact` also predicts from the decoded preview (the guide), except with a palette.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..backends.constants import MAX_PALETTE
from ..backends.protocol import Array, Channel, Encoding, Group, ImageStatistics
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


class RgbeChoices(NamedTuple):
    """The encoder's choices for an RGBE picture: its model, and whether to use a palette.

    The choices are valid for any other picture too, but compress that picture less well.
    """

    fit: Fit
    is_indexed: bool
    model_chunk: bytes

    @classmethod
    def of(cls, fit: Fit, is_indexed: bool) -> "RgbeChoices":
        return cls(fit, is_indexed, models.to_chunk([fit]))


class _PalettePicture(NamedTuple):
    """A picture as indices into its palette."""

    group: Group
    chunk: bytes
    colours: int


class RgbeEncoder:
    """Encodes an RGBE picture's HDR layer."""

    def __init__(
        self, rgbe: Array, statistics: ImageStatistics, guide: Callable[[], Array] | None
    ) -> None:
        self._rgbe = rgbe
        self._repeats = statistics.repeats
        self._guide = guide or (lambda: None)
        self._indexed: list[_PalettePicture | None] = []

    def choose(self, backend: Encoding) -> RgbeChoices:
        """Chooses between direct coding, pixel copies and a palette.

        The image statistics decide most cases. Otherwise each likely method is fitted to a sample.
        """
        indexed = self._palette_picture(backend)
        with_copies = Sampling(new_share=1 - self._repeats)
        if indexed and indexed.colours == 1:  # the tiles are constant with any method
            return RgbeChoices.of(models.fit(backend, self._direct_group(False), Sampling()), False)
        candidates: list[tuple[float, Fit, bool]] = []
        if indexed:
            fit = models.fit(backend, indexed.group, with_copies)
            candidates.append((fit.expected + len(indexed.chunk), fit, True))
        if not (indexed and indexed.colours <= _FEW_COLOURS and self._repeats >= _MANY_REPEATS):
            if self._repeats < _MANY_REPEATS:
                fit = models.fit(backend, self._direct_group(False), Sampling())
                candidates.append((fit.expected * (1 - _MIN_GAIN_OVER_VERSION_1), fit, False))
            if self._repeats >= (_MANY_REPEATS if indexed else _FEW_REPEATS):
                fit = models.fit(backend, self._direct_group(True), with_copies)
                candidates.append((fit.expected, fit, False))
        _, fit, is_indexed = min(candidates, key=lambda candidate: candidate[0])
        return RgbeChoices.of(fit, is_indexed)

    def _direct_group(self, copies: bool) -> Group:
        """Returns the group that codes the RGBE pixels without a palette."""
        return Group(self._rgbe, Layout(copies=copies), self._guide())

    def encode(self, backend: Encoding, choices: RgbeChoices, is_streamed: bool) -> list[Chunks]:
        """Returns a list with one item, the picture's chunks."""
        copies = choices.fit.model.layout.copies
        chunks = Chunks()
        if not choices.is_indexed:
            group = self._direct_group(copies)
        elif indexed := self._palette_picture(backend):
            group = indexed.group
            chunks[b"PALT"] = [indexed.chunk]
        else:  # the choices come from an earlier frame, and this frame has too many colours
            return self.encode(backend, self.choose(backend), is_streamed)
        flags = (COPIES if copies else 0) | (INDEXED if choices.is_indexed else 0)
        job = entropy.PictureGroups([group], [choices.fit], choices.model_chunk)
        (tiles,) = entropy.encode(backend, [job], is_streamed)
        return [chunks | entropy.group_flags_chunk(bytes([flags])) | tiles]

    def _palette_picture(self, backend: Encoding) -> _PalettePicture | None:
        """Returns the picture as palette indices, or None if it has too many colours."""
        if not self._indexed:
            self._indexed.append(None)
            limit = min(MAX_PALETTE, self._rgbe.size // 16)
            words = Channel(self._rgbe, 0, 4)
            if (words_used := backend.distinct([(words, limit)])[0]) is not None:
                places, chunk = palette.applied(backend, words, words_used)
                self._indexed[0] = _PalettePicture(
                    Group(places, palette.LAYOUT), chunk, len(words_used)
                )
        return self._indexed[0]
