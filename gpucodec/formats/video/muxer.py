"""Writes a Matroska file with one Motion JPEG track."""

import contextlib
import functools
import struct
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any, BinaryIO

from ...container import hdr_layer, jpeg
from ...errors import LimitError
from ...system import deleting, open_files
from . import metadata_tag, tags
from .ebml import UNKNOWN_SIZE, Read, element, opening, uint_element
from .labels import Label
from .sequence import FrameSequence

MAX_FRAME_BYTES = (1 << 28) - 4  # FFmpeg reads no larger block
APPLICATION = b"gpucodec"
MJPEG = b"V_MJPEG"
MILLISECOND = 10**6
SECOND = 10**9
DEFAULT_RATE = Fraction(24)
VIDEO_TRACK = 1
_TRACK_UID = 1
_SIDE_BYTES = 2  # a fixed width, so that the first frame's size can replace the placeholder
BLOCK_HEADER = b"\x81\0\0\x80"  # track 1, no delay, a key frame
_CUE_TRACK = uint_element(tags.CUE_TRACK, 1)


def frame_rate(fps: Any) -> Fraction:
    """Converts `fps`, a number or a text such as "30000/1001", to a rate that Matroska can hold."""
    try:
        rate = Fraction(str(fps)).limit_denominator(1001)
    except (ValueError, ZeroDivisionError):
        rate = Fraction(0)
    if not 0 < rate <= 1000:  # the timestamps are in milliseconds
        raise ValueError(f"fps is {fps!r}; use a number or a fraction above 0, up to 1000")
    return rate


def are_same_rate(first: Fraction, second: Fraction) -> bool:
    """Returns whether two frame rates agree, allowing for a file's rounded frame duration."""
    return abs(first - second) <= 1e-5 * first


class Muxer:
    """Writes JPEG frames to a Matroska file, which holds only complete frames after each `add`."""

    def __init__(self, file: BinaryIO, rate: Fraction, metadata: bytes | None = None) -> None:
        self.file = file
        self.rate = rate
        self.metadata = metadata  # as JSON text
        self.sequence = FrameSequence()
        self._metadata_checksum = None if metadata is None else hdr_layer.checksum(metadata)
        self._size = 1, 1
        self._cues = bytearray()
        self._segment_body_offset = self._end = 0
        self.last_ns = 0  # the last frame's timestamp
        self._delay = 0  # of the last frame after its place at a constant rate, in milliseconds
        self._has_failed_write = False  # whether a failed write's bytes must still be removed
        self._has_old_ending = False  # a resumed file still has its Cues or an unfinished frame

    @property
    def count(self) -> int:
        return self.sequence.length

    @property
    def next_ns(self) -> int:
        """The time since the start at which a frame would follow at the frame rate."""
        return (self._even_time() + self._delay) * MILLISECOND

    def label_for(self, sequence: FrameSequence, name: str = "", modified: int = 0) -> Label:
        """Returns the label for the last frame of a sequence."""
        return Label(sequence.length - 1, name, modified, sequence.last_ns, self._metadata_checksum)

    def begin(self) -> None:
        """Writes all that precedes the frames, so that readers see an empty video."""
        with self._appending():
            open_files.write(self.file, self._head(None))

    def add(
        self,
        data: bytes,
        sequence: FrameSequence | None = None,
        commit: Callable[[], object] = lambda: None,
        elapsed_ns: int | None = None,
    ) -> None:
        """Appends a frame, and calls `commit`. If either fails, the frame is removed again.

        `sequence` includes this frame. `elapsed_ns` is the time since the start, for a frame that
        has no time of its own and does not simply follow at the frame rate.
        """
        if len(data) > MAX_FRAME_BYTES:
            raise LimitError(
                f"it takes {len(data)} bytes, and FFmpeg reads no frame over 256 MiB; "
                "store such pictures as single files"
            )
        sequence = sequence or self.sequence.with_frame(None, None)
        elapsed_ns = elapsed_ns if sequence.elapsed_ns is None else sequence.elapsed_ns
        elapsed_ns = self.next_ns if elapsed_ns is None else elapsed_ns
        time = (elapsed_ns + MILLISECOND // 2) // MILLISECOND
        self._remove_old_ending()
        if not self.count:
            self._size = jpeg.size_of(data)
            self._remove_failed_write()
            self._rewrite_head(None)
        cluster_at = self._end
        with self._appending():
            open_files.write(self.file, _cluster_header(time, len(data)))
            open_files.write(self.file, data)
            commit()
        self._note_frame(time, cluster_at, sequence)

    def _even_time(self) -> int:
        """Returns the next frame's time at a constant rate, rounded to milliseconds."""
        frames, seconds = self.rate.as_integer_ratio()
        return (2000 * self.count * seconds + frames) // (2 * frames)

    def _note_frame(self, time: int, cluster_at: int, sequence: FrameSequence) -> None:
        place = _CUE_TRACK + uint_element(tags.CUE_CLUSTER, cluster_at - self._segment_body_offset)
        cue = uint_element(tags.CUE_TIME, time) + opening(tags.CUE_TRACK_POSITIONS, len(place))
        self._cues += opening(tags.CUE_POINT, len(cue) + len(place)) + cue + place
        self._delay = time - self._even_time()
        self.last_ns = time * MILLISECOND
        self.sequence = sequence

    def resume(
        self,
        read: Read,
        file_size: int,
        preview_size: tuple[int, int],
        frames: Iterable[tuple[range, int, FrameSequence]],
    ) -> bool:
        """Takes over a file, given each frame's bytes, timestamp and sequence. Writes nothing.

        Returns False unless the file is laid out as this class would have written it.
        """
        self._size = preview_size
        unfinished = self._head(None)
        self._end = len(unfinished)
        for span, time, sequence in frames:
            if span.start != self._end + len(_cluster_header(time, len(span))):
                return False
            self._note_frame(time, self._end, sequence)
            self._end = span.stop
        self._has_old_ending = True
        finished = self._head(self._end - self._segment_body_offset, file_size)
        return not self.count or read(0, len(unfinished)) in (unfinished, finished)

    def _remove_old_ending(self) -> None:
        """Turns a resumed file into an unfinished one. It is a valid video after each step."""
        if self._has_old_ending:
            self._rewrite_head(None)
            # After a power failure, the header must not promise Cues that are gone.
            open_files.sync(self.file)
            deleting.remove_ending(self.file, self._end)
            self._has_old_ending = False

    def _rewrite_head(self, cues_at: int | None) -> None:
        head = self._head(cues_at, self._end)
        try:
            self.file.seek(0)
            open_files.write(self.file, head)
            self._end = max(self._end, len(head))
        finally:
            self.file.seek(self._end)

    def finish(self) -> None:
        """Appends the Cues index, and rewrites the header with the final size and duration."""
        self._remove_failed_write()
        if self.count:
            self._remove_old_ending()
            cues_at = self._end - self._segment_body_offset
            with self._appending():
                open_files.write(self.file, element(tags.CUES, bytes(self._cues)))
            self._rewrite_head(cues_at)

    @contextlib.contextmanager
    def _appending(self) -> Iterator[None]:
        """Truncates the file to its previous length if the enclosed writes fail."""
        self._remove_failed_write()
        try:
            yield
            self._end = self.file.tell()
        except BaseException:
            self._has_failed_write = True
            # A buffered file cannot seek until the disk has space to flush its buffer.
            with contextlib.suppress(OSError):
                self._remove_failed_write()
            raise

    def _remove_failed_write(self) -> None:
        if self._has_failed_write:
            deleting.truncate_file(self.file, self._end)
            self._has_failed_write = False

    def _head(self, cues_at: int | None, file_size: int = 0) -> bytes:
        """Returns all the bytes that precede the first Cluster.

        Void elements reserve space, so the length is the same before and after the Cues offset is
        known.
        """

        def void_until_finished(finished: bytes) -> bytes:
            return element(tags.VOID, bytes(len(finished) - 2)) if cues_at is None else finished

        def seek_head(info_at: int) -> bytes:
            """Returns a SeekHead that lists every top-level element but Clusters (RFC 9559)."""
            known = [_seek_entry(tags.INFO, info_at), _seek_entry(tags.TRACKS, info_at + len(info))]
            if metadata:
                known.append(_seek_entry(tags.TAGS, info_at + len(info) + len(tracks)))
            return element(
                tags.SEEK_HEAD, *known, void_until_finished(_seek_entry(tags.CUES, cues_at or 0))
            )

        tracks = element(tags.TRACKS, self._track_entry())
        metadata = (
            b"" if self.metadata is None else metadata_tag.as_element(self.metadata, _TRACK_UID)
        )
        milliseconds = 1000 * self.count / self.rate + self._delay
        duration = element(tags.DURATION, struct.pack(">d", milliseconds))
        # Release 0.4.0 expects its own videos to last as long as their frames do at the nominal
        # rate, and would call this one damaged if it recognised the name.
        is_uneven = cues_at is not None and self._delay != 0
        info = element(
            tags.INFO,
            element(tags.TIMESTAMP_SCALE, MILLISECOND),
            element(tags.MUXING_APP, APPLICATION.upper() if is_uneven else APPLICATION),
            element(tags.WRITING_APP, APPLICATION),
            void_until_finished(duration),
        )
        document_type = element(
            tags.EBML,
            element(tags.DOC_TYPE, b"matroska"),
            element(tags.DOC_VERSION, 4),
            element(tags.DOC_READ_VERSION, 2),
        )
        size = UNKNOWN_SIZE if cues_at is None else file_size - self._segment_body_offset
        start = document_type + opening(tags.SEGMENT, size, 8)
        self._segment_body_offset = len(start)
        return start + seek_head(len(seek_head(0))) + info + tracks + metadata

    def _track_entry(self) -> bytes:
        width, height = (side.to_bytes(_SIDE_BYTES) for side in self._size)
        return element(
            tags.TRACK,
            element(tags.TRACK_NUMBER, 1),
            element(tags.TRACK_UID, _TRACK_UID),
            element(tags.TRACK_TYPE, VIDEO_TRACK),
            element(tags.FLAG_LACING, 0),
            element(tags.LANGUAGE, b"und"),
            element(tags.CODEC, MJPEG),
            element(tags.DEFAULT_DURATION, round(SECOND / self.rate)),
            element(
                tags.VIDEO, element(tags.PIXEL_WIDTH, width), element(tags.PIXEL_HEIGHT, height)
            ),
        )


def _cluster_header(time: int, frame_bytes: int) -> bytes:
    """Returns the bytes of a Cluster that precede its one frame."""
    inner = uint_element(tags.TIMESTAMP, time)
    inner += opening(tags.SIMPLE_BLOCK, len(BLOCK_HEADER) + frame_bytes) + BLOCK_HEADER
    return opening(tags.CLUSTER, len(inner) + frame_bytes) + inner


@functools.lru_cache(8)
def _seek_entry(tag: int, at: int) -> bytes:
    place = element(tags.SEEK_POSITION, at.to_bytes(8))
    return element(tags.SEEK, element(tags.SEEK_ID, tag), place)
