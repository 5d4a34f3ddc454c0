"""Tests of two runs, or a run and a live writer, that use the same files without locks."""

import ast
import contextlib
import itertools
import os
import signal
import threading
from pathlib import Path

import model
import pictures
import pytest
import videos

import gpucodec
from gpucodec.system import deleting

ORIGINAL, STORED = model.original(0), model.stored(0)
FRAME = pictures.photo(8, 8)


class PausedRun:
    """A command that runs on its own thread, and pauses before a chosen file operation."""

    def __init__(self, words, pause_at):
        self.countdown = pause_at
        self.is_waiting = threading.Event()
        self.may_go_on = threading.Event()
        self.thread = threading.Thread(target=self._run, args=[words])
        self.thread.paused_run = self
        self.thread.start()
        assert self.is_waiting.wait(60)

    def _run(self, words):
        try:
            model.invoke_quietly(*words.split(), "--threads", "1")
        finally:
            self.is_waiting.set()

    def before_operation(self):
        self.countdown -= 1
        if self.countdown == -1:
            self.is_waiting.set()
            assert self.may_go_on.wait(60)

    def finish(self):
        """Lets the command finish, and returns whether it had paused."""
        self.may_go_on.set()
        self.thread.join()
        return self.countdown < 0


def pause_here():
    if run := getattr(threading.current_thread(), "paused_run", None):
        run.before_operation()


def every_interleaving(first, second, create_files):
    """Pauses two commands at each pair of file operations, and yields after both have ended."""
    for first_pause in itertools.count():
        for second_pause in itertools.count():
            model.empty(Path())
            create_files()
            runs = [PausedRun(first, first_pause), PausedRun(second, second_pause)]
            first_paused, second_paused = [each.finish() for each in runs]
            yield
            if not second_paused:
                break
        if not first_paused:
            return


@pytest.fixture
def interleave(run, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    with model.before_each_operation(pause_here, ["link", "replace", "unlink", "mkdir"]):
        yield every_interleaving


def both_copies():
    Path("a.hdr").write_bytes(ORIGINAL)
    Path("a.hdr.jpg").write_bytes(STORED)


def video_and_frame():
    Path("a").mkdir()
    Path("a/f.hdr").write_bytes(ORIGINAL)
    assert model.invoke_quietly("encode", "a", "-o", "a.mkv") == 0


RIVALS = [
    ("encode a.hdr --rm", "decode a.hdr.jpg --rm", both_copies),
    ("decode a.hdr.jpg --rm", "encode a.hdr --rm --force", both_copies),
    ("encode a -o a.mkv --rm", "decode a.mkv --rm", video_and_frame),
    ("decode a.mkv --rm", "encode a -o a.mkv --rm --force", video_and_frame),
]


def check_a_copy_remains():
    entries = model.snapshot(Path())
    assert ORIGINAL in model.contents_of(entries.values()), "something is lost"
    assert not list(Path().rglob(".gpucodec-*"))


@pytest.mark.parametrize(("first", "second", "create_files"), RIVALS)
def test_concurrent_encode_and_decode_with_rm_leave_a_copy(interleave, first, second, create_files):
    orders = [check_a_copy_remains() for _ in interleave(first, second, create_files)]
    assert len(orders) > 20


def test_checking_the_copy_before_the_move_would_lose_the_picture(interleave, monkeypatch):
    def check_and_then_delete(path, version, check_copy):
        check_copy(path)
        path.unlink()
        return True

    monkeypatch.setattr(deleting, "delete", check_and_then_delete)
    with pytest.raises(AssertionError, match="something is lost"):
        for _ in interleave(*RIVALS[0]):
            check_a_copy_remains()


def test_force_keeps_a_video_that_appeared_after_the_check(interleave):
    def two_folders():
        for number, name in enumerate("ab"):
            Path(name).mkdir()
            Path(name, "f.hdr").write_bytes(model.original(number))

    commands = (f"encode {name} -o c.mkv --rm --force" for name in "ab")
    for _ in interleave(*commands, two_folders):
        assert len(model.contents_of(model.snapshot(Path()).values())) == 2


@pytest.mark.parametrize("named", ["in", "in/a.hdr"])
def test_a_file_that_a_kill_left_aside_is_reported_and_put_back(run, python, named):
    Path("in").mkdir()
    Path("in/a.hdr").write_bytes(ORIGINAL)
    script = f"""
import os, pathlib, gpucodec.cli
pathlib.Path.unlink = lambda path, **_: path.name == "a.hdr" and os.kill(os.getpid(), 9)
gpucodec.cli.app("encode {named} --rm".split())
"""
    python(script, status=-signal.SIGKILL)
    assert "moved this aside" in run("verify", "in", status=1).stderr
    Path("in/a.hdr.jpg").unlink()
    run("encode", named, "--rm")
    assert os.listdir("in") == ["a.hdr.jpg"]


def test_a_file_whose_name_was_taken_while_it_was_aside_is_kept(run):
    def take_the_name(aside):
        Path("a").write_bytes(b"new")
        raise ValueError

    Path("a").write_bytes(b"old")
    with pytest.raises(OSError, match="is now at"):
        deleting.delete(Path("a"), deleting.version_at(Path("a")), take_the_name)
    assert sorted(path.read_bytes() for path in Path().rglob("a")) == [b"new", b"old"]


def test_a_live_recording_is_neither_removed_nor_replaced(run):
    Path("f.hdr").write_bytes(ORIGINAL)
    with gpucodec.VideoWriter("a.mkv") as video:
        video.write(FRAME)
        assert "still going on" in run("decode", "a.mkv", "--rm", status=1).stderr
        assert "still going on" in run("encode", "f.hdr", "-o", "a.mkv", "-f", status=1).stderr
        video.write(FRAME)
    run("decode", "a.mkv", "--rm")
    assert len(os.listdir("a")) == 2


def test_another_programs_stream_is_kept_while_it_is_open(run):
    Path("a.mkv").write_bytes(videos.matroska([STORED], is_open=True))
    with open("a.mkv", "ab"):
        assert "being recorded" in run("decode", "a.mkv", "--rm", status=1).stderr
    assert sorted(os.listdir()) == ["a", "a.mkv"]


@pytest.mark.parametrize("overwrite", [False, True])
def test_an_idle_writer_keeps_another_writers_video(run, overwrite):
    with gpucodec.VideoWriter("a.mkv", overwrite=overwrite):
        with gpucodec.VideoWriter("a.mkv", overwrite=True) as video:
            video.write(FRAME)
        recorded = Path("a.mkv").read_bytes()
    assert os.listdir() == ["a.mkv"] and Path("a.mkv").read_bytes() == recorded


def test_a_writer_whose_video_was_replaced_says_so(run):
    first = gpucodec.VideoWriter("a.mkv")
    first.write(FRAME)
    os.rename("a.mkv", "b.mkv")  # renaming loses no data
    first.write(FRAME)
    with gpucodec.VideoWriter("b.mkv", overwrite=True) as second:
        second.write(FRAME)
    for step in (lambda: first.write(FRAME), first.close):
        with pytest.raises(OSError, match="deleted or replaced"):
            step()


def test_the_error_for_an_existing_video_suggests_a_remedy(run):
    Path("a.mkv").touch()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        gpucodec.VideoWriter("a.mkv")


def test_no_other_module_can_destroy_a_file():
    methods = {"unlink", "truncate", "ftruncate", "rmtree", "write_bytes", "write_text"}
    functions = {"os.remove", "os.rename", "os.replace", "shutil.move"}
    offenders = set()
    for path in Path(gpucodec.__file__).parent.rglob("*.py"):
        for call in (n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.Call)):
            name = ast.unparse(call.func)
            modes = {each.value for each in call.args if isinstance(each, ast.Constant)}
            truncates = name.endswith("open") and modes & {"w", "wb", "w+b"}
            with contextlib.suppress(AttributeError):
                truncates = truncates or call.func.attr in methods
            if truncates or name in functions:
                offenders.add(path.name)
    assert offenders == {"deleting.py"}
