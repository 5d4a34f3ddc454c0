"""The frames of a stream: taking one from the caller, and what it hands on to the next."""

import dataclasses
import threading
from collections.abc import Callable
from typing import Any

from .. import codec
from ..backends import Backend
from ..options import EncodeOptions
from ..profiles.looks import Look
from ..profiles.reuse import FrameTraits, Schedule
from .pipeline import Task

_FOLLOW_FRAMES = 8
LARGEST_LAG = 3 * 256  # three stops: after a cut the preview must not stay black or white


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
        self._white: int | None = None
        self._looks: dict[object, Look] = {}  # by the type of pixel
        self._frames_until_data = 0

    def task(self, backend: Backend, source: codec.Source, options: EncodeOptions) -> Task[bytes]:
        """Returns the task that encodes a frame. Frames must come in order."""
        own_look = (source.shown or source).look
        source = self._adapted(source)
        if (look := (source.shown or source).look) and look.knots != (own_look and own_look.knots):
            source = dataclasses.replace(source, chunks=source.chunks | look.chunks())
        white = (source.white or 0) if options.profile == "compact" else 0
        share = backend.share_taken_by([each.pixels.shape for each in (source, *source.further)])
        is_key = self._schedule.is_key(FrameTraits(source.likeness(), source.findings, white))
        shared = self._shared = _SharedChoices() if is_key else self._shared
        chooser = shared.publish if is_key else shared.borrow
        task = Task(
            backend, lambda worker: codec.encode(worker, source, options, chooser), share=share
        )
        return dataclasses.replace(task, on_finished=shared.ready.set) if is_key else task

    def _adapted(self, source: codec.Source) -> codec.Source:
        """Follows a scene's brightness slowly, so that previews do not flicker."""
        if source.shown:
            return dataclasses.replace(source, shown=self._adapted(source.shown))
        if not source.pixel_type.is_integer:
            look = self._steady_look_of(source)
            source = source if look is source.look else dataclasses.replace(source, look=look)
        if source.look:
            look = source.look.following(self._looks.get(source.pixel_type))
            self._looks[source.pixel_type] = look
            return dataclasses.replace(source, look=look)
        if source.white is None:
            return source  # a black frame says nothing about the scene
        lag = 0 if self._white is None else self._white - source.white
        lag = int(lag * (1 - 1 / _FOLLOW_FRAMES))
        self._white = source.white + min(max(lag, -LARGEST_LAG), LARGEST_LAG)
        return dataclasses.replace(source, white=self._white)

    def _steady_look_of(self, source: codec.Source) -> Look | None:
        """Keeps floats from going to and fro between light and data.

        Data stays data. Light becomes data only after several such frames in a row. A mask may be
        just a title before a grey film, so it decides nothing for frames with more values.
        """
        earlier = self._looks.get(source.pixel_type)
        as_data = source.look_as_data
        if earlier and not (earlier.is_of_mask and as_data and not as_data.is_of_mask):
            return as_data or earlier
        self._looks.pop(source.pixel_type, None)
        if as_data and not source.look:
            self._frames_until_data = _FOLLOW_FRAMES
        elif source.look and not source.look.is_of_mask:
            self._frames_until_data = max(self._frames_until_data - 1, 0)
        return None if self._frames_until_data else source.look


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
