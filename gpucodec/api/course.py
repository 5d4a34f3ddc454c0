"""What one frame of a stream hands on to the next: the exposure, and the model."""

import dataclasses
import threading
from collections.abc import Callable

from .. import codec
from ..backends import Backend
from ..options import EncodeOptions
from ..profiles.reuse import Likeness, Schedule
from ..profiles.wavefront import Plan
from .pipeline import Task

_FOLLOW_FRAMES = 8
_LARGEST_LAG = 3 * 256  # three stops: after a cut the preview must not stay black or white


class _SharedPlan:
    """A key frame makes it, on its own worker. The frames after it wait for that."""

    def __init__(self) -> None:
        self._plan: Plan | None = None
        self.settled = threading.Event()

    def publish(self, make: Callable[[], Plan]) -> Plan:
        self._plan = make()
        self.settled.set()
        return self._plan

    def borrow(self, make: Callable[[], Plan]) -> Plan:
        self.settled.wait()
        return self._plan or make()  # if the key frame failed


class Course:
    def __init__(self) -> None:
        self._schedule, self._shared = Schedule(), _SharedPlan()
        self._white: int | None = None

    def task(self, backend: Backend, source: codec.Source, options: EncodeOptions) -> Task[bytes]:
        """Frames must come in order."""
        source = self._adapted(source)
        white = source.white or 0 if options.profile == "compact" else 0
        form = source.pixels.shape, source.form
        if not self._schedule.is_key(Likeness(form, source.findings, white)):
            borrow = self._shared.borrow
            return Task(backend, lambda worker: codec.encode(worker, source, options, borrow))
        shared = self._shared = _SharedPlan()
        return Task(
            backend,
            lambda worker: codec.encode(worker, source, options, shared.publish),
            shared.settled.set,
        )

    def _adapted(self, source: codec.Source) -> codec.Source:
        """Follows a scene's brightness slowly, so that previews do not flicker."""
        if source.white is None:
            return source  # a black frame says nothing about the scene
        lag = 0 if self._white is None else self._white - source.white
        lag = int(lag * (1 - 1 / _FOLLOW_FRAMES))
        self._white = source.white + min(max(lag, -_LARGEST_LAG), _LARGEST_LAG)
        return dataclasses.replace(source, white=self._white)
