"""Verifies video frames, and recovers frames from damaged byte ranges."""

import bisect
import contextlib
import enum
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...container import camera, hdr_layer, jpeg
from ...errors import DamagedError, LimitError, NewerVersionError, NoHdrLayerError
from .ebml import Read
from .labels import Label, label_in
from .tracks import Block

_SEARCH_WINDOW_BYTES = 1 << 22
# Real frames need two reads per byte; this bounds the work on crafted input.
_MAX_READS_PER_BYTE = 8


class State(enum.Enum):
    """The result of verifying a video frame's HDR layer."""

    WHOLE = "its HDR layer passed its checksum"
    UNREAD = "it may well be whole, but needs a newer release or higher limits"
    DAMAGED = "it is damaged"
    FOREIGN = "it has no HDR layer"


class Entry(NamedTuple):
    """One frame of a video: its position in the file, verification state and label."""

    block: Block
    state: State
    label: Label | None = None

    @property
    def time_ns(self) -> int | None:
        return self.label.time_ns if self.label else None

    @property
    def is_intact(self) -> bool:
        return self.state in (State.WHOLE, State.UNREAD)


def have_times(entries: Iterable[Entry]) -> bool:
    """Returns whether any of the frames was recorded with a time of its own."""
    return any(entry.time_ns is not None for entry in entries)


def examine(read: Read, block: Block, most_bytes: int) -> Entry:
    """Reads the frame in a block, and verifies its HDR layer and any JPEG file that it stores."""
    label = None
    try:
        file = hdr_layer.read(block.read(read, most_bytes))
        label = label_in(file.chunks)
        if camera_jpeg := camera.stored_in(file):
            camera_jpeg.read()
        return Entry(block, State.WHOLE, label)
    except (NewerVersionError, LimitError):
        return Entry(block, State.UNREAD)
    except NoHdrLayerError:
        return Entry(block, State.FOREIGN)
    except DamagedError:
        return Entry(block, State.DAMAGED, label)


class Salvage(NamedTuple):
    """The frames that were recovered by searching a damaged byte range."""

    entries: list[Entry]
    has_damaged_tail: bool  # whether a damaged frame follows the last intact frame


def salvage_frames(read: Read, span: range, most_bytes: int) -> Salvage:
    """Recovers intact frames from a byte range by searching for HDR layer signatures."""
    layers = list(_find_all(read, hdr_layer.FIRST_PIECE, span))
    entries: list[Entry] = []
    budget = _MAX_READS_PER_BYTE * len(span)
    search_start = span.start
    has_damaged_tail = False
    for at in layers:
        if at < search_start:
            continue  # this signature is inside another HDR layer, as part of a stored original
        has_damaged_tail = True
        end = hdr_layer.end_of_layer(read, at)
        following = bisect.bisect_left(layers, end)
        limit = layers[following] if following < len(layers) else span.stop
        for start in _soi_candidates(
            read, max(search_start, at - hdr_layer.MAX_FRAME_HEAD_BYTES), at
        ):
            size = min(limit - start, most_bytes)
            budget -= size
            if budget < 0:
                return Salvage(entries, True)
            block = _block_from(read(start, size), start, is_last=limit == span.stop)
            if (entry := examine(read, block, most_bytes)).is_intact:
                entries.append(entry)
                at = end
                has_damaged_tail = False
                break
        # A small array or a bytes value may itself be a gpucodec file, and is no frame.
        search_start = end if at < end and hdr_layer.has_preamble(read, at) else at
    tail = range(search_start, span.stop)
    return Salvage(entries, has_damaged_tail or any(_find_all(read, hdr_layer.IDENTIFIER, tail)))


def _find_all(read: Read, wanted: bytes, span: range) -> Iterator[int]:
    for start in range(span.start, span.stop, _SEARCH_WINDOW_BYTES):
        window = read(start, min(_SEARCH_WINDOW_BYTES + len(wanted) - 1, span.stop - start))
        at = -1
        while (at := window.find(wanted, at + 1)) >= 0:
            yield start + at


def _soi_candidates(read: Read, search_start: int, at: int) -> Iterator[int]:
    """Yields the offsets of possible JPEG SOI markers before `at`, nearest first."""
    head = read(search_start, at - search_start)
    end = len(head)
    for _ in range(hdr_layer.MAX_SOI_CANDIDATES):
        if (end := head.rfind(jpeg.SOI + b"\xff", 0, end)) < 0:
            return
        yield search_start + end


def _block_from(data: bytes, start: int, is_last: bool) -> Block:
    """Returns the block that spans the JPEG at offset `start`.

    Damage that extends into the next frame can destroy this frame's EOI marker but spare its HDR
    layer, so a missing marker is supplied.
    """
    with contextlib.suppress(DamagedError):
        return Block(start, start + jpeg.end_of(data))
    return Block(start, start + len(data), ending=b"" if is_last else jpeg.EOI)
