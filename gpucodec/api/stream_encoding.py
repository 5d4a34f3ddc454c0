"""Turns the `frames` and `metadata` of `Encoder.map` and `VideoWriter.extend` into tasks."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from typing import Any

from ..codec.pipeline import Task
from ..codec.sources import Source
from ..codec.stream import StreamState
from ..errors import error_context
from ..options import EncodeOptions
from . import inputs
from .inputs import ImagePreparer, Prepared

_MAX_FRAMES_TOGETHER = 64
_MISSING = object()


class Frames:
    """A caller's frames, each paired with its metadata."""

    def __init__(self, frames: Any, metadata: Any, options: EncodeOptions, call_for_one: str):
        stacks = list(frames.values()) if isinstance(frames, Mapping) else [frames]
        for stack in stacks:
            inputs.check_frames(stack, call_for_one)
        if isinstance(metadata, Mapping | str | bytes):
            raise TypeError(
                f"metadata is a {type(metadata).__name__}; pass a list with one dict for each frame"
            )
        count = _count_of(frames)
        if count is not None and isinstance(metadata, Sized) and len(metadata) != count:
            raise ValueError(f"there are {count} frames, but {len(metadata)} items of metadata")
        # Whether taking a frame can neither block, nor overwrite an earlier frame.
        self.are_ready = all(map(_is_in_memory, stacks)) and isinstance(
            metadata, list | tuple | None
        )
        self._frames = frames
        self._metadata = metadata
        self._options = options

    def __iter__(self) -> Iterator[tuple[Any, object]]:
        frames = self._frames
        pairs: Iterator[tuple[Any, object]]
        if hasattr(frames, "_complete_frames"):  # a VideoReader
            pairs = frames._complete_frames(self._options)
        elif isinstance(frames, Mapping):
            pairs = ((frame, None) for frame in _unstacked(frames))
        else:
            pairs = ((frame, None) for frame in frames)
        return pairs if self._metadata is None else _with_metadata(pairs, iter(self._metadata))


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


def _with_metadata(
    pairs: Iterable[tuple[Any, object]], metadata: Iterator[object]
) -> Iterator[tuple[Any, object]]:
    count = 0
    for frame, own in pairs:
        if (item := next(metadata, _MISSING)) is _MISSING:
            raise ValueError(f"there are more frames than the {count} items of metadata")
        count += 1
        yield frame, own if item is None else item
    if next(metadata, _MISSING) is not _MISSING:
        raise ValueError(f"there are more items of metadata than the {count} frames")


def _take(frames: Iterator[tuple[Any, object]], max_bytes: int) -> list[tuple[Any, object]]:
    """Takes at least one frame, and stops once they hold `max_bytes` or one has an unknown size."""
    taken = []
    size = 0
    for frame in frames:
        taken.append(frame)
        if max_bytes:
            arrays = frame[0].values() if isinstance(frame[0], dict) else [frame[0]]
            size += sum(getattr(array, "nbytes", max_bytes) for array in arrays)
        if size >= max_bytes or len(taken) == _MAX_FRAMES_TOGETHER:
            break
    return taken


class FrameEncoder:
    """Prepares and schedules the frames of one stream."""

    def __init__(self, options: EncodeOptions) -> None:
        self._preparer = ImagePreparer(options)
        self._state = StreamState()

    def tasks(
        self,
        frames: Iterable[tuple[Any, object]],
        are_ready: bool,
        copies: bool,
        first_number: int = 0,
        finish: Callable[[Source, int], Source] = lambda source, _: source,
    ) -> Iterator[Task[list[bytes]]]:
        """Yields tasks that each encode one frame, or several that are ready and share a model.

        Args:
            frames: Each frame with its metadata.
            are_ready: Whether several frames may be taken at once.
            copies: Whether the pixels must be copied, since the tasks run later.
            first_number: The first frame's number.
            finish: Checks a frame's source, given its number, and returns the source to encode.
        """
        remaining = iter(frames)
        number = first_number
        max_bytes = 0  # until the first frame has shown which backend it is for
        while taken := _take(remaining, max_bytes):
            prepared: list[Prepared] = []
            try:
                for each in self._prepare(taken, copies or len(taken) > 1, number):
                    with error_context(f"frame {number + len(prepared)}"):
                        source = finish(each.source, number + len(prepared))
                    prepared.append(each._replace(source=source))
            except Exception:
                yield from self._schedule(prepared, number)  # the frames before the error
                raise
            yield from self._schedule(prepared, number)
            number += len(taken)
            max_bytes = prepared[-1].backend.task_bytes if are_ready else 0

    def _prepare(
        self, frames: list[tuple[Any, object]], copies: bool, first_number: int
    ) -> Iterator[Prepared]:
        if len(frames) > 1:
            try:
                yield from self._preparer.prepare_together(frames, copies)
                return
            except Exception:
                pass  # taking the frames singly finds the one at fault
        for number, frame in enumerate(frames, first_number):
            with error_context(f"frame {number}"):
                prepared = self._preparer.prepare(*frame, copies)
            yield prepared

    def _schedule(self, frames: list[Prepared], number: int) -> Iterator[Task[list[bytes]]]:
        for _, alike in itertools.groupby(
            frames, lambda each: (each.backend.device, each.options.profile)
        ):
            backend, _, options = (listed := list(alike))[0]
            yield from self._state.tasks(backend, [each.source for each in listed], options, number)
            number += len(listed)
