"""Turns the paths that a user gave into jobs."""

import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

STREAM = Path("-")
RADIANCE_SUFFIXES = (".hdr", ".pic", ".rgbe")
FLOAT_SUFFIXES = (".exr", ".pfm", ".npy")
JPEG_SUFFIXES = (".jpg", ".jpeg")


@dataclass(frozen=True)
class Job:
    source: Path
    relative: Path  # its place in a mirror of the inputs
    walked: bool = False  # found in a folder, and not named by the user
    target: Path | None = None
    target_named: bool = False
    problem: str = ""


def is_video(path: Path) -> bool:
    return path.suffix.lower() == ".mkv" and not path.is_dir()


def natural_key(path: Path) -> list[tuple[list[str | int], str]]:
    """Sorts 2 before 10."""
    return [
        ([int(w) if i % 2 else w.lower() for i, w in enumerate(re.split(r"([0-9]+)", part))], part)
        for part in path.parts
    ]


def find(inputs: Sequence[Path], suffixes: Collection[str]) -> list[Job]:
    """One folder is mirrored by its contents; among several inputs it keeps its name."""
    jobs: dict[str, Job] = {}
    for path in inputs:
        if path != STREAM and path.is_dir():
            prefix = Path(path.resolve().name if len(inputs) > 1 else "")
            found = sorted(_walk(path, prefix, suffixes), key=lambda job: natural_key(job.relative))
        else:
            is_there = path == STREAM or os.path.lexists(path)
            found = [Job(path, Path(path.name), problem="" if is_there else "No such file")]
        for job in found:
            jobs.setdefault(os.path.abspath(job.source), job)
    return list(jobs.values())


def _walk(folder: Path, prefix: Path, suffixes: Collection[str]) -> Iterator[Job]:
    unreadable: list[OSError] = []
    for parent, _, names in os.walk(folder, onerror=unreadable.append):
        for name in names:
            path = Path(parent, name)
            is_special = os.path.exists(path) and not os.path.isfile(path)
            # macOS keeps a file's attributes in a twin named ._name on foreign disks.
            if path.suffix.lower() in suffixes and not name.startswith("._") and not is_special:
                yield Job(path, prefix / path.relative_to(folder), walked=True)
    for error in unreadable:
        yield Job(Path(error.filename), prefix / "unreadable", problem=str(error.strerror))


def with_targets(
    jobs: Sequence[Job], output: str | None, rename: Callable[[str], str]
) -> list[Job]:
    """As with cp, the output for one named file is a file, unless it is or ends like a folder."""
    if len(jobs) == 1 and not jobs[0].walked:
        if output is None and jobs[0].source == STREAM:
            output = "-"
        if output and not output.endswith(("/", os.sep)) and not os.path.isdir(output):
            return [replace(jobs[0], target=Path(output), target_named=True)]
    planned, owners = [], dict[str, Job]()
    for job in jobs:
        place = Path(output, job.relative) if output else job.source
        target = place.with_name(rename(place.name))
        owner = owners.setdefault(os.path.normcase(os.path.realpath(target)), job)
        clash = "" if owner is job else f"{owner.source} is also written to {target}"
        planned.append(replace(job, target=target, problem=job.problem or clash))
    return planned


def encoded_name(name: str) -> str:
    return name + ".jpg"


def decoded_name(name: str, form: str | None) -> str:
    """`form` is "sdr", a format's suffix without its dot, or None for the original's."""
    path = Path(name)
    if path.suffix.lower() in JPEG_SUFFIXES:
        path = Path(path.stem)
        if path.suffix and not form:
            return path.name
    if form and path.suffix.lower() in RADIANCE_SUFFIXES + FLOAT_SUFFIXES:
        path = Path(path.stem)
    return f"{path.name}.{'sdr.jpg' if form == 'sdr' else form or 'hdr'}"
