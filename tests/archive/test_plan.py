"""Tests that collisions are found before any job starts, and that --rm deletes inputs safely."""

import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import model
import numpy as np
import pictures
import pytest

import gpucodec
from gpucodec.archive import contents
from gpucodec.container import jpeg

FILE = pictures.packed_file(pictures.photo(24, 40))
NAMES = ["f0.hdr", "f1.hdr"]


def put(name, data):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(data)
    return Path(name)


def everything():
    return model.contents_of(model.snapshot(Path()).values())


RIVALS = {
    "a frame": ("in/a/f0.hdr.jpg", model.stored(3)),
    "the frames' folder": ("in/a.MKV", model.video([3, 4], NAMES)),
    "the video itself": ("in/a.mkv.jpg", model.stored(3)),
}


@pytest.mark.parametrize("on_cluster", [False, True])
@pytest.mark.parametrize("rival", RIVALS)
def test_a_videos_frames_collide_with_another_output(run, request, rival, on_cluster):
    put("in/a.mkv", model.video([1, 2], NAMES)), put(*RIVALS[rival])
    before = everything()
    flags = ["--scheduler", request.getfixturevalue("scheduler")] if on_cluster else []
    error = run("decode", "in", "--rm", "--force", *flags, status=1).stderr
    assert ("also written" in error or "replace the input" in error) and everything() == before


def test_output_names_that_depend_on_the_contents_are_reserved(run):
    put("in/a.jpg", model.stored(1, ".npy")), put("in/a.hdr.jpg", model.stored(2))
    put("in/b.jpg", model.stored(3, ".npy")), put("in/b.npy.jpg", model.stored(4, ".npy"))
    assert run("decode", "in", "-o", "out", "-f", status=1).stderr.count("also written") == 1
    assert sorted(os.listdir("out")) == ["a.hdr", "a.npy", "b.npy"]


@pytest.mark.parametrize("name", [".mkv", "..mkv", "...mkv", ". .mkv"])
def test_frames_stay_in_the_output_whatever_the_videos_name(run, name):
    put(f"in/{name}", model.video([1, 2], NAMES))
    run("decode", "in", "-o", "home/out")
    assert os.listdir("home") == ["out"] and os.listdir("home/out") == [f"{name}.frames"]


def test_video_jobs_run_on_a_cluster(run, scheduler):
    for number in range(3):
        put(f"in/{number}.hdr", model.original(number))
    run("encode", "in", "-o", "a.mkv", "--rm", "--scheduler", scheduler)
    assert not os.listdir("in")
    report = json.loads(run("decode", "a.mkv", "--rm", "--json", "--scheduler", scheduler).stdout)
    assert (report["summary"]["done"], report["summary"]["removed"]) == (3, 1)
    assert [Path(f"a/{n}.hdr").read_bytes() for n in range(3)] == list(
        map(model.original, range(3))
    )


@pytest.mark.parametrize("output", ["a.jpg", "a.mkv"])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("", "--profile fast"),
        ("--quality 50", ""),
        ("--profile fast", "--profile fast --preview-scale 2"),
        ("--profile paper", "--profile paper --ht"),
        ("--profile paper", "--profile paper --no-slrme"),
        ("", "--gain-map"),
    ],
)
def test_an_output_made_with_other_options_is_not_skipped(run, output, first, second):
    put("a.hdr", FILE)
    if output == "a.mkv":
        second = second.replace("--gain-map", "--fps 25")
    run("encode", "a.hdr", "-o", output, *first.split())
    assert "but with" in run("encode", "a.hdr", "-o", output, *second.split(), status=1).stderr
    assert "skipped" in run("encode", "a.hdr", "-o", output, *first.split()).stdout


def with_comment(data):
    return data[:20] + b"\xff\xfe\0\6mine" + data[20:]


@pytest.mark.parametrize(
    ("change", "named"), [(with_comment, "tags"), (lambda data: data + b"PK\3\4", "bytes after")]
)
@pytest.mark.parametrize("gain_map", [False, True])
def test_a_jpeg_with_extra_data_is_not_removed(run, change, named, gain_map):
    put("a.hdr", FILE), put("a.hdr.jpg", change(data := gpucodec.compress(FILE, gain_map=gain_map)))
    assert "skipped" in run("encode", "a.hdr", *["--gain-map"] * gain_map).stdout
    assert named in run("decode", "a.hdr.jpg", "--rm", status=1).stderr
    put("a.hdr.jpg", data + bytes(9))
    run("decode", "a.hdr.jpg", "--rm")


def unfinished_video():
    video = gpucodec.VideoWriter("recording.mkv")
    video.extend([pictures.noise(9, 9)] * 2)
    data = Path("recording.mkv").read_bytes()
    video.close()
    return data


def gain_mapped():
    return gpucodec.compress(FILE, gain_map=True)


REMAINS = {
    "empty.mkv": lambda: b"",
    "two bytes.mkv": lambda: b"\x1a\x45",
    "zeros.mkv": lambda: bytes(5000),
    "head.mkv": lambda: unfinished_video()[:100],
    "mid-frame.mkv": lambda: unfinished_video()[:-9],
    "zero tail.mkv": lambda: unfinished_video() + bytes(4096),
    "empty.jpg": lambda: b"",
    "zeros.jpg": lambda: bytes(5000),
    "zero head.jpg": lambda: bytes(512) + gpucodec.compress(FILE)[512:],
    "pointer.jpg": lambda: b"version https://git-lfs.github.com/spec/v1\n",
    "half a map.jpg": lambda: gain_mapped()[:-100],
    "no map.jpg": lambda: first_picture_of(gain_mapped()),
    ".gpucodec-0123456789abcdef.tmp": lambda: b"",
}


def first_picture_of(data):
    return data[: jpeg.end_of(data)]


@pytest.mark.parametrize("name", REMAINS)
def test_verify_fails_on_what_a_crash_or_a_failed_copy_leaves(run, name):
    put("in/good.jpg", model.stored(1)), put(f"in/{name}", REMAINS[name]())
    assert name in run("verify", "in", status=1).stderr


def test_a_damaged_preview_does_not_block_profiles_that_do_not_need_it(run):
    data = gpucodec.compress(FILE, profile="fast")
    at = jpeg.layout(data).scan.end + 9
    for marker in (b"\xff\xd8", b"\xff\xe1\xff\xff", b"\xff\xd9"):
        put("a.jpg", data[:at] + marker + data[at + len(marker) :])
        assert run("decode", "a.jpg", "-c").stdout_bytes == FILE


@pytest.mark.parametrize("words", ["b.hdr -o a.hdr.jpg", "typo/a.hdr -o ./"])
def test_a_mistyped_input_is_not_taken_for_a_removed_one(run, words):
    put("a.hdr", FILE)
    run("encode", "a.hdr", "--rm"), run("encode", "a.hdr", "--rm")
    assert "No such file" in run("encode", *words.split(), "--rm", status=1).stderr


@pytest.mark.parametrize("mode", [0o444, 0o400, 0o750])
def test_permissions_are_restored(run, mode):
    put("a.hdr", FILE).chmod(mode)
    run("encode", "a.hdr", "--rm"), run("decode", "a.hdr.jpg", "--rm")
    assert stat.S_IMODE(os.stat("a.hdr").st_mode) == mode


def test_writers_do_not_replace_a_named_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    (tmp_path / "link").symlink_to(pipe)
    for path in (pipe, tmp_path / "link"):
        with pytest.raises(FileExistsError, match="regular"):
            gpucodec.write_hdr(path, pictures.noise(2, 2))
        with pytest.raises(FileExistsError, match="regular"):
            gpucodec.VideoWriter(path, overwrite=True)
    assert pipe.is_fifo()


def test_a_descriptor_gets_only_the_file_and_is_never_removed(run):
    put("a.jpg", gpucodec.compress(FILE)), put("a.hdr", FILE), os.symlink("/dev/fd/0", "stdin.hdr")
    command = [sys.executable, "-m", "gpucodec"]
    done = subprocess.run(
        [*command, "decode", "a.jpg", "-o", "/proc/self/fd/1"], capture_output=True
    )
    assert done.stdout == FILE
    with open("a.hdr", "rb") as file:
        done = subprocess.run(
            [*command, "encode", "stdin.hdr", "--rm"], stdin=file, capture_output=True
        )
    assert b"real files" in done.stderr and os.path.islink("stdin.hdr")


@pytest.mark.parametrize(
    ("given", "played"), [("p1 p10 p2", "p1 p2 p10"), ("p10 p2 p1", "p10 p2 p1")]
)
def test_folders_in_glob_order_are_sorted_by_number_and_other_orders_are_kept(run, given, played):
    for name in given.split():
        put(f"{name}/f.hdr", pictures.flat_file(pictures.noise(2, 2, int(name[1:]))))
    run("encode", *given.split(), "-o", "a.mkv")
    with gpucodec.VideoReader("a.mkv") as video:
        assert np.array_equal(
            list(video), [pictures.noise(2, 2, int(n[1:])) for n in played.split()]
        )


@pytest.mark.parametrize("suffix", [".hdr", ".npy"])
def test_joined_originals_get_a_note(run, suffix):
    put("a" + suffix, model.original(1, suffix).partition(b"<content")[0] * 2)
    assert "only the first" in run("encode", "a" + suffix).stdout


@pytest.mark.parametrize("name", ["z\x1b]0;x\a.jpg", "--\x1b]0;x\a", "--profile=\x1b]0;x\a"])
def test_usage_errors_escape_control_characters(run, name):
    put("a.hdr", FILE)
    assert not {"\x1b", "\a"} & set(run("encode", "a.hdr", name, status=2).stderr)


@pytest.mark.parametrize(("error", "said"), [(MemoryError, "memory"), (KeyError, "unexpected")])
def test_an_exception_in_one_file_does_not_end_the_batch(run, monkeypatch, error, said):
    def encode(data, *rest, real=contents.encode):
        if data == model.original(0):
            raise error
        return real(data, *rest)

    for number in range(4):
        put(f"in/{number}.hdr", model.original(number))
    monkeypatch.setattr(contents, "encode", encode)
    assert said in run("encode", "in", "--rm", "-o", "out", status=1).stderr
    assert os.listdir("in") == ["0.hdr"] and len(os.listdir("out")) == 3
