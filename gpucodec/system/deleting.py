"""The only module that deletes, replaces or shortens a file.

The rule: a file goes only if all of it is known to be held elsewhere at that moment. No lock is
used, since on some network disks locks do nothing. A file is first moved aside, and only then do
we look whether its copy is still there. Of two runs that each delete the other's copy, one at
least sees that the other has moved, and puts its own file back.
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
_TEMPORARY_SUFFIX = ".tmp"  # of a file that is not finished
_ASIDE_SUFFIX = ".aside"  # of a folder, in which one user's file waits under its own name
# These refuse a lease whenever their server has granted none, so a refusal proves nothing.
_NETWORK_FILE_SYSTEMS = ("nfs", "nfs4", "cifs", "smb3")


class Version(NamedTuple):
    """Tells a file from another at the same path, and from itself before a write."""

    inode: int
    size: int
    modified: int

    @classmethod
    def of(cls, status: os.stat_result) -> "Version":
        return cls(status.st_ino, status.st_size, status.st_mtime_ns)


def version_at(path: Path) -> Version | None:
    """Returns None if no file is there. It opens the file, so that a network disk looks anew."""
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
    """Deletes the file if it still has that version. Returns whether it is gone.

    `check_copy` is called with the file's place while it is aside, and raises to keep it.
    """
    if version_at(path) != version:
        return not os.path.lexists(path)
    was_link = path.is_symlink()
    with _moved_aside(path) as aside:
        if aside is None:
            return True
        # A relative link leads nowhere from here, but it has no bytes of its own to lose.
        if not (aside.is_symlink() if was_link else version_at(aside) == version):
            return False
        check_copy(aside)
        aside.unlink(missing_ok=True)
    return True


def replace(temporary: Path, path: Path) -> None:
    """Puts a finished file in the place of whatever is there, because the user asked for that."""
    os.replace(temporary, path)


def replace_version(temporary: Path, path: Path, version: Version) -> None:
    """Replaces a file as `replace` does, but raises FileExistsError if another file has taken the
    path meanwhile.
    """
    if version_at(path) not in (version, None):
        raise _exists(path)
    with _moved_aside(path) as aside:
        if aside and version_at(aside) != version:
            raise _exists(path)
        rename(temporary, path)
        if aside:
            aside.unlink(missing_ok=True)


def rename(source: Path, path: Path) -> None:
    """Gives a file a new name. Raises FileExistsError if that is taken."""
    try:
        if os.link in os.supports_follow_symlinks:
            os.link(source, path, follow_symlinks=False)  # unlike a rename, it never replaces
        elif source.is_symlink():
            os.symlink(os.readlink(source), path)
        else:
            os.link(source, path)
    except OSError:  # the name is taken, or the disk has no links (FAT)
        if os.path.lexists(path):
            raise _exists(path) from None
        os.replace(source, path)
    else:
        source.unlink(missing_ok=True)


def cut_back(file: BinaryIO, size: int) -> None:
    """Takes a failed write off the end of a file that we are recording."""
    file.seek(size)
    with contextlib.suppress(OSError):
        file.truncate()


def temporary_beside(path: Path) -> Path:
    """Returns a new hidden name in the same folder."""
    return path.with_name(f"{_PREFIX}{secrets.token_hex(8)}{_TEMPORARY_SUFFIX}")


def is_temporary(name: str) -> bool:
    return name.startswith(_PREFIX) and name.endswith(_TEMPORARY_SUFFIX)


def discard(temporary: Path) -> None:
    """Deletes a file that `temporary_beside` named, if it is still there."""
    assert is_temporary(temporary.name)
    with contextlib.suppress(OSError):
        temporary.unlink()


def is_aside_folder(name: str) -> bool:
    return name.startswith(_PREFIX) and name.endswith(_ASIDE_SUFFIX)


def put_back(folder: Path) -> None:
    """Returns the file in an aside folder to its place, and removes the folder.

    That is safe even while the run that moved it is alive, since that only deletes it in here.
    """
    with contextlib.suppress(FileNotFoundError):
        for aside in folder.iterdir():
            _put_back_file(aside, folder.parent / aside.name)
    with contextlib.suppress(OSError):
        folder.rmdir()


def _put_back_file(aside: Path, path: Path) -> None:
    try:
        rename(aside, path)
    except FileExistsError:  # another run missed the file, and wrote one
        try:
            is_held = aside.is_symlink() or _have_same_bytes(aside, path)
        except FileNotFoundError:  # and a third has moved that one
            return rename(aside, path)
        if not is_held:
            message = f"another file took its name meanwhile, so it now lies at {aside}"
            raise OSError(errno.EEXIST, message, str(path)) from None
        aside.unlink()


def _have_same_bytes(first: Path, second: Path) -> bool:
    filecmp.clear_cache()
    return not second.is_symlink() and filecmp.cmp(first, second, shallow=False)


@contextlib.contextmanager
def _moved_aside(path: Path) -> Iterator[Path | None]:
    """Yields the file's new place, or None if it was gone. Whatever is left there goes back."""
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


def _exists(path: Path) -> FileExistsError:
    return FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))


def has_writer(path: Path) -> bool | None:
    """Returns whether the file has a writer, or None if the system cannot rule one out.

    Linux grants a read lease only on a file with no writer. Where it grants no leases, as on
    network disks and for another user's files, only this machine's visible processes are searched.
    """
    if sys.platform != "linux":
        return None
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    try:
        status = os.fstat(descriptor)
        try:
            if fcntl.fcntl(descriptor, fcntl.F_GETLEASE) == fcntl.F_UNLCK:  # else it is a stub
                # A writer that arrives now sends a signal, and the default one ends the process.
                fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
                fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
                fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
                return False
        except OSError as error:
            if isinstance(error, BlockingIOError) and not _is_on_a_network(status):
                return True
    finally:
        os.close(descriptor)
    return any(_writes_to(process, status) for process in Path("/proc").glob("[0-9]*")) or None


def _is_on_a_network(status: os.stat_result) -> bool:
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
            with contextlib.suppress(OSError):  # it was closed meanwhile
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
