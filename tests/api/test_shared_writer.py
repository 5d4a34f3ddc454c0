"""A VideoWriter stays consistent under several threads, a fork and a full disk."""

import errno
import io
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import gpucodec
from gpucodec.system import atomic

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def frame(level):
    return np.full((24, 24), level, np.uint16)


def levels_in(file):
    with gpucodec.VideoReader(file) as video:
        return [int(each.max()) for each in video]


def test_writes_from_several_threads_are_serialised(run):
    def record(level):
        video.write(frame(level)) if level % 4 else video.extend([frame(level)] * 3)

    with gpucodec.VideoWriter("a.mkv", profile="exact") as video, ThreadPoolExecutor(4) as pool:
        list(pool.map(record, range(40)))
    assert sorted(levels_in("a.mkv")) == sorted([*range(40), *2 * [*range(0, 40, 4)]])
    run("verify", "a.mkv")


def test_a_producer_may_close_the_video_but_not_write_to_it(run):
    def producer(interruption):
        yield frame(1)
        interruption()
        yield frame(2)

    with gpucodec.VideoWriter("a.mkv", profile="exact", threads=1) as video:
        with pytest.raises(ValueError, match="inside"):
            video.extend(producer(lambda: video.write(frame(9))))
        with pytest.raises(ValueError, match="closed"), ThreadPoolExecutor(1) as pool:
            video.extend(producer(lambda: pool.submit(video.close).result(60)))
    assert levels_in("a.mkv") == [1, 1]


def in_a_child(work):
    """Returns whether the work raised no error in a forked process."""
    if not (child := os.fork()):
        try:
            work()
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] == 0


def test_a_forked_process_cannot_corrupt_a_recording(run):
    with gpucodec.VideoWriter("a.mkv", profile="exact") as video:
        assert in_a_child(video.close)
        video.write(frame(1))
        assert not in_a_child(lambda: video.write(frame(9)))
        assert in_a_child(video.close)
        video.write(frame(2))
    assert levels_in("a.mkv") == [1, 2]
    run("verify", "a.mkv")


def test_a_forked_process_may_take_over_an_empty_recording(run):
    with gpucodec.VideoWriter("a.mkv", profile="exact") as video:
        assert in_a_child(lambda: (video.write(frame(9)), video.close()))
        with pytest.raises(ValueError, match="another process"):
            video.write(frame(1))
    assert levels_in("a.mkv") == [9]


class SmallDisk(io.FileIO):
    room = 1 << 30

    def write(self, data):
        if not (fitting := bytes(data)[: max(self.room - self.tell(), 0)]):
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(fitting)


@pytest.mark.parametrize("buffer", [0, 64, 1 << 20])
@pytest.mark.parametrize("levels", [([], []), ([], [2]), ([1], []), ([1], [2, 3])], ids=str)
def test_a_failed_write_adds_no_frame(run, buffer, levels):
    disk = SmallDisk("a.mkv", "w")
    file = io.BufferedWriter(disk, buffer) if buffer else disk
    with file, gpucodec.VideoWriter(file, profile="exact") as video:
        video.extend(map(frame, levels[0]))
        disk.room = disk.tell() + 100
        for _ in range(2):
            with pytest.raises(OSError, match="No space"):
                video.write(frame(9))
        del disk.room
        video.extend(map(frame, levels[1]))
    if wanted := levels[0] + levels[1]:
        assert levels_in("a.mkv") == wanted
        run("verify", "a.mkv")
    else:
        assert not Path("a.mkv").read_bytes()


def test_a_first_frame_that_cannot_be_synced_replaces_nothing(run, monkeypatch):
    def fail(*_):
        raise OSError(errno.EIO, "Input/output error")

    Path("a.mkv").write_bytes(b"earlier")
    with gpucodec.VideoWriter("a.mkv", profile="exact", overwrite=True) as video:
        with monkeypatch.context() as patches, pytest.raises(OSError, match="Input"):
            patches.setattr(atomic, "rename_open", fail)
            video.write(frame(9))
        assert Path("a.mkv").read_bytes() == b"earlier"
        video.write(frame(1))
    assert levels_in("a.mkv") == [1]
