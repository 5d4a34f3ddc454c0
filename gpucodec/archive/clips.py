"""Folders of Radiance files into one video, and back."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path, PurePosixPath

from .. import codec
from ..api.opening import open_backend
from ..api.pipeline import Task, in_order
from ..api.streams import Adaptation
from ..api.video import Label, label_of
from ..errors import DamagedError, NoHdrLayerError, damaged, naming
from ..formats import matroska
from ..system import atomic
from . import batch, jobs, outcome, plan
from .batch import Outcomes
from .jobs import Settings
from .outcome import SKIPPED, Outcome
from .plan import Job


def encode(
    frames: Sequence[Job],
    target: Path,
    rate: Fraction,
    settings: Settings,
    advance: Callable[[], None],
) -> Outcomes:
    """All or nothing: a film with a frame left out would pass for whole."""
    whole = Outcome(str(target))
    with whole.catching():
        if not frames:
            raise ValueError("there are no Radiance files to put in it")
        _check_names(frames)
        statuses = [job.source.stat() for job in frames]
        taken = any(outcome.is_taken(job.source, target, settings.force) for job in frames)
        if taken and not _holds(target, frames):
            raise outcome.taken_error(target)
        if not taken:
            _write(frames, target, rate, settings, advance)
        if settings.remove:
            atomic.sync(target)
            _check_restores(target, frames, settings)
        size = target.stat().st_size
    if whole.error:
        yield whole
        return
    for number, (job, status) in enumerate(zip(frames, statuses, strict=True)):
        share = size * (number + 1) // len(frames) - size * number // len(frames)
        result = Outcome(
            str(job.source), str(target), input_bytes=status.st_size, output_bytes=share
        )
        result.status = SKIPPED if taken else result.status
        if settings.remove:
            with result.catching():
                outcome.remove_unchanged(job.source, status)
                result.removed = True
        yield result


def _check_names(frames: Sequence[Job]) -> None:
    seen: dict[Path, Job] = {}
    for job in frames:
        with naming(str(job.source)):
            if job.problem:
                raise ValueError(job.problem)
            if seen.setdefault(job.relative, job) is not job:
                raise ValueError(f"{seen[job.relative].source} has the same name")
            _check_plain(job.relative.as_posix())


def _write(
    frames: Sequence[Job],
    target: Path,
    rate: Fraction,
    settings: Settings,
    advance: Callable[[], None],
) -> None:
    options, adaptation = settings.encoding, Adaptation()
    backend = open_backend(options)

    def prepare(numbered: tuple[int, Job]) -> Task[bytes]:
        number, job = numbered
        label = Label(number, job.relative.as_posix(), job.source.stat().st_mtime_ns)
        with naming(str(job.source)), backend.active():
            source = codec.source_of_file(backend, job.source.read_bytes(), settings.max_pixels)
        labelled = dataclasses.replace(source, chunks=source.chunks | label.chunks())
        return adaptation.task(backend, labelled, options)

    target.parent.mkdir(parents=True, exist_ok=True)
    with (
        atomic.new_file(target, overwrite=settings.force) as file,
        contextlib.closing(matroska.Muxer(file, rate)) as muxer,
        contextlib.closing(in_order(enumerate(frames), prepare, options.thread_count)) as coded,
    ):
        for job, (_, data) in zip(frames, coded, strict=True):
            with naming(str(job.source)):
                muxer.add(data)
            advance()


def _holds(target: Path, frames: Sequence[Job]) -> bool:
    with (
        contextlib.suppress(DamagedError, NoHdrLayerError),
        contextlib.closing(matroska.Demuxer(target)) as video,
    ):
        for number, job in enumerate(frames if len(video) == len(frames) else ()):
            stored = codec.open_stored(video.read(number))
            original, label = stored.original(), label_of(stored)
            if not (original and label and label.name == job.relative.as_posix()):
                return False
            if not original.matches(job.source.read_bytes()):
                return False
        return len(video) == len(frames)
    return False


def _check_restores(target: Path, frames: Sequence[Job], settings: Settings) -> None:
    with contextlib.closing(matroska.Demuxer(target)) as video:
        if len(video) != len(frames):
            raise damaged("it lacks frames, so nothing was removed")
        for number, job in enumerate(frames):
            with naming(str(job.source)):
                jobs.check_restores(video.read(number), job.source, settings)


def restore(
    source: Path, folder: Path | None, settings: Settings, expect: Callable[[int], None]
) -> Outcomes:
    """Writes each frame into the folder, or with no folder only verifies it."""
    whole = Outcome(str(source))
    with whole.catching(), contextlib.closing(matroska.Demuxer(source)) as video:
        expect(len(video))
        with batch.share_threads(settings, len(video)) as (workers, each):
            yield from batch.on_threads(_frame_tasks(video, source, folder, each), workers)
        if video.is_cut_short or not len(video):
            raise damaged(f"it is cut short after {len(video)} frames")
    if whole.error:
        yield whole


def _frame_tasks(
    video: matroska.Demuxer, source: Path, folder: Path | None, settings: Settings
) -> Iterator[Callable[[], Outcome]]:
    names: set[str] = set()
    expected = None
    for number in range(len(video)):
        result = Outcome(f"{source}, frame {number}")
        data, job, label = b"", None, None
        with result.catching():
            data = video.read(number)
            result.input_bytes = len(data)
            label = label_of(codec.open_stored(data))
            if folder is not None:
                job = _frame_job(source, folder, label, number, settings.form, names)
        # A demuxer steps over damage in silence.
        if label and expected is not None and label.number > expected:
            gap = Outcome(str(source))
            gap.fail(f"{label.number - expected} frames are missing before frame {number}")
            yield functools.partial(dataclasses.replace, gap)
        expected = label.number + 1 if label else None
        yield functools.partial(_restore_frame, data, job, label, settings, result)


def _frame_job(
    source: Path, folder: Path, label: Label | None, number: int, form: str | None, names: set[str]
) -> Job:
    name = label.name if label and label.name else f"frame{number:06}.hdr"
    _check_plain(name)
    if name in names:
        raise ValueError(f"an earlier frame is also named {name!r}")
    names.add(name)
    target = folder / name
    if form:
        target = target.with_name(plan.decoded_name(plan.encoded_name(target.name), form))
    if not Path(os.path.realpath(target.parent)).is_relative_to(os.path.realpath(folder)):
        raise ValueError(f"a link would take {name!r} outside {folder}")
    return Job(source, Path(name), target=target)


def _check_plain(name: str) -> None:
    path = PurePosixPath(name)
    forbidden = "\0\\:" if os.name == "nt" else "\0\\"
    if path.is_absolute() or ".." in path.parts or not path.name or set(name) & set(forbidden):
        raise ValueError(f"the name {name!r} could lead outside the output folder")


def _restore_frame(
    data: bytes, job: Job | None, label: Label | None, settings: Settings, result: Outcome
) -> Outcome:
    if result.error:
        return result
    with result.catching():
        if job:
            result.output = str(job.target)
            times = atomic.Status(label.modified, label.modified) if label and label.name else None
            jobs.restore(data, job, times, settings, result)
        else:
            result.output_bytes = len(jobs.decompress(data, settings))
    return result
