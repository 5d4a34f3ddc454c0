"""The one way to read an input, and to write an output."""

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
    """Returns the bytes, and the status from before they were read. Standard input has none."""
    if path == STDIO:
        if sys.stdin is None:
            raise OSError(errno.EBADF, "standard input is closed")
        return sys.stdin.buffer.read(), None
    with path.open("rb") as file:
        status = os.fstat(file.fileno())
        return file.read(), status


def conflict(target: Path, holding: str = "something else") -> ValueError:
    return ValueError(
        f"{target} exists and holds {holding}; choose another output, or move that one away "
        "(with --force it would be lost)"
    )


def store(
    target: Path,
    force: bool | Callable[[], bool],
    like: atomic.Status | None,
    check_same: Callable[[], None],
    make: Callable[[], Content],
) -> bool:
    """Writes the target, unless it is there already. Returns whether it wrote.

    `check_same` raises unless the existing target is what `make` would put there. `force` allows
    it to be replaced. If `force` is a function, that judges the existing target, and then no other
    file that takes its place meanwhile is replaced.
    """
    if is_sink(target):
        _pour(target, make())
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
    except FileExistsError:  # another run was quicker, or on a cluster this job ran twice
        check_same()
    return True


def _pour(sink: Path, content: Content) -> None:
    if callable(content):
        raise ValueError("a video needs a real file")
    if sink != STDIO:
        with sink.open("ab", buffering=0) as file:
            return atomic.write_all(file, content)
    if sys.stdout is None:
        raise OSError(errno.EBADF, "standard output is closed")
    atomic.write_all(sys.stdout.buffer, content)
