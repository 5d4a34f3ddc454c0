"""Finds the frames of a finished file by its index, without a walk over all of it."""

import struct
from typing import NamedTuple

from . import tags, tracks
from .ebml import Document, Element, FramingError, Read, number_at
from .muxer import APPLICATION, MILLISECOND
from .tracks import Block, Track

_MOST_BEFORE_CLUSTERS = 64  # elements
_LACING = 6
_LONGEST_NUMBER = 8  # bytes


class Cue(NamedTuple):
    """Where one frame's block lies."""

    cluster: int  # where it lies in the file
    within: int | None  # where the block lies in the cluster's body, if the index says


class Cues(NamedTuple):
    """A video's index, with a cue for every frame."""

    track: Track
    points: list[Cue]
    is_ours: bool  # gpucodec wrote the framing

    def block(self, read: Read, size: int, number: int) -> Block | None:
        """Returns a frame's block, or None if the framing there is not what the index promised."""
        document = Document(read, size)
        at, within = self.points[number]
        try:
            cluster = document.opening_at(at)
            if cluster.tag != tags.CLUSTER:
                return None
            start = cluster._replace(start=cluster.start + (within or 0))
            # A damaged block must not be stepped over, or the next would pass for it.
            block = next(filter(_may_hold_a_frame, document.children(start)), None)
            if block and block.tag not in (tags.SIMPLE_BLOCK, tags.BLOCK_GROUP):
                return None
            if block and block.tag == tags.BLOCK_GROUP:
                block = next(document.all(block, tags.BLOCK), None)
        except FramingError:
            return None
        head = document.body(block, 11) if block else b""
        track, width = number_at(head, 0)
        if (
            not block
            or track != self.track.number
            or len(head) < width + 3
            or head[width + 2] & _LACING
        ):
            return None
        return Block(block.start + width + 3, block.end, None, self.track.encodings or ())


def _may_hold_a_frame(element: Element) -> bool:
    return element.end - element.start > _LONGEST_NUMBER or element.tag not in tags.IN_CLUSTER_HEAD


def find(read: Read, size: int) -> Cues | None:
    """Returns the index.

    That is None unless the file is one whole segment, whose index lists a frame for all of its
    time.
    """
    try:
        return _find(Document(read, size))
    except (FramingError, KeyError, struct.error):
        return None


def _find(document: Document) -> Cues | None:
    head = document.opening_at(0)
    segment = document.opening_at(head.end)
    if (head.tag, segment.tag, segment.end) != (tags.EBML, tags.SEGMENT, document.size):
        return None
    parts = _parts_of(document, segment)
    info = document.fields(parts[tags.INFO])
    entries = document.all(parts[tags.TRACKS], tags.TRACK)
    videos = [each for each in (tracks.track_in(document, e) for e in entries) if each.is_jpeg]
    if len(videos) != 1 or not videos[0].period or videos[0].encodings is None:
        return None
    (duration,) = struct.unpack(
        ">f" if len(info.data(tags.DURATION)) == 4 else ">d", info.data(tags.DURATION)
    )
    frames_a_tick = (info.number(tags.TICK) or MILLISECOND) / videos[0].period
    leeway = 0.25 + min(frames_a_tick / 2, 0.25)  # times are rounded to ticks
    points: list[Cue] = []
    for ticks, cue in _points_in(document, parts[tags.CUES], videos[0].number):
        point = cue._replace(cluster=segment.start + cue.cluster)
        is_onward = not points or (point.cluster, point.within or 0) > (
            points[-1].cluster,
            points[-1].within or 0,
        )
        if (
            abs(ticks * frames_a_tick - len(points)) > leeway
            or not is_onward
            or point.cluster >= document.size
        ):
            return None
        points.append(point)
    if not points or not abs(duration * frames_a_tick - len(points)) <= leeway:
        return None
    return Cues(videos[0], points, info.text(tags.MUXING_APP) == APPLICATION)


def _parts_of(document: Document, segment: Element) -> dict[int, Element]:
    """Returns a segment's elements: those before the first cluster, and those that a SeekHead
    lists.
    """
    parts: dict[int, Element] = {}
    for _, child in zip(range(_MOST_BEFORE_CLUSTERS), document.children(segment), strict=False):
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
            and (element := document.opening_at(at)).tag == tag
        ):
            document.check_closed(element, document.size)
            parts[tag] = element
    return parts


def _points_in(document: Document, cues: Element, track: int) -> list[tuple[int, Cue]]:
    """Returns a track's cues, with their times. The whole index is read at once."""
    data = document.read(cues.start, cues.end - cues.start)
    index = Document(lambda at, size: data[at : at + size], len(data))
    points = []
    for point in index.all(Element(tags.CUES, 0, 0, len(data)), tags.CUE_POINT):
        for place in map(index.fields, index.all(point, tags.CUE_PLACE)):
            if place.number(tags.CUE_TRACK) == track:
                within = (
                    place.number(tags.CUE_WITHIN) if tags.CUE_WITHIN in place.children else None
                )
                cue = Cue(place.number(tags.CUE_CLUSTER), within)
                points.append((index.fields(point).number(tags.CUE_TIME), cue))
    return points
