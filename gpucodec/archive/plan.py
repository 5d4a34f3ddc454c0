"""Turns the paths that a user gave into jobs."""

import contextlib
import os
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ..formats import sniff
from . import order

STREAM, NOWHERE = Path("-"), Path(os.devnull)
RADIANCE_SUFFIXES = (".hdr", ".pic", ".rgbe", ".xyze")
FLOAT_SUFFIXES = (".exr", ".pfm", ".npy")
JPEG_SUFFIXES = (".jpg", ".jpeg")
ORIGINAL_SUFFIXES = RADIANCE_SUFFIXES + FLOAT_SUFFIXES
STORED_SUFFIXES = (*JPEG_SUFFIXES, ".mkv")
MISSING = "No such file"
FOLDER_LINKS, FLOAT_FILES, OTHER_FILES = "links to folders", "float pictures", "other files"


@dataclass(frozen=True)
class Job:
    source: Path
    relative: Path  # its place in a mirror of the inputs
    walked: bool = False  # found in a folder, and not named by the user
    target: Path | None = None
    target_named: bool = False
    problem: str = ""


def is_video(path: Path) -> bool:
    return path.suffix.lower() == ".mkv" and not os.path.isdir(path)


def is_sink(path: Path) -> bool:
    """Whether it takes bytes and keeps no file: standard output, /dev/null, or a shell's >(...)."""
    is_device = path.parts[:2] == ("/", "dev") and (path.is_char_device() or path.is_fifo())
    return path in (STREAM, NOWHERE) or is_device


def folded(path: Path) -> str:
    """Equal for names that some file system takes for one."""
    parts = (part.rstrip(". ") for part in path.parts)
    return unicodedata.normalize("NFKD", "/".join(parts)).upper().casefold()


class Found(NamedTuple):
    jobs: list[Job]
    passed_over: dict[str, list[Path]]  # by the reason


def find(inputs: Sequence[Path], suffixes: Collection[str]) -> Found:
    """One folder is mirrored by its contents; among several inputs it keeps its name."""
    jobs: dict[str, Job] = {}
    passed_over: dict[str, list[Path]] = {}
    for path in inputs:
        if path != STREAM and os.path.isdir(path):
            prefix = Path(path.resolve().name if len(inputs) > 1 else "")
            found = in_order(list(_walk(path, prefix, suffixes, passed_over)))
        else:
            is_there = path == STREAM or os.path.lexists(path)
            found = [Job(path, Path(path.name), problem="" if is_there else MISSING)]
        for job in found:
            # With `..` after a link, two paths can look alike and be different files.
            key = os.path.abspath(job.source) + "\0" + os.path.realpath(job.source)
            jobs.setdefault(key, job)
    return Found(list(jobs.values()), passed_over)


def in_order(jobs: Sequence[Job]) -> list[Job]:
    key = order.key_among(job.source for job in jobs)
    return sorted(jobs, key=lambda job: (key(job.source), job.source.name))


def _walk(
    folder: Path, prefix: Path, suffixes: Collection[str], passed_over: dict[str, list[Path]]
) -> Iterator[Job]:
    unreadable: list[OSError] = []
    for parent, folders, names in os.walk(folder, onerror=unreadable.append):
        for path in (Path(parent, name) for name in folders):
            if os.path.islink(path):
                passed_over.setdefault(FOLDER_LINKS, []).append(path)
        for path in (Path(parent, name) for name in names):
            suffix = path.suffix.lower() or path.name.lower()
            if suffix not in suffixes:
                is_encoding = ".hdr" in suffixes
                if is_encoding and suffix in FLOAT_SUFFIXES:
                    passed_over.setdefault(FLOAT_FILES, []).append(path)
                elif suffix not in ORIGINAL_SUFFIXES + STORED_SUFFIXES:
                    passed_over.setdefault(OTHER_FILES, []).append(path)
            elif (os.path.exists(path) and not os.path.isfile(path)) or _is_resource_fork(path):
                passed_over.setdefault(OTHER_FILES, []).append(path)
            else:
                yield Job(path, prefix / path.relative_to(folder), walked=True)
    for error in unreadable:
        yield Job(Path(error.filename), prefix / "unreadable", problem=str(error.strerror))


def _is_resource_fork(path: Path) -> bool:
    """macOS keeps a file's attributes in a twin named ._name on foreign disks."""
    if path.name.startswith("._"):
        with contextlib.suppress(OSError), path.open("rb") as file:
            return file.read(4) == sniff.RESOURCE_FORK
    return False


def names_a_file(output: str) -> bool:
    return not output.endswith(("/", os.sep)) and not os.path.isdir(output)


def with_targets(
    jobs: Sequence[Job], output: str | None, rename: Callable[[str], str]
) -> list[Job]:
    """As with cp, the output for one named file is a file, unless it is or ends like a folder."""
    if output and Path(output) == NOWHERE:
        return [replace(job, target=NOWHERE, target_named=True) for job in jobs]
    if len(jobs) == 1 and not jobs[0].walked:
        if output is None and jobs[0].source == STREAM:
            output = "-"
        if output and names_a_file(output):
            return [replace(jobs[0], target=Path(output), target_named=True)]
    planned, owners = [], dict[str, Job]()
    sources = {os.path.realpath(job.source): job for job in jobs}
    for job in jobs:
        place = Path(output, job.relative) if output else job.source
        target = place.with_name(rename(place.name))
        owner = owners.setdefault(real := os.path.realpath(target), job)
        clash = "" if owner is job else f"{owner.source} is also written to {target}"
        if sources.get(real, job) is not job:
            clash = f"its output would replace the input {sources[real].source}"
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
    if form and path.suffix.lower() in ORIGINAL_SUFFIXES:
        path = Path(path.stem)
    return f"{path.name}.{'sdr.jpg' if form == 'sdr' else form or 'hdr'}"
