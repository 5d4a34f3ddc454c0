"""Where a VideoWriter records: at a path, or in a caller's open file."""

import errno
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

from ..system import atomic, binary, deleting


class RecordingAtPath:
    """A file of our own. One that may replace another starts under a temporary name."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self._path = path
        self._current_path = deleting.temporary_beside(path) if overwrite else path
        self.file = self._create(atomic.access_of(path) if overwrite else None)
        self._counts_names = os.fstat(self.file.fileno()).st_nlink > 0  # not every disk does

    def _create(self, like: atomic.Status | None) -> BinaryIO:
        try:
            return atomic.create(self._current_path, like)
        except OSError as error:
            reason = error.strerror
            if error.errno == errno.EEXIST and self._path.is_file():
                reason = "File exists; choose another name, or pass overwrite=True to replace it"
            raise OSError(error.errno, reason, str(self._path)) from None

    def keep_frame(self) -> None:
        """Is called once a frame is written. `file` may be another afterwards."""
        if self._current_path != self._path:
            self.file = atomic.rename_open(self.file, self._current_path, self._path)
            self._current_path = self._path
        self._check_not_deleted()

    def _check_not_deleted(self) -> None:
        """Writes to a deleted file succeed, and are lost when it is closed."""
        if self._counts_names and os.fstat(self.file.fileno()).st_nlink == 0:
            reason = "The video was deleted or replaced while it was being recorded"
            raise OSError(errno.ESTALE, reason, str(self._path))

    def is_empty(self) -> bool:
        return not os.fstat(self.file.fileno()).st_size

    def abandon(self) -> None:
        """Closes the file without changing it."""
        self.file.close()

    def end(self, finish: Callable[[], None], is_empty: bool) -> None:
        with self.file:
            finish()
            atomic.flush_to_medium(self.file.fileno())
            if not is_empty:
                return self._check_not_deleted()
            empty_file = deleting.Version.of(os.fstat(self.file.fileno()))
        # By now the path may be another writer's, and then it has another version.
        deleting.delete(self._current_path, empty_file, check_held=lambda _: None)


class RecordingInFile:
    """A caller's file, which is left open and at its end."""

    def __init__(self, file: Any) -> None:
        binary.check(file, "wb")
        problem = TypeError(
            f"the video is a {type(file).__name__} in which one cannot write and go back; pass a "
            'path, an io.BytesIO, or a file that is open with the mode "wb"'
        )
        can_write = hasattr(file, "write") and getattr(file, "writable", lambda: True)()
        if not can_write or "a" in str(getattr(file, "mode", "")):
            raise problem
        try:
            position = file.tell()
            size = binary.size_of(file)
            file.seek(position)
        except (AttributeError, OSError, ValueError) as error:
            raise problem from error
        if size or position:
            raise ValueError("the file is not empty, and a video must be all of it")
        self.file: BinaryIO = file

    def keep_frame(self) -> None:
        getattr(self.file, "flush", bool)()

    def is_empty(self) -> bool:
        return not binary.size_of(self.file)

    def abandon(self) -> None:
        """Does nothing, since the file is the caller's."""

    def end(self, finish: Callable[[], None], is_empty: bool) -> None:
        finish()
        self.file.seek(0, os.SEEK_END)
        self.keep_frame()
