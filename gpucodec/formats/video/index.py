"""Scans a whole video to index its frames, and to report lost frames and any other content."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from ... import file_types
from ...container import jpeg
from ...errors import DamagedError, NewerVersionError, NoHdrLayerError, damaged
from . import demuxer, metadata_tag, numbering
from .demuxer import Segment, Structure
from .ebml import MAGIC, Read
from .entries import Entry, Salvage, State, examine, have_times, salvage_frames
from .tracks import Track

UNEVEN_TIMES = "uneven frame times"
_MIN_FRAME_BYTES = 128
# The most lost frames that are plausible, beyond the number that would fit in the file. This is six
# hours at 24 frames per second.
_MAX_LOST_FRAMES = 1 << 19


@dataclass
class Frames:
    """The frames of one video track. Lost frames count in `length`, but are not in `entries`."""

    entries: dict[int, Entry] = field(default_factory=dict)
    length: int = 0

    def gaps(self) -> Iterator[range]:
        """Yields each range of consecutive lost frame numbers."""
        expected = 0
        for number in (*self.entries, self.length):
            if number > expected:
                yield range(expected, number)
            expected = number + 1

    def extend(self, entries: dict[int, Entry], length: int) -> None:
        self.entries |= {self.length + number: entry for number, entry in entries.items()}
        self.length += length

    @property
    def is_foreign(self) -> bool:
        """Returns whether some frames lack an HDR layer, and no frame has an intact one."""
        states = {entry.state for entry in self.entries.values()}
        return State.FOREIGN in states and not states & {State.WHOLE, State.UNREAD}


@dataclass
class VideoIndex:
    """The result of scanning a video: its frames, any other content, and any damage."""

    tracks: list[Frames]  # the tracks with HDR frames; never empty
    rate: Fraction
    extras: list[str]  # descriptions of the file's other content
    fault: str | None = None  # a description of any damage to the Matroska structure
    is_unfinished: bool = False  # a gpucodec recording that was interrupted or is in progress
    is_open_ended: bool = False  # the Segment's size is unknown; some muxers never write one
    ends_in_a_frame: bool = False  # the recording was interrupted while writing a frame
    seconds: float | None = None  # the video's duration, if known
    is_partial: bool = False  # only some frames were indexed, through the file's Cues
    metadata: bytes | None = None  # the video's, as JSON text
    has_lost_metadata: bool = False  # the first frame was recorded with metadata that is gone

    def entries(self) -> Iterator[Entry]:
        return (entry for track in self.tracks for entry in track.entries.values())

    def check_ours(self) -> None:
        """Raises NoHdrLayerError if the video's frames have no HDR layer."""
        if self.tracks[0].is_foreign:
            raise NoHdrLayerError(
                "no HDR layer: the video was re-encoded, or gpucodec did not write it"
            )

    def check_whole(self) -> None:
        """Raises DamagedError unless the Matroska structure is intact and no frame is lost."""
        gaps = [gap for track in self.tracks for gap in track.gaps()]
        if gaps:
            lost = (f"{gap[0]} to {gap[-1]}" if len(gap) > 1 else f"{gap[0]}" for gap in gaps)
            raise damaged(f"{self.fault}; these frames are missing: {', '.join(lost)}")
        if self.fault:
            raise damaged(f"{self.fault}, though no frame is missing")
        if not self.tracks[0].length and self.is_unfinished:
            raise DamagedError("its recording has no frame yet")
        if not self.tracks[0].length:
            raise damaged("it has no whole frame")


def scan(read: Read, size: int, most_bytes: int) -> VideoIndex:
    """Reads every frame and verifies its checksum. `most_bytes` limits the size of one frame."""
    start = read(0, file_types.SIGNATURE_BYTES)
    if file_types.is_other_binary(start) and not start.startswith((MAGIC, jpeg.SOI)):
        raise _not_matroska_error(start)
    return _IndexBuilder(read, size, most_bytes, start).index()


def _not_matroska_error(start: bytes) -> DamagedError | NoHdrLayerError:
    if not start:
        return DamagedError("it is empty: it was cut short, or its recording has no frame yet")
    if MAGIC.startswith(start):
        return damaged("it is cut short")
    if start.startswith(jpeg.SOI):
        return DamagedError("it is named like a video, but is a JPEG picture; end its name in .jpg")
    if file_types.is_other_binary(start):
        return NoHdrLayerError(
            f"no HDR layer: this is not Matroska, but {file_types.describe(start)}"
        )
    return DamagedError(f"it is not Matroska, but {file_types.describe(start)}")


def _cues_past_the_end(segment: Segment, entries: list[Entry], length: int) -> int:
    """Returns how many frames the Cues show to be missing after the last, or at least 1 if any."""
    if segment.is_ours:
        return max(segment.cue_count - length, 0)
    return int(numbering.ends_before(segment.last_cue, entries))


class _IndexBuilder:
    """Builds a `VideoIndex` by parsing the whole file and recovering frames after any damage."""

    def __init__(self, read: Read, size: int, most_bytes: int, start: bytes) -> None:
        self._read = read
        self._size = size
        self._most_bytes = most_bytes
        self._start = start
        self._structure: Structure = demuxer.parse(read, size)
        self._salvaged = Salvage([], False)
        self._fault: str | None = None
        self._extras = dict(self._structure.extras)
        self._tracks: dict[int, Frames] = {}
        self._period = 0.0
        self._seconds = 0.0
        self._is_uneven = False

    def index(self) -> VideoIndex:
        structure = self._structure
        if self._start.startswith(jpeg.SOI):
            raise _not_matroska_error(self._start)
        self._search_padding()
        segments = structure.segments or [Segment(is_finished=True)]
        examined = [self._examine(segment) for segment in segments]
        if structure.fault is not None:
            self._salvage(examined[-1])
        self._check_readable(segments)
        last = segments[-1]
        # An interrupted recording's last write never completed, so that frame does not count as
        # lost.
        was_interrupted = structure.is_cut and not last.is_finished and not self._salvaged.entries
        if structure.fault is not None and not was_interrupted:
            self._fault = f"its framing breaks at byte {structure.fault}"
        for segment, tracks in zip(segments, examined, strict=True):
            self._add_segment(segment, tracks, segment is last and self._fault is not None)

        hdr_tracks = [frames for frames in self._tracks.values() if not frames.is_foreign]
        hdr_tracks = [frames for frames in hdr_tracks if frames.length] or list(
            self._tracks.values()
        )[:1]
        self._record_other_tracks(segments, hdr_tracks)
        index = VideoIndex(hdr_tracks or [Frames()], self._rate(), [], self._fault)
        index.is_unfinished = last.is_ours and not last.is_finished
        index.is_open_ended = not last.is_finished
        index.ends_in_a_frame = was_interrupted
        self._add_metadata(index)
        index.extras = list(self._extras)
        if self._is_uneven:
            index.seconds = self._seconds
        elif index.rate:
            index.seconds = index.tracks[0].length / float(index.rate)
        if not index.fault and any(any(track.gaps()) for track in index.tracks):
            index.fault = "frames were dropped from it"
        return index

    def _add_metadata(self, index: VideoIndex) -> None:
        """Finds the tag that the frames were recorded with, and reports any that is missing."""
        texts = set(self._structure.metadata)
        labels = (entry.label for entry in index.entries() if entry.label)
        checksums = dict.fromkeys(label.metadata_checksum for label in labels) or [None]
        found = {each: metadata_tag.matching(self._structure.metadata, each) for each in checksums}
        first_checksum, index.metadata = next(iter(found.items()))
        index.has_lost_metadata = first_checksum is not None and index.metadata is None
        if any(checksum is not None and text is None for checksum, text in found.items()):
            index.fault = index.fault or metadata_tag.MISSING
        elif len(texts) > 1:
            self._extras["the metadata of further videos"] = None

    def _search_padding(self) -> None:
        """Searches the elements that the demuxer skipped as padding for frames.

        One corrupt byte can turn a block into a Void element.
        """
        for span in self._structure.skipped:
            if len(span) > _MIN_FRAME_BYTES:
                entries = salvage_frames(self._read, span, self._most_bytes).entries
                if any(entry.label for entry in entries):
                    self._structure.fault = min(span.start, self._structure.fault or span.start)
                    return

    def _examine(self, segment: Segment) -> dict[int, list[Entry]]:
        limit = self._size if self._structure.fault is None else self._structure.fault
        return {
            number: [examine(self._read, b, self._most_bytes) for b in blocks if b.end <= limit]
            for number, blocks in segment.blocks.items()
        }

    def _salvage(self, tracks: dict[int, list[Entry]]) -> None:
        """Recovers the frames after the first framing error, and adds them to the first track."""
        assert self._structure.fault is not None
        entries = next(iter(tracks.values())) if tracks else tracks.setdefault(0, [])
        suspect: list[Entry] = []
        # A corrupt size may have damaged this frame.
        while entries and not self._is_complete_frame(entries[-1]):
            suspect.insert(0, entries.pop())
        start = suspect[0].block.start if suspect else self._structure.fault
        if not suspect and len(self._structure.segments) < 2 and len(tracks) < 2:
            start = entries[-1].block.end if entries else 0
        self._salvaged = salvage_frames(self._read, range(start, self._size), self._most_bytes)
        entries += self._salvaged.entries or suspect
        if suspect and not self._salvaged.entries:
            rest = range(suspect[-1].block.end, self._size)
            self._salvaged = salvage_frames(self._read, rest, self._most_bytes)

    def _is_complete_frame(self, entry: Entry) -> bool:
        is_closed = entry.block.encodings or self._read(entry.block.end - 2, 2) == jpeg.EOI
        return entry.is_intact and bool(is_closed)

    def _check_readable(self, segments: list[Segment]) -> None:
        """Raises an error for a non-Matroska, encrypted or re-encoded video."""
        tracks: list[Track] = [track for each in segments for track in each.tracks.values()]
        if self._salvaged.entries:
            return
        if not self._start.startswith(MAGIC):
            raise _not_matroska_error(self._start)
        if any(track.is_jpeg and track.encodings is None for track in tracks):
            raise NewerVersionError(
                "its frames are encrypted, or compressed in a way that gpucodec does not read; "
                "make a plain copy with `ffmpeg -i IN -map 0 -c copy OUT`"
            )
        if (
            tracks
            and not any(track.is_jpeg for track in tracks)
            and not self._salvaged.has_damaged_tail
        ):
            raise NoHdrLayerError(
                "no HDR layer: the video is not Motion JPEG, so it was re-encoded"
            )

    def _add_segment(
        self, segment: Segment, tracks: dict[int, list[Entry]], is_broken: bool
    ) -> None:
        """Numbers a segment's frames, counts its lost frames, and extends the tracks."""
        durations = []
        for number, entries in tracks.items():
            track = segment.tracks.get(number)
            period = numbering.period_of(entries, track.period if track else 0)
            if not self._period and any(entry.is_intact for entry in entries):
                self._period = period
            by_number = numbering.numbered(
                entries, segment, period, is_broken, self._lost_frame_allowance()
            )
            length = max(by_number, default=-1) + 1
            has_times = have_times(entries)
            is_even = not has_times and numbering.are_evenly_timed(by_number, period)
            durations.append(self._duration_of(by_number, period, is_even, has_times))
            # Audio may last longer than the video, and a live stream's duration is only an
            # estimate.
            is_timed = segment.is_finished and len(segment.tracks) == 1 and period > 0
            # With uneven times, the duration shows whether frames are missing, but not how many.
            last_start = segment.seconds - max(period, segment.last_block_duration)
            ends_early = is_timed and not is_even and numbering.ends_before(last_start, entries)
            if is_broken and is_timed:
                # Lost frames may share the last one's timestamp, so only reaching the Cues after
                # the last frame shows that a truncated file has them all.
                frames_end = entries[-1].block.end if entries else 0
                reaches_cues = frames_end <= segment.cues_at <= self._size
                if self._structure.is_cut and (segment.is_ours or has_times):
                    ends_early |= not reaches_cues
                expected = math.inf if has_times else segment.seconds / period
                expected = expected if is_even else min(expected, length + ends_early)
                length = self._length_if_broken(length, expected)
            elif is_broken:
                length = self._length_if_broken(length, 0)
            elif is_timed and not (has_times or (segment.is_ours and not is_even)):
                length += self._lost_at_the_end(segment, entries, period, length)
            elif ends_early and (lost := _cues_past_the_end(segment, entries, length)):
                self._fault = "its duration promises more frames"
                length += lost
            self._tracks.setdefault(number, Frames()).extend(by_number, length)
        self._seconds += max(durations, default=0)

    def _duration_of(
        self, frames: dict[int, Entry], period: float, is_even: bool, has_times: bool
    ) -> float:
        """Returns the duration of a track's HDR frames, and records any uneven timestamps."""
        if not any(entry.is_intact for entry in frames.values()):
            return 0
        if is_even:
            return (max(frames) + 1) * period
        self._is_uneven = True
        if not (has_times and numbering.follow_own_times(frames.values())):
            self._extras[UNEVEN_TIMES] = None
        times = [each.block.seconds for each in frames.values() if each.block.seconds is not None]
        return max(times, default=0) - min(times, default=0) + period

    def _lost_frame_allowance(self) -> int:
        """Returns how many more frames can plausibly be counted as lost.

        Without this limit, one corrupt number could imply billions of lost frames.
        """
        lost = sum(track.length - len(track.entries) for track in self._tracks.values())
        return max(_MAX_LOST_FRAMES + self._size // _MIN_FRAME_BYTES - lost, 1)

    def _length_if_broken(self, length: int, frames_by_duration: float) -> int:
        """Estimates the frame count of a damaged track, using its duration if plausible."""
        expected_length = (
            round(frames_by_duration)
            if 0.5 < frames_by_duration < length + self._lost_frame_allowance()
            else 0
        )
        is_cut = self._structure.is_cut and not self._salvaged.entries
        if is_cut:
            self._fault = f"it is cut short after {length} frames"
        if self._salvaged.has_damaged_tail or (is_cut and not expected_length):
            length += 1
        return max(length, expected_length)

    def _lost_at_the_end(
        self, segment: Segment, entries: list[Entry], period: float, length: int
    ) -> int:
        """Returns how many frames are missing after the last frame that was found.

        The Duration and the Cues index must agree, because one flipped bit can lengthen either.
        """
        by_duration = round(min(max(segment.seconds / period, 0), 2**63)) - length
        if not segment.is_ours:  # trimming or concatenation may leave gaps in time
            end = segment.seconds - max(segment.last_block_duration - period, 0)
            by_duration = min(by_duration, numbering.frames_until(end, entries, period) - 1)
        if by_duration < 1:
            return 0
        lost = min(by_duration, numbering.frames_until(segment.last_cue, entries, period))
        lost = lost if lost <= self._lost_frame_allowance() else 1
        if lost or segment.is_ours:
            self._fault = f"its duration promises {length + by_duration} frames"
        else:
            self._extras["a duration that promises more frames"] = None
        return lost

    def _record_other_tracks(self, segments: list[Segment], hdr_tracks: list[Frames]) -> None:
        for segment in segments:
            for number, track in segment.tracks.items():
                if not track.is_jpeg or all(
                    self._tracks[number] is not each for each in hdr_tracks
                ):
                    self._extras[f"a {track.media} track (number {number})"] = None

    def _rate(self) -> Fraction:
        tracks = (track for each in self._structure.segments for track in each.tracks.values())
        declared = next((track.period for track in tracks if track.is_jpeg), 0)
        period = self._period or numbering.period_of([], declared)
        return Fraction(1 / period).limit_denominator(1001) if period else Fraction(0)
