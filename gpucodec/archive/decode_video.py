"""The job that restores a video's frames to files, or verifies the frames."""

import contextlib
import functools
import json

from ..errors import damaged
from ..formats.video.file import VideoFile
from ..system import atomic
from . import compare, contents, decode, files, sidecars
from .job import STILL_RECORDING, CoveredInput, Frame, JobResult, Outcome, Progress, Video, reported
from .settings import Settings, on_threads, share_threads

_TRUNCATED_FRAME = "the start of one more frame"


def run(job_result: JobResult, settings: Settings, progress: Progress) -> None:
    """Restores or verifies every frame of a video.

    Each frame is reported separately. `job_result.outcome` describes the video as a whole.
    """
    job = job_result.job
    path = job_result.job.inputs[0].path
    with VideoFile(path, settings.max_pixels) as file:
        video = job.video or Video(file.scan(), file.status)
        if not _is_unchanged_since_planning(video, file):
            raise ValueError("the video changed after the run was planned")
        video.contents.check_ours()
        frames = video.frames()
        if video.wanted and not frames and not video.contents.fault:
            raise ValueError(f"--frames names none of its {video.contents.tracks[0].length} frames")
        progress.expect(len(frames) - 1)
        with share_threads(settings, len(frames)) as (workers, each):
            restore_frame = functools.partial(_restore_frame, job_result, file, each, progress)
            on_threads(
                (functools.partial(restore_frame, *pair) for pair in enumerate(frames)), workers
            )
    index = video.contents
    has_sidecar = len(job.outputs) > len(frames)
    if has_sidecar:
        _restore_sidecar(job_result, video, settings)
    if settings.force:
        sidecars.check_none_is_stale(video, job_result.written)
    if not index.is_partial and video.lacks_wanted():
        index.check_whole()
    if video.wanted:  # --frames restores only a part, so the video must never be deleted
        return
    if not job.outputs or settings.compares:
        if index.ends_in_a_frame:
            raise damaged(f"it ends in {_TRUNCATED_FRAME}, as a crash or a failed copy leaves it")
        if index.is_unfinished:
            job_result.outcome.note(f"{STILL_RECORDING}, so it may lack its end")
        return
    job_result.leave_out(
        [*index.extras, _TRUNCATED_FRAME] if index.ends_in_a_frame else index.extras
    )
    if settings.remove and len(job_result.written) < len(job.outputs):
        raise ValueError("not removed: some of its frames were not restored")
    if settings.remove and index.is_unfinished:
        raise ValueError(
            f"not removed: {STILL_RECORDING}. Its {len(frames)} whole frames so far are restored"
        )
    if settings.remove and index.rate and not job_result.left_out and not has_sidecar:
        job_result.outcome.note(
            f"the restored files do not record its frame rate; `encode --fps {index.rate}` sets "
            "the rate again"
        )
    job_result.covered.append(
        CoveredInput(path, file.status, job_result.outcome, index.is_open_ended)
    )


def verify(job_result: JobResult, settings: Settings) -> None:
    """Raises an error unless the restored files contain everything in the video's frames."""
    job = job_result.job
    assert job.video
    with VideoFile(job.inputs[0].path, settings.max_pixels) as file:
        for at, frame in enumerate(job.video.frames()):
            data = file.frame(frame.entry)
            decode.check_restored(data, job_result.written[at], settings, is_frame=True)
    if sidecar := job_result.written.get(len(job.video.frames())):
        if sidecar.read_bytes() != sidecars.contents_for(
            job.video, sidecar, job_result.restored_names
        ):
            raise ValueError(f"{sidecar} differs from the video's times and metadata")
    elif sidecars.name_for(job.video):
        raise ValueError("nothing else holds the video's times and metadata")


def _restore_sidecar(job_result: JobResult, video: Video, settings: Settings) -> None:
    """Writes the file with the video's times and metadata, or with `compares` checks any such."""
    output = job_result.job.outputs[-1]
    target = output.path
    if output.problem:
        raise ValueError(output.problem)
    data = sidecars.contents_for(video, target, job_result.restored_names)

    def check_same() -> None:
        with contextlib.suppress(ValueError):
            if json.loads(target.read_bytes()) == json.loads(data):
                return
        raise files.conflict(target, "other times or metadata")

    if not settings.compares:
        like = atomic.strictest_permissions([video.status])
        files.store(target, settings.force, like, check_same, lambda: data)
        job_result.written[len(job_result.job.outputs) - 1] = target
        job_result.outcome.note(f"its times and metadata are in {target}")
    elif target.exists():
        check_same()
        job_result.outcome.output = str(target)
        job_result.outcome.note(f"its times and metadata are those in {target}")
    else:
        job_result.outcome.note(f"its times and metadata were not compared: there is no {target}")


def _is_unchanged_since_planning(video: Video, file: VideoFile) -> bool:
    """Returns whether the video is unchanged since the run was planned.

    Only the size and time are compared, because another machine may report a different inode.
    """
    planned = video.status
    return (planned.st_size, planned.st_mtime_ns) == (file.status.st_size, file.status.st_mtime_ns)


def _restore_frame(
    job_result: JobResult,
    file: VideoFile,
    settings: Settings,
    progress: Progress,
    at: int,
    frame: Frame,
) -> None:
    job = job_result.job
    track = f"track {frame.track + 1}, " if frame.track else ""
    outcome = Outcome(f"{job.inputs[0].path}, {track}frame {frame.number}")
    with reported([outcome], progress), outcome.catching():
        data = file.frame(frame.entry)
        label = frame.entry.label
        outcome.input_bytes = len(data)
        if not job.outputs:
            return decode.check(data, settings, outcome)
        output = job.outputs[at]
        if (label and label.time_ns is not None) or (job.video and job.video.contents.metadata):
            with contextlib.suppress(*contents.UNREADABLE, ValueError):  # which is reported below
                if not output.problem:
                    job_result.restored_names[at] = output.holding(contents.restored_name(data))
        if settings.compares:
            return compare.compare(data, job.outputs[at], settings, outcome)
        like = atomic.strictest_permissions([file.status])
        if label and label.name:
            like = like._replace(accessed=label.modified, modified=label.modified)
        write = decode.restore_preview if settings.output_format == "sdr" else decode.restore
        job_result.written[at] = write(data, job.outputs[at], like, settings, outcome)
