"""Thread-safe and fork-safe access to binary files, given as file objects or as paths.

Files given by path share a least-recently-used cache of open descriptors, so that a program can
have more videos open than its descriptor limit allows.
"""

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

_MIN_OPEN_FILES, _MAX_OPEN_FILES = 16, 1024
_DESCRIPTOR_LIMIT_DIVISOR = 4  # use at most a quarter of the process's descriptor limit
_fork_count = 0


def check(file: object, mode: str) -> None:
    """Raises TypeError if the file object is open in text mode."""
    if isinstance(file, io.TextIOBase):
        raise TypeError(f"file is open as text; open it with the mode {mode!r}")


def write(file: BinaryIO, data: bytes) -> None:
    if isinstance(file, io.RawIOBase):  # only raw files can make short writes
        atomic.write_all(file, data)
    else:
        file.write(data)


def sync(file: BinaryIO) -> None:
    """Flushes a file object, and if it is a file on a disk, flushes that to the medium."""
    getattr(file, "flush", bool)()
    if (descriptor := descriptor_of(file)) is not None:
        atomic.flush_to_medium(descriptor)


def descriptor_of(file: Any) -> int | None:
    """Returns the descriptor of a plain file. A subclass has none, as it may override `read`."""
    is_buffered = type(file) in (io.BufferedReader, io.BufferedWriter, io.BufferedRandom)
    raw = file.raw if is_buffered else file
    return raw.fileno() if type(raw) is io.FileIO else None


def lock_for_writing(file: BinaryIO) -> bool:
    """Takes an advisory lock until the file is closed. Returns False if another writer has it."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some network file systems have no locks
            return not isinstance(error, BlockingIOError)
    return True


def unlock(file: BinaryIO) -> None:
    """Releases the lock now, since a forked child may keep the file open for longer."""
    if sys.platform != "win32":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_UN)


def size_of(file: Any) -> int:
    file.seek(0, io.SEEK_END)
    return int(file.tell())


def read_at(file: BinaryIO, offset: int, size: int) -> bytes:
    """Reads `size` bytes at `offset`. Returns fewer bytes only at the end of the file."""
    file.seek(offset)
    pieces = []
    while size > 0 and (piece := file.read(size)):
        pieces.append(piece)
        size -= len(piece)
    return b"".join(pieces)


def _count_fork() -> None:
    global _fork_count
    _fork_count += 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_parent=_count_fork, after_in_child=_count_fork)


class BorrowedFile:
    """Reads at offsets from a seekable binary file object that the caller opened and must close."""

    def __init__(self, file: Any) -> None:
        self.file = file
        self._lock = ForkSafeLock()
        self._forks_before = _fork_count
        # Forked processes share a file's position, so plain files are read with pread. Subclasses
        # are excluded, because they may override `read`.
        raw = file.raw if type(file) is io.BufferedReader else file
        self._descriptor = raw.fileno() if type(raw) is io.FileIO and hasattr(os, "pread") else None

    @property
    def may_be_shared(self) -> bool:
        """Whether a forked process may share the file's position, which makes reads unsafe."""
        is_safe = self._descriptor is not None or type(self.file) is io.BytesIO
        return not is_safe and _fork_count != self._forks_before

    def read(self, offset: int, size: int) -> bytes:
        if getattr(self.file, "closed", False):
            raise ValueError("the video is closed")
        if self._descriptor is not None:
            return os.pread(self._descriptor, size, offset)
        with self._lock.held():
            return read_at(self.file, offset, size)

    def size(self) -> int:
        with self._lock.held():
            return size_of(self.file)

    def close(self) -> None:
        """Does nothing, because the caller owns the file."""


class _OwnedFile(BorrowedFile):
    """A file that gpucodec opened. It closes when unreferenced, so never during a thread's read."""

    def __del__(self) -> None:
        self.file.close()


# The open files, least recently read first. Each operation is atomic, so no lock is needed.
_open = collections.OrderedDict[object, _OwnedFile]()


def _open_file_limit() -> int:
    """Returns how many files the cache may keep open, given the process's descriptor limit."""
    if sys.platform == "win32":
        return _MAX_OPEN_FILES
    import resource

    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return (
        _MAX_OPEN_FILES
        if limit < 0
        else min(max(limit // _DESCRIPTOR_LIMIT_DIVISOR, _MIN_OPEN_FILES), _MAX_OPEN_FILES)
    )


class ReopenableFile:
    """Reads a file by path, reopening the file if it was evicted from the cache of open files."""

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

    def refresh(self) -> None:
        """Updates `status`, for a file that may have grown. Raises OSError if it was replaced."""
        with contextlib.suppress(FileNotFoundError):  # an open file can still be read
            now = self._path.stat()
            if not os.path.samestat(now, self.status):
                reason = "The file was replaced since it was opened; open it again"
                raise OSError(errno.ESTALE, reason, str(self._path))
            self.status = now

    def _opened(self) -> _OwnedFile:
        with contextlib.suppress(KeyError):
            for _ in range(len(_open) + 1 - _open_file_limit()):
                _open.popitem(last=False)
        return _OwnedFile(self._path.open("rb", 0))
