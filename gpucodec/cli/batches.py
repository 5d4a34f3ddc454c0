"""encode, decode and verify: checks their usage, and connects the batch to the report."""

import dataclasses
import enum
import functools
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from typer import BadParameter

from ..api.opening import open_backend
from ..archive import batch, clips, cluster, plan, unpacking
from ..archive.keeping import Claims
from ..archive.plan import STREAM, Job
from ..archive.settings import Settings
from ..errors import Error
from ..formats import matroska
from ..options import DecodeOptions, EncodeOptions
from . import usage
from .report import Report, complain
from .usage import refuse

_INTERRUPTED = 130


def settings_of(flags: dict[str, Any]) -> Settings:
    """A flag sets the option of its own name."""

    def build(kind: Any, **parts: Any) -> Any:
        named = {field.name for field in dataclasses.fields(kind)} & set(flags)
        values = {n: str(flags[n]) if isinstance(flags[n], enum.Enum) else flags[n] for n in named}
        return kind(**values, **parts)

    try:
        encoding, decoding = build(EncodeOptions), build(DecodeOptions)
    except ValueError as error:
        raise BadParameter(str(error)) from None
    settings: Settings = build(Settings, encoding=encoding, decoding=decoding)
    return settings


def encode(
    inputs: Sequence[Path],
    output: str | None,
    fps: str | None,
    settings: Settings,
    scheduler: str | None,
    as_json: bool,
) -> int:
    to_video = bool(output and plan.is_video(Path(output)) and plan.names_a_file(output))
    try:
        rate = matroska.frame_rate(24 if fps is None else fps)
    except ValueError as error:
        raise BadParameter(str(error)) from None
    refuse(settings.remove and settings.lossy, "--rm never goes with --lossy, which rounds")
    refuse(settings.remove and (STREAM in inputs or output == "-"), "--rm needs real files")
    usage.check_encoded_name(output)
    refuse(fps and not to_video, "--fps needs -o FILE.mkv")
    refuse(to_video and (scheduler or STREAM in inputs), "a video needs files, and one machine")
    refuse(to_video and settings.lossy, "a video takes Radiance files only")
    found, passed_over = plan.find(
        inputs, plan.RADIANCE_SUFFIXES + plan.FLOAT_SUFFIXES * settings.lossy
    )

    if output and to_video:
        if not any(job.walked for job in found):
            found = plan.in_order(found)  # a shell sorts 10 before 2
        report = Report("encode", len(found), passed_over, as_json)
        work = functools.partial(clips.encode, found, Path(output), rate, settings, report)
        return _run(report, settings, [work])
    planned = plan.with_targets(found, output, plan.encoded_name)
    usage.check_pipes(planned, output, scheduler)
    report = Report("encode", len(planned), passed_over, as_json, _stream_for(planned))
    work = _batch("encode", planned, settings, scheduler, Claims(), report)
    return _run(report, None if scheduler else settings, [work])


def restore(
    action: str,
    inputs: Sequence[Path],
    output: str | None,
    settings: Settings,
    scheduler: str | None,
    as_json: bool,
) -> int:
    found, passed_over = plan.find(inputs, plan.STORED_SUFFIXES)
    videos = [job for job in found if plan.is_video(job.source)]
    planned = [job for job in found if not plan.is_video(job.source)]
    refuse(videos and output == "-", "a video's frames need a folder")
    if action == "decode":
        to_file = len(found) == len(planned) == 1 and not found[0].walked
        usage.check_decoded_name(output, settings.form, to_file)
        rename = functools.partial(plan.decoded_name, form=settings.form)
        planned = plan.with_targets(planned, output + "/" if output and videos else output, rename)
        videos = [_with_folder(job, output, len(inputs) == 1) for job in videos]
    usage.check_pipes(planned + videos, output, scheduler)
    report, claims = (
        Report(action, len(found), passed_over, as_json, _stream_for(planned)),
        Claims(),
    )
    works = [_batch(action, planned, settings, scheduler, claims, report)]
    works += [functools.partial(unpacking.restore, job, settings, claims, report) for job in videos]
    return _run(report, None if scheduler else settings, works)


def _with_folder(video: Job, output: str | None, is_only_input: bool) -> Job:
    place = Path(output, video.relative) if output else video.source
    is_alone = output and is_only_input and not video.walked
    return dataclasses.replace(video, target=place.parent if is_alone else place.with_suffix(""))


def _stream_for(planned: Sequence[Job]) -> Any:
    return sys.stderr if any(job.target == STREAM for job in planned) else sys.stdout


def _batch(
    action: str,
    planned: Sequence[Job],
    settings: Settings,
    scheduler: str | None,
    claims: Claims,
    report: Report,
) -> functools.partial[None]:
    if scheduler:
        return functools.partial(cluster.run, action, planned, settings, scheduler, claims, report)
    return functools.partial(batch.run_here, action, planned, settings, claims, report)


def _run(report: Report, local: Settings | None, works: Sequence[Callable[[], None]]) -> int:
    try:
        if local:
            open_backend(local.decoding)  # one message, and not one for each file
        with report:
            for work in works:
                work()
    except Error as error:
        report.finish(is_complete=False)
        complain(str(error))
        return 1
    except KeyboardInterrupt:
        report.finish(is_complete=False)
        complain("interrupted; every file written is whole, and the same command carries on")
        return _INTERRUPTED
    return report.finish()
