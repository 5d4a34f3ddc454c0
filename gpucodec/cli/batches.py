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
from .report import Manner, Report, complain
from .usage import refuse

Flags = dict[str, Any]
_INTERRUPTED = 130


def _settings_of(flags: Flags) -> Settings:
    """A flag sets the option of its own name."""
    flags = flags | {"threads": flags["threads"] or None}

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


def _output_of(flags: Flags) -> str | None:
    output: str | None = flags.get("output")
    refuse(flags.get("stdout") and output not in (None, "-"), "-c and -o do not go together")
    output = "-" if flags.get("stdout") or output == "/dev/stdout" else output
    is_piped = STREAM in flags["inputs"] or (output and plan.is_sink(Path(output)))
    refuse(flags.get("remove") and is_piped, "--rm needs real files")
    return output


def encode(flags: Flags) -> int:
    inputs, fps, scheduler, lossy = (
        flags[name] for name in ("inputs", "fps", "scheduler", "lossy")
    )
    output, takes_floats = _output_of(flags), lossy or flags["profile"] == "float"
    usage.check_last_input(inputs, output, plan.STORED_SUFFIXES)
    refuse(lossy and flags["profile"] == "float", "--lossy rounds, and --profile float never does")
    is_float = not lossy and all(path.suffix.lower() in plan.FLOAT_SUFFIXES for path in inputs)
    profile = flags["profile"] or ("float" if is_float else EncodeOptions.profile)
    settings = _settings_of(flags | {"profile": profile})
    to_video = bool(output and plan.is_video(Path(output)) and plan.names_a_file(output))
    try:
        rate = matroska.frame_rate(24 if fps is None else fps)
        if to_video:
            settings.encoding.check_for_video()
    except ValueError as error:
        raise BadParameter(str(error)) from None
    refuse(settings.remove and lossy, "--rm never goes with --lossy, which rounds")
    usage.check_encoded_name(output)
    refuse(fps and not to_video, "--fps needs -o FILE.mkv")
    refuse(to_video and (scheduler or STREAM in inputs), "a video needs files, and one machine")
    found, passed_over = plan.find(
        inputs, plan.RADIANCE_SUFFIXES + plan.FLOAT_SUFFIXES * takes_floats
    )

    if output and to_video:
        if not any(job.walked for job in found):
            found = plan.in_order(found)  # a shell sorts 10 before 2
        report = Report("encode", len(found), passed_over, _manner(flags, []))
        work = functools.partial(clips.encode, found, Path(output), rate, settings, report)
        return _run(report, settings, [work])
    planned = plan.with_targets(found, output, plan.encoded_name)
    usage.check_pipes(planned, output, scheduler)
    report = Report("encode", len(planned), passed_over, _manner(flags, planned))
    work = _batch("encode", planned, settings, scheduler, Claims(), report)
    return _run(report, None if scheduler else settings, [work])


def restore(action: str, flags: Flags) -> int:
    inputs, scheduler = flags["inputs"], flags["scheduler"]
    output, settings = _output_of(flags), _settings_of(flags)
    refuse(settings.remove and settings.form, "--rm needs the originals back: no --sdr or --format")
    found, passed_over = plan.find(inputs, plan.STORED_SUFFIXES)
    videos = [job for job in found if plan.is_video(job.source)]
    planned = [job for job in found if not plan.is_video(job.source)]
    is_dropped = bool(output and Path(output) == plan.NOWHERE)
    is_piped = output and plan.is_sink(Path(output)) and not is_dropped
    refuse(videos and is_piped, "a video's frames need a folder")
    if action == "decode":
        usage.check_last_input(inputs, output, plan.ORIGINAL_SUFFIXES)
        to_file = len(found) == len(planned) == 1 and not found[0].walked
        usage.check_decoded_name(output, settings.form, to_file)
        rename = functools.partial(plan.decoded_name, form=settings.form)
        planned = plan.with_targets(planned, output + "/" if output and videos else output, rename)
        if not is_dropped:
            videos = [_with_folder(job, output, len(inputs) == 1) for job in videos]
    usage.check_pipes(planned + videos, output, scheduler)
    report, claims = Report(action, len(found), passed_over, _manner(flags, planned)), Claims()
    works = [_batch(action, planned, settings, scheduler, claims, report)]
    works += [functools.partial(unpacking.restore, job, settings, claims, report) for job in videos]
    return _run(report, None if scheduler else settings, works)


def _with_folder(video: Job, output: str | None, is_only_input: bool) -> Job:
    place = Path(output, video.relative) if output else video.source
    is_alone = output and is_only_input and not video.walked
    return dataclasses.replace(video, target=place.parent if is_alone else place.with_suffix(""))


def _manner(flags: Flags, planned: Sequence[Job]) -> Manner:
    is_piped = any(job.target == STREAM for job in planned)
    is_terse = is_piped or any(job.source == STREAM and job.target for job in planned)
    stream = sys.stderr if is_piped else sys.stdout
    return Manner(stream, flags["json"], not (is_terse or flags["quiet"]), not flags["quiet"])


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
