"""Refuses each output that would replace an input, or meet another output."""

import collections
import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import NoHdrLayerError
from ..formats.video.file import VideoFile
from . import contents
from .inputs import Input
from .job import Action, Job, Output
from .places import STDIO, Place, Places, is_sink
from .settings import Settings
from .suffixes import Restorable


def mark_clashes(jobs: Sequence[Job], settings: Settings) -> list[Job]:
    """Returns the same jobs, with a problem on each output that must not be written.

    Of two that clash, the first one wins.
    """
    places = Places()
    contested = _contested(jobs, places)
    jobs = [_looked_into(job, contested, places, settings) for job in jobs]
    inputs = {
        places.of(each.path): each
        for job in jobs
        for each in job.inputs
        if each.path != STDIO and not _is_bystander(job)
    }
    files: dict[Place, str] = {}  # each with its owner
    folders: dict[Place, str] = {}

    def claim(path: Path, owner: str) -> str:
        place = places.of(path)
        if place in inputs:
            return f"its output would replace the input {inputs[place].path}"
        above = list(_folders_above(place))
        rivals = files.get(place), folders.get(place), *map(files.get, above)
        if rival := next(filter(None, rivals), None):
            return f"{rival} is also written to {path}"
        files[place] = owner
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


def _folders_above(place: Place) -> Iterator[Place]:
    return (place[:depth] for depth in range(1, len(place)))


def _contested(jobs: Sequence[Job], places: Places) -> set[Place]:
    """Returns the places that are wanted twice, while each output still reserves all its possible
    names.
    """
    wanted = collections.Counter[Place]()
    folders: set[Place] = set()
    for job in jobs:
        wanted.update({places.of(each.path) for each in job.inputs if each.path != STDIO})
        for output in job.outputs:
            for place in map(places.of, _paths_on_disk(job, output)):
                wanted[place] += 1
                if place[:-1] not in folders:
                    folders.update(_folders_above(place))
    return {place for place, count in wanted.items() if count > 1 or place in folders}


def _looked_into(job: Job, contested: set[Place], places: Places, settings: Settings) -> Job:
    """Reads a job's input to learn the name of its output, if another job may want that name.

    A contested output keeps only the name that it will take, or none if it cannot be made.
    """

    def is_contested(output: Output) -> bool:
        return any(places.of(path) in contested for path in _paths_on_disk(job, output))

    if job.action is Action.RESTORE:
        (source,) = job.inputs
        (output,) = job.outputs
        if _can_be_read_twice(source) and (
            is_contested(output) or places.of(source.path) in contested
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


def _is_bystander(job: Job) -> bool:
    """Returns whether the input is a plain JPEG that the search of a folder came across.

    The previews that `decode --sdr` left are such files: outputs, and not inputs.
    """
    is_picture = job.action is Action.RESTORE
    return is_picture and isinstance(job.problem, NoHdrLayerError) and job.inputs[0].may_be_foreign
