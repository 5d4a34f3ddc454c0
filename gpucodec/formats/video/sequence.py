"""Checks that each frame of a video agrees with those before it, in size and in time."""

import operator
from typing import Any, NamedTuple

import numpy as np

_TIME_RANGE = range(-(2**63), 2**63)


class FrameSequence(NamedTuple):
    """What the frames so far require of the next one."""

    length: int = 0
    size: tuple[int, ...] | None = None  # the height and width, once a frame has had a picture
    first_ns: int | None = None  # both are None if the frames have no times
    last_ns: int | None = None

    def with_frame(self, size: tuple[int, ...] | None, time_ns: int | None) -> "FrameSequence":
        """Returns the sequence with one more frame, or raises ValueError if that does not fit."""
        if size and self.size and size != self.size:
            raise ValueError(
                f"it is {size[1]} x {size[0]}, but the video is {self.size[1]} x {self.size[0]}"
            )
        if self.length and (time_ns is None) != (self.last_ns is None):
            own, others = ("no time_ns", "one") if time_ns is None else ("a time_ns", "none")
            raise ValueError(
                f"it has {own}, but the frames before it have {others}; a video has times for all "
                "its frames or for none"
            )
        if time_ns is not None and self.last_ns is not None and time_ns < self.last_ns:
            raise ValueError(
                f"its time_ns is {time_ns}, which is {self.last_ns - time_ns} before that of the "
                "frame before it; time must not go backwards"
            )
        first_ns = self.first_ns if self.length else time_ns
        return FrameSequence(self.length + 1, self.size or size, first_ns, time_ns)

    @property
    def elapsed_ns(self) -> int | None:
        """The time from the first frame to the last, or None if the frames have no times."""
        return (
            None if self.first_ns is None or self.last_ns is None else self.last_ns - self.first_ns
        )


def checked_time(time_ns: Any) -> int | None:
    """Converts a caller's time, which must be None or an integer of 64 bits, to an int."""
    if time_ns is None:
        return None
    try:
        number = None if isinstance(time_ns, bool | np.bool_) else operator.index(time_ns)
    except TypeError:
        number = None
    if number is None:
        raise TypeError(
            f"time_ns is {time_ns!r}; use a whole number of nanoseconds, such as time.time_ns()"
        )
    if number not in _TIME_RANGE:
        raise ValueError(f"time_ns is {number}, which does not fit int64")
    return number
