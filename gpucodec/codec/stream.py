"""Carries state between a stream's frames: key frames, shared models and the exposure.

The model is refitted at key frames, which depend only on the frames and never on timing.
"""

from __future__ import annotations  # or each call evaluates its nested functions' annotations

import dataclasses
import math
import operator
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from ..backends import Backend
from ..backends.protocol import ImageStatistics
from ..options import EncodeOptions
from ..preview.smoothing import PreviewSmoother
from . import encoder, sources
from .pipeline import Task

# Fitting costs as much as coding many small frames, so the interval grows as the side shrinks.
_KEY_FRAME_INTERVALS = 16, 64
_PIXELS_AT_SHORTEST_INTERVAL = 1 << 20
# The fraction of pixels that changed bin in the brightness or roughness histogram.
_SCENE_CUT_THRESHOLD = 0.12
# The exposure change in 256ths of a stop; prediction from the preview depends on exposure.
_MAX_EXPOSURE_DRIFT = 24


class FrameTraits(NamedTuple):
    """The properties that must stay similar for a frame to reuse the last key frame's choices."""

    layout: object  # the frame's shape and type
    statistics: ImageStatistics
    white: int  # constant if there is no guide
    pixels: int


def key_frame_interval(pixels: int) -> int:
    """Returns the most frames of this size that share one model."""
    shortest, longest = _KEY_FRAME_INTERVALS
    return min(
        max(math.isqrt(shortest**2 * _PIXELS_AT_SHORTEST_INTERVAL // pixels), shortest), longest
    )


def _are_alike(key: FrameTraits, frame: FrameTraits) -> bool:
    if key.layout != frame.layout or abs(key.white - frame.white) > _MAX_EXPOSURE_DRIFT:
        return False
    return distance(key.statistics, frame.statistics) < _SCENE_CUT_THRESHOLD


def distance(first: ImageStatistics, second: ImageStatistics) -> float:
    """Returns how much two frames' histograms differ, as a fraction of their pixels."""
    columns = zip(first.roughness.T.tolist(), second.roughness.T.tolist(), strict=True)
    distances = [_histogram_distance(*pair) for pair in columns]
    if len(distances) > 1:  # integers have one histogram of roughness, and none of brightness
        counts = (each.brightness[:, 0].tolist() for each in (first, second))
        distances.append(_histogram_distance(*counts) / 2)
    return max(distances)


def _histogram_distance(first: list[int], second: list[int]) -> float:
    moved: int = sum(map(abs, map(operator.sub, first, second)))
    return moved / max(sum(first) + sum(second), 1)


class _KeyFrame:
    """A key frame's traits, and the coding choices that it shares with the frames that follow.

    The key frame computes the choices on its worker thread, and later frames wait for the result.
    """

    def __init__(self, traits: FrameTraits) -> None:
        self._traits = traits
        self._followers = 0
        self._choices: Any = None
        self.ready = threading.Event()

    def admits(self, frame: FrameTraits) -> bool:
        """Counts the next frame, and returns whether it may reuse these choices."""
        self._followers += 1
        is_due = self._followers >= key_frame_interval(frame.pixels)
        return not is_due and _are_alike(self._traits, frame)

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
        self._key: _KeyFrame | None = None
        self._smoother = PreviewSmoother()

    def tasks(
        self,
        backend: Backend,
        frames: Sequence[sources.Source],
        options: EncodeOptions,
        first_number: int,
    ) -> Iterator[Task[list[bytes]]]:
        """Yields the tasks that encode the next frames.

        A key frame gets a task of its own, and the non-key (steady) frames after it share one.
        """
        steady: list[sources.Source] = []

        def steady_tasks(end: int) -> Iterator[Task[list[bytes]]]:
            if steady and self._key:
                chooser = self._key.wait_for_choices
                yield _encoding_task(backend, steady.copy(), options, chooser, end - len(steady))
                steady.clear()

        for number, frame in enumerate(frames, first_number):
            source = self._smoothed(frame)
            white = (source.white or 0) if options.profile == "compact" else 0
            height, width, _ = source.pixels.shape
            traits = FrameTraits(source.model_key(), source.statistics, white, height * width)
            if self._key and self._key.admits(traits):
                steady.append(source)
                continue
            yield from steady_tasks(number)
            key = _KeyFrame(traits)
            task = _encoding_task(backend, [source], options, key.publish, number)
            try:
                self._key = key
                yield dataclasses.replace(task, on_finished=key.ready.set)
            except BaseException:
                key.ready.set()  # the task may never run, and later frames must not wait for it
                raise
        yield from steady_tasks(first_number + len(frames))

    def _smoothed(self, source: sources.Source) -> sources.Source:
        """Returns the source with its smoothed preview, and the chunk to regenerate that from."""
        if source.camera_jpeg:
            return source
        own_colour_map = (source.shown or source).colour_map
        source = self._smoother.smoothed(source)
        colour_map = (source.shown or source).colour_map
        if colour_map and colour_map.knots != (own_colour_map and own_colour_map.knots):
            return source.replace(chunks=source.chunks | colour_map.chunks())
        return source


def _encoding_task(
    backend: Backend,
    frames: Sequence[sources.Source],
    options: EncodeOptions,
    chooser: encoder.Chooser,
    number: int,
) -> Task[list[bytes]]:
    share = backend.device_share_of(
        lambda: [each.pixels.shape for frame in frames for each in frame.pictures_to_code()]
    )
    return Task(
        backend,
        lambda worker: encoder.encode_frames(worker, frames, options, chooser),
        share=share,
        number=number,
    )
