"""Parses a whole Matroska file, and classifies every byte as frame, metadata, padding or damage."""

import contextlib
import math
import re
import struct
from dataclasses import dataclass, field
from typing import NamedTuple

from ...container import jpeg
from . import metadata_tag, tags, tracks
from .ebml import Document, Element, FramingError, Read, read_vint
from .muxer import APPLICATION, MILLISECOND, SECOND
from .tracks import Block, Track

_MAX_SEGMENT_END = 1 << 50  # a larger size is an "unknown size" marker with a flipped bit
# Tags that muxers add automatically. Dropping these loses no user data.
_AUTOMATIC_TAG = re.compile(
    rb"(ENCODER.*|DURATION|BPS|BITSPS|NUMBER_OF_(FRAMES|BYTES)|_STATISTICS_.*|SOURCE_ID|VENDOR_ID"
    rb"|HANDLER_NAME|M(AJOR_BRAND|INOR_VERSION)|COMPATIBLE_BRANDS)(-\w+)?"
)
_AUTOMATIC_NAMES = (b"", b"Video")
_PADDING_AT_ONCE = 1 << 20


@dataclass
class Segment:
    """One Matroska Segment. A file has only one, unless several files were concatenated."""

    is_finished: bool  # False for an interrupted recording or a live stream
    is_ours: bool = False  # whether gpucodec muxed the segment
    tracks: dict[int, Track] = field(default_factory=dict)
    blocks: dict[int, list[Block]] = field(default_factory=dict)  # the frames of each JPEG track
    seconds: float = 0  # the segment's Duration, or 0 if absent
    last_cue: float = 0  # the latest timestamp in the Cues index, in seconds
    cue_count: int = 0
    cues_at: int = 0  # where the SeekHead places the Cues in the file, or 0
    last_block_duration: float = 0  # the last block's BlockDuration in seconds, or 0 if absent


@dataclass
class Structure:
    """The parsed structure of a Matroska file, up to the first error in its EBML framing."""

    segments: list[Segment] = field(default_factory=list)
    extras: dict[str, None] = field(default_factory=dict)  # descriptions of any non-track content
    metadata: list[bytes] = field(default_factory=list)  # the text of each tag that holds some
    skipped: list[range] = field(default_factory=list)  # padding and unknown elements
    fault: int | None = None  # the offset of the first framing error
    is_cut: bool = False  # whether an element extends past the end of the file


class _PendingBlock(NamedTuple):
    """A block and its timestamp, held until the Tracks element (which may come later) is read."""

    element: Element
    ticks: int  # the timestamp of the block's cluster


def parse(read: Read, size: int) -> Structure:
    """Parses every Segment of a Matroska file, and stops at the first framing error."""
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
    """Parses one Matroska Segment, and records the results in a `Structure`."""

    def __init__(self, document: Document, structure: Structure) -> None:
        self._document = document
        self._structure = structure
        self._segment = Segment(is_finished=True)
        self._pending_blocks: list[_PendingBlock] = []
        self._seen_tracks: set[int] = set()  # the tracks for which a block has been read
        self._timestamp_scale = MILLISECOND
        self._body_at = 0
        self._cluster_timestamp = 0
        self._duration = 0.0
        self._last_cue = 0
        self._last_block_duration = 0

    def read_from(self, at: int) -> int:
        """Reads an EBML header and the Segment after it, and returns the end offset."""
        document = self._document
        head = self._document.element_at(at)
        if head.tag != tags.EBML:
            raise FramingError(at)
        while head.tag != tags.SEGMENT:
            if head.tag not in (tags.EBML, tags.VOID):
                raise FramingError(head.at)
            document.check_bounds(head, document.size)
            if head.tag == tags.VOID and not self._is_all_zeros(head):
                self._record_extra("padding that is not empty")
            head = document.element_at(head.end)
        self._segment.is_finished = not head.is_open and head.end < _MAX_SEGMENT_END
        self._structure.is_cut |= self._segment.is_finished and head.end > document.size
        self._body_at = head.start
        self._structure.segments.append(self._segment)
        try:
            end = self._read_children(head)
        finally:
            self._assign_frames()
        if not head.is_open and end != head.end:
            raise FramingError(end)
        return self._skip_void_elements(end)

    def _read_children(self, segment: Element) -> int:
        document = self._document
        at = segment.start
        in_open_cluster = False
        while at < document.size and (segment.is_open or at != segment.end):
            child = document.element_at(at)
            if child.tag == tags.EBML:
                break
            if child.tag in tags.IN_SEGMENT:
                in_open_cluster = child.is_open
            if child.tag == tags.CLUSTER:  # even a truncated cluster may hold complete blocks
                for inner in document.children(child):
                    self._read_cluster_child(inner)
            else:
                document.check_bounds(child, document.size)
                self._read_cluster_child(child) if in_open_cluster else self._read_segment_child(
                    child
                )
            at = child.end
        return at

    def _skip_void_elements(self, at: int) -> int:
        while at < self._document.size:
            child = self._document.element_at(at)
            if child.tag != tags.VOID:
                break
            self._document.check_bounds(child, self._document.size)
            self._skip(child)
            at = child.end
        return at

    def _read_segment_child(self, child: Element) -> None:
        document = self._document
        if child.tag == tags.INFO:
            self._read_info(child)
        elif child.tag == tags.TRACKS:
            for entry in document.all(child, tags.TRACK):
                track = tracks.parse_track_entry(document, entry)
                self._segment.tracks[track.number] = track
                if track.is_jpeg and track.name not in _AUTOMATIC_NAMES:
                    self._record_extra("a track's name")
                if track.is_jpeg and tracks.has_custom_settings(document, entry):
                    self._record_extra("a track's language, cropping, projection or other settings")
        elif child.tag == tags.CUES:
            for point in document.all(child, tags.CUE_POINT):
                self._segment.cue_count += 1
                self._last_cue = max(self._last_cue, document.fields(point).number(tags.CUE_TIME))
        elif child.tag == tags.TAGS:
            self._read_tags(child)
        elif child.tag in (tags.CHAPTERS, tags.ATTACHMENTS):
            if any(each.tag not in (tags.VOID, tags.CRC) for each in document.children(child)):
                self._record_extra("chapters" if child.tag == tags.CHAPTERS else "attachments")
        elif child.tag == tags.SEEK_HEAD:
            with contextlib.suppress(FramingError):  # no frame depends on it
                for seek in map(document.fields, document.all(child, tags.SEEK)):
                    if seek.number(tags.SEEK_ID) == tags.CUES:
                        self._segment.cues_at = self._body_at + seek.number(tags.SEEK_POSITION)
        elif child.tag != tags.CRC:
            self._skip(child)

    def _read_info(self, info: Element) -> None:
        fields = self._document.fields(info)
        self._timestamp_scale = fields.number(tags.TIMESTAMP_SCALE) or MILLISECOND
        self._segment.is_ours = fields.text(tags.MUXING_APP).lower() == APPLICATION
        if shape := {4: ">f", 8: ">d"}.get(len(fields.data(tags.DURATION))):
            (duration,) = struct.unpack(shape, fields.data(tags.DURATION))
            self._duration = duration if math.isfinite(duration) else 0
        if fields.text(tags.TITLE):
            self._record_extra("a title")
        if fields.children.keys() - tags.AUTOMATIC_IN_INFO:
            self._record_extra("details of its segment")

    def _read_tags(self, parent: Element) -> None:
        for simple in metadata_tag.simple_tags(self._document, parent):
            if (text := metadata_tag.text_in(simple)) is not None:
                self._structure.metadata.append(text)
            elif not _AUTOMATIC_TAG.fullmatch(simple.text(tags.TAG_NAME)):
                self._record_extra("tags")

    def _read_cluster_child(self, child: Element) -> None:
        if child.tag == tags.SIMPLE_BLOCK:
            self._pending_blocks.append(_PendingBlock(child, self._cluster_timestamp))
            self._last_block_duration = 0
        elif child.tag == tags.BLOCK_GROUP:
            self._read_group(child)
        elif child.tag in tags.IN_CLUSTER_HEAD:
            if child.end - child.start > 8:
                raise FramingError(child.at)
            if child.tag == tags.TIMESTAMP:
                self._cluster_timestamp = int.from_bytes(self._document.body(child))
        elif child.tag != tags.SILENT_TRACKS:
            self._skip(child)

    def _read_group(self, group: Element) -> None:
        self._last_block_duration = 0
        for child in self._document.children(group):
            if child.tag == tags.BLOCK:
                self._pending_blocks.append(_PendingBlock(child, self._cluster_timestamp))
            elif child.tag == tags.BLOCK_DURATION:
                self._last_block_duration = int.from_bytes(self._document.body(child, 8))
            elif child.tag == tags.BLOCK_ADDITIONS:
                self._record_extra("additions to its frames")
            elif child.end - child.start > 8:  # too long to be an integer
                self._skip(child)

    def _skip(self, child: Element) -> None:
        self._structure.skipped.append(range(child.at, child.end))
        if child.tag != tags.VOID:
            self._record_extra("elements of an unknown kind")
        elif not self._is_all_zeros(child):
            self._record_extra("padding that is not empty")

    def _is_all_zeros(self, padding: Element) -> bool:
        for at in range(padding.start, padding.end, _PADDING_AT_ONCE):
            if self._document.read(at, min(_PADDING_AT_ONCE, padding.end - at)).strip(b"\0"):
                return False
        return True

    def _record_extra(self, extra: str) -> None:
        self._structure.extras[extra] = None

    def _assign_frames(self) -> None:
        """Assigns the blocks to their tracks, once Tracks and TimestampScale are known."""
        segment = self._segment
        scale = self._timestamp_scale / SECOND
        segment.seconds = self._duration * scale
        segment.last_cue = self._last_cue * scale
        segment.last_block_duration = self._last_block_duration * scale
        segment.blocks = {number: [] for number, each in segment.tracks.items() if each.is_jpeg}
        for pending in self._pending_blocks:
            self._add_frames(*pending)

    def _add_frames(self, block: Element, ticks: int) -> None:
        """Parses a block's header and lacing, and adds the block's frames to their track."""
        read = self._document.read
        head = self._document.body(block, 14)
        number, width = read_vint(head, 0)
        track = self._segment.tracks.get(number)
        if not track or len(head) < width + 3:
            raise FramingError(block.at)
        if number not in self._seen_tracks and head[width + 3 :].startswith(jpeg.SOI + b"\xff"):
            # A track that holds JPEG data is a JPEG track, whatever its CodecID.
            track = self._segment.tracks[number] = track._replace(is_jpeg=True)
            self._segment.blocks.setdefault(number, [])
        self._seen_tracks.add(number)
        if not track.is_jpeg or track.encodings is None:
            return
        ticks += int.from_bytes(head[width : width + 2], signed=True)
        start = block.start + width + 3
        lacing = head[width + 2] >> 1 & 3
        spans = tracks.laced_frames(read, block, start, lacing) if lacing else [(start, block.end)]
        if lacing and not track.encodings and any(read(at, 2) != jpeg.SOI for at, _ in spans):
            raise FramingError(block.at)
        for order, span in enumerate(spans):
            seconds = (ticks * self._timestamp_scale + order * track.period) / SECOND
            self._segment.blocks[number].append(Block(*span, seconds, track.encodings))
