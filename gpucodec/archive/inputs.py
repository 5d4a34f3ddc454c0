"""Finds the files that a user's paths stand for."""

import contextlib
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .. import file_types
from ..container import hdr_layer
from ..formats.video import ebml
from ..system import deleting
from . import sequences, suffixes
from .paths import STDIO, is_descriptor

MISSING = "No such file"
FOLDER_LINKS, FLOAT_FILES, OTHER_FILES = "links to folders", "float pictures", "other files"
_BYTES_BEFORE_LAYER = 1 << 17  # leaves room for the tags that other programs add
LEFTOVERS = "unfinished files"
SET_ASIDE = "files that --rm has moved aside"


@dataclass(frozen=True)
class Input:
    """A file that a command will read."""

    path: Path
    relative: Path  # its place in a mirror of the inputs
    is_from_folder: bool = False  # found in a folder, and not named by the user
    problem: str = ""
    is_matroska: bool = False  # it starts like a video, whatever its name

    @property
    def suffix(self) -> str:
        return suffixes.of(self.path)

    @property
    def is_video(self) -> bool:
        return self.is_matroska or (self.suffix == suffixes.VIDEO and not os.path.isdir(self.path))

    @property
    def may_be_foreign(self) -> bool:
        """Whether it may be someone else's JPEG or video: it was found in a folder, and is not
        named like ours.
        """
        inner = suffixes.split(suffixes.split(self.path.name)[0])[1]
        return self.is_from_folder and inner not in suffixes.ORIGINALS


class Found(NamedTuple):
    """The inputs, and the files that were passed over, by the reason."""

    inputs: list[Input]
    passed_over: dict[str, list[Path]]  # by the reason


def find(paths: Sequence[Path], wanted: Collection[str]) -> Found:
    """Lists the files that the paths stand for. Folders are searched for the `wanted` suffixes.

    One folder is mirrored by its contents; among several paths it keeps its name.
    """
    inputs: dict[tuple[str, str], Input] = {}
    passed_over: dict[str, list[Path]] = {}
    for path in paths:
        if path != STDIO and os.path.isdir(path):
            prefix = Path(path.resolve().name if len(paths) > 1 else "")
            of_path = _by_number(list(_search_folder(path, prefix, wanted, passed_over)))
        else:
            is_there = path == STDIO or os.path.lexists(path)
            is_matroska = path != STDIO and _starts_with(path, ebml.MAGIC)
            of_path = [
                Input(path, Path(path.name), False, "" if is_there else MISSING, is_matroska)
            ]
        for each in of_path:
            # With `..` after a link, two paths can look alike and be different files.
            inputs.setdefault((os.path.abspath(each.path), os.path.realpath(each.path)), each)
    return Found(list(inputs.values()), passed_over)


def find_frames(paths: Sequence[Path], wanted: Collection[str]) -> Found:
    """Lists files as `find` does, in the order of playing.

    A shell's `part*` puts 10 before 2, which is undone.
    """
    if not any(map(os.path.isdir, paths)):
        inputs, passed_over = find(paths, wanted)
        return Found(_by_number(inputs), passed_over)
    names = list(map(str, paths))
    if any(names == sorted(names, key=key) for key in (str, str.casefold, _as_a_locale_sorts)):
        whole = {path: Path(f"{path}.x") for path in paths}  # a folder's name has no suffix
        key = sequences.key_among(whole.values())
        paths = sorted(paths, key=lambda path: key(whole[path]))
    return find(paths, wanted)


def describe_search(takes_floats: bool) -> str:
    """Returns a sentence on the files for which `encode` searches folders."""
    floats = "and for" if takes_floats else "and with --profile exact or --lossy for"
    return (
        f"folders are searched for {', '.join(suffixes.RADIANCE)}, {floats} "
        f"{', '.join(suffixes.FLOATS)}"
    )


def has_only_floats(paths: Sequence[Path]) -> bool:
    files = find(paths, suffixes.ORIGINALS).inputs
    return bool(files) and all(each.suffix in suffixes.FLOATS for each in files)


def _as_a_locale_sorts(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _by_number(inputs: Sequence[Input]) -> list[Input]:
    key = sequences.key_among(each.path for each in inputs)
    return sorted(inputs, key=lambda each: (key(each.path), each.path.name))


def _search_folder(
    folder: Path, prefix: Path, wanted: Collection[str], passed_over: dict[str, list[Path]]
) -> Iterator[Input]:
    unreadable: list[OSError] = []
    for parent, folders, names in os.walk(folder, onerror=unreadable.append):
        for name in list(filter(deleting.is_aside_folder, folders)):
            folders.remove(name)
            for path in Path(parent, name).glob("*"):
                passed_over.setdefault(SET_ASIDE, []).append(path)
        for path in (Path(parent, name) for name in folders):
            if os.path.islink(path):
                passed_over.setdefault(FOLDER_LINKS, []).append(path)
        for path in (Path(parent, name) for name in names):
            if suffixes.of(path) in wanted and not _is_no_picture(path):
                yield Input(path, prefix / path.relative_to(folder), is_from_folder=True)
            elif reason := _reason_to_tell(path, wanted):
                passed_over.setdefault(reason, []).append(path)
    for error in unreadable:
        yield Input(Path(error.filename), prefix / "unreadable", problem=str(error.strerror))


def _reason_to_tell(path: Path, wanted: Collection[str]) -> str | None:
    """Returns why a file was passed over.

    That is None for the command's own outputs, and for what the opposite command takes.
    """
    suffix = suffixes.of(path)
    if deleting.is_temporary(path.name):
        return LEFTOVERS
    if suffix in wanted or suffix not in suffixes.ORIGINALS + suffixes.STORED:
        return OTHER_FILES
    if ".hdr" not in wanted:
        return None
    if suffix in suffixes.FLOATS:
        return FLOAT_FILES
    return None if _has_hdr_layer(path) else OTHER_FILES


def _has_hdr_layer(path: Path) -> bool:
    """Returns whether a JPEG file or a video seems to be ours, by its first bytes."""
    return hdr_layer.IDENTIFIER in _start_of(path, _BYTES_BEFORE_LAYER)


def _is_no_picture(path: Path) -> bool:
    """Returns whether it is a pipe, or the twin named ._name in which macOS keeps a file's
    attributes.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        return True
    return path.name.startswith("._") and _starts_with(path, file_types.RESOURCE_FORK)


def _starts_with(path: Path, start: bytes) -> bool:
    return _start_of(path, len(start)) == start


def _start_of(path: Path, count: int) -> bytes:
    """Returns a file's first bytes, or none for a pipe or descriptor, which can be read once."""
    with contextlib.suppress(OSError):
        if path.is_file() and not is_descriptor(path):
            with path.open("rb") as file:
                return file.read(count)
    return b""
