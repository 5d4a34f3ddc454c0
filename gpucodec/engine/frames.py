"""The frames of a stream: taking one from the caller, and what it hands on to the next."""

import dataclasses
import threading
from collections.abc import Callable
from typing import Any

from .. import codec
from ..backends import Backend
from ..options import EncodeOptions
from ..profiles.reuse import FrameTraits, Schedule
from ..profiles.smoothing import PreviewSmoother
from .pipeline import Task


class _SharedChoices:
    """The encoder's choices for a run of frames.

    A key frame makes them, on its own worker, and the frames after it wait for that.
    """

    def __init__(self) -> None:
        self._choices: Any = None
        self.ready = threading.Event()

    def publish(self, make: Callable[[], Any]) -> Any:
        self._choices = make()
        self.ready.set()
        return self._choices

    def borrow(self, make: Callable[[], Any]) -> Any:
        self.ready.wait()
        return self._choices or make()  # if the key frame failed


class StreamState:
    """Carries the exposure and the encoder's choices from frame to frame."""

    def __init__(self) -> None:
        self._schedule = Schedule()
        self._shared = _SharedChoices()
        self._smoother = PreviewSmoother()

    def task(self, backend: Backend, source: codec.Source, options: EncodeOptions) -> Task[bytes]:
        """Returns the task that encodes a frame. Frames must come in order."""
        own_look = (source.shown or source).look
        source = self._smoother.smoothed(source)
        if (look := (source.shown or source).look) and look.knots != (own_look and own_look.knots):
            source = dataclasses.replace(source, chunks=source.chunks | look.chunks())
        white = (source.white or 0) if options.profile == "compact" else 0
        share = backend.share_taken_by(lambda: [p.pixels.shape for p in (source, *source.further)])
        is_key = self._schedule.is_key(FrameTraits(source.likeness(), source.findings, white))
        shared = self._shared = _SharedChoices() if is_key else self._shared
        chooser = shared.publish if is_key else shared.borrow
        task = Task(
            backend, lambda worker: codec.encode(worker, source, options, chooser), share=share
        )
        return dataclasses.replace(task, on_finished=shared.ready.set) if is_key else task


class OneSize:
    """Refuses a frame of another size than the first. Their small previews might well agree."""

    def __init__(self) -> None:
        self._shape: tuple[int, ...] | None = None

    def check(self, source: codec.Source) -> None:
        shape = (source.shown or source).pixels.shape[:2]
        self._shape = self._shape or shape
        if shape != self._shape:
            raise ValueError(
                f"it is {shape[1]} x {shape[0]}, but the video is "
                f"{self._shape[1]} x {self._shape[0]}"
            )
