"""Locates the frames of a finalised Matroska file through its Cues index, without a full scan."""

import re
import struct
from typing import NamedTuple

from . import tags, tracks
from .ebml import Document, Element, FramingError, Read, read_vint
from .muxer import APPLICATION, MILLISECOND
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

_CuePoint = tuple[int, int, int | None]  # the timestamp, and the fields of a `Cue` in the Segment


class Cue(NamedTuple):
    """The position of one frame's block, from a Matroska CuePoint."""

    cluster: int  # the cluster's offset in the file
    within: int | None  # the block's offset in the cluster's body, if the index gives one


class Cues(NamedTuple):
    """A Matroska Cues index that has an entry for every frame of the video."""

    track: Track
    points: list[Cue]
    is_ours: bool  # whether gpucodec muxed the file

    def may_point_to(self, label: int, number: int) -> bool:
        """Returns whether cue `number` may lead to a frame with that label. Editors renumber."""
        return label == number or not self.is_ours

    def block(self, read: Read, size: int, number: int) -> Block | None:
        """Returns a frame's block, or None if the Matroska elements there contradict the index."""
        at, within = self.points[number]
        nearby = read(at, _CLUSTER_HEADER_BYTES)  # usually holds all that the parser asks for

        def read_nearby(offset: int, count: int) -> bytes:
            is_near = at <= offset and offset + count <= at + len(nearby)
            return nearby[offset - at : offset - at + count] if is_near else read(offset, count)

        document = Document(read_nearby, size)
        try:
            cluster = document.element_at(at)
            if cluster.tag != tags.CLUSTER:
                return None
            start = cluster._replace(start=cluster.start + (within or 0))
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
        return Block(block.start + width + 3, block.end, None, self.track.encodings or ())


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
    parts = _top_level_elements(document, segment)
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
    frames_per_tick = (info.number(tags.TIMESTAMP_SCALE) or MILLISECOND) / videos[0].period
    tolerance = 0.25 + min(frames_per_tick / 2, 0.25)  # timestamps are rounded to ticks
    points: list[Cue] = []
    previous = -1, 0
    data = document.read(parts[tags.CUES].start, parts[tags.CUES].end - parts[tags.CUES].start)
    track = videos[0].number
    for ticks, cluster, within in _simple_cue_points(data, track) or _cue_points(data, track):
        place = segment.start + cluster, within or 0
        is_on_time = abs(ticks * frames_per_tick - len(points)) <= tolerance
        if not is_on_time or place <= previous or place[0] >= document.size:
            return None
        points.append(Cue(place[0], within))
        previous = place
    if not points or not abs(duration * frames_per_tick - len(points)) <= tolerance:
        return None
    return Cues(videos[0], points, info.text(tags.MUXING_APP) == APPLICATION)


def _top_level_elements(document: Document, segment: Element) -> dict[int, Element]:
    """Returns the top-level elements that precede the first Cluster or are listed in a SeekHead."""
    parts: dict[int, Element] = {}
    for _, child in zip(
        range(_MAX_ELEMENTS_BEFORE_CLUSTER), document.children(segment), strict=False
    ):
        if child.tag == tags.CLUSTER:
            break
        parts.setdefault(child.tag, child)
    for seek in document.all(parts[tags.SEEK_HEAD], tags.SEEK):
        fields = document.fields(seek)
        tag = fields.number(tags.SEEK_ID)
        at = segment.start + fields.number(tags.SEEK_POSITION)
        if (
            tag not in parts
            and at < document.size
            and (element := document.element_at(at)).tag == tag
        ):
            document.check_bounds(element, document.size)
            parts[tag] = element
    return parts


def _cue_points(data: bytes, track: int) -> list[_CuePoint]:
    """Returns a track's cues, given the body of the Cues element."""
    index = Document(lambda at, size: data[at : at + size], len(data))
    points: list[_CuePoint] = []
    for point in index.all(Element(tags.CUES, 0, 0, len(data)), tags.CUE_POINT):
        for place in map(index.fields, index.all(point, tags.CUE_TRACK_POSITIONS)):
            if place.number(tags.CUE_TRACK) == track:
                has_position = tags.CUE_RELATIVE_POSITION in place.children
                within = place.number(tags.CUE_RELATIVE_POSITION) if has_position else None
                ticks = index.fields(point).number(tags.CUE_TIME)
                points.append((ticks, place.number(tags.CUE_CLUSTER), within))
    return points


def _simple_cue_points(data: bytes, track: int) -> list[_CuePoint] | None:
    """Does what `_cue_points` does, ten times as fast, if the cues are as our muxer writes them."""
    points: list[_CuePoint] = []
    end = 0
    for size, time, place_size, cluster in _SIMPLE_CUE_POINT.findall(data):
        place_bytes = 4 + len(cluster)
        if (size[0], place_size[0]) != (0x83 + len(time) + place_bytes, 0x80 + place_bytes):
            return None
        points.append((int.from_bytes(time[1:]), int.from_bytes(cluster[1:]), None))
        end += 5 + len(time) + place_bytes
    return points if end == len(data) and track == 1 else None
