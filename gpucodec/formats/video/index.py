"""Goes through a video once, and accounts for all of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from ... import file_types
from ...container import jpeg
from ...errors import DamagedError, NewerVersionError, NoHdrLayerError, damaged
from . import demuxer, numbering
from .demuxer import Segment, Structure
from .ebml import MAGIC, Read
from .entries import Entry, Salvage, State, examine, salvage_frames
from .tracks import Track

UNEVEN_TIMES = "uneven frame times"
_SMALLEST_FRAME = 128
_MOST_LOST = 1 << 19  # frames, beyond those that the file has room for: six hours at 24 a second


@dataclass
class Frames:
    """One track's frames. `entries` lacks the numbers of those that are lost."""

    entries: dict[int, Entry] = field(default_factory=dict)
    length: int = 0

    def gaps(self) -> Iterator[range]:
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
        """Returns whether it has frames, and none of them ever had an HDR layer."""
        states = {entry.state for entry in self.entries.values()}
        return State.FOREIGN in states and not states & {State.WHOLE, State.UNREAD}


@dataclass
class VideoIndex:
    """Every frame of a video, and all else that it holds or has lost."""

    tracks: list[Frames]  # those with HDR frames; there is always a first
    rate: Fraction
    extras: list[str]  # in words, all else that the file holds
    fault: str | None = None  # tells of damage to the framing
    is_unfinished: bool = False  # it is a recording of ours that was killed, or is going on
    is_open_ended: bool = False  # it states no size; some programs never add one
    ends_in_a_frame: bool = False  # and the kill came during a write
    seconds: float | None = None  # its duration, if that is known
    is_partial: bool = False  # only some frames were looked up, through the file's own index

    def entries(self) -> Iterator[Entry]:
        return (entry for track in self.tracks for entry in track.entries.values())

    def check_ours(self) -> None:
        if self.tracks[0].is_foreign:
            raise NoHdrLayerError("no HDR layer: the video was re-encoded, or is not ours")

    def check_whole(self) -> None:
        """Raises unless the framing is intact and no frame is lost."""
        gaps = [gap for track in self.tracks for gap in track.gaps()]
        if gaps:
            lost = (f"{gap[0]} to {gap[-1]}" if len(gap) > 1 else f"{gap[0]}" for gap in gaps)
            raise damaged(f"{self.fault}; these frames are missing: {', '.join(lost)}")
        if self.fault:
            raise damaged(f"{self.fault}, though no frame is missing")
        if not self.tracks[0].length:
            raise damaged("it has no whole frame")


def scan(read: Read, size: int, most_bytes: int) -> VideoIndex:
    """Reads every frame, and tests its checksum. No frame may take more than `most_bytes`."""
    start = read(0, file_types.SIGNATURE_BYTES)
    if file_types.is_other_binary(start) and not start.startswith((MAGIC, jpeg.SOI)):
        raise _not_matroska(start)
    return _Scan(read, size, most_bytes, start).index()


def _not_matroska(start: bytes) -> DamagedError | NoHdrLayerError:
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


class _Scan:
    """Builds a VideoIndex."""

    def __init__(self, read: Read, size: int, most_bytes: int, start: bytes) -> None:
        self._read = read
        self._size = size
        self._most_bytes = most_bytes
        self._start = start
        self._structure: Structure = demuxer.parse(read, size)
        self._saved = Salvage([], False)
        self._fault: str | None = None
        self._extras = dict(self._structure.extras)
        self._tracks: dict[int, Frames] = {}
        self._period = 0.0
        self._seconds = 0.0

    def index(self) -> VideoIndex:
        structure = self._structure
        if self._start.startswith(jpeg.SOI):
            raise _not_matroska(self._start)
        self._search_padding()
        segments = structure.segments or [Segment(is_finished=True)]
        examined = [self._examine(segment) for segment in segments]
        if structure.fault is not None:
            self._salvage(examined[-1])
        self._check_readable(segments)
        last = segments[-1]
        # The last write of a killed recording never returned, so it promised nothing.
        was_killed = structure.is_cut and not last.is_finished and not self._saved.entries
        if structure.fault is not None and not was_killed:
            self._fault = f"its framing breaks at byte {structure.fault}"
        for segment, tracks in zip(segments, examined, strict=True):
            self._add(segment, tracks, segment is last and self._fault is not None)

        ours = [frames for frames in self._tracks.values() if not frames.is_foreign]
        ours = [frames for frames in ours if frames.length] or list(self._tracks.values())[:1]
        self._name_other_tracks(segments, ours)
        index = VideoIndex(ours or [Frames()], self._rate(), [], self._fault)
        index.is_unfinished = last.is_ours and not last.is_finished
        index.is_open_ended = not last.is_finished
        index.ends_in_a_frame = was_killed
        index.extras = list(self._extras)
        if UNEVEN_TIMES in index.extras:
            index.seconds = self._seconds
        elif index.rate:
            index.seconds = index.tracks[0].length / float(index.rate)
        if not index.fault and any(any(track.gaps()) for track in index.tracks):
            index.fault = "frames were dropped from it"
        return index

    def _search_padding(self) -> None:
        """Looks for frames in what the walk took for padding.

        One wrong byte can turn a frame into padding.
        """
        for span in self._structure.skipped:
            if len(span) > _SMALLEST_FRAME:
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
        """Adds what follows the fault to the first track."""
        assert self._structure.fault is not None
        entries = next(iter(tracks.values())) if tracks else tracks.setdefault(0, [])
        doubtful: list[Entry] = []
        while entries and not self._ends_well(entries[-1]):  # a wrong size may have spoilt it
            doubtful.insert(0, entries.pop())
        start = doubtful[0].block.start if doubtful else self._structure.fault
        if not doubtful and len(self._structure.segments) < 2 and len(tracks) < 2:
            start = entries[-1].block.end if entries else 0
        self._saved = salvage_frames(self._read, range(start, self._size), self._most_bytes)
        entries += self._saved.entries or doubtful
        if doubtful and not self._saved.entries:
            rest = range(doubtful[-1].block.end, self._size)
            self._saved = salvage_frames(self._read, rest, self._most_bytes)

    def _ends_well(self, entry: Entry) -> bool:
        is_closed = entry.block.encodings or self._read(entry.block.end - 2, 2) == jpeg.EOI
        return entry.is_intact and bool(is_closed)

    def _check_readable(self, segments: list[Segment]) -> None:
        tracks: list[Track] = [track for each in segments for track in each.tracks.values()]
        if self._saved.entries:
            return
        if not self._start.startswith(MAGIC):
            raise _not_matroska(self._start)
        if any(track.is_jpeg and track.encodings is None for track in tracks):
            raise NewerVersionError(
                "its frames are encrypted, or compressed in a way that gpucodec does not read; "
                "make a plain copy with `ffmpeg -i IN -map 0 -c copy OUT`"
            )
        if tracks and not any(track.is_jpeg for track in tracks) and not self._saved.has_remains:
            raise NoHdrLayerError(
                "no HDR layer: the video is not Motion JPEG, so it was re-encoded"
            )

    def _add(self, segment: Segment, tracks: dict[int, list[Entry]], is_broken: bool) -> None:
        durations = []
        for number, entries in tracks.items():
            track = segment.tracks.get(number)
            period = numbering.period_of(entries, track.period if track else 0)
            if not self._period and any(entry.is_intact for entry in entries):
                self._period = period
            placed = numbering.numbered(entries, segment, period, is_broken, self._may_be_lost())
            length = max(placed, default=-1) + 1
            durations.append(self._duration_of(placed, period))
            # Sound may last longer than the pictures, and a stream's duration is only a guess.
            is_timed = segment.is_finished and len(segment.tracks) == 1 and period > 0
            if is_broken:
                length = self._length_if_broken(length, segment.seconds / period if is_timed else 0)
            elif is_timed:
                length += self._lost_at_the_end(segment, entries, period, length)
            self._tracks.setdefault(number, Frames()).extend(placed, length)
        self._seconds += max(durations, default=0)

    def _duration_of(self, frames: dict[int, Entry], period: float) -> float:
        """Returns how long a track's HDR frames last, and records it if their times are uneven."""
        if not any(entry.is_intact for entry in frames.values()):
            return 0
        if numbering.are_evenly_timed(frames, period):
            return (max(frames) + 1) * period
        self._extras[UNEVEN_TIMES] = None
        times = [each.block.seconds for each in frames.values() if each.block.seconds is not None]
        return max(times) - min(times) + period

    def _may_be_lost(self) -> int:
        """Returns how many more lost frames are believable.

        One false number could claim billions.
        """
        lost = sum(track.length - len(track.entries) for track in self._tracks.values())
        return max(_MOST_LOST + self._size // _SMALLEST_FRAME - lost, 1)

    def _length_if_broken(self, length: int, lasting: float) -> int:
        promised = round(lasting) if 0.5 < lasting < length + self._may_be_lost() else 0
        is_cut = self._structure.is_cut and not self._saved.entries
        if is_cut:
            self._fault = f"it is cut short after {length} frames"
        if self._saved.has_remains or (is_cut and not promised):
            length += 1
        return max(length, promised)

    def _lost_at_the_end(
        self, segment: Segment, entries: list[Entry], period: float, length: int
    ) -> int:
        """Returns how many frames are missing behind the last one.

        The duration and the index must agree, since one wrong bit can lengthen either.
        """
        by_duration = round(min(max(segment.seconds / period, 0), 2**63)) - length
        if not segment.is_ours:  # a cut or a join may leave gaps in time
            end = segment.seconds - max(segment.last_lasts - period, 0)
            by_duration = min(by_duration, numbering.frames_until(end, entries, period) - 1)
        if by_duration < 1:
            return 0
        lost = min(by_duration, numbering.frames_until(segment.last_cue, entries, period))
        lost = lost if lost <= self._may_be_lost() else 1
        if lost or segment.is_ours:
            self._fault = f"its duration promises {length + by_duration} frames"
        else:
            self._extras["a duration that promises more frames"] = None
        return lost

    def _name_other_tracks(self, segments: list[Segment], ours: list[Frames]) -> None:
        for segment in segments:
            for number, track in segment.tracks.items():
                if not track.is_jpeg or all(self._tracks[number] is not each for each in ours):
                    self._extras[f"a {track.media} track (number {number})"] = None

    def _rate(self) -> Fraction:
        tracks = (track for each in self._structure.segments for track in each.tracks.values())
        declared = next((track.period for track in tracks if track.is_jpeg), 0)
        period = self._period or numbering.period_of([], declared)
        return Fraction(1 / period).limit_denominator(1001) if period else Fraction(0)
