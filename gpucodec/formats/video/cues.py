"""Locates the frames of a finalised Matroska file through its Cues index, without a full scan."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import metadata_tag, tags, tracks
from .ebml import Document, Element, FramingError, Read, read_vint
from .muxer import APPLICATION, MILLISECOND, SECOND
from .tracks import Block, Track

_MAX_ELEMENTS_BEFORE_CLUSTER = 64
_LACING_FLAGS = 6
_MAX_INTEGER_BYTES = 8  # the longest EBML integer, in bytes
_CLUSTER_HEADER_BYTES = 64
_SIZED_NUMBER = b"(" + b"|".join(b"%c.{%d}" % (0x80 + size, size) for size in range(1, 9)) + b")"
# CuePoint(CueTime, CueTrackPositions(CueTrack = 1, CueClusterPosition))
_SIMPLE_CUE_POINT = re.compile(
    rb"\xbb(.)\xb3" + _SIZED_NUMBER + rb"\xb7(.)\xf7\x81\x01\xf1" + _SIZED_NUMBER, re.DOTALL
)

_MAX_SIMPLE_LAYOUTS = 16  # a cue grows whenever its time or its position needs another byte
_MAX_NUMBER = 2**62
# The columns of a cue: the timestamp, the cluster's offset, and the block's offset in its body.
TICKS, CLUSTER, WITHIN = range(3)

CuePoints = NDArray[np.int64]


class Cues(NamedTuple):
    """A Matroska Cues index that has an entry for every frame of the video."""

    track: Track
    points: CuePoints  # a row for each frame, with offsets from the start of the file
    is_ours: bool  # whether gpucodec muxed the file
    tick_ns: int = MILLISECOND
    tags: tuple[Element, ...] = ()  # the file's Tags elements

    def metadata_texts(self, read: Read, size: int) -> Iterator[bytes]:
        """Yields the text of each tag that holds metadata. Raises FramingError on damage."""
        for parent in self.tags:
            texts = map(
                metadata_tag.text_in, metadata_tag.simple_tags(Document(read, size), parent)
            )
            yield from (text for text in texts if text is not None)

    def may_point_to(self, label: int, number: int) -> bool:
        """Returns whether cue `number` may lead to a frame with that label. Editors renumber."""
        return label == number or not self.is_ours

    def block(self, read: Read, size: int, number: int) -> Block | None:
        """Returns a frame's block, or None if the Matroska elements there contradict the index."""
        ticks, at, within = self.points[number].tolist()
        nearby = read(at, _CLUSTER_HEADER_BYTES)  # usually holds all that the parser asks for

        def read_nearby(offset: int, count: int) -> bytes:
            is_near = at <= offset and offset + count <= at + len(nearby)
            return nearby[offset - at : offset - at + count] if is_near else read(offset, count)

        document = Document(read_nearby, size)
        try:
            cluster = document.element_at(at)
            if cluster.tag != tags.CLUSTER:
                return None
            start = cluster._replace(start=cluster.start + within)
            # A damaged block must not be skipped, or the next block would be mistaken for it.
            block = next(filter(_may_hold_a_frame, document.children(start)), None)
            if block and block.tag not in (tags.SIMPLE_BLOCK, tags.BLOCK_GROUP):
                return None
            if block and block.tag == tags.BLOCK_GROUP:
                block = next(document.all(block, tags.BLOCK), None)
        except FramingError:
            return None
        head = document.body(block, 11) if block else b""
        track, width = read_vint(head, 0)
        if (
            not block
            or track != self.track.number
            or len(head) < width + 3
            or head[width + 2] & _LACING_FLAGS
        ):
            return None
        seconds = ticks * self.tick_ns / SECOND
        return Block(block.start + width + 3, block.end, seconds, self.track.encodings or ())


def _may_hold_a_frame(element: Element) -> bool:
    return (
        element.end - element.start > _MAX_INTEGER_BYTES or element.tag not in tags.IN_CLUSTER_HEAD
    )


def find(read: Read, size: int) -> Cues | None:
    """Reads the Cues index of a Matroska file.

    Returns None unless the file is one complete segment whose index lists every frame of its
    duration.
    """
    try:
        return _find(Document(read, size))
    except (FramingError, KeyError, struct.error):
        return None


def _find(document: Document) -> Cues | None:
    head = document.element_at(0)
    segment = document.element_at(head.end)
    if (head.tag, segment.tag, segment.end) != (tags.EBML, tags.SEGMENT, document.size):
        return None
    elements = _top_level_elements(document, segment)
    parts = {element.tag: element for element in reversed(elements)}
    info = document.fields(parts[tags.INFO])
    entries = document.all(parts[tags.TRACKS], tags.TRACK)
    videos = [
        each for each in (tracks.parse_track_entry(document, e) for e in entries) if each.is_jpeg
    ]
    if len(videos) != 1 or not videos[0].period or videos[0].encodings is None:
        return None
    (duration,) = struct.unpack(
        ">f" if len(info.data(tags.DURATION)) == 4 else ">d", info.data(tags.DURATION)
    )
    tick_ns = info.number(tags.TIMESTAMP_SCALE) or MILLISECOND
    is_ours = info.text(tags.MUXING_APP).lower() == APPLICATION
    index = parts[tags.CUES]
    data = document.read(index.start, index.end - index.start)
    simple = _simple_cue_points(data, videos[0].number)
    points = _cue_points(data, videos[0].number) if simple is None else simple
    points[:, CLUSTER] += segment.start
    if not len(points) or not _are_in_order(points) or points[-1, CLUSTER] >= document.size:
        return None
    frames_per_tick = tick_ns / videos[0].period
    if not _are_evenly_timed(points, duration, frames_per_tick):
        # Time cannot show that every frame has a cue, but gpucodec writes one for each cluster.
        last_ticks, last_at, _ = points[-1].tolist()
        is_complete = (
            is_ours
            and simple is not None
            and points[0, CLUSTER] == parts[tags.CLUSTER].at
            and document.element_at(last_at).end == index.at
            and abs(duration - 1 / frames_per_tick - last_ticks) <= 1
        )
        if not is_complete:
            return None
    found = tuple(element for element in elements if element.tag == tags.TAGS)
    return Cues(videos[0], points, is_ours, tick_ns, found)


def _are_in_order(points: CuePoints) -> bool:
    ticks, clusters, within = np.diff(points, axis=0).T
    return bool(((ticks >= 0) & ((clusters > 0) | ((clusters == 0) & (within > 0)))).all())


def _are_evenly_timed(points: CuePoints, duration: float, frames_per_tick: float) -> bool:
    """Returns whether there is a cue for every frame of the duration, at a constant rate."""
    tolerance = 0.25 + min(frames_per_tick / 2, 0.25)  # timestamps are rounded to ticks
    delays = points[:, TICKS] * frames_per_tick - np.arange(len(points))
    return abs(duration * frames_per_tick - len(points)) <= tolerance >= abs(delays).max()


def _top_level_elements(document: Document, segment: Element) -> list[Element]:
    """Returns the top-level elements up to the first Cluster, and those that a SeekHead lists."""
    found: dict[int, Element] = {}
    for _, child in zip(
        range(_MAX_ELEMENTS_BEFORE_CLUSTER), document.children(segment), strict=False
    ):
        found[child.at] = child
        if child.tag == tags.CLUSTER:
            break
    seek_head = {child.tag: child for child in reversed(found.values())}[tags.SEEK_HEAD]
    for seek in document.all(seek_head, tags.SEEK):
        fields = document.fields(seek)
        tag = fields.number(tags.SEEK_ID)
        at = segment.start + fields.number(tags.SEEK_POSITION)
        is_wanted = at not in found and at < document.size and tag != tags.CLUSTER
        if is_wanted and (element := document.element_at(at)).tag == tag:
            document.check_bounds(element, document.size)
            found[at] = element
    return list(found.values())


def _cue_points(data: bytes, track: int) -> CuePoints:
    """Returns a track's cues, given the body of the Cues element."""
    index = Document(lambda at, size: data[at : at + size], len(data))
    points = []
    for point in index.all(Element(tags.CUES, 0, 0, len(data)), tags.CUE_POINT):
        for place in map(index.fields, index.all(point, tags.CUE_TRACK_POSITIONS)):
            if place.number(tags.CUE_TRACK) == track:
                ticks = index.fields(point).number(tags.CUE_TIME)
                offsets = place.number(tags.CUE_CLUSTER), place.number(tags.CUE_RELATIVE_POSITION)
                points.append((ticks, *offsets))
    return np.array(points, np.uint64).reshape(-1, 3).clip(max=_MAX_NUMBER).astype(np.int64)


def _simple_cue_points(data: bytes, track: int) -> CuePoints | None:
    """Does what `_cue_points` does with no loop over cues, if they are as our muxer writes them."""
    runs: list[CuePoints] = []
    at = 0
    while at < len(data):
        match = _SIMPLE_CUE_POINT.match(data, at)
        if not match or track != 1 or len(runs) == _MAX_SIMPLE_LAYOUTS:
            return None
        size, time, place_size, cluster = match.groups()
        place_bytes = 4 + len(cluster)
        if (size[0], place_size[0]) != (0x83 + len(time) + place_bytes, 0x80 + place_bytes):
            return None
        length = match.end() - at
        rows = np.frombuffer(data, np.uint8, (len(data) - at) // length * length, at)
        numbers = [range(match.start(group) + 1 - at, match.end(group) - at) for group in (2, 4)]
        runs.append(_run_of_cues(rows.reshape(-1, length), numbers))
        at += len(runs[-1]) * length
    return np.concatenate(runs) if runs else None


def _run_of_cues(rows: NDArray[np.uint8], numbers: list[range]) -> CuePoints:
    """Parses the leading rows that differ from the first only in the columns of the numbers."""
    count = len(rows)
    for column in set(range(rows.shape[1])).difference(*numbers):
        differs = rows[:count, column] != rows[0, column]
        count = int(differs.argmax()) or count
    points = np.zeros((count, 3), np.uint64)
    for field, columns in zip((TICKS, CLUSTER), numbers, strict=True):
        big_endian = np.zeros((count, 8), np.uint8)
        big_endian[:, 8 - len(columns) :] = rows[:count, columns.start : columns.stop]
        points[:, field] = big_endian.view(">u8")[:, 0]
    return points.clip(max=_MAX_NUMBER).astype(np.int64)
