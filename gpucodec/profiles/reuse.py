"""When a stream fits its model anew. That depends on the frames alone, never on timing."""

from typing import NamedTuple

import numpy as np

from ..backends.protocol import Findings, Sums

_LONGEST_RUN = 16
_CUT = 0.12  # the share of the pixels that moved to another stop, or another roughness
_DRIFT = 24  # of the exposure, in 256ths of a stop; the guide's lines depend on it


class FrameTraits(NamedTuple):
    """What must stay much the same for a frame to reuse the last key frame's choices."""

    layout: object  # the frame's shape and type
    findings: Findings
    white: int  # constant if there is no guide


class Schedule:
    """Decides which frames of a stream are key frames."""

    def __init__(self) -> None:
        self._key: FrameTraits | None = None
        self._age = 0

    def is_key(self, frame: FrameTraits) -> bool:
        self._age += 1
        if self._key and self._age < _LONGEST_RUN and _are_alike(self._key, frame):
            return False
        self._key = frame
        self._age = 0
        return True


def _are_alike(key: FrameTraits, frame: FrameTraits) -> bool:
    if key.layout != frame.layout or abs(key.white - frame.white) > _DRIFT:
        return False
    return distance(key.findings, frame.findings) < _CUT


def distance(first: Findings, second: Findings) -> float:
    return max(
        _moved(first.brightness[:, 0], second.brightness[:, 0]) / 2,
        *map(_moved, first.roughness.T, second.roughness.T),
    )


def _moved(first: Sums, second: Sums) -> float:
    return float(np.abs(first - second).sum() / max(first.sum() + second.sum(), 1))
