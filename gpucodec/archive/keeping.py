"""The one way to write an output, to verify it, and to remove its originals."""

import contextlib
import errno
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ..system import atomic
from .outcome import Outcome
from .plan import STREAM, folded, is_sink

Content = bytes | Callable[[BinaryIO], None]


def read(path: Path) -> tuple[bytes, os.stat_result | None]:
    if path == STREAM:
        if sys.stdin is None:
            raise OSError(errno.EBADF, "standard input is closed")
        return sys.stdin.buffer.read(), None
    with path.open("rb") as file:
        status = os.fstat(file.fileno())
        return file.read(), status


def conflict(target: Path, holding: str = "something else") -> ValueError:
    return ValueError(
        f"{target} exists and holds {holding}; choose another output, or move that one away "
        "(with --force it would be lost)"
    )


def store(
    target: Path,
    sources: Sequence[Path],
    force: bool,
    like: atomic.Status | None,
    check_held: Callable[[], None],
    make: Callable[[], Content],
) -> bool:
    """Writes the target, unless it is there already. Returns whether it wrote.

    `check_held` raises unless the existing target holds all that `make` would put in it.
    """
    if is_sink(target):
        _pour(target, make())
        return True
    if os.path.lexists(target):
        _check_replaceable(target, sources, force)
        if not force:
            check_held()
            return False
    content = make()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except FileExistsError as error:
        raise NotADirectoryError(errno.ENOTDIR, "Not a folder", error.filename) from None
    try:
        with atomic.new_file(target, overwrite=force, like=like) as file:
            content(file) if callable(content) else atomic.write_all(file, content)
    except FileExistsError:  # on a cluster, a job can run twice
        check_held()
    return True


def _pour(sink: Path, content: Content) -> None:
    assert not callable(content)
    if sink != STREAM:
        with sink.open("wb", buffering=0) as file:
            return atomic.write_all(file, content)
    if sys.stdout is None:
        raise OSError(errno.EBADF, "standard output is closed")
    atomic.write_all(sys.stdout.buffer, content)


def _check_replaceable(target: Path, sources: Sequence[Path], force: bool) -> None:
    if not target.is_file() or (force and target.is_symlink()):
        raise ValueError(f"{target} exists, and is not a regular file")
    if any(source != STREAM and source.exists() and source.samefile(target) for source in sources):
        raise ValueError("the output would replace the input")


class Claims:
    """The outputs of one run. Only the disk knows whether `A` and `a` are one name."""

    def __init__(self) -> None:
        self._by_name: dict[str, tuple[threading.Lock, list[tuple[Path, str]]]] = {}

    @contextlib.contextmanager
    def on(self, target: Path | None, owner: str) -> Iterator[None]:
        if target is None or is_sink(target):
            yield
            return
        place = Path(os.path.realpath(str(target)))
        lock, earlier = self._by_name.setdefault(folded(place), (threading.Lock(), []))
        with lock:
            for other, other_owner in earlier:
                if _are_one(place, other):
                    raise ValueError(f"{other_owner} is also written to {target}")
            earlier.append((place, owner))
            yield


def _are_one(first: Path, second: Path) -> bool:
    if not (first.exists() and second.exists()):
        return first == second
    # Not every file system gives a file one number, but each lists it under one name.
    for one, other in zip((first, *first.parents), (second, *second.parents), strict=True):
        both_listed = one.name in os.listdir(one.parent) and other.name in os.listdir(other.parent)
        if one.name != other.name and both_listed:
            return False
    return True


class Original(NamedTuple):
    path: Path
    status: os.stat_result  # from before it was read
    outcome: Outcome


class Kept(NamedTuple):
    """Originals, and the outputs that hold them."""

    originals: Sequence[Original]
    outputs: Sequence[Path]
    verify: Callable[[], None]  # raises unless the outputs, read anew, restore the originals


def release(group: Sequence[Kept]) -> None:
    """Removes all the originals if all of them are safe, and otherwise none."""
    originals = [original for kept in group for original in kept.originals]
    verdict = Outcome("")
    with verdict.catching():
        for kept in group:
            for output in kept.outputs:
                atomic.sync(output)
            kept.verify()
    # A link goes before what it points to, so that no stop leaves it dangling.
    for path, status, outcome in sorted(originals, key=lambda each: -_hops(each.path)):
        if verdict.error:
            outcome.fail(f"not removed: {verdict.error}")
            continue
        with outcome.catching():
            _remove_unchanged(path, status, outcome)


def _hops(path: Path) -> int:
    count = 0
    while path.is_symlink() and count < 64:
        path, count = path.parent / path.readlink(), count + 1
    return count


def _remove_unchanged(path: Path, before: os.stat_result, outcome: Outcome) -> None:
    def identity(status: os.stat_result) -> tuple[int, ...]:
        return status.st_ino, status.st_size, status.st_mtime_ns

    try:
        if os.path.lexists(path):  # or it went under another name, through a link to its folder
            if identity(path.stat()) != identity(before):
                raise ValueError("it changed while it was being read, so it was not removed")
            path.unlink()
    finally:
        outcome.removed = not os.path.lexists(path)
