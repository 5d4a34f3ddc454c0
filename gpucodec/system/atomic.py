"""Atomic and durable file writes: a new file appears complete, or does not appear at all."""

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
    """The times, permissions and group to give a new file. Times are in nanoseconds."""

    accessed: int | None = None
    modified: int | None = None
    mode: int | None = None
    group: int | None = None


def status_of(status: os.stat_result | None) -> Status | None:
    return status and Status(status.st_atime_ns, status.st_mtime_ns, status.st_mode, status.st_gid)


def strictest_permissions(sources: Sequence[os.stat_result]) -> Status:
    """Returns permissions that grant no more access than any of the source files does."""
    mode = functools.reduce(operator.and_, (source.st_mode for source in sources))
    groups = {source.st_gid for source in sources}
    return Status(
        mode=mode if len(groups) == 1 else _restrict_group_access(mode), group=min(groups)
    )


def access_of(path: Path) -> Status | None:
    """Returns the permissions for a file that replaces `path`, or None if `path` does not exist.

    Raises OSError if the path is a folder, a device or a pipe.
    """
    if not path.exists():
        return None
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    if not path.is_file():
        raise FileExistsError(errno.EEXIST, "Exists, and is not a regular file", str(path))
    return strictest_permissions([path.stat()])


@contextlib.contextmanager
def new_file(
    path: Path, *, overwrite: bool | Version, like: Status | None = None
) -> Iterator[BinaryIO]:
    """Yields an unbuffered temporary file, which appears at `path` once complete and synced.

    `overwrite` is True to replace any existing file, False to replace none, or the only `Version`
    that may be replaced. The new file takes its times and permissions from `like`.
    """
    temporary = deleting.temporary_beside(path)
    try:
        anonymous = _open_anonymous(path.parent)
        with anonymous or create(temporary, like) as file:
            if anonymous and like:
                _copy_access(like, file.fileno())
            yield file
            if like and like.accessed is not None and like.modified is not None:
                with contextlib.suppress(PermissionError):
                    times = like.accessed, like.modified
                    os.utime(file.fileno() if anonymous else temporary, ns=times)
            os.fsync(file.fileno())
            if anonymous and not (overwrite and os.path.lexists(path)):
                _link_anonymous(anonymous, path)
                return
            if anonymous:
                _link_anonymous(anonymous, temporary)
        if isinstance(overwrite, Version):
            deleting.replace_version(temporary, path, overwrite)
        elif overwrite:
            deleting.replace(temporary, path)
        else:
            deleting.rename(temporary, path)
    except OSError as error:
        if error.errno is None or _concerns_other_file(error, temporary):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        deleting.discard(temporary)


def write(path: Path, data: bytes, *, overwrite: bool, like: Status | None = None) -> None:
    with new_file(path, overwrite=overwrite, like=like) as file:
        write_all(file, data)


def replace(path: Path, data: bytes) -> None:
    """Atomically writes a file, following symbolic links and keeping any existing permissions."""
    target = Path(os.path.realpath(path))
    write(target, data, overwrite=True, like=access_of(target))


def rename_open(file: BinaryIO, name: Path, path: Path) -> BinaryIO:
    """Renames an open file from `name` to `path`, and returns a file object to continue writing."""
    os.fsync(file.fileno())
    if os.name == "posix":
        deleting.replace(name, path)
        return file
    file.close()  # Windows cannot rename an open file
    deleting.replace(name, path)
    reopened = path.open("r+b", 0)
    reopened.seek(0, os.SEEK_END)
    return reopened


def create(path: Path, like: Status | None) -> BinaryIO:
    """Creates an unbuffered file whose permissions are never wider than those in `like`."""
    mode = 0o666 if like is None or like.mode is None else 0o600
    file = open(path, "x+b", 0, opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
    if like and os.name == "posix":
        _copy_access(like, file.fileno())
    return file


def write_all(file: IO[Any], data: bytes | memoryview) -> None:
    """Writes all of the bytes, retrying after short writes.

    An unbuffered file may accept only part of the data, and signals this only by its return value.
    """
    left = memoryview(data)
    while left:
        count = file.write(left)
        if count is None:  # a non-blocking pipe is full
            select.select([], [file], [])
        elif count == 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        left = left[count or 0 :]
    file.flush()


def flush_to_medium(descriptor: int) -> None:
    """Flushes a file to the storage medium, including the drive's own cache on macOS."""
    if sys.platform == "darwin":  # on macOS, fsync does not flush the drive's cache
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.EINVAL, errno.ENOTTY):
                raise
    os.fsync(descriptor)


def sync(path: Path) -> None:
    """Flushes a file and its parent folders to disk, and evicts the file from the page cache.

    The next read therefore comes from the storage medium.
    """
    is_windows = sys.platform == "win32"  # Windows flushes only writable files, and no folders
    folders = () if is_windows else {*path.resolve().parents, *path.absolute().parents}
    for entry in (path, *folders):
        try:
            descriptor = os.open(entry, os.O_RDWR if is_windows else os.O_RDONLY)
        except PermissionError:
            if entry is path:
                raise
            continue  # gpucodec did not create a folder that it cannot read
        try:
            flush_to_medium(descriptor)
            if entry is path and hasattr(os, "posix_fadvise"):
                os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        except OSError as error:
            if entry is path or error.errno not in (errno.EINVAL, errno.EROFS):
                raise
        finally:
            os.close(descriptor)


def _restrict_group_access(mode: int) -> int:
    """Returns the file mode with the group's permissions reduced to those that everyone has."""
    return mode & (~0o070 | mode << 3)


def _copy_access(like: Status, descriptor: int) -> None:
    """Gives an open file the group and permissions in `like`, as far as the system allows."""
    if like.mode is None:
        return
    mode = like.mode
    if like.group not in (None, os.fstat(descriptor).st_gid):
        try:
            os.fchown(descriptor, -1, like.group or 0)
        except OSError:
            mode = _restrict_group_access(mode)
    with contextlib.suppress(PermissionError):  # some shared and FAT file systems have no modes
        os.fchmod(descriptor, mode & 0o777 | 0o400)


def _concerns_other_file(error: OSError, temporary: Path) -> bool:
    """Returns whether an OSError concerns a file other than the output, such as an input."""
    return error.filename2 is None and error.filename not in (None, str(temporary))


def _open_anonymous(folder: Path) -> BinaryIO | None:
    """Opens an anonymous file with O_TMPFILE, or returns None if the system does not support it.

    Even `kill -9` leaves no trace of such a file.
    """
    if not hasattr(os, "O_TMPFILE") or not os.path.isdir("/proc/self/fd"):
        return None
    try:
        return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b", buffering=0)
    except OSError:
        return None


def _link_anonymous(file: BinaryIO, path: Path) -> None:
    """Links an anonymous O_TMPFILE file into the file system at `path`."""
    descriptors = os.open("/proc/self/fd", os.O_RDONLY)
    try:
        os.link(str(file.fileno()), path, src_dir_fd=descriptors)
    finally:
        os.close(descriptors)
