"""Frames into one video. It is all or nothing: with a frame left out it would pass for whole."""

import contextlib
import dataclasses
import functools
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

from .. import formats
from ..codec.pipeline import Task, in_order
from ..codec.selfcheck import open_backend
from ..codec.stream import FrameSizeCheck, StreamState
from ..errors import DamagedError, NewerVersionError, NoHdrLayerError, error_context
from ..formats.video.entries import Entry, Label, State
from ..formats.video.file import VideoFile
from ..formats.video.index import VideoIndex
from ..formats.video.muxer import Muxer
from ..pixel_types import RGBE
from ..system import atomic
from ..system.threads import parallel_map
from . import contents, files, plan, sequences, suffixes
from .inputs import MISSING, Input, describe_search
from .job import SKIPPED, STILL_RECORDING, CoveredInput, JobResult, Outcome, Progress
from .settings import Settings

_USUAL_RATE = Fraction(24)


def run(job_result: JobResult, settings: Settings, progress: Progress) -> None:
    inputs = job_result.job.inputs
    (output,) = job_result.job.outputs
    whole = job_result.outcome
    target = output.path
    may_resume = settings.remove and target.exists()  # a stopped run has removed some frames
    frames = [each for each in inputs if not (may_resume and each.problem == MISSING)]
    for frame in frames:
        if frame.problem:
            raise ValueError(f"{frame.path}: {frame.problem}")
    if output.problem:
        raise ValueError(output.problem)
    if not frames and not may_resume:
        raise ValueError(
            f"there are no frames to put in it; {describe_search(settings.takes_floats)}"
        )
    rate = _rate_for(frames, settings)
    statuses = [frame.path.stat() for frame in frames]
    outcomes = [Outcome(str(frame.path), str(target)) for frame in frames]

    is_forced = settings.force and bool(frames) and len(frames) == len(inputs)
    if not files.store(
        target,
        lambda: is_forced and _may_replace(target, frames, settings),
        atomic.no_more_open_than(statuses) if frames else None,
        functools.partial(_check_same, job_result, frames, settings),
        lambda: functools.partial(_write, frames, outcomes, rate, settings, progress),
    ):
        whole.status = SKIPPED

    job_result.written[0] = target
    size = target.stat().st_size
    whole.note(*sequences.notes_on([each.relative for each in inputs]))
    if settings.takes_floats and not settings.lossy and len(frames) == len(inputs):
        before = sum(status.st_size for status in statuses)
        whole.note(
            *contents.growth_note(
                before, size, settings.encoding.scale_for(RGBE), settings.encoding.quality
            )
        )
    for number, (frame, status, outcome) in enumerate(zip(frames, statuses, outcomes, strict=True)):
        outcome.status = whole.status
        outcome.input_bytes = status.st_size
        outcome.output_bytes = size * (number + 1) // len(frames) - size * number // len(frames)
        outcome.notes += whole.notes if number == 0 else []
        job_result.covered.append(CoveredInput(frame.path, status, outcome))


def verify(job_result: JobResult, settings: Settings) -> None:
    covered = {each.path for each in job_result.covered}
    frames = [each for each in job_result.job.inputs if each.path in covered]
    with VideoFile(job_result.written[0], settings.max_pixels) as file:
        _index_holding(file, job_result, frames, settings)


def _rate_for(frames: Sequence[Input], settings: Settings) -> Fraction:
    """Returns the frame rate that the user gave, or else the one in the first frame's header."""
    if settings.rate or not frames:
        return settings.rate or _USUAL_RATE
    with error_context(str(frames[0].path)):
        data = frames[0].path.read_bytes()
        return formats.format_for_file(data, frames[0].suffix).frame_rate(data) or _USUAL_RATE


def _write(
    frames: Sequence[Input],
    outcomes: Sequence[Outcome],
    rate: Fraction,
    settings: Settings,
    progress: Progress,
    file: BinaryIO,
) -> None:
    backend = open_backend(settings.encoding)
    muxer = Muxer(file, rate)
    state = StreamState()
    size = FrameSizeCheck()

    def prepare(numbered: tuple[int, Input]) -> Task[bytes]:
        number, frame = numbered
        label = Label(number, frame.relative.as_posix(), frame.path.stat().st_mtime_ns)
        with error_context(str(frame.path)), backend.active():
            source, options, remarks = contents.import_original(
                backend, frame.path.read_bytes(), frame.suffix, settings
            )
            outcomes[number].remark(remarks)
            size.check(source)
        labelled = dataclasses.replace(source, chunks=source.chunks | label.chunks())
        return state.task(backend, labelled, options)

    with contextlib.closing(in_order(enumerate(frames), prepare, settings.encoding)) as coded:
        for frame, data in zip(frames, coded, strict=True):
            with error_context(str(frame.path)):
                muxer.add(data)
            progress.advance()
    muxer.finish()


def _entries_by_name(index: VideoIndex) -> dict[str, Entry]:
    return {plan.frame_name(n, entry): entry for n, entry in index.tracks[0].entries.items()}


def _entries_holding(
    file: VideoFile, index: VideoIndex, frames: Sequence[Input], settings: Settings
) -> list[Entry | None]:
    """Returns for each input the video's frame that holds it, if one does."""
    entries = _entries_by_name(index)
    each = settings.on_threads(1)

    def entry_holding(frame: Input) -> Entry | None:
        name = frame.relative.as_posix()
        entry = entries.get(name) or entries.get(suffixes.split(name)[0] + ".hdr")  # or its floats
        with contextlib.suppress(*contents.UNREADABLE):
            if entry and contents.holds(
                file.frame(entry), frame.path.read_bytes(), frame.suffix, each
            ):
                return entry
        return None

    return parallel_map(entry_holding, frames, settings.decoding.thread_count)


def _index_holding(
    file: VideoFile, job_result: JobResult, frames: Sequence[Input], settings: Settings
) -> VideoIndex:
    """Raises unless the video is whole, restores the frames, and names the inputs that are gone."""
    target = job_result.job.outputs[0].path
    try:
        index = file.scan()
        index.check_ours()
        index.check_whole()
        if not all(entry.is_intact for entry in index.entries()):
            raise DamagedError("some of its frames fail their checksum")
    except contents.UNREADABLE as error:
        raise ValueError(f"{target} exists, and {error}; choose another output") from None
    names = _entries_by_name(index)
    lacking = [each for each in job_result.job.inputs if each.relative.as_posix() not in names]
    if not lacking:
        covered = _entries_holding(file, index, frames, settings)
        lacking = [frame for frame, is_held in zip(frames, covered, strict=True) if not is_held]
    if lacking:
        raise ValueError(
            f"{target} exists and does not hold {lacking[0].path}. Its {index.tracks[0].length} "
            "frames may exist nowhere else, so choose another output"
        )
    return index


def _check_same(job_result: JobResult, frames: Sequence[Input], settings: Settings) -> None:
    target = job_result.job.outputs[0].path
    with VideoFile(target, settings.max_pixels) as file:
        index = _index_holding(file, job_result, frames, settings)
        more = sum(track.length for track in index.tracks) - len(frames)
        if more and not settings.remove:
            raise _holding_more(target, more)
        if other := _difference(file, index, frames, more, settings):
            raise ValueError(
                f"{target} exists and holds these frames, but with {other}; give the options that "
                "made it, or choose another output"
            )
    if more:
        job_result.outcome.note(f"{target} also holds {more} frames that are gone")


def _difference(
    file: VideoFile, index: VideoIndex, frames: Sequence[Input], more: int, settings: Settings
) -> str | None:
    """Returns in words, how the video differs from what this command would make."""
    entries = _entries_by_name(index)
    if (frames or settings.rate) and abs(index.rate / _rate_for(frames, settings) - 1) > 1e-5:
        return f"{float(index.rate):g} frames a second"
    if not more and list(entries) != [frame.relative.as_posix() for frame in frames]:
        return "another order"
    for frame in frames[:1]:
        made = contents.encode(frame.path.read_bytes(), frame.suffix, settings).data
        return contents.difference(file.frame(entries[frame.relative.as_posix()]), made)
    return None


def _holding_more(target: Path, count: int) -> ValueError:
    return ValueError(
        f"{target} holds these frames and {count} more, which may exist nowhere else; choose "
        "another output"
    )


def _may_replace(target: Path, frames: Sequence[Input], settings: Settings) -> bool:
    """Returns whether an existing video may be replaced, or raises with the reason why not. --force
    does not drop frames that an earlier --rm may have left nowhere else.
    """
    unread = ValueError(
        f"{target} holds frames that this release cannot read, and that may exist nowhere else; "
        "choose another output"
    )
    with VideoFile(target, settings.max_pixels) as file:
        try:
            index = file.scan()
        except (NoHdrLayerError, DamagedError):
            return True  # not one frame of ours is in it
        except NewerVersionError:
            raise unread from None
        if any(entry.state is State.UNREAD for entry in index.entries()):
            raise unread
        if index.is_unfinished:
            raise ValueError(f"{target} exists, and {STILL_RECORDING}; choose another output")
        covered = _entries_holding(file, index, frames, settings)
    others = {entry for entry in index.entries() if entry.is_intact}.difference(covered)
    if not others:
        return True
    if not settings.remove and all(covered):
        raise _holding_more(target, len(others))
    return not settings.remove
