"""The file that a `VideoWriter` writes to: new, a replacement, resumed, or a caller's object."""

import collections
import contextlib
import errno
import os
import secrets
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from ..container.metadata import parse_metadata
from ..errors import damaged, error_context, warn
from ..formats.video import copying, demuxer
from ..formats.video.file import VideoFile, readers_of
from ..formats.video.index import UNEVEN_TIMES, VideoIndex
from ..formats.video.muxer import DEFAULT_RATE, Muxer, are_same_rate
from ..options import MAX_PIXELS
from ..system import atomic, deleting, open_files


class VideoSettings(NamedTuple):
    """The frame rate and the metadata that a caller gave, if any."""

    rate: Fraction | None
    metadata: bytes | None  # as JSON text

    def muxer_for(self, file: BinaryIO) -> Muxer:
        return Muxer(file, self.rate or DEFAULT_RATE, self.metadata)

    def of_video(self, index: VideoIndex) -> "VideoSettings":
        """Returns an existing video's settings, or raises ValueError if the caller's differ."""
        if self.rate and index.rate and not are_same_rate(index.rate, self.rate):
            raise ValueError(
                f"fps is {float(self.rate):g}, but the video has {float(index.rate):g}; with "
                "append=True, leave it out"
            )
        own = None if index.metadata is None else parse_metadata(index.metadata)
        if self.metadata is not None and parse_metadata(self.metadata) != own:
            raise ValueError(
                "metadata differs from the video's, which appending cannot change; leave it out, "
                "or copy the frames to a new video with write_raw"
            )
        return VideoSettings(index.rate or self.rate, index.metadata)


class Recording:
    """A video in the caller's file object, which is left open and positioned at its end."""

    def __init__(self, muxer: Muxer, keeps_contents: bool = False) -> None:
        self.muxer = muxer
        self._keeps_contents = keeps_contents  # whether it must stay as it is if no frame is added
        self._is_new = not keeps_contents and not muxer.count
        self._first_size = self._size()

    def _size(self) -> int:
        return open_files.size_of(self.muxer.file)

    @property
    def has_changed(self) -> bool:
        """Whether the file has been written to since it was opened, by any process."""
        return self._size() != self._first_size

    def commit_frame(self) -> None:
        getattr(self.muxer.file, "flush", bool)()

    def abandon(self) -> None:
        """Stops writing, and changes nothing more."""

    def end(self, has_written: bool, has_failed: bool) -> None:
        """Finishes the video. `has_failed` says that the recording is ending in an error."""
        if has_written or not self._keeps_contents:
            self.muxer.finish()
        if self._is_new and not self.muxer.count:
            deleting.truncate_file(self.muxer.file, 0)
        self.muxer.file.seek(0, os.SEEK_END)
        self.commit_frame()
        if open_files.descriptor_of(self.muxer.file) is not None:
            open_files.unlock(self.muxer.file)


class _OldVideo:
    """A video that is being replaced. The new one may be an edited copy of it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._version = deleting.version_at(path)
        self._read_counts = {file: file.read_count for file in readers_of(path)}
        self._was_read = False

    def is_open(self) -> bool:
        """Returns whether a reader in this process has it open, and notes any reads."""
        readers = readers_of(self._path)
        self._was_read |= any(
            file.read_count != self._read_counts.get(file, 0)
            for file in (*readers, *self._read_counts)
        )
        return bool(readers)

    @property
    def is_copied(self) -> bool:
        """Whether it has been read since the new video was started."""
        self.is_open()
        return self._was_read

    def check_replaceable(self, muxer: Muxer) -> None:
        """Refuses to replace frames that were added meanwhile, and warns of anything else lost."""
        if not self.is_copied or not self._path.exists():
            return
        if deleting.version_at(self._path) != self._version or deleting.has_writer(self._path):
            reason = "Another writer has the video open or has changed it, so it was not replaced"
            raise OSError(errno.EBUSY, reason, str(self._path))
        with VideoFile(self._path, MAX_PIXELS) as file:
            structure = demuxer.parse(file.read, file.size)
        lost = list(structure.extras)
        lost += ["further tracks"] * any(len(each.tracks) > 1 for each in structure.segments)
        lost += ["metadata"] * (bool(structure.metadata) and muxer.metadata is None)
        if lost:
            warn(f"{self._path} is rewritten without its {', and '.join(lost)}")


class RecordingAtPath(Recording):
    """A video file that the writer has opened. A replacement starts under a temporary name."""

    def __init__(
        self, muxer: Muxer, path: Path, current_path: Path, keeps_contents: bool = False
    ) -> None:
        super().__init__(muxer, keeps_contents)
        self._path = path
        self._current_path = current_path
        self._old = _OldVideo(path) if current_path != path and not keeps_contents else None
        self._waits_for_end = False
        self.original: BinaryIO | None = None  # a file that is being replaced, and holds its lock
        # Some file systems report no link count.
        self._has_link_count = os.fstat(muxer.file.fileno()).st_nlink > 0

    def _size(self) -> int:
        return os.fstat(self.muxer.file.fileno()).st_size

    def commit_frame(self) -> None:
        """Moves a replacement to its final name once it has a frame. May reopen the muxer's file.

        If the old video is being read, the new one may be a copy that is not yet complete. The old
        one then stays until the end.
        """
        if self._current_path != self._path and not self._waits_for_end:
            self._waits_for_end = bool(self._old and self._old.is_open())
            if not self._waits_for_end:
                self._replace()
        self._check_not_deleted()

    def _replace(self) -> None:
        self.muxer.file = atomic.rename_open(self.muxer.file, self._current_path, self._path)
        self._current_path = self._path

    def _replace_at_end(self, old: _OldVideo, has_failed: bool) -> None:
        """Replaces the old video, unless the new one may be incomplete."""
        if not has_failed:
            old.check_replaceable(self.muxer)
            return self._replace()
        problem = f"{self._path} is left unchanged, because writing its replacement met an error"
        if not old.is_copied:  # so the new frames may exist nowhere else
            name = f"{self._path.stem}.incomplete-{secrets.token_hex(4)}{self._path.suffix}"
            self._path = self._path.with_name(name)
            self._replace()
            problem += f"; the new frames are in {name}"
        warn(problem)

    def _check_not_deleted(self) -> None:
        """Raises OSError if the file was deleted, since writes would be silently lost."""
        if self._has_link_count and os.fstat(self.muxer.file.fileno()).st_nlink == 0:
            reason = "The video was deleted or replaced while it was being recorded"
            raise OSError(errno.ESTALE, reason, str(self._path))

    def abandon(self) -> None:
        self.muxer.file.close()
        if self.original:
            self.original.close()

    def end(self, has_written: bool, has_failed: bool) -> None:
        """Finishes, syncs and closes the file, and deletes a new file that has no frames."""
        try:
            if has_written or not self._keeps_contents:
                self.muxer.finish()
                atomic.flush_to_medium(self.muxer.file.fileno())
            if self._old and self._waits_for_end and self.muxer.count:
                self._replace_at_end(self._old, has_failed)
            if self.muxer.count:
                self._check_not_deleted()
            version = deleting.Version.of(os.fstat(self.muxer.file.fileno()))
        finally:
            for file in filter(None, (self.muxer.file, self.original)):
                open_files.unlock(file)
            self.abandon()
            if self._current_path != self._path:
                deleting.discard(self._current_path)
        if self._is_new and not self.muxer.count and self._current_path == self._path:
            # Another writer may have replaced the file, so its version must be unchanged.
            deleting.delete(self._path, version, check_copy=lambda _: None)


def create_at(path: Path, settings: VideoSettings, overwrite: bool) -> RecordingAtPath:
    """Starts a new video, which with `overwrite` replaces any file at the path."""
    replaces = overwrite and os.path.lexists(path)
    current_path = deleting.temporary_beside(path) if replaces else path
    muxer = settings.muxer_for(_create(current_path, path))
    try:
        muxer.begin()
    except BaseException:
        RecordingAtPath(muxer, path, current_path).end(has_written=False, has_failed=True)
        raise
    return RecordingAtPath(muxer, path, current_path)


def _create(current_path: Path, path: Path) -> BinaryIO:
    like = atomic.access_of(path) if current_path != path else None
    try:
        file = atomic.create(current_path, like)
    except OSError as error:
        reason = error.strerror
        if error.errno == errno.EEXIST and path.is_file():
            reason = (
                "File exists; choose another name, or pass overwrite=True to replace it, or "
                "append=True to add to it"
            )
        raise OSError(error.errno, reason, str(path)) from None
    open_files.lock_for_writing(file)
    return file


def append_at(path: Path, settings: VideoSettings) -> RecordingAtPath:
    """Continues the video at a path, or starts one. Nothing changes until a frame is added."""
    if not os.path.lexists(path):
        return create_at(path, settings, overwrite=False)
    path = Path(os.path.realpath(path))
    atomic.access_of(path)  # which refuses folders, devices and pipes
    is_written = deleting.has_writer(path)
    with contextlib.ExitStack() as on_failure:
        file = on_failure.enter_context(path.open("r+b", 0))
        if not open_files.lock_for_writing(file):
            raise _busy_error(path)
        with error_context(str(path)), VideoFile(file, MAX_PIXELS) as video:
            index = _scan_for_appending(video)
            # Other programs take no lock. A finished video may be open only in a forked child.
            if is_written and (not index or index.is_open_ended):
                raise _busy_error(path)
            settings = settings.of_video(index) if index else settings
            muxer = settings.muxer_for(file)
            if not index:
                muxer.begin()
            if not index or copying.resume(muxer, video, index):
                is_complete = not index or not index.is_unfinished
                recording = RecordingAtPath(muxer, path, path, is_complete or not muxer.count)
            else:
                recording = _copy_beside(path, video, index, settings)
                recording.original = file
        on_failure.pop_all()
    return recording


def _busy_error(name: object) -> OSError:
    return OSError(errno.EBUSY, "Another writer has the video open", str(name))


def _copy_beside(
    path: Path, video: VideoFile, index: VideoIndex, settings: VideoSettings
) -> RecordingAtPath:
    """Copies a video that another program has muxed to a file that will replace it."""
    temporary = deleting.temporary_beside(path)
    muxer = settings.muxer_for(_create(temporary, path))
    try:
        muxer.begin()
        keeps_pace = UNEVEN_TIMES in index.extras
        collections.deque(copying.copy_frames(muxer, video, index.tracks[0].entries, keeps_pace), 0)
    except BaseException:
        muxer.file.close()
        deleting.discard(temporary)
        raise
    return RecordingAtPath(muxer, path, temporary, keeps_contents=True)


def _scan_for_appending(video: VideoFile) -> VideoIndex | None:
    """Verifies a video, and refuses it if appending would lose anything. None means it is empty."""
    if not video.size:
        return None
    index = video.scan()
    index.check_ours()
    if index.fault or index.tracks[0].length:
        index.check_whole()
    elif not index.is_unfinished or not index.rate:
        raise damaged("it has no whole frame")
    copying.check_intact(index)
    if extras := copying.left_out(index, index.entries()):
        raise ValueError(
            f"it also holds {', and '.join(extras)}, which appending would lose; record another "
            "video"
        )
    return index


def record_in(file: Any, settings: VideoSettings, append: bool) -> Recording:
    """Starts a video in a caller's file object, or with `append` continues the one that it has."""
    open_files.check(file, "wb")
    mode = '"r+b"' if append else '"wb"'
    problem = TypeError(
        f"the video is a {type(file).__name__} that is not {'readable, ' * append}writable and "
        f"seekable; pass a path, an io.BytesIO, or a file that is open with the mode {mode}"
    )
    can_write = hasattr(file, "write") and getattr(file, "writable", lambda: True)()
    can_read = hasattr(file, "read") and getattr(file, "readable", lambda: True)()
    if not can_write or "a" in str(getattr(file, "mode", "")) or (append and not can_read):
        raise problem
    try:
        position = file.tell()
        size = open_files.size_of(file)
        file.seek(position)
    except (AttributeError, OSError, ValueError) as error:
        raise problem from error
    if not append and (size or position):
        raise ValueError("the file is not empty, and a video must be the whole file")
    if open_files.descriptor_of(file) is not None and not open_files.lock_for_writing(file):
        raise _busy_error(file.name)
    if size:
        return _resume_in(file, settings)
    muxer = settings.muxer_for(file)
    muxer.begin()
    return Recording(muxer)


def _resume_in(file: BinaryIO, settings: VideoSettings) -> Recording:
    with VideoFile(file, MAX_PIXELS) as video:
        index = _scan_for_appending(video)
        assert index
        muxer = settings.of_video(index).muxer_for(file)
        if not copying.resume(muxer, video, index):
            raise ValueError(
                "another program has remuxed this video, so appending must rewrite it; pass a path"
            )
    return Recording(muxer, keeps_contents=not index.is_unfinished or not muxer.count)
