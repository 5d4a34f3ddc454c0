"""Asks the system whether any program has a file open for writing."""

import os
import signal
import sys
from pathlib import Path


def has_no_writer(path: Path) -> bool:
    """Returns True only if the system vouches for that, as Linux does by granting a lease."""
    if sys.platform != "linux":
        return False
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    try:
        if fcntl.fcntl(descriptor, fcntl.F_GETLEASE) != fcntl.F_UNLCK:
            return False  # this disk only pretends to know of leases
        # A writer that arrives now sends us a signal, and the usual one would end the process.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError:
        return False
    finally:
        os.close(descriptor)
    return True
