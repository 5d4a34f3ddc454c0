"""Tells frames that were lost from frames that someone cut out on purpose.

Labels are under the checksum, and timestamps are not. So only a gap in the labels can mean a loss
in the middle. It means a cut if another program wrote the framing, and left no gap in time.
"""

import itertools
import statistics
from collections.abc import Mapping, Sequence

from .demuxer import Segment
from .entries import Entry
from .muxer import SECOND

_MOST_FRAMING = 256  # bytes between two frames
_TICK = 0.001 - 1e-6  # seconds; rounding moves two timestamps apart by less than this
_MOST_HEAD = 2048  # bytes before the first


def period_of(entries: Sequence[Entry], nanoseconds: int) -> float:
    """Seconds a frame: what the track says, or else what the timestamps show. 0 if neither does."""
    if nanoseconds:
        return nanoseconds / SECOND
    times = [entry.block.seconds for entry in entries if entry.block.seconds is not None]
    steps = [later - earlier for earlier, later in itertools.pairwise(times) if later > earlier]
    if not steps:
        return 0
    usual = statistics.median_low(steps)  # timestamps are rounded, so a mean is more exact
    return statistics.fmean(step for step in steps if step < 1.5 * usual)


def numbered(
    entries: Sequence[Entry], segment: Segment, period: float, is_broken: bool, most_lost: int
) -> dict[int, Entry]:
    """Returns one segment's frames by their places, counted from 0. Lost frames keep theirs.

    A gap that would make over `most_lost` of them is not believed, and counts as one.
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
            _MOST_FRAMING if end else _MOST_HEAD
        ):
            lost = 1
        number += lost if number - len(by_number) + lost <= most_lost else min(lost, 1)
        by_number[number] = entry
        last = (number, entry) if entry.label else last
        number = number + 1
        end = entry.block.end
    return by_number


def _lost_between(first: Entry, second: Entry, apart: int, segment: Segment, period: float) -> int:
    assert first.label and second.label
    steps = second.label.number - first.label.number
    before = first.block.seconds
    after = second.block.seconds
    is_timed = before is not None and after is not None and period > 0
    if is_timed and not segment.is_ours:
        assert before is not None and after is not None
        if abs((after - before) / period - steps) > 0.75:
            return 0
    return max(steps - apart, 0)


def _lost_before(entry: Entry, place: int, segment: Segment, period: float, is_broken: bool) -> int:
    """Returns how many frames are missing before this one.

    A cut starts with a later label too. Some programs even keep its late timestamp.
    """
    assert entry.label
    seconds = entry.block.seconds
    is_late = seconds is None or seconds > (entry.label.number - 0.5) * period
    if segment.is_ours or (is_broken and is_late):
        return max(entry.label.number - place, 0)
    return 0


def frames_until(seconds: float, entries: Sequence[Entry], period: float) -> int:
    """Returns how many more frames would fit between the start of the last one and that time."""
    times = [entry.block.seconds for entry in entries[-2:] if entry.block.seconds is not None]
    if not times or not period:
        return 0
    # A program that slows a video down may leave the track's own period as it was.
    step = max(period, times[-1] - times[0])
    return int(min(max((seconds - times[-1]) / step + 0.25, 0), 2**63))


def are_evenly_timed(frames: Mapping[int, Entry], period: float) -> bool:
    """Returns whether the frames' numbers and the period give their times, but for rounding."""
    origin = None
    previous: Entry | None = None
    for number, entry in frames.items():
        if entry.block.seconds is None:
            continue
        start = entry.block.seconds - number * period
        if origin is None:
            origin = start
        elif _is_join(previous, entry) and abs(start - origin) < 3 * _TICK:
            origin = start  # a join rounds the times once more
        elif abs(start - origin) > _TICK:
            return False
        previous = entry
    return True


def _is_join(first: Entry | None, second: Entry) -> bool:
    if not (first and first.label and second.label):
        return False
    return second.label.number != first.label.number + 1
