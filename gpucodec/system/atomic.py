"""Files that appear whole, or not at all."""

import contextlib
import errno
import functools
import operator
import os
import select
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any, BinaryIO, NamedTuple

from . import deleting
from .deleting import Version


class Status(NamedTuple):
    """What a new file inherits. Times are in nanoseconds."""

    accessed: int | None = None
    modified: int | None = None
    mode: int | None = None
    group: int | None = None


def status_of(status: os.stat_result | None) -> Status | None:
    return status and Status(status.st_atime_ns, status.st_mtime_ns, status.st_mode, status.st_gid)


def no_more_open_than(sources: Sequence[os.stat_result]) -> Status:
    mode = functools.reduce(operator.and_, (source.st_mode for source in sources))
    groups = {source.st_gid for source in sources}
    return Status(mode=mode if len(groups) == 1 else _without_group(mode), group=min(groups))


def access_of(path: Path) -> Status | None:
    """Returns the access to give a file that takes the place of this one, if there is one.

    A device or a pipe is refused.
    """
    if not path.exists():
        return None
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    if not path.is_file():
        raise FileExistsError(errno.EEXIST, "Exists, and is not a regular file", str(path))
    return no_more_open_than([path.stat()])


@contextlib.contextmanager
def new_file(
    path: Path, *, overwrite: bool | Version, like: Status | None = None
) -> Iterator[BinaryIO]:
    """Yields an unbuffered file that takes its name once it is complete and synced.

    `overwrite` allows it to replace any file, none, or only one of that version. It takes its
    times and permissions from `like`.
    """
    temporary = deleting.temporary_beside(path)
    try:
        nameless = _open_nameless(path.parent)
        with nameless or create(temporary, like) as file:
            if nameless and like:
                _copy_access(like, file.fileno())
            yield file
            if like and like.accessed is not None and like.modified is not None:
                with contextlib.suppress(PermissionError):
                    times = like.accessed, like.modified
                    os.utime(file.fileno() if nameless else temporary, ns=times)
            os.fsync(file.fileno())
            if nameless and not (overwrite and os.path.lexists(path)):
                _give_name(nameless, path)
                return
            if nameless:
                _give_name(nameless, temporary)
        if isinstance(overwrite, Version):
            deleting.replace_version(temporary, path, overwrite)
        elif overwrite:
            deleting.replace(temporary, path)
        else:
            deleting.rename(temporary, path)
    except OSError as error:
        if error.errno is None or _is_foreign(error, temporary):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        deleting.discard(temporary)


def write(path: Path, data: bytes, *, overwrite: bool, like: Status | None = None) -> None:
    with new_file(path, overwrite=overwrite, like=like) as file:
        write_all(file, data)


def replace(path: Path, data: bytes) -> None:
    """Writes a file through any link, and with the permissions of a file that was there."""
    target = Path(os.path.realpath(path))
    write(target, data, overwrite=True, like=access_of(target))


def rename_open(file: BinaryIO, name: Path, path: Path) -> BinaryIO:
    """Puts a file that is being written in another's place, and returns it ready for more."""
    os.fsync(file.fileno())
    if os.name == "posix":
        deleting.replace(name, path)
        return file
    file.close()  # Windows renames no open file
    deleting.replace(name, path)
    reopened = path.open("r+b", 0)
    reopened.seek(0, os.SEEK_END)
    return reopened


def create(path: Path, like: Status | None) -> BinaryIO:
    """Returns a new, unbuffered file that is never more open than `like`."""
    mode = 0o666 if like is None or like.mode is None else 0o600
    file = open(path, "x+b", 0, opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
    if like and os.name == "posix":
        _copy_access(like, file.fileno())
    return file


def write_all(file: IO[Any], data: bytes | memoryview) -> None:
    """Writes all of the bytes.

    An unbuffered file may take only a part, and say so by nothing but the count.
    """
    left = memoryview(data)
    while left:
        count = file.write(left)
        if count is None:  # a pipe that someone made non-blocking
            select.select([], [file], [])
        elif count == 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        left = left[count or 0 :]
    file.flush()


def flush_to_medium(descriptor: int) -> None:
    if sys.platform == "darwin":  # where fsync stops at the drive's cache
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):
                raise
    os.fsync(descriptor)


def sync(path: Path) -> None:
    """Makes a file and its name durable, and drops it from the cache: the next read is real."""
    is_windows = sys.platform == "win32"  # which flushes only writable files, and no folder
    folders = () if is_windows else {*path.resolve().parents, *path.absolute().parents}
    for entry in (path, *folders):
        try:
            descriptor = os.open(entry, os.O_RDWR if is_windows else os.O_RDONLY)
        except PermissionError:
            if entry is path:
                raise
            continue  # a folder that we cannot read is not one that we made
        try:
            flush_to_medium(descriptor)
            if entry is path and hasattr(os, "posix_fadvise"):
                os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        except OSError as error:
            if entry is path or error.errno not in (errno.EINVAL, errno.EROFS):
                raise
        finally:
            os.close(descriptor)


def _without_group(mode: int) -> int:
    """Returns the mode in which the group gets only what everyone gets."""
    return mode & (~0o070 | mode << 3)


def _copy_access(like: Status, descriptor: int) -> None:
    if like.mode is None:
        return
    mode = like.mode
    if like.group not in (None, os.fstat(descriptor).st_gid):
        try:
            os.fchown(descriptor, -1, like.group or 0)
        except OSError:
            mode = _without_group(mode)
    with contextlib.suppress(PermissionError):  # some shared and FAT file systems have no modes
        os.fchmod(descriptor, mode & 0o777 | 0o400)


def _is_foreign(error: OSError, temporary: Path) -> bool:
    """Returns whether the error is about some file that the caller read."""
    return error.filename2 is None and error.filename not in (None, str(temporary))


def _open_nameless(folder: Path) -> BinaryIO | None:
    """Opens a file with no name, if the system can.

    On Linux a file can start with no name, so that even `kill -9` leaves nothing behind.
    """
    if not hasattr(os, "O_TMPFILE") or not os.path.isdir("/proc/self/fd"):
        return None
    try:
        return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b", buffering=0)
    except OSError:
        return None


def _give_name(file: BinaryIO, path: Path) -> None:
    descriptors = os.open("/proc/self/fd", os.O_RDONLY)
    try:
        os.link(str(file.fileno()), path, src_dir_fd=descriptors)
    finally:
        os.close(descriptors)
