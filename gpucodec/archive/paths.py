"""Detects paths that refer to the same file, and paths that are streams or devices."""

import contextlib
import os
import unicodedata
from pathlib import Path

from ..system import deleting

STDIO = Path("-")
NOWHERE = Path(os.devnull)

PathIdentity = tuple[str, ...]  # a resolved path's parts, in the first spelling that was seen


def as_file(path: Path) -> Path:
    """Makes the path "-" absolute, so that it names a file and not standard input or output."""
    return path.absolute() if path == STDIO else path


def is_descriptor(path: Path) -> bool:
    """Returns whether the path names an open file descriptor, as /dev/stdin and /dev/fd/3 do."""
    for _ in range(8):
        folder = Path(os.path.realpath(path.parent))
        if folder.name == "fd" and folder.parts[1:2] in (("proc",), ("dev",)):
            return True
        if not os.path.islink(path):
            break
        path = folder / os.readlink(path)
    return False


def is_standard_output(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return is_descriptor(path) and os.path.samestat(path.stat(), os.fstat(1))
    return False


def is_sink(path: Path) -> bool:
    """Returns whether the path is a stream, such as standard output, /dev/null or `>(command)`."""
    is_device = path.parts[:2] == ("/", "dev") and (path.is_char_device() or path.is_fifo())
    return path in (STDIO, NOWHERE) or is_device or is_descriptor(path)


def _normalised_name(name: str) -> str:
    """Normalises a file name's case, Unicode form and trailing dots, as some file systems do."""
    return unicodedata.normalize("NFKD", name.rstrip(". ")).upper().casefold()


class PathIdentities:
    """Maps paths to canonical keys, which are equal if the paths refer to the same location.

    The keys allow for symbolic links, bind mounts and case-insensitive file systems.
    """

    def __init__(self) -> None:
        self._folders: dict[Path, PathIdentity] = {}
        self._by_inode: dict[tuple[int, int], PathIdentity] = {}
        self._spellings: dict[tuple[PathIdentity, str], list[str]] = {}
        self._listings: dict[Path, set[str]] = {}

    def of(self, path: Path) -> PathIdentity:
        """Returns the canonical key of a path, which need not exist yet."""
        if os.path.islink(path) or path.name in ("", ".."):
            path = Path(os.path.realpath(path))
        return self._child_identity(self._folder_identity(path.parent), path.name)

    def _folder_identity(self, path: Path) -> PathIdentity:
        if path not in self._folders:
            real = Path(os.path.realpath(path))
            identity: PathIdentity = (real.anchor,)
            for part in real.parts[1:]:
                identity = self._child_identity(identity, part)
                with contextlib.suppress(OSError):
                    if (status := os.stat(Path(*identity))).st_ino:
                        identity = self._first_mount(identity, status)
            self._folders[path] = identity
        return self._folders[path]

    def _first_mount(self, identity: PathIdentity, status: os.stat_result) -> PathIdentity:
        """Returns the first path at which this folder was seen, in case it is mounted twice."""
        if not os.path.isdir(Path(*identity)):
            return identity
        return self._by_inode.setdefault((status.st_dev, status.st_ino), identity)

    def _child_identity(self, folder: PathIdentity, name: str) -> PathIdentity:
        """Returns the key of a name in a folder, reusing an equivalent spelling seen earlier."""
        known = self._spellings.setdefault((folder, _normalised_name(name)), [])
        if name not in known:
            equivalents = (
                other for other in known if self._are_same_entry(Path(*folder), name, other)
            )
            if equivalent := next(equivalents, None):
                return (*folder, equivalent)
            known.append(name)
        return (*folder, name)

    def _are_same_entry(self, folder: Path, first: str, second: str) -> bool:
        """Returns whether the file system treats two names in a folder as the same entry."""
        exist = [os.path.lexists(folder / name) for name in (first, second)]
        try:
            if all(exist):  # inode numbers can be unreliable, but a listing has each file once
                if folder not in self._listings:
                    self._listings[folder] = set(os.listdir(folder))
                return not {first, second} <= self._listings[folder]
            return not any(exist) and _probe_name_equivalence(folder, first, second)
        except OSError:
            return True  # when in doubt, it is safer to refuse one of the two outputs


def _probe_name_equivalence(folder: Path, first: str, second: str) -> bool:
    """Tests in a temporary folder whether the file system treats two names as the same entry."""
    existing = next(each for each in (folder, *folder.parents) if each.is_dir())
    trial = deleting.temporary_beside(existing / first)
    trial.mkdir()
    try:
        (trial / first).mkdir()
        return os.path.lexists(trial / second)
    finally:
        with contextlib.suppress(FileNotFoundError):
            (trial / first).rmdir()
        trial.rmdir()
