"""The plan of a run: every input and every final output, fixed before any job starts.

No other module names an output, and `clashes` refuses those that would meet.
"""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath

from ..formats.video import seeking
from ..formats.video.entries import Entry
from ..formats.video.file import VideoFile
from . import clashes, suffixes
from .inputs import LEFTOVERS, SET_ASIDE, Found, Input
from .job import Action, Job, Output, Video
from .places import NOWHERE, STDIO, as_file, is_descriptor, is_sink
from .settings import Settings

Plan = list[Job]


def names_a_file(output: str) -> bool:
    return not output.endswith(("/", os.sep)) and not os.path.isdir(output)


def for_encoding(inputs: Sequence[Input], output: str | None, settings: Settings) -> Plan:
    def job_for(each: Input) -> Job:
        target = _named_output(inputs, output) or Output(_mirrored(each, output, encoded_name))
        return Job(Action.ENCODE, (each,), (target,))

    return _checked(list(map(job_for, inputs)), settings)


def for_packing(frames: Sequence[Input], output: str, settings: Settings) -> Plan:
    problem = None
    seen = dict[Path, Input]()
    for frame in frames:
        if (first := seen.setdefault(frame.relative, frame)) is not frame:
            problem = problem or ValueError(f"{frame.path}: {first.path} has the same name")
        elif reason := _why_not_plain(frame.relative.as_posix()):
            problem = problem or ValueError(f"{frame.path}: {reason}")
    job = Job(Action.PACK, tuple(frames), (Output(Path(output), is_named=True),), problem=problem)
    return _checked([job], settings)


def for_decoding(inputs: Sequence[Input], output: str | None, settings: Settings) -> Plan:
    return _checked(_restoring_jobs(inputs, output, settings), settings)


def _restoring_jobs(inputs: Sequence[Input], output: str | None, settings: Settings) -> Plan:
    def rename(name: str) -> str:
        return decoded_name(name, settings)

    def job_for(each: Input) -> Job:
        if not each.is_video:
            target = _named_output(inputs, output) or _made_up(
                _mirrored(each, output, rename), settings
            )
            return Job(Action.RESTORE, (each,), (target,))
        video, problem = _look_into(each, settings)
        is_alone = output and len(inputs) == 1 and not each.is_walked
        folder = Path(output) if output and is_alone else _mirrored(each, output, _folder_name)
        if output and Path(output) == NOWHERE:
            folder = NOWHERE
        if settings.compares and not is_alone and not folder.is_dir():
            folder = folder.parent  # the video was made of that folder's own files
        if not video:
            return Job(Action.UNPACK, (each,), problem=problem)
        # A frame has the same name whichever others are wanted.
        pairs = zip(video.frames(), _frame_outputs(video, folder, settings), strict=True)
        outputs = {frame[:2]: target for frame, target in pairs}
        video = video._replace(wanted=settings.frames)
        return Job(
            Action.UNPACK, (each,), tuple(outputs[frame[:2]] for frame in video.frames()), video
        )

    return list(map(job_for, inputs))


def for_verifying(listing: Found, originals: str | None, settings: Settings) -> Plan:
    """Plans `verify`. Its outputs are the `originals` that `decode` would write there, if any.

    With none, a video is first read by its own job.
    """
    jobs = [
        Job(Action.UNPACK if each.is_video else Action.RESTORE, (each,)) for each in listing.inputs
    ]
    if originals and listing.inputs:
        jobs = _restoring_jobs(listing.inputs, originals, settings)
    problems = {
        LEFTOVERS: "a run is writing this, or was killed while it did; once that command has run "
        "to its end, this file is not needed",
        SET_ASIDE: "--rm has moved this aside, and it may be the only copy; if that run was "
        "killed, run it again, or move the file up one folder",
    }
    for reason, problem in problems.items():
        for path in listing.passed_over.pop(reason, []):
            leftover = Input(path, Path(path.name))
            jobs.append(Job(Action.RESTORE, (leftover,), problem=ValueError(problem)))
    return jobs


def encoded_name(name: str) -> str:
    return name + ".jpg"


def frame_name(number: int, entry: Entry) -> str:
    return entry.label.name if entry.label and entry.label.name else f"frame{number:06}.hdr"


def decoded_name(name: str, settings: Settings) -> str:
    """Returns the name of the file that `decode` writes.

    A pass gets its name before the suffix, so that it is never taken for the original.
    """
    if (layer := settings.decoding.layer) is None:
        return _in_format(name, settings.output_format)
    stem, suffix = suffixes.split(_in_format(name, settings.output_format or "exr"))
    return f"{stem}.{re.sub(r'[^0-9A-Za-z._-]', '_', layer)}{suffix}"


def _in_format(name: str, output_format: str | None) -> str:
    """Returns the name with the suffix of `output_format`.

    That is "sdr", a suffix without its dot, or None for the original's format.
    """
    stem, suffix = suffixes.split(name)
    if suffix in suffixes.JPEG:
        name = stem
        stem, suffix = suffixes.split(name)
        if suffix and not output_format:
            return name
    if output_format and suffix in suffixes.ORIGINALS:
        name = stem
    return f"{name}.{'sdr.jpg' if output_format == 'sdr' else output_format or 'hdr'}"


def _named_output(inputs: Sequence[Input], output: str | None) -> Output | None:
    """Returns the output if the user named it, and None if it is a folder.

    As with cp, the output for one named file is a file, unless it is or ends like a folder.
    """
    if output and Path(output) == NOWHERE:
        return Output(NOWHERE, is_named=True)
    if len(inputs) > 1 or inputs[0].is_walked:
        return None
    if output is None and inputs[0].path == STDIO:
        output = str(STDIO)
    return Output(Path(output), is_named=True) if output and names_a_file(output) else None


def _mirrored(each: Input, output: str | None, rename: Callable[[str], str]) -> Path:
    place = Path(output, each.relative) if output else each.path
    return place.parent / rename(place.name)


def _made_up(path: Path, settings: Settings) -> Output:
    is_layer = settings.decoding.layer is not None
    return Output(as_file(path), follows_contents=not settings.output_format, is_layer=is_layer)


def _folder_name(name: str) -> str:
    stem = suffixes.split(name)[0]
    return stem if stem.strip(". ") else f"{name}.frames"


def _look_into(video: Input, settings: Settings) -> tuple[Video | None, Exception | None]:
    if video.problem:
        return None, None
    try:
        with VideoFile(video.path, settings.max_pixels) as file:
            index = settings.frames and seeking.index_of_some(file, settings.frames)
            index = index or file.scan()
            index.check_ours()
            return Video(index, file.status), None
    except Exception as error:  # it is this video's, and its job reports it
        return None, error.with_traceback(None)


def _frame_outputs(video: Video, folder: Path, settings: Settings) -> Iterator[Output]:
    """Yields an output for each frame.

    A further track gets a folder of its own. So does what follows once a name comes again.
    """
    track = 0
    take = 1
    names = set[str]()
    for frame in video.frames():
        name = frame_name(frame.number, frame.entry)
        if frame.track != track or name in names:
            track, take, names = frame.track, take + 1 if frame.track == track else 1, set()
        names.add(name)
        inner = Path(f"track{track + 1}" if track else "", f"take{take}" if take > 1 else "")
        if folder == NOWHERE:
            yield Output(NOWHERE, is_named=True)
        elif problem := _why_not_plain(name) or _why_not_within(inner / name, folder):
            yield Output(folder, problem=problem)
        elif is_sink(as_file(folder / inner / name)):
            yield Output(folder, problem=f"the name {name!r} leads to a device, and not a file")
        else:
            path = folder / inner / name
            if settings.output_format or settings.decoding.layer is not None:
                path = path.with_name(decoded_name(encoded_name(path.name), settings))
            yield _made_up(path, settings)


def _why_not_plain(name: str) -> str:
    path = PurePosixPath(name)
    forbidden = "\0\\:" if os.name == "nt" else "\0\\"
    if path.is_absolute() or ".." in path.parts or not path.name or set(name) & set(forbidden):
        return f"the name {name!r} could lead outside the output folder"
    return ""


def _why_not_within(name: Path, folder: Path) -> str:
    if name.parent.name:
        real = Path(os.path.realpath(folder / name.parent))
        if not real.is_relative_to(os.path.realpath(folder)):
            return f"a link would take {name.as_posix()!r} outside {folder}"
    return ""


def _checked(jobs: Plan, settings: Settings) -> Plan:
    if settings.remove:
        jobs = list(map(_with_real_files_only, jobs))
    return clashes.mark_clashes(jobs, settings)


def _with_real_files_only(job: Job) -> Job:
    for each in job.inputs:
        is_special = os.path.exists(each.path) and not os.path.isfile(each.path)
        if not each.problem and (is_special or is_descriptor(each.path)):
            problem = ValueError(f"--rm needs real files, and {each.path} is none")
            return Job(job.action, job.inputs, job.outputs, problem=problem)
    return job
