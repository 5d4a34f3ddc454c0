"""Folders of frames into one video."""

import contextlib
import dataclasses
import functools
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

from ..api.course import Course
from ..api.opening import open_backend
from ..api.pipeline import Task, in_order
from ..api.video import OneSize
from ..errors import DamagedError, NoHdrLayerError, naming
from ..formats import matroska
from ..formats.clip import Clip, Label
from ..system import atomic
from ..system.threads import parallel_map
from . import contents, keeping, unpacking
from .keeping import Kept, Original
from .outcome import SKIPPED, Outcome, Progress, reported
from .plan import MISSING, Job
from .settings import Settings


def encode(
    frames: Sequence[Job], target: Path, rate: Fraction, settings: Settings, progress: Progress
) -> None:
    """All or nothing: a film with a frame left out would pass for whole."""
    whole, kept = Outcome(str(target), str(target)), None
    with whole.catching():
        kept = _store(frames, target, rate, settings, progress, whole)
    if not kept or not kept.originals:
        progress.add(whole)
        return
    kept.originals[0].outcome.notes += whole.notes
    with reported([original.outcome for original in kept.originals], progress):
        if settings.remove:
            keeping.release([kept])


def _store(
    frames: Sequence[Job],
    target: Path,
    rate: Fraction,
    settings: Settings,
    progress: Progress,
    whole: Outcome,
) -> Kept:
    gone = [job for job in frames if job.problem == MISSING and settings.remove and target.exists()]
    frames = [job for job in frames if job not in gone] if gone else frames
    if not frames and not (settings.remove and target.exists()):
        raise ValueError("there are no frames to put in it")
    _check_names(frames)
    statuses = [job.source.stat() for job in frames]
    results = [Outcome(str(job.source), str(target)) for job in frames]

    force = settings.force
    if force and target.is_file():
        force = _may_replace(target, frames, settings) and not gone and bool(frames)
    if not keeping.store(
        target,
        [job.source for job in frames],
        force,
        atomic.no_more_open_than(statuses) if frames else None,
        functools.partial(_check_held, target, frames, gone, settings, whole),
        lambda: functools.partial(_write, frames, results, rate, settings, progress),
    ):
        whole.status = SKIPPED

    originals, size = [], target.stat().st_size
    for number, (job, status, result) in enumerate(zip(frames, statuses, results, strict=True)):
        result.status, result.input_bytes = whole.status, status.st_size
        result.output_bytes = size * (number + 1) // len(frames) - size * number // len(frames)
        originals.append(Original(job.source, status, result))
    verify = functools.partial(_check_held, target, frames, gone, settings, Outcome(""))
    return Kept(originals, [target], verify)


def _check_names(frames: Sequence[Job]) -> None:
    seen: dict[Path, Job] = {}
    for job in frames:
        with naming(str(job.source)):
            if job.problem:
                raise ValueError(job.problem)
            if seen.setdefault(job.relative, job) is not job:
                raise ValueError(f"{seen[job.relative].source} has the same name")
            unpacking.check_plain(job.relative.as_posix())


def _write(
    frames: Sequence[Job],
    results: Sequence[Outcome],
    rate: Fraction,
    settings: Settings,
    progress: Progress,
    file: BinaryIO,
) -> None:
    backend, muxer = open_backend(settings.encoding), matroska.Muxer(file, rate)
    course, size, threads = Course(), OneSize(), settings.encoding.thread_count

    def prepare(numbered: tuple[int, Job]) -> Task[bytes]:
        number, job = numbered
        label = Label(number, job.relative.as_posix(), job.source.stat().st_mtime_ns)
        with naming(str(job.source)), backend.active():
            data, suffix = job.source.read_bytes(), job.source.suffix.lower()
            source, options = contents.source_of(backend, data, suffix, settings, results[number])
            size.check(source)
        labelled = dataclasses.replace(source, chunks=source.chunks | label.chunks())
        return course.task(backend, labelled, options)

    with contextlib.closing(in_order(enumerate(frames), prepare, threads)) as coded:
        for job, data in zip(frames, coded, strict=True):
            with naming(str(job.source)):
                muxer.add(data)
            progress.advance()
    muxer.finish()


def _numbers_by_name(clip: Clip) -> dict[str, int]:
    return {frame.label.name: number for number, frame in clip.frames.items() if frame.label}


def _held(clip: Clip, frames: Sequence[Job], settings: Settings) -> list[bool]:
    """Whether the video restores each of these files."""
    numbers, each = _numbers_by_name(clip), settings.on_threads(1)

    def holds(job: Job) -> bool:
        number, suffix = numbers.get(job.relative.as_posix()), job.source.suffix.lower()
        with contextlib.suppress(*contents.UNREADABLE):
            return number is not None and contents.holds(
                clip.read(number), job.source.read_bytes(), suffix, each, Outcome("")
            )
        return False

    return parallel_map(holds, frames, settings.decoding.thread_count)


def _check_held(
    target: Path, frames: Sequence[Job], gone: Sequence[Job], settings: Settings, whole: Outcome
) -> None:
    """The video may hold more: a run that was stopped has removed some of its frames."""
    try:
        with contextlib.closing(unpacking.open_ours(target)) as clip:
            unpacking.check_whole(clip)
            names = _numbers_by_name(clip)
            lacking = [job for job in gone if job.relative.as_posix() not in names]
            held = _held(clip, frames, settings)
            lacking += [job for job, is_held in zip(frames, held, strict=True) if not is_held]
            if not all(frame.is_whole for frame in clip.frames.values()):
                raise DamagedError("some of its frames fail their checksum")
    except (DamagedError, NoHdrLayerError) as error:
        raise ValueError(f"{target} exists, and {error}; choose another output") from None
    if lacking:
        raise ValueError(
            f"{target} exists and does not hold {lacking[0].source}. Its {len(clip)} frames may "
            "exist nowhere else, so choose another output"
        )
    if len(clip) > len(frames):
        whole.notes.append(f"{target} also holds {len(clip) - len(frames)} frames that are gone")


def _may_replace(target: Path, frames: Sequence[Job], settings: Settings) -> bool:
    """--force does not drop frames that an earlier --rm may have left nowhere else."""
    try:
        clip = Clip(target)
    except NoHdrLayerError:
        return True
    with contextlib.closing(clip):
        held = _held(clip, frames, settings)
        count = sum(frame.is_whole for frame in clip.frames.values())
    if sum(held) >= count:
        return True
    if not settings.remove and all(held):
        raise ValueError(
            f"{target} holds these frames and {count - len(frames)} more, which may exist nowhere "
            "else, so even --force leaves it; choose another output"
        )
    return not settings.remove
