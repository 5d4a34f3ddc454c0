"""Which paths lead to one place on the disk, and which lead to none."""

import contextlib
import os
import unicodedata
from pathlib import Path

from ..system import deleting

STDIO = Path("-")
NOWHERE = Path(os.devnull)

PathIdentity = tuple[str, ...]  # a path's parts, spelt as they were when that place was first met


def as_file(path: Path) -> Path:
    """Keeps a file that is called - from passing for standard input or output."""
    return path.absolute() if path == STDIO else path


def is_descriptor(path: Path) -> bool:
    """Returns whether it stands for a file that the shell has opened, as /dev/stdin and /dev/fd/3
    do.
    """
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
    """Returns whether it takes bytes and keeps no file: standard output, /dev/null, or a shell's
    >(...).
    """
    is_device = path.parts[:2] == ("/", "dev") and (path.is_char_device() or path.is_fifo())
    return path in (STDIO, NOWHERE) or is_device or is_descriptor(path)


def _folded(name: str) -> str:
    """Returns a form of the name that is equal for names which some file system takes for one."""
    return unicodedata.normalize("NFKD", name.rstrip(". ")).upper().casefold()


class PathIdentities:
    """Sees through links and second mounts, and through a disk that takes `A` for `a`."""

    def __init__(self) -> None:
        self._folders: dict[Path, PathIdentity] = {}
        self._by_number: dict[tuple[int, int], PathIdentity] = {}
        self._spellings: dict[tuple[PathIdentity, str], list[str]] = {}
        self._listings: dict[Path, set[str]] = {}

    def of(self, path: Path) -> PathIdentity:
        if os.path.islink(path) or path.name in ("", ".."):
            path = Path(os.path.realpath(path))
        return self._within(self._folder(path.parent), path.name)

    def _folder(self, path: Path) -> PathIdentity:
        if path not in self._folders:
            real = Path(os.path.realpath(path))
            place: PathIdentity = (real.anchor,)
            for part in real.parts[1:]:
                place = self._within(place, part)
                with contextlib.suppress(OSError):
                    if (status := os.stat(Path(*place))).st_ino:
                        place = self._first_mount(place, status)
            self._folders[path] = place
        return self._folders[path]

    def _first_mount(self, place: PathIdentity, status: os.stat_result) -> PathIdentity:
        if not os.path.isdir(Path(*place)):
            return place
        return self._by_number.setdefault((status.st_dev, status.st_ino), place)

    def _within(self, folder: PathIdentity, name: str) -> PathIdentity:
        known = self._spellings.setdefault((folder, _folded(name)), [])
        if name not in known:
            twins = (other for other in known if self._are_one(Path(*folder), name, other))
            if twin := next(twins, None):
                return (*folder, twin)
            known.append(name)
        return (*folder, name)

    def _are_one(self, folder: Path, first: str, second: str) -> bool:
        exist = [os.path.lexists(folder / name) for name in (first, second)]
        try:
            if all(exist):  # not every disk gives a file one number, but each lists it once
                if folder not in self._listings:
                    self._listings[folder] = set(os.listdir(folder))
                return not {first, second} <= self._listings[folder]
            return not any(exist) and _try_both(folder, first, second)
        except OSError:
            return True  # if the disk will not say, it is safer to refuse one of them


def _try_both(folder: Path, first: str, second: str) -> bool:
    """Asks the disk that will hold the folder whether the two names are one."""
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
