"""Writes a Matroska file with one Motion JPEG track."""

import contextlib
import functools
import struct
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, BinaryIO

from ...container import jpeg
from ...errors import LimitError
from ...system import deleting, open_files
from . import tags
from .ebml import UNKNOWN_SIZE, element, opening, uint_element

MAX_FRAME_BYTES = (1 << 28) - 4  # FFmpeg reads no larger block
APPLICATION = b"gpucodec"
MJPEG = b"V_MJPEG"
MILLISECOND = 10**6
SECOND = 10**9
VIDEO_TRACK = 1
_BLOCK_HEADER = b"\x81\0\0\x80"  # track 1, no delay, a key frame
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


class Muxer:
    """Writes JPEG frames to a Matroska file, which holds only complete frames after each `add`."""

    def __init__(self, file: BinaryIO, rate: Fraction) -> None:
        self.file = file
        self._rate = rate
        self._size = 0, 0
        self._cues = bytearray()
        self._segment_body_offset = self._end = self.count = 0
        self._has_failed_write = False  # whether a failed write's bytes must still be removed

    def add(self, data: bytes, commit: Callable[[], object] = lambda: None) -> None:
        """Appends a frame, and calls `commit`. If either fails, the frame is removed again."""
        if len(data) > MAX_FRAME_BYTES:
            raise LimitError(
                f"it takes {len(data)} bytes, and FFmpeg reads no frame over 256 MiB; "
                "store such pictures as single files"
            )
        head = b""
        if not self.count:
            self._size = jpeg.size_of(data)
            head = self._head(None)
        frames, seconds = self._rate.as_integer_ratio()
        time = (2000 * self.count * seconds + frames) // (2 * frames)  # rounded to milliseconds
        inner = uint_element(tags.TIMESTAMP, time)
        inner += opening(tags.SIMPLE_BLOCK, len(_BLOCK_HEADER) + len(data)) + _BLOCK_HEADER
        cluster_at = self._end + len(head) - self._segment_body_offset
        place = _CUE_TRACK + uint_element(tags.CUE_CLUSTER, cluster_at)
        cue = (
            uint_element(tags.CUE_TIME, time)
            + opening(tags.CUE_TRACK_POSITIONS, len(place))
            + place
        )
        with self._appending():
            open_files.write(
                self.file, head + opening(tags.CLUSTER, len(inner) + len(data)) + inner
            )
            open_files.write(self.file, data)
            commit()
        self._cues += opening(tags.CUE_POINT, len(cue)) + cue
        self.count += 1

    def finish(self) -> None:
        """Appends the Cues index, and rewrites the header with the final size and duration."""
        self._remove_failed_write()
        if self.count:
            cues_at = self._end - self._segment_body_offset
            with self._appending():
                open_files.write(self.file, element(tags.CUES, bytes(self._cues)))
            self.file.seek(0)
            open_files.write(self.file, self._head(cues_at))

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

    def _head(self, cues_at: int | None) -> bytes:
        """Returns all the bytes that precede the first Cluster.

        Void elements reserve space, so the length is the same before and after the Cues offset is
        known.
        """

        def void_until_finished(finished: bytes) -> bytes:
            return element(tags.VOID, bytes(len(finished) - 2)) if cues_at is None else finished

        def seek_head(info_at: int) -> bytes:
            """Returns a SeekHead that lists every top-level element but Clusters (RFC 9559)."""
            known = _seek_entry(tags.INFO, info_at), _seek_entry(tags.TRACKS, info_at + len(info))
            return element(
                tags.SEEK_HEAD, *known, void_until_finished(_seek_entry(tags.CUES, cues_at or 0))
            )

        duration = element(tags.DURATION, struct.pack(">d", 1000 * self.count / self._rate))
        info = element(
            tags.INFO,
            element(tags.TIMESTAMP_SCALE, MILLISECOND),
            element(tags.MUXING_APP, APPLICATION),
            element(tags.WRITING_APP, APPLICATION),
            void_until_finished(duration),
        )
        document_type = element(
            tags.EBML,
            element(tags.DOC_TYPE, b"matroska"),
            element(tags.DOC_VERSION, 4),
            element(tags.DOC_READ_VERSION, 2),
        )
        size = UNKNOWN_SIZE if cues_at is None else self._end - self._segment_body_offset
        start = document_type + opening(tags.SEGMENT, size, 8)
        self._segment_body_offset = len(start)
        return (
            start + seek_head(len(seek_head(0))) + info + element(tags.TRACKS, self._track_entry())
        )

    def _track_entry(self) -> bytes:
        width, height = self._size
        return element(
            tags.TRACK,
            element(tags.TRACK_NUMBER, 1),
            element(tags.TRACK_UID, 1),
            element(tags.TRACK_TYPE, VIDEO_TRACK),
            element(tags.FLAG_LACING, 0),
            element(tags.LANGUAGE, b"und"),
            element(tags.CODEC, MJPEG),
            element(tags.DEFAULT_DURATION, round(SECOND / self._rate)),
            element(
                tags.VIDEO, element(tags.PIXEL_WIDTH, width), element(tags.PIXEL_HEIGHT, height)
            ),
        )


@functools.lru_cache(8)
def _seek_entry(tag: int, at: int) -> bytes:
    place = element(tags.SEEK_POSITION, at.to_bytes(8))
    return element(tags.SEEK, element(tags.SEEK_ID, tag), place)
