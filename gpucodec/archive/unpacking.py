"""A video's frames back into files."""

import contextlib
import functools
import os
from pathlib import Path, PurePosixPath

from ..errors import NoHdrLayerError, damaged
from ..formats import container
from ..formats.clip import Clip
from ..system import atomic
from . import batch, contents, jobs, keeping, plan
from .keeping import Claims, Kept, Original
from .outcome import Outcome, Progress, reported
from .plan import Job
from .settings import Settings


def restore(job: Job, settings: Settings, claims: Claims, progress: Progress) -> None:
    """Writes each frame into the job's folder, or with no folder only verifies it."""
    whole = Outcome(str(job.source))
    with whole.catching(), jobs.sparing_bystanders(job, whole):
        if job.problem:
            raise ValueError(job.problem)
        written: dict[int, Job] = {}
        with contextlib.closing(open_ours(job.source)) as clip:
            progress.expect(len(clip.frames) - 1)
            with batch.share_threads(settings, len(clip.frames)) as (workers, each):
                one = functools.partial(_restore_frame, clip, job, each, claims, progress, written)
                batch.on_threads((functools.partial(one, n) for n in clip.frames), workers)
            check_whole(clip)
        if settings.remove:
            outputs = [frame.target for frame in written.values() if frame.target]
            verify = functools.partial(_check_restored, job.source, written, settings)
            keeping.release([Kept([Original(job.source, clip.status, whole)], outputs, verify)])
    if whole.error or whole.notes or whole.removed:
        progress.add(whole)


def _check_restored(video: Path, written: dict[int, Job], settings: Settings) -> None:
    with contextlib.closing(Clip(video)) as clip:
        if len(written) < len(clip):
            raise ValueError("some of its frames were not restored")
        for number, frame in written.items():
            jobs.check_restored(clip.read(number), frame, settings)


def open_ours(path: Path) -> Clip:
    clip = Clip(path)
    if clip.frames and not any(frame.is_whole for frame in clip.frames.values()):
        try:
            container.read(clip.read(min(clip.frames)))
        except NoHdrLayerError:
            clip.close()
            raise NoHdrLayerError(
                "no HDR layer: the video was re-encoded, or is not ours"
            ) from None
        except contents.UNREADABLE:
            pass  # each frame will say so
    return clip


def check_whole(clip: Clip) -> None:
    gaps = [f"{gap[0]} to {gap[-1]}" if len(gap) > 1 else f"{gap[0]}" for gap in clip.gaps()]
    if gaps:
        raise damaged(f"{clip.fault}; these frames are missing: {', '.join(gaps)}")
    if clip.fault:
        raise damaged(f"{clip.fault}, though no frame is missing")
    if not len(clip):
        raise damaged("it has no whole frame")


def _restore_frame(
    clip: Clip,
    video: Job,
    settings: Settings,
    claims: Claims,
    progress: Progress,
    written: dict[int, Job],
    number: int,
) -> None:
    result = Outcome(f"{video.source}, frame {number}")
    with reported([result], progress), result.catching():
        data, label = clip.read(number), clip.frames[number].label
        result.input_bytes = len(data)
        if not video.target:
            result.output_bytes = len(contents.decompress(data, settings))
            return
        like = atomic.no_more_open_than([clip.status])
        name = f"frame{number:06}.hdr"
        if label and label.name:
            name, like = label.name, like._replace(accessed=label.modified, modified=label.modified)
        job = Job(video.source, Path(name), target=_target(video.target, name, settings.form))
        job = jobs.with_fitting_target(job, data, settings, result)
        with claims.on(job.target, result.input):
            jobs.restore(data, job, like, settings, result)
        written[number] = job


def _target(folder: Path, name: str, form: str | None) -> Path:
    check_plain(name)
    target = folder / name
    if form:
        target = target.with_name(plan.decoded_name(plan.encoded_name(target.name), form))
    if not Path(os.path.realpath(target.parent)).is_relative_to(os.path.realpath(folder)):
        raise ValueError(f"a link would take {name!r} outside {folder}")
    return target


def check_plain(name: str) -> None:
    path = PurePosixPath(name)
    forbidden = "\0\\:" if os.name == "nt" else "\0\\"
    if path.is_absolute() or ".." in path.parts or not path.name or set(name) & set(forbidden):
        raise ValueError(f"the name {name!r} could lead outside the output folder")
