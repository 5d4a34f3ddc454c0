"""Kills appending, cutting and joining at every file operation, and checks that nothing is lost.

A kill leaves the files as they are at that moment, so each state is copied and then checked.
"""

import contextlib
import os
import re
import signal
from pathlib import Path

import model
import pytest
from episodes import METADATA, NUMBERS, TIMES, frame, numbers_in, record

import gpucodec
from gpucodec.system import atomic, deleting

OPERATIONS = ["open", "link", "replace", "unlink", "mkdir", "rmdir", "fsync"]


@contextlib.contextmanager
def states_during(monkeypatch, progress=lambda: None):
    """Collects the files before each operation, and in the middle of each write."""
    states = {}

    def note():
        files = {path: path.read_bytes() for path in sorted(Path().rglob("*")) if path.is_file()}
        states[tuple(files.items())] = progress()

    def write_in_halves(file, data, real=atomic.write_all):
        for half in data[: len(data) // 2], data[len(data) // 2 :]:
            note()
            real(file, half)

    def remove_ending(*arguments, real=deleting.remove_ending):
        note()
        real(*arguments)

    with monkeypatch.context() as patch, model.before_each_operation(note, OPERATIONS):
        patch.setattr(atomic, "write_all", write_in_halves)
        patch.setattr(deleting, "remove_ending", remove_ending)
        yield states
        note()


def restored(files):
    model.empty(Path())
    for path, data in files:
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(data)


@pytest.mark.parametrize("start", ["finished", "torn", "remuxed"])
def test_a_recording_resumes_after_a_kill_at_any_step(start, run, monkeypatch):
    record("a.mkv", NUMBERS[: 3 if start == "torn" else 2])
    data = Path("a.mkv").read_bytes()
    if start == "torn":
        with gpucodec.VideoWriter("b.mkv", 30, metadata=METADATA) as video:
            video.extend(gpucodec.VideoReader("a.mkv"))
            data = Path("b.mkv").read_bytes()[:-200]
        os.remove("b.mkv")
    elif start == "remuxed":
        data = re.sub(b"(?i)\x4d\x80\x88gpucodec", b"\x4d\x80\x88somebody", data)
    Path("a.mkv").write_bytes(data)
    written = [0, 1]
    with (
        states_during(monkeypatch, lambda: len(written)) as states,
        gpucodec.VideoWriter("a.mkv", append=True) as video,
    ):
        for number in 2, 3:
            video.write(frame(number), {"step": number}, TIMES[number])
            written.append(number)
    assert len(states) > 10
    for files, count in states.items():
        restored(files)
        found = numbers_in("a.mkv")
        assert found in (written[:count], written[: count + 1])
        record("a.mkv", NUMBERS[len(found) : 5], append=True)
        assert numbers_in("a.mkv") == list(NUMBERS[:5])
        run("verify", "a.mkv")


@pytest.mark.parametrize(
    "words",
    [
        ["decode", "a.mkv", "--frames", "1:", "-o", "c.mkv"],
        ["encode", "a.mkv", "b.mkv", "-o", "c.mkv", "--rm"],
    ],
    ids=["cut", "join"],
)
def test_a_cut_or_a_join_is_whole_or_absent_after_a_kill_at_any_step(words, run, monkeypatch):
    record("a.mkv", [0, 1])
    record("b.mkv", [2])
    with states_during(monkeypatch) as states:
        run(*words)
    wanted = numbers_in("c.mkv")
    assert wanted == ([1] if words[0] == "decode" else [0, 1, 2]) and len(states) > 1
    for files in states:
        restored(files)
        assert not Path("c.mkv").exists() or numbers_in("c.mkv") == wanted
        assert {n for path in Path().rglob("*.mkv") for n in numbers_in(path)} == {0, 1, 2}


def test_a_recording_resumes_after_a_real_kill(python, tmp_path):
    script = """if True:
        import os, signal, episodes, gpucodec
        video = gpucodec.VideoWriter("a.mkv", 30, metadata=episodes.METADATA, append=True)
        for n in range(len(video), len(video) + %d):
            video.write(episodes.frame(n), {"step": n}, episodes.TIMES[n])
        os.kill(os.getpid(), signal.SIGKILL)
    """
    for count in 0, 2:
        python(script % count, status=-signal.SIGKILL)
    assert numbers_in(record(tmp_path / "a.mkv", [2], append=True)) == [0, 1, 2]
