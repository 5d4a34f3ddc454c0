"""Reads the commands' input files and writes their outputs, including pipes and devices."""

import errno
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from ..system import atomic, deleting
from .paths import STDIO, is_sink

Content = bytes | Callable[[BinaryIO], None]


def read(path: Path) -> tuple[bytes, os.stat_result | None]:
    """Returns a file's bytes, and its `stat` from before the read (None for standard input)."""
    if path == STDIO:
        if sys.stdin is None:
            raise OSError(errno.EBADF, "standard input is closed")
        return sys.stdin.buffer.read(), None
    with path.open("rb") as file:
        status = os.fstat(file.fileno())
        return file.read(), status


def conflict(target: Path, contents: str = "something else") -> ValueError:
    """Returns the error for an output path that already exists with different contents."""
    return ValueError(
        f"{target} exists and holds {contents}; choose another output, or move that file away "
        "(with --force it would be lost)"
    )


def store(
    target: Path,
    force: bool | Callable[[], bool],
    like: atomic.Status | None,
    check_same: Callable[[], None],
    make: Callable[[], Content],
) -> bool:
    """Writes `target` atomically unless an equivalent file exists. Returns whether it was written.

    `make` produces the contents. `check_same` must raise an error unless the existing file is
    equivalent to those contents. `force` allows an existing file to be replaced. If `force` is a
    function, it decides about the current file only: a file that appears later is not replaced.
    `like` gives the new file's times and permissions.
    """
    if is_sink(target):
        _write_to_stream(target, make())
        return True
    overwrite: bool | deleting.Version = force is True
    if os.path.lexists(target):
        if not target.is_file():
            raise ValueError(f"{target} exists, and is not a regular file")
        if callable(force):
            version = deleting.version_at(target)
            overwrite = version if version and force() else False
        if not overwrite:
            check_same()
            return False
        if target.is_symlink():
            raise ValueError(f"{target} exists, and is not a regular file")
    content = make()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except FileExistsError as error:
        raise NotADirectoryError(errno.ENOTDIR, "Not a folder", error.filename) from None
    try:
        with atomic.new_file(target, overwrite=overwrite, like=like) as file:
            content(file) if callable(content) else atomic.write_all(file, content)
    except FileExistsError:  # another run wrote the file first, or a cluster ran this job twice
        check_same()
    return True


def _write_to_stream(sink: Path, content: Content) -> None:
    """Writes the contents to standard output, a pipe or a device."""
    if callable(content):
        raise ValueError("a video needs a real file")
    if sink != STDIO:
        with sink.open("ab", buffering=0) as file:
            return atomic.write_all(file, content)
    if sys.stdout is None:
        raise OSError(errno.EBADF, "standard output is closed")
    atomic.write_all(sys.stdout.buffer, content)
