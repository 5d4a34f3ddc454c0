"""Turns the `frames` and `metadata` of `Encoder.map` and `VideoWriter.extend` into tasks."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from typing import Any, NamedTuple

import numpy as np

from ..codec.pipeline import Task
from ..codec.sources import Source
from ..codec.stream import StreamState
from ..errors import error_context
from ..options import EncodeOptions
from . import inputs
from .inputs import ImagePreparer, Prepared

_MAX_FRAMES_TOGETHER = 64
_MISSING = object()
_METADATA_ITEMS, _TIMES = "items of metadata", "times"


class Frame(NamedTuple):
    """A caller's image or dict of values, with its metadata and its time."""

    image: Any
    metadata: object = None
    time_ns: int | None = None


class Frames:
    """A caller's frames, each paired with its metadata and its time."""

    def __init__(
        self,
        frames: Any,
        metadata: Any,
        options: EncodeOptions,
        call_for_one: str,
        times_ns: Any = None,
    ):
        stacks = list(frames.values()) if isinstance(frames, Mapping) else [frames]
        inputs.check_stacks(stacks, call_for_one)
        for stack in stacks:
            if isinstance(stack, bytes | bytearray | str | int | float | np.generic):
                raise TypeError(
                    f"a {type(stack).__name__} is no sequence of frames; pass a list with one for "
                    f"each frame, or for one frame call {call_for_one}"
                )
        if isinstance(metadata, Mapping | str | bytes):
            raise TypeError(
                f"metadata is a {type(metadata).__name__}; pass a list with one dict for each frame"
            )
        times_ns = times_ns.tolist() if _is_array_of_numbers(times_ns) else times_ns
        if not isinstance(times_ns, Iterable | None):
            raise TypeError(f"times_ns is {times_ns!r}; pass a list with one time for each frame")
        count = _count_of(frames)
        for given, noun in (metadata, _METADATA_ITEMS), (times_ns, _TIMES):
            if count is not None and isinstance(given, Sized) and len(given) != count:
                raise ValueError(f"there are {count} frames, but {len(given)} {noun}")
        # Whether taking a frame can neither block, nor overwrite an earlier frame.
        self.are_ready = all(map(_is_in_memory, stacks)) and all(
            isinstance(each, list | tuple | range | None) for each in (metadata, times_ns)
        )
        # The times, if they are known before any frame is taken.
        self.known_times = (
            times_ns if isinstance(times_ns, Sequence) and None not in times_ns else ()
        )
        self._frames = frames
        self._metadata = metadata
        self._times = times_ns
        self._options = options

    def __iter__(self) -> Iterator[Frame]:
        frames = self._frames
        paired: Iterator[Frame]
        if hasattr(frames, "_complete_frames"):  # a VideoReader
            paired = frames._complete_frames(self._options)
        else:
            paired = map(Frame, _unstacked(frames) if isinstance(frames, Mapping) else frames)
        if self._metadata is not None:
            paired = _with_field(paired, "metadata", iter(self._metadata), _METADATA_ITEMS)
        if self._times is not None:
            paired = _with_field(paired, "time_ns", iter(self._times), _TIMES)
        return paired


def _is_array_of_numbers(times: Any) -> bool:
    return hasattr(times, "tolist") and getattr(getattr(times, "dtype", None), "kind", "i") in "iuf"


def _unstacked(stacks: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for count, row in enumerate(itertools.zip_longest(*stacks.values(), fillvalue=_MISSING)):
        frame = dict(zip(stacks, row, strict=True))
        for name, array in frame.items():
            if array is _MISSING:
                raise ValueError(f"the array {name!r} has {count} frames, and another has more")
        yield frame


def _count_of(frames: Any) -> int | None:
    """Returns the number of frames, if it is known. A dict's stacks must have one length."""
    if not isinstance(frames, Mapping):
        return len(frames) if _is_in_memory(frames) or hasattr(frames, "_complete_frames") else None
    if not frames:
        raise ValueError("there are no arrays; give at least one")
    lengths = {name: len(stack) for name, stack in frames.items() if isinstance(stack, Sized)}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"the stacked arrays differ in their numbers of frames: {lengths}")
    return next(iter(lengths.values()), None)


def _is_in_memory(frames: Any) -> bool:
    return isinstance(frames, list | tuple) or (
        hasattr(frames, "__dlpack_device__") and isinstance(frames, Sized)
    )


def _with_field(
    frames: Iterable[Frame], field: str, items: Iterator[Any], noun: str
) -> Iterator[Frame]:
    """Gives each frame the next item as its metadata or its time, unless that item is None."""
    count = 0
    for frame in frames:
        if (item := next(items, _MISSING)) is _MISSING:
            raise ValueError(f"there are more frames than the {count} {noun}")
        count += 1
        changes: dict[str, Any] = {} if item is None else {field: item}
        yield frame._replace(**changes)
    if next(items, _MISSING) is not _MISSING:
        raise ValueError(f"there are more {noun} than the {count} frames")


def _take(frames: Iterator[Frame], max_bytes: int) -> list[Frame]:
    """Takes at least one frame, and stops once they hold `max_bytes` or one has an unknown size."""
    taken = []
    size = 0
    for frame in frames:
        taken.append(frame)
        if max_bytes:
            values = frame.image.values() if isinstance(frame.image, dict) else [frame.image]
            size += sum(_size_of(value, max_bytes) for value in values)
        if size >= max_bytes or len(taken) == _MAX_FRAMES_TOGETHER:
            break
    return taken


def _size_of(value: Any, if_unknown: int) -> int:
    if isinstance(value, bytes | bytearray):
        return len(value)
    return 0 if isinstance(value, int | float) else int(getattr(value, "nbytes", if_unknown))


class FrameEncoder:
    """Prepares and schedules the frames of one stream."""

    def __init__(self, options: EncodeOptions) -> None:
        self._preparer = ImagePreparer(options)
        self._state = StreamState()

    def tasks(
        self,
        frames: Iterable[Frame],
        are_ready: bool,
        copies: bool,
        first_number: int = 0,
        finish: Callable[[Source, Frame], Source] = lambda source, _: source,
    ) -> Iterator[Task[list[bytes]]]:
        """Yields tasks that each encode one frame, or several that are ready and share a model.

        Args:
            frames: Each frame with its metadata and its time.
            are_ready: Whether several frames may be taken at once.
            copies: Whether the pixels must be copied, since the tasks run later.
            first_number: The first frame's number.
            finish: Checks each frame's source, in order, and returns the source to encode.
        """
        remaining = iter(frames)
        number = first_number
        max_bytes = 0  # until the first frame has shown which backend it is for
        while taken := _take(remaining, max_bytes):
            prepared: list[Prepared] = []
            try:
                for each in self._prepare(taken, copies or len(taken) > 1, number):
                    with error_context(f"frame {number + len(prepared)}"):
                        source = finish(each.source, taken[len(prepared)])
                    prepared.append(each._replace(source=source))
            except Exception:
                yield from self._schedule(prepared, number)  # the frames before the error
                raise
            yield from self._schedule(prepared, number)
            number += len(taken)
            max_bytes = prepared[-1].backend.task_bytes if are_ready else 0

    def _prepare(self, frames: list[Frame], copies: bool, first_number: int) -> Iterator[Prepared]:
        if len(frames) > 1:
            try:
                yield from self._preparer.prepare_together([each[:2] for each in frames], copies)
                return
            except Exception:
                pass  # taking the frames singly finds the one at fault
        for number, frame in enumerate(frames, first_number):
            with error_context(f"frame {number}"):
                prepared = self._preparer.prepare(frame.image, frame.metadata, copies)
            yield prepared

    def _schedule(self, frames: list[Prepared], number: int) -> Iterator[Task[list[bytes]]]:
        for _, alike in itertools.groupby(
            frames, lambda each: (each.backend.device, each.options.profile)
        ):
            backend, _, options = (listed := list(alike))[0]
            yield from self._state.tasks(backend, [each.source for each in listed], options, number)
            number += len(listed)
