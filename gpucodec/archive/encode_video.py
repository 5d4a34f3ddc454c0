"""The job that encodes a sequence of frame files as one Matroska video.

One bad frame fails the whole job, because a video with a missing frame would appear complete.
"""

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
from ..codec.stream import StreamState
from ..errors import DamagedError, NewerVersionError, NoHdrLayerError, error_context
from ..formats.video.entries import Entry, State, have_times
from ..formats.video.file import VideoFile
from ..formats.video.index import VideoIndex
from ..formats.video.muxer import DEFAULT_RATE, Muxer
from ..pixel_types import RGBE
from ..system import atomic
from ..system.threads import parallel_map
from . import contents, files, plan, sequences, sidecars, suffixes
from .inputs import MISSING, Input, describe_search
from .job import SKIPPED, STILL_RECORDING, CoveredInput, JobResult, Outcome, Progress
from .settings import Settings


def run(job_result: JobResult, settings: Settings, progress: Progress) -> None:
    """Writes the video, or skips it if an existing video already contains the frames."""
    inputs = job_result.job.inputs
    (output,) = job_result.job.outputs
    video_outcome = job_result.outcome
    target = output.path
    # An interrupted run may have deleted some frames.
    may_resume = settings.remove and target.exists()
    frames = [each for each in inputs if not (may_resume and each.problem == MISSING)]
    for frame in frames:
        if frame.problem:
            raise ValueError(f"{frame.path}: {frame.problem}")
    if output.problem:
        raise ValueError(output.problem)
    if not frames and not may_resume:
        raise ValueError(
            f"there are no frames to put in the video; {describe_search(settings.takes_floats)}"
        )
    recorded = sidecars.read_for(inputs)
    settings = dataclasses.replace(settings, rate=settings.rate or recorded.rate)
    rate = _rate_for(frames, settings)
    statuses = [frame.path.stat() for frame in frames]
    outcomes = [Outcome(str(frame.path), str(target)) for frame in frames]

    is_forced = settings.force and bool(frames) and len(frames) == len(inputs)
    if not files.store(
        target,
        lambda: is_forced and _may_replace(target, frames, settings),
        atomic.strictest_permissions(statuses) if frames else None,
        functools.partial(_check_same, job_result, frames, recorded, settings),
        lambda: functools.partial(
            _write_video, frames, outcomes, rate, recorded, settings, progress
        ),
    ):
        video_outcome.status = SKIPPED

    job_result.written[0] = target
    size = target.stat().st_size
    video_outcome.note(*sequences.notes_on([each.relative for each in inputs]))
    video_outcome.note(*(f"took the times and metadata from {path}" for path in recorded.paths))
    if not recorded.paths:
        video_outcome.note(
            *(f"{path} lists none of these frames, and is not used" for path in recorded.unused)
        )
    has_floats = settings.takes_floats and any(each.suffix != suffixes.PNG for each in frames)
    if has_floats and not settings.lossy and len(frames) == len(inputs):
        before = sum(status.st_size for status in statuses)
        video_outcome.note(
            *contents.growth_note(
                before, size, settings.encoding.scale_for(RGBE), settings.encoding.quality
            )
        )
    for number, (frame, status, outcome) in enumerate(zip(frames, statuses, outcomes, strict=True)):
        outcome.status = video_outcome.status
        outcome.input_bytes = status.st_size
        outcome.output_bytes = size * (number + 1) // len(frames) - size * number // len(frames)
        outcome.notes += video_outcome.notes if number == 0 else []
        job_result.covered.append(CoveredInput(frame.path, status, outcome))


def verify(job_result: JobResult, settings: Settings) -> None:
    """Raises an error unless the video on disk restores every input frame."""
    covered = {each.path for each in job_result.covered}
    frames = [each for each in job_result.job.inputs if each.path in covered]
    with VideoFile(job_result.written[0], settings.max_pixels) as file:
        _verified_index(file, job_result, frames, settings)


def _rate_for(frames: Sequence[Input], settings: Settings) -> Fraction:
    """Returns the frame rate from --fps, or else from the first frame's header, or else 24."""
    if settings.rate or not frames:
        return settings.rate or DEFAULT_RATE
    with error_context(str(frames[0].path)):
        data = frames[0].path.read_bytes()
        return formats.format_for_file(data, frames[0].suffix).frame_rate(data) or DEFAULT_RATE


def _write_video(
    frames: Sequence[Input],
    outcomes: Sequence[Outcome],
    rate: Fraction,
    recorded: sidecars.Recorded,
    settings: Settings,
    progress: Progress,
    file: BinaryIO,
) -> None:
    backend = open_backend(settings.encoding)
    muxer = Muxer(file, rate, recorded.metadata)
    state = StreamState()
    sequences_so_far = [muxer.sequence]

    def prepare(numbered: tuple[int, Input]) -> Task[list[bytes]]:
        number, frame = numbered
        modified = frame.path.stat().st_mtime_ns
        with error_context(str(frame.path)), backend.active():
            source, options, remarks = contents.import_original(
                backend, frame.path.read_bytes(), frame.suffix, settings
            )
            outcomes[number].remark(remarks)
            time_ns = recorded.time_of(frame)
            sequences_so_far.append(sequences_so_far[-1].with_frame(source.frame_size, time_ns))
        label = muxer.label_for(sequences_so_far[-1], frame.relative.as_posix(), modified)
        labelled = dataclasses.replace(source, chunks=source.chunks | label.chunks())
        (task,) = state.tasks(backend, [labelled], options, number)
        return task

    with contextlib.closing(in_order(enumerate(frames), prepare, settings.encoding)) as coded:
        for frame, (data,) in zip(frames, coded, strict=True):
            with error_context(str(frame.path)):
                muxer.add(data, sequences_so_far[muxer.count + 1])
            progress.advance()
    muxer.finish()


def _entries_by_name(index: VideoIndex) -> dict[str, Entry]:
    return {plan.frame_name(n, entry): entry for n, entry in index.tracks[0].entries.items()}


def _matching_entries(
    file: VideoFile, index: VideoIndex, frames: Sequence[Input], settings: Settings
) -> list[Entry | None]:
    """Returns, for each input file, the video frame that contains it, or None if no frame does."""
    entries = _entries_by_name(index)
    each = settings.on_threads(1)

    def matching_entry(frame: Input) -> Entry | None:
        name = frame.relative.as_posix()
        # Float frames that were rounded to RGBE are named .hdr.
        entry = entries.get(name) or entries.get(suffixes.split(name)[0] + ".hdr")
        with contextlib.suppress(*contents.UNREADABLE):
            if entry and contents.holds(
                file.frame(entry), frame.path.read_bytes(), frame.suffix, each
            ):
                return entry
        return None

    return parallel_map(matching_entry, frames, settings.decoding.thread_count)


def _verified_index(
    file: VideoFile, job_result: JobResult, frames: Sequence[Input], settings: Settings
) -> VideoIndex:
    """Returns the index of an existing video, after checking that the video contains the inputs.

    Raises ValueError unless the video is undamaged, restores each of `frames`, and has a frame
    named after each input that was already deleted.
    """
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
        covered = _matching_entries(file, index, frames, settings)
        lacking = [frame for frame, match in zip(frames, covered, strict=True) if not match]
    if lacking:
        raise ValueError(
            f"{target} exists and does not hold {lacking[0].path}. Its {index.tracks[0].length} "
            "frames may exist nowhere else, so choose another output"
        )
    return index


def _check_same(
    job_result: JobResult, frames: Sequence[Input], recorded: sidecars.Recorded, settings: Settings
) -> None:
    """Raises ValueError unless the existing video matches what this command would write."""
    target = job_result.job.outputs[0].path
    with VideoFile(target, settings.max_pixels) as file:
        index = _verified_index(file, job_result, frames, settings)
        more = sum(track.length for track in index.tracks) - len(frames)
        if more and not settings.remove:
            raise _extra_frames_error(target, more)
        if other := _difference(file, index, frames, more, recorded, settings):
            raise ValueError(
                f"{target} exists and holds these frames, but with {other}; give the options that "
                "made it, or choose another output"
            )
    if more:
        job_result.outcome.note(f"{target} also holds {more} frames whose files are gone")


def _difference(
    file: VideoFile,
    index: VideoIndex,
    frames: Sequence[Input],
    more: int,
    recorded: sidecars.Recorded,
    settings: Settings,
) -> str | None:
    """Describes how the existing video differs from what this command would write, if it does."""
    entries = _entries_by_name(index)
    if (frames or settings.rate) and abs(index.rate / _rate_for(frames, settings) - 1) > 1e-5:
        return f"{float(index.rate):g} frames a second"
    if not more and list(entries) != [frame.relative.as_posix() for frame in frames]:
        return "another order"
    times = (entries[each.relative.as_posix()].time_ns == recorded.time_of(each) for each in frames)
    if recorded.paths and (index.metadata != recorded.metadata or not all(times)):
        return f"other times or metadata than {recorded.paths[0]} gives"
    for frame in frames[:1]:
        made = contents.encode(frame.path.read_bytes(), frame.suffix, settings).data
        return contents.difference(
            file.frame(entries[frame.relative.as_posix()]), made, settings.encoding
        )
    return None


def _extra_frames_error(target: Path, count: int) -> ValueError:
    return ValueError(
        f"{target} holds these frames and {count} more, which may exist nowhere else; choose "
        "another output"
    )


def _may_replace(target: Path, frames: Sequence[Input], settings: Settings) -> bool:
    """Returns whether --force may replace an existing video, or raises ValueError with the reason.

    After an earlier --rm, the video may be the only copy of some frames, which must not be lost.
    """
    unreadable_error = ValueError(
        f"{target} holds frames that this release cannot read, and that may exist nowhere else; "
        "choose another output"
    )
    with VideoFile(target, settings.max_pixels) as file:
        try:
            index = file.scan()
        except (NoHdrLayerError, DamagedError):
            return True  # the file contains no gpucodec frame
        except NewerVersionError:
            raise unreadable_error from None
        if any(entry.state is State.UNREAD for entry in index.entries()):
            raise unreadable_error
        if index.is_unfinished:
            raise ValueError(f"{target} exists, and {STILL_RECORDING}; choose another output")
        covered = _matching_entries(file, index, frames, settings)
    if settings.remove and (have_times(index.entries()) or index.metadata is not None):
        return False  # the files may not hold those
    others = {entry for entry in index.entries() if entry.is_intact}.difference(covered)
    if not others:
        return True
    if not settings.remove and all(covered):
        raise _extra_frames_error(target, len(others))
    return not settings.remove
