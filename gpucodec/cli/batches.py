"""encode, decode and verify: checks their usage, and connects the batch to the report."""

import contextlib
import dataclasses
import enum
import functools
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from typer import BadParameter

from ..api.opening import open_backend
from ..archive import batch, clips, plan
from ..archive.batch import Outcomes
from ..archive.jobs import Settings
from ..archive.plan import STREAM, Job
from ..errors import Error
from ..formats import matroska
from ..options import DecodeOptions, EncodeOptions
from .report import Report, complain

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
    to_video = bool(output and plan.is_video(Path(output)))
    try:
        rate = matroska.frame_rate(fps or 24)
    except ValueError as error:
        raise BadParameter(str(error)) from None
    _refuse(settings.remove and settings.lossy, "--rm never goes with --lossy, which rounds")
    _refuse(settings.remove and (STREAM in inputs or output == "-"), "--rm needs real files")
    _refuse(fps and not to_video, "--fps needs -o FILE.mkv")
    _refuse(to_video and (scheduler or STREAM in inputs), "a video needs files, and one machine")
    _refuse(to_video and settings.lossy, "a video takes Radiance files only")
    found = plan.find(inputs, plan.RADIANCE_SUFFIXES + plan.FLOAT_SUFFIXES * settings.lossy)

    if output and to_video:
        if not any(job.walked for job in found):
            found.sort(key=lambda job: plan.natural_key(job.source))  # a shell sorts 10 before 2
        report = Report("encode", len(found), as_json)
        work = functools.partial(clips.encode, found, Path(output), rate, settings, report.advance)
        return _run(report, settings, [work])
    planned = plan.with_targets(found, output, plan.encoded_name)
    report = _report_for("encode", planned, output, scheduler, as_json)
    return _run(
        report, None if scheduler else settings, [_batch("encode", planned, settings, scheduler)]
    )


def restore(
    action: str,
    inputs: Sequence[Path],
    output: str | None,
    settings: Settings,
    scheduler: str | None,
    as_json: bool,
) -> int:
    videos = [path for path in inputs if plan.is_video(path)]
    _refuse(videos and (scheduler or output == "-"), "a video needs a folder, and one machine")
    planned = plan.find([path for path in inputs if path not in videos], plan.JPEG_SUFFIXES)
    if action == "decode":
        rename = functools.partial(plan.decoded_name, form=settings.form)
        planned = plan.with_targets(planned, output + "/" if output and videos else output, rename)
    report = _report_for(action, planned, output, scheduler, as_json)
    works = [_batch(action, planned, settings, scheduler)]
    for video in videos:
        folder = Path(output, video.stem * (len(inputs) > 1)) if output else video.with_suffix("")
        target = folder if action == "decode" else None
        works.append(functools.partial(clips.restore, video, target, settings, report.expect))
    return _run(report, None if scheduler else settings, works)


def _refuse(condition: object, message: str) -> None:
    if condition:
        raise BadParameter(message)


def _report_for(
    action: str, planned: Sequence[Job], output: str | None, scheduler: str | None, as_json: bool
) -> Report:
    piped_in = any(job.source == STREAM for job in planned)
    piped_out = any(job.target == STREAM for job in planned)
    _refuse(piped_in and len(planned) > 1, "- must be the only input")
    _refuse(piped_in and output and not planned[0].target_named, "with -, give -o a file's name")
    _refuse(output == "-" and not piped_out, "-o - takes one file")
    _refuse(piped_out and sys.stdout.isatty(), "the output is binary; redirect it, or pass -o")
    _refuse(scheduler and (piped_in or piped_out), "--scheduler needs real files")
    return Report(action, len(planned), as_json, sys.stderr if piped_out else sys.stdout)


def _batch(
    action: str, planned: Sequence[Job], settings: Settings, scheduler: str | None
) -> Callable[[], Outcomes]:
    if scheduler:
        return functools.partial(batch.run_on_cluster, action, planned, settings, scheduler)
    return functools.partial(batch.run_here, action, planned, settings)


def _run(report: Report, local: Settings | None, works: Sequence[Callable[[], Outcomes]]) -> int:
    try:
        if local:
            open_backend(local.decoding)  # one message, and not one for each file
        with report:
            for work in works:
                with contextlib.closing(work()) as outcomes:
                    for outcome in outcomes:
                        report.add(outcome)
    except Error as error:
        complain(str(error))
        return 1
    except KeyboardInterrupt:
        report.finish()
        complain("interrupted; every file written is whole, and the same command carries on")
        return _INTERRUPTED
    return report.finish()
