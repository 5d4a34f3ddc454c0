"""Carries state between a stream's frames: key frames, shared models and the frame size.

The model is refitted at key frames, which depend only on the frames and never on timing.
"""

import dataclasses
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backends import Backend
from ..backends.protocol import ImageStatistics, Sums
from ..options import EncodeOptions
from ..preview.smoothing import PreviewSmoother
from . import encoder, sources
from .pipeline import Task

_MAX_KEY_FRAME_INTERVAL = 16
_SCENE_CUT_THRESHOLD = (
    0.12  # the fraction of pixels that changed bin in the brightness or roughness histogram
)
# The exposure change in 256ths of a stop; prediction from the preview depends on exposure.
_MAX_EXPOSURE_DRIFT = 24


class FrameTraits(NamedTuple):
    """The properties that must stay similar for a frame to reuse the last key frame's choices."""

    layout: object  # the frame's shape and type
    statistics: ImageStatistics
    white: int  # constant if there is no guide


class KeyFrameSchedule:
    """Decides which frames of a stream are key frames."""

    def __init__(self) -> None:
        self._key: FrameTraits | None = None
        self._age = 0

    def is_key(self, frame: FrameTraits) -> bool:
        self._age += 1
        if self._key and self._age < _MAX_KEY_FRAME_INTERVAL and _are_alike(self._key, frame):
            return False
        self._key = frame
        self._age = 0
        return True


def _are_alike(key: FrameTraits, frame: FrameTraits) -> bool:
    if key.layout != frame.layout or abs(key.white - frame.white) > _MAX_EXPOSURE_DRIFT:
        return False
    return distance(key.statistics, frame.statistics) < _SCENE_CUT_THRESHOLD


def distance(first: ImageStatistics, second: ImageStatistics) -> float:
    """Returns how much two frames' histograms differ, as a fraction of their pixels."""
    return max(
        _histogram_distance(first.brightness[:, 0], second.brightness[:, 0]) / 2,
        *map(_histogram_distance, first.roughness.T, second.roughness.T),
    )


def _histogram_distance(first: Sums, second: Sums) -> float:
    return float(np.abs(first - second).sum() / max(first.sum() + second.sum(), 1))


class _SharedChoices:
    """The coding choices shared by a key frame and the frames that follow.

    The key frame computes the choices on its worker thread, and later frames wait for the result.
    """

    def __init__(self) -> None:
        self._choices: Any = None
        self.ready = threading.Event()

    def publish(self, make: Callable[[], Any]) -> Any:
        self._choices = make()
        self.ready.set()
        return self._choices

    def wait_for_choices(self, make: Callable[[], Any]) -> Any:
        self.ready.wait()
        return self._choices or make()  # if the key frame failed


class StreamState:
    """Carries the exposure and the encoder's choices from frame to frame."""

    def __init__(self) -> None:
        self._schedule = KeyFrameSchedule()
        self._shared = _SharedChoices()
        self._smoother = PreviewSmoother()

    def task(self, backend: Backend, source: sources.Source, options: EncodeOptions) -> Task[bytes]:
        """Returns the task that encodes a frame. Frames must come in order."""
        own_colour_map = (source.shown or source).colour_map
        source = self._smoother.smoothed(source)
        if (colour_map := (source.shown or source).colour_map) and colour_map.knots != (
            own_colour_map and own_colour_map.knots
        ):
            source = dataclasses.replace(source, chunks=source.chunks | colour_map.chunks())
        white = (source.white or 0) if options.profile == "compact" else 0
        share = backend.device_share_of(lambda: [p.pixels.shape for p in (source, *source.further)])
        is_key = self._schedule.is_key(FrameTraits(source.model_key(), source.statistics, white))
        shared = self._shared = _SharedChoices() if is_key else self._shared
        chooser = shared.publish if is_key else shared.wait_for_choices
        task = Task(
            backend, lambda worker: encoder.encode(worker, source, options, chooser), share=share
        )
        return dataclasses.replace(task, on_finished=shared.ready.set) if is_key else task


class FrameSizeCheck:
    """Rejects a frame whose size differs from the first frame's, even if the previews match."""

    def __init__(self) -> None:
        self._shape: tuple[int, ...] | None = None

    def check(self, source: sources.Source) -> None:
        shape = (source.shown or source).pixels.shape[:2]
        self._shape = self._shape or shape
        if shape != self._shape:
            raise ValueError(
                f"it is {shape[1]} x {shape[0]}, but the video is "
                f"{self._shape[1]} x {self._shape[0]}"
            )
