"""Files that a caller has opened. They may be of any class that reads or writes bytes."""

import collections
import contextlib
import errno
import io
import os
import sys
import weakref
from pathlib import Path
from typing import Any, BinaryIO

from . import atomic
from .threads import ForkSafeLock

_FEWEST_OPEN, _MOST_OPEN = 16, 1024
_SHARE_OF_LIMIT = 4  # the rest is the program's
_forks = 0


def check(file: object, mode: str) -> None:
    if isinstance(file, io.TextIOBase):
        raise TypeError(f"file is open as text; open it with the mode {mode!r}")


def write(file: BinaryIO, data: bytes) -> None:
    if isinstance(file, io.RawIOBase):  # only those may take a part
        atomic.write_all(file, data)
    else:
        file.write(data)


def size_of(file: Any) -> int:
    file.seek(0, io.SEEK_END)
    return int(file.tell())


def read_at(file: BinaryIO, offset: int, size: int) -> bytes:
    """Reads at an offset. It gives fewer bytes only at the file's end."""
    file.seek(offset)
    pieces = []
    while size > 0 and (piece := file.read(size)):
        pieces.append(piece)
        size -= len(piece)
    return b"".join(pieces)


def _count_fork() -> None:
    global _forks
    _forks += 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_parent=_count_fork, after_in_child=_count_fork)


class CallersFile:
    """A seekable binary file of any class. It stays open."""

    def __init__(self, file: Any) -> None:
        self.file = file
        self._lock = ForkSafeLock()
        self._forks_before = _forks
        # A forked process shares a file's position. A subclass may do more than read.
        raw = file.raw if type(file) is io.BufferedReader else file
        self._descriptor = raw.fileno() if type(raw) is io.FileIO and hasattr(os, "pread") else None

    @property
    def may_be_shared(self) -> bool:
        """Whether another process may be moving its position."""
        is_safe = self._descriptor is not None or type(self.file) is io.BytesIO
        return not is_safe and _forks != self._forks_before

    def read(self, offset: int, size: int) -> bytes:
        if getattr(self.file, "closed", False):
            raise ValueError("the video is closed")
        if self._descriptor is not None:
            return os.pread(self._descriptor, size, offset)
        with self._lock.held():
            return read_at(self.file, offset, size)

    def close(self) -> None:
        """Does nothing, since the file is the caller's."""


class _OwnFile(CallersFile):
    """It closes once nothing refers to it, so that no thread loses it in the middle of a read."""

    def __del__(self) -> None:
        self.file.close()


# From the one that was read longest ago. Each step on it is atomic, so it needs no lock.
_open = collections.OrderedDict[object, _OwnFile]()


def _most_open() -> int:
    if sys.platform == "win32":
        return _MOST_OPEN
    import resource

    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return _MOST_OPEN if limit < 0 else min(max(limit // _SHARE_OF_LIMIT, _FEWEST_OPEN), _MOST_OPEN)


class FileAtPath:
    """A file that is opened again whenever others have taken its place."""

    may_be_shared = False

    def __init__(self, path: Path) -> None:
        self._path = path
        self._key = object()
        self.close = weakref.finalize(self, _open.pop, self._key, None)
        _open[self._key] = opened = self._opened()
        self.status = os.fstat(opened.file.fileno())

    def read(self, offset: int, size: int) -> bytes:
        opened = _open.get(self._key)
        if opened is None:
            opened = self._opened()
            now = os.fstat(opened.file.fileno())
            if (now.st_size, now.st_mtime_ns) != (self.status.st_size, self.status.st_mtime_ns):
                reason = "The file has changed since it was opened; open it again"
                raise OSError(errno.ESTALE, reason, str(self._path))
            _open[self._key] = opened
        with contextlib.suppress(KeyError):
            _open.move_to_end(self._key)
        return opened.read(offset, size)

    def _opened(self) -> _OwnFile:
        with contextlib.suppress(KeyError):
            for _ in range(len(_open) + 1 - _most_open()):
                _open.popitem(last=False)
        return _OwnFile(self._path.open("rb", 0))
