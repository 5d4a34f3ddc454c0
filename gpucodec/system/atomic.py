"""Files that appear whole, or not at all."""

import contextlib
import errno
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple


class Status(NamedTuple):
    """What a new file inherits. Times are in nanoseconds."""

    accessed: int
    modified: int
    mode: int | None = None


def status_of(found: os.stat_result | None) -> Status | None:
    return Status(found.st_atime_ns, found.st_mtime_ns, found.st_mode) if found else None


@contextlib.contextmanager
def new_file(path: Path, *, overwrite: bool, like: Status | None = None) -> Iterator[BinaryIO]:
    """Yields a file that takes its name once it is complete and synced.

    It takes its times and permissions from `like`.
    """
    temporary = path.with_name(f".gpucodec-{secrets.token_hex(8)}.tmp")
    try:
        nameless = _open_nameless(path.parent)
        with nameless or open(temporary, "x+b") as file:
            yield file
            file.flush()
            if like:
                _copy_status(like, file.fileno() if nameless else temporary)
            os.fsync(file.fileno())
            if nameless and not (overwrite and os.path.lexists(path)):
                _give_name(nameless, path)
                return
            if nameless:
                _give_name(nameless, temporary)
        _rename(temporary, path, overwrite)
    except OSError as error:
        if error.errno is None or _is_foreign(error, temporary):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write(path: Path, data: bytes, *, overwrite: bool, like: Status | None = None) -> None:
    with new_file(path, overwrite=overwrite, like=like) as file:
        file.write(data)


def sync(path: Path) -> None:
    """Makes a file and its name durable, and drops it from the cache: the next read is real."""
    if os.name != "posix":
        return
    for entry in (path, *path.resolve().parents):
        try:
            descriptor = os.open(entry, os.O_RDONLY)
        except PermissionError:
            continue  # a folder that we cannot read is not one that we made
        try:
            os.fsync(descriptor)
            if entry is path and hasattr(os, "posix_fadvise"):
                os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        except OSError as error:
            if entry is path or error.errno not in (errno.EINVAL, errno.EROFS):
                raise
        finally:
            os.close(descriptor)


def _copy_status(like: Status, file: int | Path) -> None:
    with contextlib.suppress(PermissionError):  # some shared and FAT file systems allow neither
        os.utime(file, ns=(like.accessed, like.modified))
        if like.mode is not None:
            os.chmod(file, like.mode & 0o666 | 0o200)


def _is_foreign(error: OSError, temporary: Path) -> bool:
    """Whether the error is about some file that the caller read."""
    return error.filename2 is None and error.filename not in (None, str(temporary))


def _open_nameless(folder: Path) -> BinaryIO | None:
    """On Linux a file can start with no name, so that even `kill -9` leaves nothing behind."""
    if not hasattr(os, "O_TMPFILE") or not os.path.isdir("/proc/self/fd"):
        return None
    try:
        return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b")
    except OSError:
        return None


def _give_name(file: BinaryIO, path: Path) -> None:
    descriptors = os.open("/proc/self/fd", os.O_RDONLY)
    try:
        os.link(str(file.fileno()), path, src_dir_fd=descriptors)
    finally:
        os.close(descriptors)


def _rename(temporary: Path, path: Path, overwrite: bool) -> None:
    if not overwrite:
        # Unlike a rename, a link never replaces. Where links do not exist (FAT), look first.
        with contextlib.suppress(OSError):
            os.link(temporary, path)
            return
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
    os.replace(temporary, path)
