"""The `compact` and `fast` profiles: RGBE as it is, with copies, or through a palette.

`compact` differs by taking the decoded preview as a guide, which a palette does not need.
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

# Shares of pixels that equal the next. Copies seldom pay under the first, and do from the second.
_FEW_REPEATS = 0.2
_MANY_REPEATS = 0.4
_FEW_COLOURS = 2048
_LEAST_GAIN = 0.02  # for which it is worth leaving format version 1


class RgbeChoices(NamedTuple):
    """The encoder's choices for an RGBE picture.

    They code any other too, if less well than its own.
    """

    fit: Fit
    is_indexed: bool
    model_chunk: bytes

    @classmethod
    def of(cls, fit: Fit, is_indexed: bool) -> "RgbeChoices":
        return cls(fit, is_indexed, models.to_chunk([fit]))


class _Indexed(NamedTuple):
    """A picture as indices into its palette."""

    group: Group
    chunk: bytes
    colours: int


class RgbeEncoder:
    """Codes an RGBE picture."""

    def __init__(
        self, rgbe: Array, statistics: ImageStatistics, guide: Callable[[], Array] | None
    ) -> None:
        self._rgbe = rgbe
        self._repeats = statistics.repeats
        self._guide = guide or (lambda: None)
        self._indexed: list[_Indexed | None] = []

    def choose(self, backend: Encoding) -> RgbeChoices:
        """Chooses how to code the picture.

        The survey decides most. For the rest, each likely way is fitted to a sample.
        """
        indexed = self._index(backend)
        with_copies = Sampling(new_share=1 - self._repeats)
        if indexed and indexed.colours == 1:  # its tiles are constant in any kind
            return RgbeChoices.of(models.fit(backend, self._direct(False), Sampling()), False)
        offers: list[tuple[float, Fit, bool]] = []
        if indexed:
            fit = models.fit(backend, indexed.group, with_copies)
            offers.append((fit.expected + len(indexed.chunk), fit, True))
        if not (indexed and indexed.colours <= _FEW_COLOURS and self._repeats >= _MANY_REPEATS):
            if self._repeats < _MANY_REPEATS:
                fit = models.fit(backend, self._direct(False), Sampling())
                offers.append((fit.expected * (1 - _LEAST_GAIN), fit, False))
            if self._repeats >= (_MANY_REPEATS if indexed else _FEW_REPEATS):
                fit = models.fit(backend, self._direct(True), with_copies)
                offers.append((fit.expected, fit, False))
        _, fit, is_indexed = min(offers, key=lambda offer: offer[0])
        return RgbeChoices.of(fit, is_indexed)

    def _direct(self, copies: bool) -> Group:
        return Group(self._rgbe, Layout(copies=copies), self._guide())

    def encode(self, backend: Encoding, choices: RgbeChoices, is_streamed: bool) -> list[Chunks]:
        """Returns the chunks of its one picture."""
        copies = choices.fit.model.layout.copies
        chunks = Chunks()
        if not choices.is_indexed:
            group = self._direct(copies)
        elif indexed := self._index(backend):
            group = indexed.group
            chunks[b"PALT"] = [indexed.chunk]
        else:  # the choices are an earlier frame's, and this one has too many colours for them
            return self.encode(backend, self.choose(backend), is_streamed)
        flags = (COPIES if copies else 0) | (INDEXED if choices.is_indexed else 0)
        job = entropy.PictureGroups([group], [choices.fit], choices.model_chunk)
        (tiles,) = entropy.encode(backend, [job], is_streamed)
        return [chunks | entropy.group_flags_chunk(bytes([flags])) | tiles]

    def _index(self, backend: Encoding) -> _Indexed | None:
        if not self._indexed:
            self._indexed.append(None)
            limit = min(MAX_PALETTE, self._rgbe.size // 16)
            words = Channel(self._rgbe, 0, 4)
            if (words_used := backend.distinct([(words, limit)])[0]) is not None:
                places, chunk = palette.applied(backend, words, words_used)
                self._indexed[0] = _Indexed(Group(places, palette.LAYOUT), chunk, len(words_used))
        return self._indexed[0]
