"""Plans a batch run: fixes every job's inputs and output paths before any job starts.

No other module chooses output names. `mark_clashes` refuses outputs that would collide with an
input or with each other.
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
from ..formats.video.file import VideoFile, partial_index
from . import contents, sidecars, suffixes
from .inputs import LEFTOVERS, SET_ASIDE, Found, Input
from .job import Action, Job, Output, Video
from .paths import NOWHERE, STDIO, PathIdentities, PathIdentity, as_file, is_descriptor, is_sink
from .settings import Settings
from .suffixes import Restorable

Plan = list[Job]


def names_a_file(output: str) -> bool:
    """Returns whether the value of -o names a file rather than a folder."""
    return not output.endswith(("/", os.sep)) and not os.path.isdir(output)


def for_encoding(inputs: Sequence[Input], output: str | None, settings: Settings) -> Plan:
    """Returns the jobs that encode each input as a JPEG."""

    def job_for(each: Input) -> Job:
        target = _named_output(inputs, output) or Output(_output_path(each, output, encoded_name))
        return Job(Action.ENCODE, (each,), (target,))

    return _checked(list(map(job_for, inputs)), settings)


def for_packing(frames: Sequence[Input], output: str, settings: Settings) -> Plan:
    """Returns a plan with one job, which encodes all the frames as a video."""
    problem = None
    seen = dict[Path, Input]()
    for frame in frames:
        if (first := seen.setdefault(frame.relative, frame)) is not frame:
            problem = problem or ValueError(f"{frame.path}: {first.path} has the same name")
        elif reason := _unsafe_name_error(frame.relative.as_posix()):
            problem = problem or ValueError(f"{frame.path}: {reason}")
    job = Job(Action.PACK, tuple(frames), (Output(Path(output), is_named=True),), problem=problem)
    return _checked([job], settings)


def for_copying(videos: Sequence[Input], output: str, settings: Settings) -> Plan:
    """Returns a plan with one job, which copies frames of the videos to one video."""
    job = Job(Action.COPY, tuple(videos), (Output(Path(output), is_named=True),))
    return _checked([job], settings)


def for_decoding(inputs: Sequence[Input], output: str | None, settings: Settings) -> Plan:
    """Returns the jobs that restore each JPEG or video."""
    return _checked(_restoring_jobs(inputs, output, settings), settings)


def _restoring_jobs(inputs: Sequence[Input], output: str | None, settings: Settings) -> Plan:
    def job_for(each: Input) -> Job:
        def rename(name: str) -> str:
            return decoded_name(name, settings, lambda: _holds_png(each))

        if not each.is_video:
            target = _named_output(inputs, output) or _generated_output(
                _output_path(each, output, rename), settings
            )
            return Job(Action.RESTORE, (each,), (target,))
        video, problem = _read_index(each, settings)
        is_only_input = output and len(inputs) == 1 and not each.is_from_folder
        folder = (
            Path(output) if output and is_only_input else _output_path(each, output, _folder_name)
        )
        if output and Path(output) == NOWHERE:
            folder = NOWHERE
        if settings.compares and not is_only_input and not folder.is_dir():
            folder = folder.parent  # the video was made from files directly in the parent folder
        if not video:
            return Job(Action.UNPACK, (each,), problem=problem)
        # Frames are named before --frames is applied, so a name does not depend on the selection.
        pairs = zip(video.frames(), _frame_outputs(video, folder, settings), strict=True)
        outputs = {frame[:2]: target for frame, target in pairs}
        video = video._replace(wanted=settings.frames)
        chosen = [outputs[frame[:2]] for frame in video.frames()]
        is_export = settings.output_format or settings.decoding.layer is not None
        if (name := sidecars.name_for(video)) and not is_export and folder != NOWHERE:
            chosen.append(Output(as_file(folder / name)))
        return Job(Action.UNPACK, (each,), tuple(chosen), video)

    return list(map(job_for, inputs))


def for_verifying(listing: Found, originals: str | None, settings: Settings) -> Plan:
    """Returns the jobs of `verify`, including a failing job for each leftover temporary file.

    With `originals`, a job's outputs are the files to compare with: the paths that `decode` would
    write in that folder. Without `originals`, a video is not read until its job runs.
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
    """Returns a frame's stored file name, or a numbered default name if the frame has none."""
    return entry.label.name if entry.label and entry.label.name else f"frame{number:06}.hdr"


def decoded_name(
    name: str, settings: Settings, holds_png: Callable[[], bool] = lambda: True
) -> str:
    """Returns the name of the file that `decode` writes for the JPEG called `name`.

    With --layer, the layer's name precedes the suffix, so the file is not mistaken for the
    original.
    """
    if (layer := settings.decoding.layer) is None:
        return _in_format(name, settings.output_format, holds_png)
    stem, suffix = suffixes.split(_in_format(name, settings.output_format or "exr", holds_png))
    return f"{stem}.{re.sub(r'[^0-9A-Za-z._-]', '_', layer)}{suffix}"


def _holds_png(source: Input) -> bool:
    """Returns whether a JPEG restores a PNG file. One called a.png.jpg may hold just an array."""
    with contextlib.suppress(Exception):  # the file's job reports the error
        if _can_be_read_twice(source):
            return contents.restored_name(source.path.read_bytes()).suffix == suffixes.PNG
    return False


def _in_format(name: str, output_format: str | None, holds_png: Callable[[], bool]) -> str:
    """Returns the output name for a JPEG, with the suffix of `output_format`.

    `output_format` is "sdr", a suffix without its dot, or None for the original's format.
    """
    stem, suffix = suffixes.split(name)
    if suffix in suffixes.JPEG:
        name = stem
        stem, suffix = suffixes.split(name)
        if suffix and not output_format:
            return name
    if output_format and (suffix in suffixes.HDR or (suffix == suffixes.PNG and holds_png())):
        name = stem
    return f"{name}.{'sdr.jpg' if output_format == 'sdr' else output_format or 'hdr'}"


def _named_output(inputs: Sequence[Input], output: str | None) -> Output | None:
    """Returns the output file that the user named, or None if outputs go into a folder.

    As with cp, the output for a single input file is a file, unless the path is an existing folder
    or ends in a slash.
    """
    if output and Path(output) == NOWHERE:
        return Output(NOWHERE, is_named=True)
    if len(inputs) > 1 or inputs[0].is_from_folder:
        return None
    if output is None and inputs[0].path == STDIO:
        output = str(STDIO)
    return Output(Path(output), is_named=True) if output and names_a_file(output) else None


def _output_path(each: Input, output: str | None, rename: Callable[[str], str]) -> Path:
    """Returns an input's output path: in the output folder if any, or else beside the input."""
    identity = Path(output, each.relative) if output else each.path
    return identity.parent / rename(identity.name)


def _generated_output(path: Path, settings: Settings) -> Output:
    """Returns an output with a generated name, whose suffix may change to match the contents."""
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
            index = settings.frames and partial_index(file, settings.frames)
            index = index or file.scan()
            index.check_ours()
            return Video(index, file.status), None
    except Exception as error:  # the video's job reports the error, and the other jobs continue
        return None, error.with_traceback(None)


def _frame_outputs(video: Video, folder: Path, settings: Settings) -> Iterator[Output]:
    """Yields the output file for each frame of a video.

    Each additional track gets a subfolder, such as track2. When a frame name repeats, as in joined
    videos, the remaining frames go into a new subfolder, such as take2.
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
        elif problem := _unsafe_name_error(name) or _escaping_link_error(inner / name, folder):
            yield Output(folder, problem=problem)
        elif is_sink(as_file(folder / inner / name)):
            yield Output(folder, problem=f"the name {name!r} leads to a device, and not a file")
        else:
            path = folder / inner / name
            if settings.output_format or settings.decoding.layer is not None:
                path = path.with_name(decoded_name(encoded_name(path.name), settings))
            yield _generated_output(path, settings)


def _unsafe_name_error(name: str) -> str:
    """Returns an error message if a frame name allows path traversal, or else an empty string."""
    path = PurePosixPath(name)
    forbidden = "\0\\:" if os.name == "nt" else "\0\\"
    if path.is_absolute() or ".." in path.parts or not path.name or set(name) & set(forbidden):
        return f"the name {name!r} could lead outside the output folder"
    return ""


def _escaping_link_error(name: Path, folder: Path) -> str:
    """Returns an error message if a symbolic link leads outside the folder, or an empty string."""
    if name.parent.name:
        real = Path(os.path.realpath(folder / name.parent))
        if not real.is_relative_to(os.path.realpath(folder)):
            return f"a link would take {name.as_posix()!r} outside {folder}"
    return ""


def _checked(jobs: Plan, settings: Settings) -> Plan:
    if settings.remove:
        jobs = list(map(_require_regular_files, jobs))
    return mark_clashes(jobs, settings)


def _require_regular_files(job: Job) -> Job:
    """Returns the job, marked as failed if an input is not a regular file that --rm can delete."""
    for each in job.inputs:
        is_special = os.path.exists(each.path) and not os.path.isfile(each.path)
        if not each.problem and (is_special or is_descriptor(each.path)):
            problem = ValueError(f"--rm needs real files, and {each.path} is not a regular file")
            return Job(job.action, job.inputs, job.outputs, problem=problem)
    return job


def mark_clashes(jobs: Sequence[Job], settings: Settings) -> list[Job]:
    """Returns the jobs, with `problem` set on each output that would collide with another file.

    An output may not replace an input. If two outputs collide, the first is written.
    """
    identities = PathIdentities()
    contested = _contested_paths(jobs, identities)
    jobs = [_with_resolved_names(job, contested, identities, settings) for job in jobs]
    inputs = {
        identities.of(each.path): each
        for job in jobs
        for each in job.inputs
        if each.path != STDIO and not _is_foreign_file(job)
    }
    files: dict[PathIdentity, str] = {}  # maps each output to the input that produces it
    folders: dict[PathIdentity, str] = {}

    def reserve(path: Path, owner: str) -> str:
        """Reserves an output path. Returns an error message if the path is already taken."""
        identity = identities.of(path)
        if identity in inputs:
            return f"its output would replace the input {inputs[identity].path}"
        above = list(_parent_folders(identity))
        conflicts = files.get(identity), folders.get(identity), *map(files.get, above)
        if conflict := next(filter(None, conflicts), None):
            return f"{conflict} is also written to {path}"
        files[identity] = owner
        folders.update((folder, owner) for folder in above if folder not in folders)
        return ""

    def with_reserved_outputs(job: Job) -> Job:
        outputs = []
        for output, owner in zip(job.outputs, _source_names(job), strict=True):
            problems = [reserve(path, owner) for path in _paths_on_disk(job, output)]
            outputs.append(replace(output, problem=next(filter(None, problems), output.problem)))
        return replace(job, outputs=tuple(outputs))

    return list(map(with_reserved_outputs, jobs))


def _source_names(job: Job) -> list[str]:
    """Returns, for each of a job's outputs, the name of its source for use in error messages."""
    if job.video:
        names = [f"{job.inputs[0].path}, frame {frame.number}" for frame in job.video.frames()]
        return names + [str(job.inputs[0].path)] * (len(job.outputs) - len(names))
    return [str(job.inputs[0].path if job.inputs else output.path) for output in job.outputs]


def _paths_on_disk(job: Job, output: Output) -> list[Path]:
    if job.problem or output.problem or (output.is_named and is_sink(output.path)):
        return []
    return output.possible_paths()


def _parent_folders(identity: PathIdentity) -> Iterator[PathIdentity]:
    return (identity[:depth] for depth in range(1, len(identity)))


def _contested_paths(jobs: Sequence[Job], identities: PathIdentities) -> set[PathIdentity]:
    """Returns the paths that more than one input or output may need.

    At this stage an output's suffix may be unknown, so every name that it could take is counted.
    """
    wanted = collections.Counter[PathIdentity]()
    folders: set[PathIdentity] = set()
    for job in jobs:
        wanted.update({identities.of(each.path) for each in job.inputs if each.path != STDIO})
        for output in job.outputs:
            for identity in map(identities.of, _paths_on_disk(job, output)):
                wanted[identity] += 1
                if identity[:-1] not in folders:
                    folders.update(_parent_folders(identity))
    return {identity for identity, count in wanted.items() if count > 1 or identity in folders}


def _with_resolved_names(
    job: Job, contested: set[PathIdentity], identities: PathIdentities, settings: Settings
) -> Job:
    """Reads a job's input to determine the final output name, if another job may need that name.

    The output then reserves only its final name, or no name if the input cannot be restored.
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
                restored = contents.restored_name(
                    contents.checked_jpeg(source.path.read_bytes()), settings.decoding.layer
                )
                return replace(job, outputs=(_with_final_name(output, restored),))
            # The file's job reports the error, and the other jobs continue.
            except Exception as error:
                return replace(job, problem=error.with_traceback(None))
    if job.video and any(map(is_contested, job.outputs)):
        outputs = list(job.outputs)
        with (
            contextlib.suppress(OSError),
            VideoFile(job.inputs[0].path, settings.max_pixels) as file,
        ):
            for at, frame in enumerate(job.video.frames()):
                if outputs[at].follows_contents and is_contested(outputs[at]):
                    with contextlib.suppress(Exception):  # the job will report the same error
                        restored = contents.restored_name(
                            file.frame(frame.entry), settings.decoding.layer
                        )
                        outputs[at] = _with_final_name(outputs[at], restored)
        return replace(job, outputs=tuple(outputs))
    return job


def _can_be_read_twice(source: Input) -> bool:
    return source.path != STDIO and not source.problem and source.path.is_file()


def _with_final_name(output: Output, restored: Restorable) -> Output:
    return replace(output, path=output.holding(restored), follows_contents=False)


def _is_foreign_file(job: Job) -> bool:
    """Returns whether the job's input is a JPEG without an HDR layer, found by a folder search.

    Previews from an earlier `decode --sdr` are such files, and count as outputs rather than inputs.
    """
    is_picture = job.action is Action.RESTORE
    return is_picture and isinstance(job.problem, NoHdrLayerError) and job.inputs[0].may_be_foreign
