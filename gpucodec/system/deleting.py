"""Safe deletion, replacement and truncation of files, and detection of open writers.

No other module deletes, replaces or truncates a file. A file is deleted only if all its contents
are known to exist elsewhere at that moment.

No locks are used, because locks have no effect on some network file systems. Instead, a file is
first moved into a hidden "aside" folder, and only then is its copy checked. If two runs each try to
delete the other's copy, at least one sees that the copy has moved, and moves its own file back.
"""

import contextlib
import errno
import filecmp
import os
import secrets
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

_PREFIX = ".gpucodec-"
_TEMPORARY_SUFFIX = ".tmp"  # marks an unfinished output file
_ASIDE_SUFFIX = ".aside"  # marks a hidden folder that contains one file about to be deleted
# These file systems refuse a lease unless the server granted one, so a refusal proves nothing.
_NETWORK_FILE_SYSTEMS = ("nfs", "nfs4", "cifs", "smb3")


class Version(NamedTuple):
    """A file's inode, size and modification time, used to detect replacement or modification."""

    inode: int
    size: int
    modified: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Version":
        return cls(status.st_ino, status.st_size, status.st_mtime_ns)


def version_at(path: Path) -> Version | None:
    """Returns the current `Version` of a file, or None if the file does not exist.

    The file is opened, which forces a network file system to refresh its cached attributes.
    """
    try:
        descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0))
    except FileNotFoundError:
        return None
    except PermissionError:
        return Version.of(path.stat())
    try:
        return Version.of(os.fstat(descriptor))
    finally:
        os.close(descriptor)


def delete(path: Path, version: Version, check_copy: Callable[[Path], None]) -> bool:
    """Deletes a file if it still matches `version`. Returns whether the file is gone.

    The file is first moved into a hidden folder, and `check_copy` is called with the new path. If
    `check_copy` raises an exception, the file is moved back.
    """
    if version_at(path) != version:
        return not os.path.lexists(path)
    was_link = path.is_symlink()
    with _moved_aside(path) as aside:
        if aside is None:
            return True
        # A moved relative link cannot be followed, but a link has no data of its own to lose.
        if not (aside.is_symlink() if was_link else version_at(aside) == version):
            return False
        check_copy(aside)
        aside.unlink(missing_ok=True)
    return True


def replace(temporary: Path, path: Path) -> None:
    """Renames a finished temporary file to `path`, replacing any existing file."""
    os.replace(temporary, path)


def replace_version(temporary: Path, path: Path, version: Version) -> None:
    """Renames a temporary file to `path`, replacing only a file that matches `version`.

    Raises FileExistsError if the file at `path` has been changed or replaced in the meantime.
    """
    if version_at(path) not in (version, None):
        raise _exists_error(path)
    with _moved_aside(path) as aside:
        if aside and version_at(aside) != version:
            raise _exists_error(path)
        rename(temporary, path)
        if aside:
            aside.unlink(missing_ok=True)


def rename(source: Path, path: Path) -> None:
    """Renames a file without overwriting. Raises FileExistsError if the new path exists."""
    try:
        if os.link in os.supports_follow_symlinks:
            os.link(source, path, follow_symlinks=False)  # unlike rename, link never overwrites
        elif source.is_symlink():
            os.symlink(os.readlink(source), path)
        else:
            os.link(source, path)
    except OSError:  # the name exists, or the file system has no hard links (FAT)
        if os.path.lexists(path):
            raise _exists_error(path) from None
        os.replace(source, path)
    else:
        source.unlink(missing_ok=True)


def truncate_file(file: BinaryIO, size: int) -> None:
    """Truncates a file that is being recorded to `size`, to discard a failed write."""
    file.seek(size)
    with contextlib.suppress(OSError):
        file.truncate()


def remove_ending(file: BinaryIO, size: int) -> None:
    """Removes the index or the unfinished frame that follows a video's last frame, at `size`."""
    file.seek(size)
    file.truncate()


def temporary_beside(path: Path) -> Path:
    """Returns a random, hidden temporary file name in the same folder as `path`."""
    return path.with_name(f"{_PREFIX}{secrets.token_hex(8)}{_TEMPORARY_SUFFIX}")


def is_temporary(name: str) -> bool:
    return name.startswith(_PREFIX) and name.endswith(_TEMPORARY_SUFFIX)


def discard(temporary: Path) -> None:
    """Deletes a temporary file that `temporary_beside` named, if the file exists."""
    assert is_temporary(temporary.name)
    with contextlib.suppress(OSError):
        temporary.unlink()


def is_aside_folder(name: str) -> bool:
    """Returns whether the name belongs to a hidden folder for a file that awaits deletion."""
    return name.startswith(_PREFIX) and name.endswith(_ASIDE_SUFFIX)


def put_back(folder: Path) -> None:
    """Moves a file that awaits deletion back to its original path, and removes its hidden folder.

    This is safe even while the run that moved the file is alive, because that run deletes the file
    only inside the hidden folder.
    """
    with contextlib.suppress(FileNotFoundError):
        for aside in folder.iterdir():
            _put_back_file(aside, folder.parent / aside.name)
    with contextlib.suppress(OSError):
        folder.rmdir()


def _put_back_file(aside: Path, path: Path) -> None:
    try:
        rename(aside, path)
    except FileExistsError:  # another run found the file missing, and wrote a new one
        try:
            is_duplicate = aside.is_symlink() or _have_same_bytes(aside, path)
        except FileNotFoundError:  # a third run has moved the new file
            return rename(aside, path)
        if not is_duplicate:
            message = f"another file took its name meanwhile, so the file is now at {aside}"
            raise OSError(errno.EEXIST, message, str(path)) from None
        aside.unlink()


def _have_same_bytes(first: Path, second: Path) -> bool:
    filecmp.clear_cache()
    return not second.is_symlink() and filecmp.cmp(first, second, shallow=False)


@contextlib.contextmanager
def _moved_aside(path: Path) -> Iterator[Path | None]:
    """Moves a file into a hidden folder, and yields the new path, or None if the file is missing.

    On exit, the file is moved back unless it was deleted.
    """
    folder = temporary_beside(path).with_suffix(_ASIDE_SUFFIX)
    try:
        folder.mkdir()
        aside: Path | None = folder / path.name
        try:
            os.replace(path, folder / path.name)
        except FileNotFoundError:
            if os.path.lexists(path):
                raise
            aside = None
        yield aside
    finally:
        put_back(folder)


def _exists_error(path: Path) -> FileExistsError:
    return FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))


def has_writer(path: Path) -> bool | None:
    """Returns whether any process has the file open for writing, or None if that is unknown.

    Linux grants a read lease only on a file with no writer. Where leases are unavailable, as on
    network file systems and for other users' files, only this machine's visible processes are
    searched.
    """
    if sys.platform != "linux":
        return None
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    try:
        status = os.fstat(descriptor)
        try:
            # Otherwise leases are only stubbed.
            if fcntl.fcntl(descriptor, fcntl.F_GETLEASE) == fcntl.F_UNLCK:
                # Breaking the lease sends a signal, and the default SIGIO would end this process.
                fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
                fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
                fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
                return False
        except OSError as error:
            if isinstance(error, BlockingIOError) and not _is_on_network_file_system(status):
                return True
    finally:
        os.close(descriptor)
    return any(_writes_to(process, status) for process in Path("/proc").glob("[0-9]*")) or None


def _is_on_network_file_system(status: os.stat_result) -> bool:
    device = f"{os.major(status.st_dev)}:{os.minor(status.st_dev)}"
    mounts = (line.split() for line in _lines_of(Path("/proc/self/mountinfo")))
    return any(
        fields[2] == device and fields[fields.index("-") + 1] in _NETWORK_FILE_SYSTEMS
        for fields in mounts
    )


def _writes_to(process: Path, status: os.stat_result) -> bool:
    """Returns whether a process has a writable descriptor or shared mapping of the file."""
    with contextlib.suppress(OSError):
        for descriptor in (process / "fd").iterdir():
            with contextlib.suppress(OSError):  # the descriptor was closed in the meantime
                is_writable = descriptor.lstat().st_mode & 0o200
                if is_writable and os.path.samestat(descriptor.stat(), status):
                    return True
    identity = f" {os.major(status.st_dev):02x}:{os.minor(status.st_dev):02x} {status.st_ino} "
    mappings = (line.split() for line in _lines_of(process / "maps") if identity in line)
    return any(fields[1][1::2] == "ws" for fields in mappings)


def _lines_of(path: Path) -> list[str]:
    with contextlib.suppress(OSError):
        return path.read_text("latin-1").split("\n")[:-1]
    return []
