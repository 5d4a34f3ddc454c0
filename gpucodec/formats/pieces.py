"""Bytes that lie in several places, so that they are copied only once."""

import bisect
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from ..system import kernels

Buffer = bytes | memoryview
_LARGE = 1 << 16


def join(pieces: Sequence[Buffer], into: Any = None, threads: int = 1) -> Any:
    """Joins the pieces into new bytes, or fills `into` with them.

    `bytes.join` would hold the GIL, as some pieces are views.
    """
    if (into is not None or sum(map(len, pieces)) > _LARGE) and (core := kernels.load()):
        return core.join(list(pieces), into, threads)
    if into is None:
        return b"".join(pieces)
    memoryview(into)[:] = b"".join(pieces)
    return into


class Pieces:
    """Several buffers that read as one."""

    def __init__(self, pieces: Iterable[Buffer]) -> None:
        self.views = [memoryview(piece) for piece in pieces]
        self._starts = [0, *itertools.accumulate(map(len, self.views))]

    def __len__(self) -> int:
        return self._starts[-1]

    def between(self, start: int, end: int) -> list[memoryview]:
        first = bisect.bisect_right(self._starts, start) - 1
        last = bisect.bisect_left(self._starts, end)
        views = self.views[first:last]
        if views:
            views[-1] = views[-1][: end - self._starts[last - 1]]
            views[0] = views[0][start - self._starts[first] :]
        return views
