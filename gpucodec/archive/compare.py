"""Implements `verify --against`, which compares an archive with a folder of original files."""

import filecmp
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from . import contents, suffixes
from .inputs import Input
from .job import EXTRA, Outcome, Output
from .settings import Settings


def compare(data: bytes, output: Output, settings: Settings, outcome: Outcome) -> None:
    """Restores a gpucodec JPEG in memory, and compares the result with the original file."""
    if output.problem:
        raise ValueError(output.problem)
    original = output.holding(contents.restored_name(data))
    # The name's suffix may imply another format.
    if not original.exists() and output.path.is_file():
        original = output.path
    outcome.output = str(original)
    restored = contents.restore(data, settings)
    outcome.output_bytes = len(restored.data)
    if not os.path.lexists(original):
        outcome.status = EXTRA
        outcome.note(f"extra: there is no {original}")
    elif not original.is_file() or (wanted := original.read_bytes()) != restored.data:
        has_same_contents = original.is_file() and contents.is_same(wanted, restored, settings)
        detail = ", which has the same contents but different bytes" if has_same_contents else ""
        raise ValueError(f"differs from {original}{detail}")


def missing(
    originals: Path, archive: Sequence[Path], inputs: Sequence[Input], outcomes: Iterable[Outcome]
) -> Iterator[Outcome]:
    """Yields a failure for each original file that has no counterpart in the archive.

    A file that was copied into the archive unchanged, such as a text file, is not missing.
    """
    seen = {os.path.abspath(each.output) for each in outcomes if each.output}
    seen |= {os.path.abspath(each.path) for each in inputs}
    unreadable: list[OSError] = []
    paths = sorted(_files_in(originals, unreadable)) if originals.is_dir() else [originals]
    real_originals = set(map(os.path.realpath, paths))

    def has_copy(path: Path, folder: Path) -> bool:
        copy = folder / path.relative_to(originals)
        real = os.path.realpath(copy)
        # A symbolic link into the originals is not a copy: it would dangle once they are deleted.
        is_in_archive = Path(real).is_relative_to(os.path.realpath(folder))
        return (is_in_archive or real not in real_originals) and _is_copy(path, copy)

    for path in paths:
        if os.path.abspath(path) not in seen and not any(has_copy(path, each) for each in archive):
            is_picture = suffixes.of(path) in suffixes.ORIGINALS
            hint = "" if is_picture else "; gpucodec stores only pictures, so copy this file there"
            if suffixes.of(path) == suffixes.PNG:
                hint = '; encode it with --include "*.png", or copy it there'
            yield _failure(str(path), f"missing from the archive{hint}")
    for error in unreadable:
        yield _failure(error.filename, str(error.strerror))


def _files_in(folder: Path, unreadable: list[OSError]) -> Iterator[Path]:
    """Yields every file under the folder, following symbolic links to other folders.

    A link into a folder that is already being searched is not followed, which prevents cycles.
    """
    roots = [folder]
    for root in roots:
        for parent, folders, names in os.walk(root, onerror=unreadable.append):
            yield from (Path(parent, name) for name in names)
            for link in filter(Path.is_symlink, (Path(parent, name) for name in folders)):
                if not any(link.resolve().is_relative_to(each.resolve()) for each in roots):
                    roots.append(link)


def _is_copy(path: Path, other: Path) -> bool:
    """Returns whether the paths lead to two separate files with identical bytes."""
    try:
        is_separate_file = os.path.realpath(path) != os.path.realpath(other)
        return is_separate_file and filecmp.cmp(path, other, shallow=False)
    except OSError:
        return False


def _failure(name: str, reason: str) -> Outcome:
    outcome = Outcome(name)
    outcome.fail(reason)
    return outcome
