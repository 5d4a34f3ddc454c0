"""Expands command-line paths into a list of input files, and records the files that are skipped."""

import contextlib
import fnmatch
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from .. import file_types, formats
from ..container import hdr_layer
from ..formats.arrays import npz
from ..formats.video import ebml
from ..system import deleting
from . import sequences, suffixes
from .paths import STDIO, is_descriptor

_BYTES_BEFORE_LAYER = 1 << 17  # leaves room for metadata that other programs add
MISSING = "No such file"

# The reasons for which a folder search skips a file, as the report words them.
FOLDER_LINKS, FLOAT_FILES, OTHER_FILES = "links to folders", "float pictures", "other files"
PNG_FILES = "PNG files"
LEFTOVERS = "unfinished files"
SET_ASIDE = "files that --rm has moved aside"


@dataclass(frozen=True)
class Input:
    """A file that a command will read."""

    path: Path
    relative: Path  # the path relative to the output folder
    is_from_folder: bool = False  # found in a folder, and not named by the user
    problem: str = ""
    is_matroska: bool = False  # has the Matroska signature, whatever its suffix
    is_named_png: bool = False  # was named by the user, and has PNG's signature
    is_among_stored_pngs: bool = False  # its folder search found an a.png.jpg with an HDR layer

    @property
    def suffix(self) -> str:
        return suffixes.PNG if self.is_named_png else suffixes.of(self.path)

    @property
    def inner_suffix(self) -> str:
        """The suffix before the last, such as .exr in a.exr.jpg."""
        return suffixes.split(suffixes.split(self.path.name)[0])[1]

    @property
    def is_video(self) -> bool:
        return self.is_matroska or (self.suffix == suffixes.VIDEO and not os.path.isdir(self.path))

    @property
    def may_be_foreign(self) -> bool:
        """Whether the file may be another program's JPEG or video.

        This is true if a folder search found the file, and its name lacks the double suffix that
        `encode` gives, as in a.exr.jpg. Other programs write names such as a.png.jpg too, so that
        one counts only beside another that does have an HDR layer.
        """
        own = suffixes.ORIGINALS if self.is_among_stored_pngs else suffixes.HDR
        return self.is_from_folder and self.inner_suffix not in own


class Found(NamedTuple):
    """The result of an input search: the files to process, and the files that were skipped."""

    inputs: list[Input]
    passed_over: dict[str, list[Path]]  # the skipped files, grouped by reason


def find(paths: Sequence[Path], wanted: Collection[str], include: Sequence[str] = ()) -> Found:
    """Lists the input files for the paths, searching folders for the `wanted` suffixes.

    A search also takes each file that matches a pattern in `include`, if `encode` reads its format.

    A single folder's contents map directly to the output folder. If there are several paths, each
    folder becomes a subfolder with its own name.
    """
    inputs: dict[tuple[str, str], Input] = {}
    passed_over: dict[str, list[Path]] = {}
    for path in paths:
        if path != STDIO and os.path.isdir(path):
            prefix = Path(path.resolve().name if len(paths) > 1 else "")
            found = list(_search_folder(path, prefix, wanted, include, passed_over))
            if any(
                each.inner_suffix == suffixes.PNG and _has_hdr_layer(each.path) for each in found
            ):
                found = [replace(each, is_among_stored_pngs=True) for each in found]
            path_inputs = _sorted_by_number(found)
        else:
            is_present = path == STDIO or os.path.lexists(path)
            start = b"" if path == STDIO else _first_bytes(path, file_types.SIGNATURE_BYTES)
            kinds = start.startswith(ebml.MAGIC), formats.PNG.recognises(start)
            path_inputs = [
                Input(path, Path(path.name), False, "" if is_present else MISSING, *kinds)
            ]
        for each in path_inputs:
            # With `..` after a symbolic link, paths that normalise alike can be different files.
            inputs.setdefault((os.path.abspath(each.path), os.path.realpath(each.path)), each)
    return Found(list(inputs.values()), passed_over)


def find_frames(
    paths: Sequence[Path], wanted: Collection[str], include: Sequence[str] = ()
) -> Found:
    """Lists input files as `find` does, but in playback order.

    A shell expands `part*` with part10 before part2, so such an order is changed to numeric order.
    """
    if not any(map(os.path.isdir, paths)):
        inputs, passed_over = find(paths, wanted)
        return Found(_sorted_by_number(inputs), passed_over)
    return find(_in_playback_order(paths, ".x"), wanted, include)  # a folder's name has no suffix


def find_videos(paths: Sequence[Path]) -> Found | None:
    """Lists videos to join, with any repeats. Returns None unless a path names a video."""
    listed = [find([path], ()).inputs for path in _in_playback_order(paths) if not path.is_dir()]
    inputs = [each for found in listed for each in found]
    if not any(each.is_video for each in inputs):
        return None
    if len(inputs) < len(paths) or not all(each.is_video for each in inputs):
        raise ValueError("videos can be joined only with other videos, each named on its own")
    return Found(inputs, {})


def _in_playback_order(paths: Sequence[Path], suffix: str = "") -> Sequence[Path]:
    """Returns the paths in numeric order if they are in a shell's order, and else as they are."""
    names = list(map(str, paths))
    if not any(names == sorted(names, key=key) for key in (str, str.casefold, _locale_sort_key)):
        return paths
    with_suffix = {path: Path(f"{path}{suffix}") for path in paths}
    key = sequences.key_among(with_suffix.values())
    return sorted(paths, key=lambda path: key(with_suffix[path]))


def describe_search(takes_floats: bool) -> str:
    """Returns a message that lists the suffixes for which `encode` searches folders."""
    floats = "and for" if takes_floats else "and with --profile exact or --lossy for"
    return (
        f"folders are searched for {', '.join(suffixes.RADIANCE)}, {floats} "
        f'{", ".join(suffixes.FLOATS)}; --include adds others, as in --include "*.png"'
    )


def has_only_floats(paths: Sequence[Path]) -> bool:
    files = find(paths, suffixes.HDR).inputs
    return bool(files) and all(each.suffix in suffixes.FLOATS for each in files)


def _locale_sort_key(name: str) -> str:
    """Returns a sort key that approximates locale collation, ignoring case and punctuation."""
    return "".join(filter(str.isalnum, name.casefold()))


def _sorted_by_number(inputs: Sequence[Input]) -> list[Input]:
    key = sequences.key_among(each.path for each in inputs)
    return sorted(inputs, key=lambda each: (key(each.path), each.path.name))


def _search_folder(
    folder: Path,
    prefix: Path,
    wanted: Collection[str],
    include: Sequence[str],
    passed_over: dict[str, list[Path]],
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
            is_wanted = suffixes.of(path) in wanted or _is_included(path, folder, include)
            if is_wanted and not _is_special_or_sidecar(path):
                yield Input(path, prefix / path.relative_to(folder), is_from_folder=True)
            elif reason := _skip_reason(path, wanted):
                passed_over.setdefault(reason, []).append(path)
    for error in unreadable:
        yield Input(Path(error.filename), prefix / "unreadable", problem=str(error.strerror))


def unmatched_patterns(listing: Found, patterns: Sequence[str]) -> list[str]:
    """Returns the `include` patterns that match none of the files that were found."""
    return [
        pattern
        for pattern in patterns
        if not any(_matches(each.relative, pattern) for each in listing.inputs)
    ]


def _matches(path: Path, pattern: str) -> bool:
    """Returns whether a pattern matches the end of a path, in any letter case.

    `**` stands for any number of folders. `PurePath.match` would take it for exactly one.
    """

    def match(names: Sequence[str], wanted: Sequence[str]) -> bool:
        if wanted and wanted[0] == "**":
            return any(match(names[at:], wanted[1:]) for at in range(len(names) + 1))
        if not (names and wanted):
            return not (names or wanted)
        return fnmatch.fnmatchcase(names[0], wanted[0]) and match(names[1:], wanted[1:])

    return match(path.as_posix().lower().split("/"), ["**", *PurePosixPath(pattern.lower()).parts])


def _is_included(path: Path, folder: Path, patterns: Sequence[str]) -> bool:
    """Returns whether a file matches a pattern, and is in a format that `encode` reads."""
    if deleting.is_temporary(path.name):
        return False
    if not any(_matches(path.relative_to(folder), pattern) for pattern in patterns):
        return False
    if suffixes.of(path) in (*suffixes.ORIGINALS, npz.SUFFIX):
        return True
    start = _first_bytes(path, file_types.SIGNATURE_BYTES)
    return any(file_format.recognises(start) for file_format in formats.FILE_FORMATS)


def _skip_reason(path: Path, wanted: Collection[str]) -> str | None:
    """Returns the reason to report for a file that a folder search skipped.

    Returns None for files not worth reporting: this command's outputs, which are also the inputs of
    the opposite command.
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
    if suffix == suffixes.PNG:
        return OTHER_FILES if _is_special_or_sidecar(path) else PNG_FILES
    return None if _has_hdr_layer(path) else OTHER_FILES


def _has_hdr_layer(path: Path) -> bool:
    """Returns whether the start of a JPEG or video contains gpucodec's HDR layer identifier."""
    return hdr_layer.IDENTIFIER in _first_bytes(path, _BYTES_BEFORE_LAYER)


def _is_special_or_sidecar(path: Path) -> bool:
    """Returns whether the path is a special file, such as a pipe, or a macOS ._name sidecar."""
    if os.path.exists(path) and not os.path.isfile(path):
        return True
    return path.name.startswith("._") and _starts_with(path, file_types.RESOURCE_FORK)


def _starts_with(path: Path, start: bytes) -> bool:
    return _first_bytes(path, len(start)) == start


def _first_bytes(path: Path, count: int) -> bytes:
    """Returns a file's first bytes, or no bytes for a stream, which can be read only once."""
    with contextlib.suppress(OSError):
        if path.is_file() and not is_descriptor(path):
            with path.open("rb") as file:
                return file.read(count)
    return b""
