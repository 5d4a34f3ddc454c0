"""The `compact` and `fast` profiles: RGBE as it is, with copies, or through a palette.

`compact` differs by taking the decoded preview as a guide, which a palette does not need.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backends.protocol import Array, Backend, Findings
from ..backends.tables import MAX_PALETTE, Layout
from ..formats.chunks import Chunks
from ..formats.container import Container
from . import models, palette, wavefront
from .models import Fit, Group
from .wavefront import INDEXED, Choices, Region, Tiles

# Shares of pixels that equal the next. Copies seldom pay under the first, and do from the second.
_FEW_REPEATS, _MANY_REPEATS = 0.2, 0.4
_FEW_COLOURS = 2048
_LEAST_GAIN = 0.02  # for which it is worth leaving format version 1


class _Indexed(NamedTuple):
    group: Group
    chunk: bytes
    colours: int


class LayerEncoder:
    def __init__(self, rgbe: Array, findings: Findings, guide: Callable[[], Array] | None) -> None:
        self._rgbe, self._repeats = rgbe, findings.repeats
        self._guide = guide or (lambda: None)
        self._indexed: list[_Indexed | None] = []

    def choose(self, backend: Backend) -> Choices:
        """The survey settles most. For the rest, each likely kind is fitted to a sample."""
        indexed, new_share = self._index(backend), 1 - self._repeats
        if indexed and indexed.colours == 1:  # its tiles are constant in any kind
            return Choices.of([models.fit(backend, self._direct(False))], [False])
        offers: list[tuple[float, Fit, bool]] = []
        if indexed:
            fit = models.fit(backend, indexed.group, new_share)
            offers.append((fit.expected + len(indexed.chunk), fit, True))
        if not (indexed and indexed.colours <= _FEW_COLOURS and self._repeats >= _MANY_REPEATS):
            if self._repeats < _MANY_REPEATS:
                fit = models.fit(backend, self._direct(False))
                offers.append((fit.expected * (1 - _LEAST_GAIN), fit, False))
            if self._repeats >= (_MANY_REPEATS if indexed else _FEW_REPEATS):
                fit = models.fit(backend, self._direct(True), new_share)
                offers.append((fit.expected, fit, False))
        _, fit, is_indexed = min(offers, key=lambda offer: offer[0])
        return Choices.of([fit], [is_indexed])

    def _direct(self, copies: bool) -> Group:
        return Group(self._rgbe, self._guide(), Layout(copies=copies))

    def encode(self, backend: Backend, choices: Choices, is_streamed: bool) -> Chunks:
        if not choices.kinds[0] & INDEXED:
            group = self._direct(choices.fits[0].model.layout.copies)
            return wavefront.encode(backend, [group], choices, is_streamed)
        if indexed := self._index(backend):
            tiles = wavefront.encode(backend, [indexed.group], choices, is_streamed)
            return {b"PALT": [indexed.chunk], **tiles}
        # The choices are an earlier frame's, and this one has too many colours for them.
        return self.encode(backend, self.choose(backend), is_streamed)

    def _index(self, backend: Backend) -> _Indexed | None:
        if not self._indexed:
            self._indexed.append(None)
            limit = min(MAX_PALETTE, self._rgbe.size // 16)
            if (found := backend.distinct(self._rgbe, limit)) is not None:
                ascending = np.sort(found)
                indices = backend.index(self._rgbe, palette.by_luminance(ascending))
                group = Group(indices, None, palette.LAYOUT)
                self._indexed[0] = _Indexed(group, palette.to_chunk(ascending), len(found))
        return self._indexed[0]


def decode(
    backend: Backend,
    file: Container,
    size: tuple[int, int],
    guide: Callable[[Region], Array] | None,
    region: Region | None,
    tally: Array,
) -> tuple[Array, Region]:
    """The pixels, and what they cover, which is at least the region."""
    if wavefront.kinds_of(file, 1)[0] & INDEXED:
        colours = palette.from_chunk(file.chunk(b"PALT"))
        tiles = Tiles(file, size, [palette.LAYOUT], False, region)
        indices = backend.xp.empty((*tiles.covered.shape, 2), np.uint8)
        tiles.decode(backend, 0, indices, None, tally)
        return backend.look_up(indices, colours, tally), tiles.covered
    tiles = Tiles(file, size, [Layout()], bool(guide), region)
    room = tiles.with_row_below() if guide else tiles.covered
    rgbe = backend.xp.empty((*room.shape, 4), np.uint8)
    tiles.decode(backend, 0, rgbe, guide(room) if guide else None, tally)
    return rgbe[: tiles.covered.shape[0]], tiles.covered
