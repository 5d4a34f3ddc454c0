"""Numbers a video's frames, and distinguishes lost frames from frames removed by editing.

Each frame's label (its stored frame number) is covered by a checksum, but timestamps are not. Only
a gap in the labels can therefore indicate a loss in mid-video. The gap is treated as an edit if
another program muxed the file and left no gap in the timestamps.
"""

import itertools
import statistics
from collections.abc import Iterable, Mapping, Sequence

from .demuxer import Segment
from .entries import Entry
from .muxer import SECOND

_MAX_BYTES_BETWEEN_FRAMES = 256  # the most Matroska overhead expected between two frames
_TIMESTAMP_TOLERANCE = (
    0.001 - 1e-6
)  # seconds; rounding changes the gap between timestamps by less than this
_MAX_HEADER_BYTES = 2048  # the most Matroska overhead expected before the first frame


def period_of(entries: Sequence[Entry], nanoseconds: int) -> float:
    """Returns the frame duration in seconds, from the track header or else the timestamps, or 0."""
    if nanoseconds:
        return nanoseconds / SECOND
    times = [entry.block.seconds for entry in entries if entry.block.seconds is not None]
    steps = [later - earlier for earlier, later in itertools.pairwise(times) if later > earlier]
    if not steps:
        return 0
    usual = statistics.median_low(steps)  # timestamps are rounded, so a mean is more exact
    return statistics.fmean(step for step in steps if step < 1.5 * usual)


def numbered(
    entries: Sequence[Entry], segment: Segment, period: float, is_broken: bool, max_lost: int
) -> dict[int, Entry]:
    """Returns a segment's frames keyed by position from 0, leaving gaps for lost frames.

    A gap that would bring the number of lost frames above `max_lost` is treated as corrupt, and
    counts as one lost frame.
    """
    by_number: dict[int, Entry] = {}
    number = 0
    end = 0
    last: tuple[int, Entry] | None = None  # the last frame that has a label
    for entry in entries:
        lost = 0
        if entry.label and last:
            lost = _lost_between(last[1], entry, number - last[0], segment, period)
        elif entry.label:
            lost = _lost_before(entry, number, segment, period, is_broken)
        elif entry.block.seconds is None and entry.block.start - end > (
            _MAX_BYTES_BETWEEN_FRAMES if end else _MAX_HEADER_BYTES
        ):
            lost = 1
        number += lost if number - len(by_number) + lost <= max_lost else min(lost, 1)
        by_number[number] = entry
        last = (number, entry) if entry.label else last
        number = number + 1
        end = entry.block.end
    return by_number


def _lost_between(first: Entry, second: Entry, apart: int, segment: Segment, period: float) -> int:
    """Returns how many frames were lost between two labelled frames, or 0 for an edit."""
    assert first.label and second.label
    steps = second.label.number - first.label.number
    before = first.block.seconds
    after = second.block.seconds
    if steps <= 0 and after is None and segment.is_ours:
        # Damage hides the start of a concatenated video, whose labels begin again at 0.
        return max(second.label.number - (apart - 1), 0)
    is_timed = before is not None and after is not None and period > 0
    if is_timed and not segment.is_ours:
        assert before is not None and after is not None
        if first.time_ns is not None and second.time_ns is not None:
            is_edit = not _agree(after - before, second.time_ns - first.time_ns)
        else:
            is_edit = abs((after - before) / period - steps) > 0.75
        if is_edit:
            return 0
    return max(steps - apart, 0)


def _agree(seconds: float, nanoseconds: int) -> bool:
    """Returns whether a difference of two timestamps matches that of the frames' own times."""
    return abs(seconds - nanoseconds / SECOND) < 3 * _TIMESTAMP_TOLERANCE


def follow_own_times(entries: Iterable[Entry]) -> bool:
    """Returns whether the timestamps say no more than the frames' own times do."""
    pairs = [(each.block.seconds, each.time_ns) for each in entries]
    known = [(seconds, time) for seconds, time in pairs if seconds is not None and time is not None]
    return all(_agree(seconds - known[0][0], time - known[0][1]) for seconds, time in known)


def ends_before(seconds: float, entries: Sequence[Entry]) -> bool:
    """Returns whether the last frame is known to start before a time, allowing for rounding."""
    if not entries:
        return True
    first, last = entries[0], entries[-1]
    starts = [] if last.block.seconds is None else [last.block.seconds]
    if first.time_ns is not None and last.time_ns is not None:  # which have a checksum
        starts.append((first.block.seconds or 0) + (last.time_ns - first.time_ns) / SECOND)
    return bool(starts) and seconds - max(starts) > 1.5 * _TIMESTAMP_TOLERANCE


def _lost_before(entry: Entry, place: int, segment: Segment, period: float, is_broken: bool) -> int:
    """Returns how many frames were lost before the first labelled frame.

    A trimmed video also starts with a later label, and some programs even keep the late timestamp.
    """
    assert entry.label
    seconds = entry.block.seconds
    is_late = seconds is None or seconds > (entry.label.number - 0.5) * period
    if segment.is_ours or (is_broken and is_late):
        return max(entry.label.number - place, 0)
    return 0


def frames_until(seconds: float, entries: Sequence[Entry], period: float) -> int:
    """Returns how many more frames fit between the last frame's timestamp and `seconds`."""
    times = [entry.block.seconds for entry in entries[-2:] if entry.block.seconds is not None]
    if not times or not period:
        return 0
    # A program that slows a video down may leave the track's DefaultDuration unchanged.
    step = max(period, times[-1] - times[0])
    return int(min(max((seconds - times[-1]) / step + 0.25, 0), 2**63))


def are_evenly_timed(frames: Mapping[int, Entry], period: float) -> bool:
    """Returns whether the timestamps match a constant frame rate, apart from rounding."""
    origin = None
    previous: Entry | None = None
    for number, entry in frames.items():
        if entry.block.seconds is None:
            continue
        start = entry.block.seconds - number * period
        if origin is None:
            origin = start
        elif _is_join(previous, entry) and abs(start - origin) < 3 * _TIMESTAMP_TOLERANCE:
            origin = start  # concatenation rounds the timestamps again
        elif abs(start - origin) > _TIMESTAMP_TOLERANCE:
            return False
        previous = entry
    return True


def _is_join(first: Entry | None, second: Entry) -> bool:
    """Returns whether two adjacent frames have non-consecutive labels, as after concatenation."""
    if not (first and first.label and second.label):
        return False
    return second.label.number != first.label.number + 1
