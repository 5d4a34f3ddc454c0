"""Locates the frames of a finalised Matroska file through its Cues index, without a full scan."""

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
    for ticks, cue in _read_cue_points(document, parts[tags.CUES], videos[0].number):
        point = cue._replace(cluster=segment.start + cue.cluster)
        is_after_previous = not points or (point.cluster, point.within or 0) > (
            points[-1].cluster,
            points[-1].within or 0,
        )
        if (
            abs(ticks * frames_per_tick - len(points)) > tolerance
            or not is_after_previous
            or point.cluster >= document.size
        ):
            return None
        points.append(point)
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


def _read_cue_points(document: Document, cues: Element, track: int) -> list[tuple[int, Cue]]:
    """Returns a track's cues with their timestamps, reading the whole Cues element at once."""
    data = document.read(cues.start, cues.end - cues.start)
    index = Document(lambda at, size: data[at : at + size], len(data))
    points = []
    for point in index.all(Element(tags.CUES, 0, 0, len(data)), tags.CUE_POINT):
        for place in map(index.fields, index.all(point, tags.CUE_TRACK_POSITIONS)):
            if place.number(tags.CUE_TRACK) == track:
                within = (
                    place.number(tags.CUE_RELATIVE_POSITION)
                    if tags.CUE_RELATIVE_POSITION in place.children
                    else None
                )
                cue = Cue(place.number(tags.CUE_CLUSTER), within)
                points.append((index.fields(point).number(tags.CUE_TIME), cue))
    return points
