"""What a frame says of itself. It rides in the JPEG, so that no remuxing can lose it."""

import bisect
import contextlib
import enum
import struct
from collections.abc import Iterator
from typing import NamedTuple

from ...container import hdr_layer, jpeg
from ...container.chunks import Chunks
from ...container.hdr_layer import Container
from ...errors import DamagedError, LimitError, NewerVersionError, NoHdrLayerError
from .ebml import Read
from .tracks import Block

LABEL_TAG = b"fram"  # in lower case, so a reader may skip it
_FIELDS = struct.Struct("<Qq")
_WINDOW = 1 << 22
_LONGEST_HEAD = 1 << 17  # from a frame's start to its HDR layer; tags may come in between
_STARTS_TRIED = 3  # a quantiser table or a thumbnail can look like a start
_READS_OF_EACH_BYTE = 8  # true frames need two; bytes made to look like frames get no more


class Label(NamedTuple):
    """A frame's number, and the name of its original."""

    number: int
    name: str = ""  # of the file that it came from, with / between folders
    modified: int = 0  # that file's time, in nanoseconds

    def chunks(self) -> Chunks:
        name = self.name.encode("utf-8", "surrogateescape")
        return {LABEL_TAG: [_FIELDS.pack(self.number, self.modified), name]}


def label_of(file: Container) -> Label | None:
    if LABEL_TAG not in file.chunks:
        return None
    cursor = file.chunk(LABEL_TAG)
    number, modified = cursor.fields(_FIELDS)
    return Label(number, bytes(cursor.rest()).decode("utf-8", "surrogateescape"), modified)


class State(enum.Enum):
    """Whether a frame's HDR layer can be read."""

    WHOLE = "its HDR layer passed its checksum"
    UNREAD = "it may well be whole, but needs a newer release or higher limits"
    DAMAGED = "it is damaged"
    FOREIGN = "it has no HDR layer"


class Entry(NamedTuple):
    """One frame of a video."""

    block: Block
    state: State
    label: Label | None = None

    @property
    def is_intact(self) -> bool:
        return self.state in (State.WHOLE, State.UNREAD)


def examine(read: Read, block: Block, most_bytes: int) -> Entry:
    try:
        file = hdr_layer.read(block.read(read, most_bytes))
        return Entry(block, State.WHOLE, label_of(file))
    except (NewerVersionError, LimitError):
        return Entry(block, State.UNREAD)
    except NoHdrLayerError:
        return Entry(block, State.FOREIGN)
    except DamagedError:
        return Entry(block, State.DAMAGED)


class Salvage(NamedTuple):
    """The frames that a search of damaged bytes has found."""

    entries: list[Entry]
    has_remains: bool  # a broken frame follows the last whole one


def salvage_frames(read: Read, span: range, most_bytes: int) -> Salvage:
    layers = list(_find_all(read, hdr_layer.FIRST_PIECE, span))
    entries: list[Entry] = []
    budget = _READS_OF_EACH_BYTE * len(span)
    floor = span.start
    has_remains = False
    for at in layers:
        if at < floor:
            continue  # it lies within a layer, as part of some original
        has_remains = True
        end = hdr_layer.end_of_layer(read, at)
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
    return Salvage(entries, has_remains or any(_find_all(read, hdr_layer.IDENTIFIER, tail)))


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
