"""Asks the system whether any program has a file open or mapped for writing."""

import contextlib
import os
import signal
import sys
from pathlib import Path

# These refuse a lease whenever their server has granted none, so a refusal proves nothing.
_NETWORK_FILE_SYSTEMS = ("nfs", "nfs4", "cifs", "smb3")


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
