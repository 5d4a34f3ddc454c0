"""The plan of a run: every input and every final output, fixed before any job starts.

No other module names an output, and `clashes` refuses those that would meet.
"""

import collections
import contextlib
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from ..errors import NoHdrLayerError
from ..formats.video.entries import Entry
from ..formats.video.file import VideoFile, index_of_some
from . import contents, suffixes
from .inputs import LEFTOVERS, SET_ASIDE, Found, Input
from .job import Action, Job, Output, Video
from .paths import NOWHERE, STDIO, PathIdentities, PathIdentity, as_file, is_descriptor, is_sink
from .settings import Settings
from .suffixes import Restorable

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
        video, problem = _read_index(each, settings)
        is_alone = output and len(inputs) == 1 and not each.is_from_folder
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
    if len(inputs) > 1 or inputs[0].is_from_folder:
        return None
    if output is None and inputs[0].path == STDIO:
        output = str(STDIO)
    return Output(Path(output), is_named=True) if output and names_a_file(output) else None


def _mirrored(each: Input, output: str | None, rename: Callable[[str], str]) -> Path:
    identity = Path(output, each.relative) if output else each.path
    return identity.parent / rename(identity.name)


def _made_up(path: Path, settings: Settings) -> Output:
    is_layer = settings.decoding.layer is not None
    return Output(as_file(path), follows_contents=not settings.output_format, is_layer=is_layer)


def _folder_name(name: str) -> str:
    stem = suffixes.split(name)[0]
    return stem if stem.strip(". ") else f"{name}.frames"


def _read_index(video: Input, settings: Settings) -> tuple[Video | None, Exception | None]:
    if video.problem:
        return None, None
    try:
        with VideoFile(video.path, settings.max_pixels) as file:
            index = settings.frames and index_of_some(file, settings.frames)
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
    return mark_clashes(jobs, settings)


def _with_real_files_only(job: Job) -> Job:
    for each in job.inputs:
        is_special = os.path.exists(each.path) and not os.path.isfile(each.path)
        if not each.problem and (is_special or is_descriptor(each.path)):
            problem = ValueError(f"--rm needs real files, and {each.path} is none")
            return Job(job.action, job.inputs, job.outputs, problem=problem)
    return job


def mark_clashes(jobs: Sequence[Job], settings: Settings) -> list[Job]:
    """Returns the same jobs, with a problem on each output that must not be written.

    Of two that clash, the first one wins.
    """
    identities = PathIdentities()
    contested = _contested(jobs, identities)
    jobs = [_with_resolved_names(job, contested, identities, settings) for job in jobs]
    inputs = {
        identities.of(each.path): each
        for job in jobs
        for each in job.inputs
        if each.path != STDIO and not _is_foreign_file(job)
    }
    files: dict[PathIdentity, str] = {}  # each with its owner
    folders: dict[PathIdentity, str] = {}

    def claim(path: Path, owner: str) -> str:
        identity = identities.of(path)
        if identity in inputs:
            return f"its output would replace the input {inputs[identity].path}"
        above = list(_folders_above(identity))
        rivals = files.get(identity), folders.get(identity), *map(files.get, above)
        if rival := next(filter(None, rivals), None):
            return f"{rival} is also written to {path}"
        files[identity] = owner
        folders.update((folder, owner) for folder in above if folder not in folders)
        return ""

    def claimed(job: Job) -> Job:
        outputs = []
        for output, owner in zip(job.outputs, _owners(job), strict=True):
            problems = [claim(path, owner) for path in _paths_on_disk(job, output)]
            outputs.append(replace(output, problem=next(filter(None, problems), output.problem)))
        return replace(job, outputs=tuple(outputs))

    return list(map(claimed, jobs))


def _owners(job: Job) -> list[str]:
    if job.video:
        return [f"{job.inputs[0].path}, frame {frame.number}" for frame in job.video.frames()]
    return [str(job.inputs[0].path if job.inputs else output.path) for output in job.outputs]


def _paths_on_disk(job: Job, output: Output) -> list[Path]:
    if job.problem or output.problem or (output.is_named and is_sink(output.path)):
        return []
    return output.possible_paths()


def _folders_above(identity: PathIdentity) -> Iterator[PathIdentity]:
    return (identity[:depth] for depth in range(1, len(identity)))


def _contested(jobs: Sequence[Job], identities: PathIdentities) -> set[PathIdentity]:
    """Returns the places that are wanted twice, while each output still reserves all its possible
    names.
    """
    wanted = collections.Counter[PathIdentity]()
    folders: set[PathIdentity] = set()
    for job in jobs:
        wanted.update({identities.of(each.path) for each in job.inputs if each.path != STDIO})
        for output in job.outputs:
            for identity in map(identities.of, _paths_on_disk(job, output)):
                wanted[identity] += 1
                if identity[:-1] not in folders:
                    folders.update(_folders_above(identity))
    return {identity for identity, count in wanted.items() if count > 1 or identity in folders}


def _with_resolved_names(
    job: Job, contested: set[PathIdentity], identities: PathIdentities, settings: Settings
) -> Job:
    """Reads a job's input to learn the name of its output, if another job may want that name.

    A contested output keeps only the name that it will take, or none if it cannot be made.
    """

    def is_contested(output: Output) -> bool:
        return any(identities.of(path) in contested for path in _paths_on_disk(job, output))

    if job.action is Action.RESTORE:
        (source,) = job.inputs
        (output,) = job.outputs
        if _can_be_read_twice(source) and (
            is_contested(output) or identities.of(source.path) in contested
        ):
            try:
                restored = contents.restored_name(contents.checked_jpeg(source.path.read_bytes()))
                return replace(job, outputs=(_fixed(output, restored),))
            except Exception as error:  # it is this file's, and its job reports it
                return replace(job, problem=error.with_traceback(None))
    if job.video and any(map(is_contested, job.outputs)):
        outputs = list(job.outputs)
        with (
            contextlib.suppress(OSError),
            VideoFile(job.inputs[0].path, settings.max_pixels) as file,
        ):
            for at, frame in enumerate(job.video.frames()):
                if outputs[at].follows_contents and is_contested(outputs[at]):
                    with contextlib.suppress(Exception):  # the job will meet it too
                        restored = contents.restored_name(file.frame(frame.entry))
                        outputs[at] = _fixed(outputs[at], restored)
        return replace(job, outputs=tuple(outputs))
    return job


def _can_be_read_twice(source: Input) -> bool:
    return source.path != STDIO and not source.problem and source.path.is_file()


def _fixed(output: Output, restored: Restorable) -> Output:
    return replace(output, path=output.holding(restored), follows_contents=False)


def _is_foreign_file(job: Job) -> bool:
    """Returns whether the input is a plain JPEG that the search of a folder came across.

    The previews that `decode --sdr` left are such files: outputs, and not inputs.
    """
    is_picture = job.action is Action.RESTORE
    return is_picture and isinstance(job.problem, NoHdrLayerError) and job.inputs[0].may_be_foreign
