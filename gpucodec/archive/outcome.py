"""What became of one file, and the careful steps that all commands share."""

import contextlib
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import Error
from ..system import atomic
from .plan import STREAM

DONE, SKIPPED, FAILED = "done", "skipped", "failed"


@dataclass
class Outcome:
    input: str
    output: str | None = None
    status: str = DONE
    input_bytes: int = 0
    output_bytes: int = 0
    removed: bool = False
    error: str | None = None
    notes: list[str] = field(default_factory=list)
    largest_error: float | None = None
    dropped_channels: list[str] = field(default_factory=list)

    @contextlib.contextmanager
    def catching(self) -> Iterator[None]:
        """One bad file must not stop the rest."""
        try:
            yield
        except OSError as error:
            elsewhere = error.filename not in (None, self.input)
            self.fail(f"{error.filename}: " * elsewhere + str(error.strerror or error))
        except (Error, ValueError) as error:
            self.fail(str(error))
        except MemoryError:
            self.fail("out of memory; try fewer --threads")

    def fail(self, reason: str) -> None:
        self.status, self.error = FAILED, reason


def read(path: Path) -> tuple[bytes, os.stat_result | None]:
    if path == STREAM:
        return sys.stdin.buffer.read(), None
    with path.open("rb") as file:
        status = os.fstat(file.fileno())
        return file.read(), status


def is_taken(source: Path, target: Path, force: bool) -> bool:
    """Whether a file that must stay is at the target."""
    if target == STREAM or not os.path.lexists(target):
        return False
    if source != STREAM and target.exists() and source.samefile(target):
        raise ValueError("the output would replace the input")
    if not target.is_file() or (force and target.is_symlink()):
        raise ValueError(f"{target} exists, and is not a regular file")
    return not force


def taken_error(target: Path) -> ValueError:
    return ValueError(f"{target} exists and is different; pass --force to replace it")


def write(target: Path, data: bytes, force: bool, like: atomic.Status | None) -> None:
    if target == STREAM:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        atomic.write(target, data, overwrite=force, like=like)
    except FileExistsError:
        # On a cluster, a job can run twice.
        if target.read_bytes() != data:
            raise taken_error(target) from None


def remove_unchanged(path: Path, before: os.stat_result) -> None:
    now = path.stat()
    if (now.st_ino, now.st_size, now.st_mtime_ns) != (
        before.st_ino,
        before.st_size,
        before.st_mtime_ns,
    ):
        raise ValueError("it changed while it was being encoded, so it was not removed")
    path.unlink()
