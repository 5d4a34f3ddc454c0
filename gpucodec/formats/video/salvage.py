"""Finds frames with no help from the framing, in time that is linear in the bytes."""

import bisect
import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from ...errors import DamagedError
from .. import container, jpeg
from ..matroska.ebml import Read
from ..matroska.tracks import Block
from .entries import Entry, examine

_WINDOW = 1 << 22
_LONGEST_HEAD = 1 << 17  # from a frame's start to its HDR layer; tags may come in between
_STARTS_TRIED = 3  # a quantiser table or a thumbnail can look like a start
_READS_OF_EACH_BYTE = 8  # true frames need two; bytes made to look like frames get no more


class Salvage(NamedTuple):
    """The frames that a search of damaged bytes has found."""

    entries: list[Entry]
    has_remains: bool  # a broken frame follows the last whole one


def frames_in(read: Read, span: range, most_bytes: int) -> Salvage:
    layers = list(_find_all(read, container.FIRST_PIECE, span))
    entries: list[Entry] = []
    budget = _READS_OF_EACH_BYTE * len(span)
    floor = span.start
    has_remains = False
    for at in layers:
        if at < floor:
            continue  # it lies within a layer, as part of some original
        has_remains = True
        end = container.end_of_layer(read, at)
        following = bisect.bisect_left(layers, end)
        limit = layers[following] if following < len(layers) else span.stop
        for start in _starts_before(read, max(floor, at - _LONGEST_HEAD), at):
            size = min(limit - start, most_bytes)
            budget -= size
            if budget < 0:
                return Salvage(entries, True)
            block = _block_from(read(start, size), start, is_last=limit == span.stop)
            if (entry := examine(read, block, most_bytes)).is_intact:
                entries.append(entry)
                at = end
                has_remains = False
                break
        floor = at
    tail = range(floor, span.stop)
    return Salvage(entries, has_remains or any(_find_all(read, container.IDENTIFIER, tail)))


def _find_all(read: Read, wanted: bytes, span: range) -> Iterator[int]:
    for start in range(span.start, span.stop, _WINDOW):
        window = read(start, min(_WINDOW + len(wanted) - 1, span.stop - start))
        at = -1
        while (at := window.find(wanted, at + 1)) >= 0:
            yield start + at


def _starts_before(read: Read, floor: int, at: int) -> Iterator[int]:
    head = read(floor, at - floor)
    end = len(head)
    for _ in range(_STARTS_TRIED):
        if (end := head.rfind(jpeg.SOI + b"\xff", 0, end)) < 0:
            return
        yield floor + end


def _block_from(data: bytes, start: int, is_last: bool) -> Block:
    """Returns the block of the JPEG that starts there.

    Damage that runs into the next frame takes this one's last marker, but not its HDR layer.
    """
    with contextlib.suppress(DamagedError):
        return Block(start, start + jpeg.end_of(data))
    return Block(start, start + len(data), ending=b"" if is_last else jpeg.EOI)
