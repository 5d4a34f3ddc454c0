"""Walks over all of a Matroska file, and says what each of its bytes is."""

import math
import re
import struct
from dataclasses import dataclass, field
from typing import NamedTuple

from ...container import jpeg
from . import tags, tracks
from .ebml import Document, Element, FramingError, Read, number_at
from .muxer import APPLICATION, MILLISECOND, SECOND
from .tracks import Block, Track

_LARGEST_FILE = 1 << 50  # a larger size is the unknown one, with a wrong bit
# What muxers write of their own accord. No one would miss it.
_AUTOMATIC_TAG = re.compile(
    rb"(ENCODER.*|DURATION|BPS|BITSPS|NUMBER_OF_(FRAMES|BYTES)|_STATISTICS_.*|SOURCE_ID|VENDOR_ID"
    rb"|HANDLER_NAME|M(AJOR_BRAND|INOR_VERSION)|COMPATIBLE_BRANDS)(-\w+)?"
)
_AUTOMATIC_NAMES = (b"", b"Video")
_PADDING_AT_ONCE = 1 << 20


@dataclass
class Segment:
    """One Matroska segment. A file has one, unless several files were joined by `cat`."""

    is_finished: bool  # a recording that was killed is not, nor is a live stream
    is_ours: bool = False  # gpucodec wrote the framing
    tracks: dict[int, Track] = field(default_factory=dict)
    blocks: dict[int, list[Block]] = field(default_factory=dict)  # of each track of JPEG files
    seconds: float = 0  # its duration, if it has one
    last_cue: float = 0  # the latest time that its index lists
    last_lasts: float = 0  # the last block's own duration, if it has one


@dataclass
class Structure:
    """A file up to the first fault in its framing."""

    segments: list[Segment] = field(default_factory=list)
    extras: dict[str, None] = field(default_factory=dict)  # in words, what is in it beside tracks
    skipped: list[range] = field(default_factory=list)  # padding and unknown elements
    fault: int | None = None  # where
    is_cut: bool = False  # something runs past the end of the file


class _Timed(NamedTuple):
    """A block whose track may be described only later in the file."""

    element: Element
    ticks: int  # its cluster's time


def parse(read: Read, size: int) -> Structure:
    document = Document(read, size)
    structure = Structure()
    at = 0
    try:
        while at < size or not structure.segments:
            at = _SegmentReader(document, structure).read_from(at)
    except FramingError as fault:
        structure.fault = fault.at
        structure.is_cut = structure.is_cut or fault.is_cut
    return structure


class _SegmentReader:
    """Walks over one segment."""

    def __init__(self, document: Document, structure: Structure) -> None:
        self._document = document
        self._structure = structure
        self._segment = Segment(is_finished=True)
        self._timed: list[_Timed] = []
        self._met: set[int] = set()  # the tracks of which a block was read
        self._tick = MILLISECOND
        self._time = 0
        self._duration = 0.0
        self._last_cue = 0
        self._last_lasts = 0

    def read_from(self, at: int) -> int:
        """Reads an EBML header and its segment, and returns where they end."""
        document = self._document
        head = self._document.opening_at(at)
        if head.tag != tags.EBML:
            raise FramingError(at)
        while head.tag != tags.SEGMENT:
            if head.tag not in (tags.EBML, tags.VOID):
                raise FramingError(head.at)
            document.check_closed(head, document.size)
            if head.tag == tags.VOID and not self._is_blank(head):
                self._note("padding that is not empty")
            head = document.opening_at(head.end)
        self._segment.is_finished = not head.is_open and head.end < _LARGEST_FILE
        self._structure.is_cut |= self._segment.is_finished and head.end > document.size
        self._structure.segments.append(self._segment)
        try:
            end = self._read_children(head)
        finally:
            self._assign_frames()
        if not head.is_open and end != head.end:
            raise FramingError(end)
        return self._past_padding(end)

    def _read_children(self, segment: Element) -> int:
        document = self._document
        at = segment.start
        in_open_cluster = False
        while at < document.size and (segment.is_open or at != segment.end):
            child = document.opening_at(at)
            if child.tag == tags.EBML:
                break
            if child.tag in tags.IN_SEGMENT:
                in_open_cluster = child.is_open
            if child.tag == tags.CLUSTER:  # even a cut one may hold whole blocks
                for inner in document.children(child):
                    self._in_cluster(inner)
            else:
                document.check_closed(child, document.size)
                self._in_cluster(child) if in_open_cluster else self._in_segment(child)
            at = child.end
        return at

    def _past_padding(self, at: int) -> int:
        while at < self._document.size:
            child = self._document.opening_at(at)
            if child.tag != tags.VOID:
                break
            self._document.check_closed(child, self._document.size)
            self._skip(child)
            at = child.end
        return at

    def _in_segment(self, child: Element) -> None:
        document = self._document
        if child.tag == tags.INFO:
            self._read_info(child)
        elif child.tag == tags.TRACKS:
            for entry in document.all(child, tags.TRACK):
                track = tracks.track_in(document, entry)
                self._segment.tracks[track.number] = track
                if track.is_jpeg and track.name not in _AUTOMATIC_NAMES:
                    self._note("a track's name")
                if track.is_jpeg and tracks.has_settings(document, entry):
                    self._note("a track's language, cropping, projection or other settings")
        elif child.tag == tags.CUES:
            for point in document.all(child, tags.CUE_POINT):
                self._last_cue = max(self._last_cue, document.fields(point).number(tags.CUE_TIME))
        elif child.tag == tags.TAGS:
            self._read_tags(child)
        elif child.tag in (tags.CHAPTERS, tags.ATTACHMENTS):
            if any(each.tag not in (tags.VOID, tags.CRC) for each in document.children(child)):
                self._note("chapters" if child.tag == tags.CHAPTERS else "attachments")
        elif child.tag not in (tags.SEEK_HEAD, tags.CRC):
            self._skip(child)

    def _read_info(self, info: Element) -> None:
        fields = self._document.fields(info)
        self._tick = fields.number(tags.TICK) or MILLISECOND
        self._segment.is_ours = fields.text(tags.MUXING_APP) == APPLICATION
        if shape := {4: ">f", 8: ">d"}.get(len(fields.data(tags.DURATION))):
            (duration,) = struct.unpack(shape, fields.data(tags.DURATION))
            self._duration = duration if math.isfinite(duration) else 0
        if fields.text(tags.TITLE):
            self._note("a title")
        if fields.children.keys() - tags.AUTOMATIC_IN_INFO:
            self._note("details of its segment")

    def _read_tags(self, parent: Element) -> None:
        for tag in self._document.all(parent, tags.TAG):
            for simple in self._document.all(tag, tags.SIMPLE_TAG):
                name = self._document.fields(simple).text(tags.TAG_NAME)
                if not _AUTOMATIC_TAG.fullmatch(name):
                    self._note("tags")

    def _in_cluster(self, child: Element) -> None:
        if child.tag == tags.SIMPLE_BLOCK:
            self._timed.append(_Timed(child, self._time))
            self._last_lasts = 0
        elif child.tag == tags.BLOCK_GROUP:
            self._read_group(child)
        elif child.tag in tags.IN_CLUSTER_HEAD:
            if child.end - child.start > 8:
                raise FramingError(child.at)
            if child.tag == tags.TIMESTAMP:
                self._time = int.from_bytes(self._document.body(child))
        elif child.tag != tags.SILENT_TRACKS:
            self._skip(child)

    def _read_group(self, group: Element) -> None:
        self._last_lasts = 0
        for child in self._document.children(group):
            if child.tag == tags.BLOCK:
                self._timed.append(_Timed(child, self._time))
            elif child.tag == tags.BLOCK_DURATION:
                self._last_lasts = int.from_bytes(self._document.body(child, 8))
            elif child.tag == tags.BLOCK_ADDITIONS:
                self._note("additions to its frames")
            elif child.end - child.start > 8:  # more than a number
                self._skip(child)

    def _skip(self, child: Element) -> None:
        self._structure.skipped.append(range(child.at, child.end))
        if child.tag != tags.VOID:
            self._note("elements of an unknown kind")
        elif not self._is_blank(child):
            self._note("padding that is not empty")

    def _is_blank(self, padding: Element) -> bool:
        for at in range(padding.start, padding.end, _PADDING_AT_ONCE):
            if self._document.read(at, min(_PADDING_AT_ONCE, padding.end - at)).strip(b"\0"):
                return False
        return True

    def _note(self, extra: str) -> None:
        self._structure.extras[extra] = None

    def _assign_frames(self) -> None:
        """Gives each track its frames, once the tracks and the tick are known."""
        segment = self._segment
        scale = self._tick / SECOND
        segment.seconds = self._duration * scale
        segment.last_cue = self._last_cue * scale
        segment.last_lasts = self._last_lasts * scale
        segment.blocks = {number: [] for number, each in segment.tracks.items() if each.is_jpeg}
        for timed in self._timed:
            self._add_frames(*timed)

    def _add_frames(self, block: Element, ticks: int) -> None:
        read = self._document.read
        head = self._document.body(block, 14)
        number, width = number_at(head, 0)
        track = self._segment.tracks.get(number)
        if not track or len(head) < width + 3:
            raise FramingError(block.at)
        if number not in self._met and head[width + 3 :].startswith(jpeg.SOI + b"\xff"):
            track = self._segment.tracks[number] = track._replace(is_jpeg=True)  # by whatever name
            self._segment.blocks.setdefault(number, [])
        self._met.add(number)
        if not track.is_jpeg or track.encodings is None:
            return
        ticks += int.from_bytes(head[width : width + 2], signed=True)
        start = block.start + width + 3
        lacing = head[width + 2] >> 1 & 3
        spans = tracks.laced_frames(read, block, start, lacing) if lacing else [(start, block.end)]
        if lacing and not track.encodings and any(read(at, 2) != jpeg.SOI for at, _ in spans):
            raise FramingError(block.at)
        for order, span in enumerate(spans):
            seconds = (ticks * self._tick + order * track.period) / SECOND
            self._segment.blocks[number].append(Block(*span, seconds, track.encodings))
