"""The job that cuts a video, or joins several, without recoding their frames."""

import contextlib
import functools
import io
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from ..container.metadata import parse_metadata
from ..errors import DamagedError, error_context
from ..formats.video import copying, metadata_tag
from ..formats.video.entries import Entry, have_times
from ..formats.video.file import VideoFile, partial_index
from ..formats.video.index import UNEVEN_TIMES, VideoIndex
from ..formats.video.muxer import DEFAULT_RATE, SECOND, Muxer, are_same_rate
from ..system import atomic
from . import contents, files
from .job import SKIPPED, STILL_RECORDING, CoveredInput, JobResult, Outcome, Progress, Video
from .settings import Settings


class _Part(NamedTuple):
    """An input video, and the frames to copy from it."""

    path: Path
    file: VideoFile
    contents: VideoIndex
    entries: dict[int, Entry]

    @property
    def has_times(self) -> bool:
        return have_times(self.entries.values())

    @property
    def left_out(self) -> list[str]:
        return copying.left_out(self.contents, self.entries.values())


class _Discarded(io.BytesIO):
    """A file that keeps its position, but no bytes."""

    def write(self, data: Any) -> int:
        self.seek(len(data), io.SEEK_CUR)
        return len(data)


def run(job_result: JobResult, settings: Settings, progress: Progress) -> None:
    """Writes the video, or skips it if an existing video has the same frames."""
    (output,) = job_result.job.outputs
    if output.problem:
        raise ValueError(output.problem)
    target = output.path
    with _open_parts(job_result, settings) as parts:
        progress.expect(sum(len(part.entries) for part in parts) - len(parts))

        def write(file: BinaryIO) -> None:
            muxer = _muxer_for(file, parts, settings)
            for _ in _copy(muxer, parts, settings):
                progress.advance()
            muxer.finish()

        is_written = files.store(
            target,
            lambda: settings.force and _may_replace(target, settings),
            atomic.strictest_permissions([part.file.status for part in parts]),
            functools.partial(_check_same, target, parts, settings),
            lambda: write,
        )
    job_result.written[0] = target
    size = target.stat().st_size
    sizes = [sum(e.block.end - e.block.start for e in part.entries.values()) for part in parts]
    for part, part_size in zip(parts, sizes, strict=True):
        outcome = Outcome(str(part.path), str(target), input_bytes=part_size)
        outcome.status = outcome.status if is_written else SKIPPED
        outcome.output_bytes = size * part_size // sum(sizes)
        if part.left_out:
            outcome.note(f"it also holds {', and '.join(part.left_out)}; that is not copied")
        if part.contents.is_unfinished:
            outcome.note(f"{STILL_RECORDING}, so it may lack its end")
        job_result.left_out += part.left_out
        covered = CoveredInput(part.path, part.file.status, outcome, part.contents.is_open_ended)
        job_result.covered.append(covered)
    if settings.remove and any(part.contents.is_unfinished for part in parts):
        job_result.fail(f"not removed: of one of the videos, {STILL_RECORDING}")
    elif settings.remove and job_result.left_out:
        lost = ", and ".join(job_result.left_out)
        job_result.fail(f"not removed, as nothing else holds this: {lost}")


def verify(job_result: JobResult, settings: Settings) -> None:
    """Raises an error unless the video on disk has every frame of the inputs."""
    with _open_parts(job_result, settings) as parts:
        _check_same(job_result.written[0], parts, settings)


@contextlib.contextmanager
def _open_parts(job_result: JobResult, settings: Settings) -> Iterator[list[_Part]]:
    with contextlib.ExitStack() as stack:
        parts = []
        for each in job_result.job.inputs:
            with error_context(str(each.path)):
                if each.problem:
                    raise ValueError(each.problem)
                file = stack.enter_context(VideoFile(each.path, settings.max_pixels))
                parts.append(_part_of(each.path, file, settings.frames))
        yield parts


def _part_of(path: Path, file: VideoFile, wanted: slice | None) -> _Part:
    index = (wanted and partial_index(file, wanted)) or file.scan()
    index.check_ours()
    if not wanted or (not index.is_partial and Video(index, file.status, wanted).lacks_wanted()):
        index.check_whole()
    if index.has_lost_metadata:
        raise DamagedError(metadata_tag.MISSING)
    track = index.tracks[0]
    entries = {
        number: track.entries[number] for number in range(track.length)[wanted or slice(None)]
    }
    if not entries:
        raise ValueError(f"--frames names none of its {track.length} frames")
    return _Part(path, file, index, entries)


def _muxer_for(file: BinaryIO, parts: Sequence[_Part], settings: Settings) -> Muxer:
    """Returns the muxer for the output, or raises ValueError if the parts disagree."""
    first = parts[0]
    for part in parts[1:]:
        pair = f"{first.path} and {part.path}"
        if _metadata_of(part) != _metadata_of(first):
            raise ValueError(f"{pair} have different metadata, and a video has only one set")
        rates = first.contents.rate, part.contents.rate
        if not (settings.rate or first.has_times or are_same_rate(*rates)):
            raise ValueError(
                f"{pair} have different frame rates ({float(rates[0]):g} and {float(rates[1]):g}); "
                "choose one with --fps"
            )
    rate = settings.rate or min(first.contents.rate, Fraction(1000)) or DEFAULT_RATE
    return Muxer(file, rate, first.contents.metadata)


def _metadata_of(part: _Part) -> object:
    with error_context(str(part.path)):
        return None if part.contents.metadata is None else parse_metadata(part.contents.metadata)


def _copy(muxer: Muxer, parts: Sequence[_Part], settings: Settings) -> Iterator[bytes]:
    for part in parts:
        keeps_pace = UNEVEN_TIMES in part.contents.extras and not settings.rate
        with error_context(str(part.path)):
            yield from copying.copy_frames(muxer, part.file, part.entries, keeps_pace)


def _check_same(target: Path, parts: Sequence[_Part], settings: Settings) -> None:
    """Raises ValueError unless an existing video has just the frames that would be written."""
    with VideoFile(target, settings.max_pixels) as file, _Discarded() as nowhere:
        try:
            index = file.scan()
            index.check_whole()
        except contents.UNREADABLE as error:
            raise files.conflict(target, f"no intact video ({error})") from None
        muxer = _muxer_for(nowhere, parts, settings)
        entries = index.tracks[0].entries.values()
        is_same = (
            len(entries) == sum(len(part.entries) for part in parts)
            and index.metadata == muxer.metadata
            and are_same_rate(muxer.rate, index.rate)
            and not index.is_unfinished
            and all(
                file.frame(entry) == data
                and abs((entry.block.seconds or 0) - muxer.last_ns / SECOND) < 1e-3
                for entry, data in zip(entries, _copy(muxer, parts, settings), strict=True)
            )
        )
    if not is_same:
        raise files.conflict(target, "another video")


def _may_replace(target: Path, settings: Settings) -> bool:
    """Returns whether --force may replace an existing file.

    After an earlier --rm, that may be the only copy of other videos' frames.
    """
    with VideoFile(target, settings.max_pixels) as file:
        try:
            is_unfinished = file.scan().is_unfinished
        except contents.UNREADABLE:
            is_unfinished = False
    if is_unfinished:
        raise ValueError(f"{target} exists, and {STILL_RECORDING}; choose another output")
    return not settings.remove
