"""Matroska videos, from Python and from the command line."""

import json
import os
import signal
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pictures
import pytest

import gpucodec
from gpucodec.formats.video.labels import Label
from gpucodec.formats.video.muxer import Muxer

FRAMES = np.stack([pictures.photo(36, 50, seed) for seed in range(12)])


def record(path, fps=24):
    with gpucodec.VideoWriter(path, fps=fps, profile="fast") as video:
        for frame in FRAMES:
            video.write(frame)
    return path


def folder_of_frames():
    Path("in/sub").mkdir(parents=True)
    names = ["f2.hdr", "f10.HDR", "sub/é 1.pic"]
    for number, name in enumerate(names):
        Path("in", name).write_bytes(pictures.packed_file(FRAMES[number], (5,)) + b"end")
        os.utime(Path("in", name), ns=(0, 10**18 + number))
    return contents("in")


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {
        path.relative_to(folder): (path.read_bytes(), path.stat().st_mtime_ns) for path in files
    }


@pytest.mark.parametrize("fps", [24, 0.5, Fraction(30000, 1001), 1000], ids=str)
def test_frames_are_read_in_order_and_by_index(tmp_path, fps):
    with gpucodec.VideoReader(record(tmp_path / "a:b é.mkv", fps)) as video:
        assert len(video) == 12 and video.fps == pytest.approx(float(fps))
        for index in (7, 0, -1, 3, 3):
            assert np.array_equal(video[index], FRAMES[index])
        assert np.array_equal([(frame, video[0])[0] for frame in video], FRAMES)
        with pytest.raises(IndexError):
            video[12]
    with pytest.raises(ValueError, match="closed"):
        video[0]


@pytest.mark.parametrize("count", [1, 2, 9])
def test_a_killed_recording_keeps_every_frame_written(python, tmp_path, count):
    script = f"""
import os, gpucodec, pictures
video = gpucodec.VideoWriter("cut.mkv", fps=24)
for seed in range({count}):
    video.write(pictures.photo(36, 50, seed))
os.kill(os.getpid(), 9)
"""
    python(script, status=-signal.SIGKILL)
    with gpucodec.VideoReader(tmp_path / "cut.mkv") as video:
        assert np.array_equal(list(video), FRAMES[:count])
        assert np.array_equal(video[count // 2], FRAMES[count // 2])


def test_a_recording_only_grows(tmp_path):
    before = b""
    with gpucodec.VideoWriter(tmp_path / "a.mkv", fps=0.1) as video:
        for frame in [*FRAMES[:8], *[pictures.noise(36, 50)] * 2]:
            video.write(frame)
            now = (tmp_path / "a.mkv").read_bytes()
            assert now.startswith(before)
            before = now


def test_a_cut_or_a_hole_is_reported_and_the_rest_restored(run):
    whole = record(Path("a.mkv")).read_bytes()
    Path("cut.mkv").write_bytes(whole[: len(whole) * 11 // 24])
    assert "cut short after 5 frames" in run("decode", "cut.mkv", status=1).stderr
    assert np.array_equal(gpucodec.read_hdr("cut/frame000004.hdr").rgbe, FRAMES[4])
    at = whole.index(b"\x1f\x43\xb6\x75", len(whole) // 2)
    Path("hole.mkv").write_bytes(whole[:at] + bytes(40) + whole[at + 40 :])
    assert "missing" in run("verify", "hole.mkv", status=1).stderr
    with (
        pytest.raises(gpucodec.DamagedError, match="missing"),
        gpucodec.VideoReader("hole.mkv") as video,
    ):
        list(video)


def test_writer_errors_never_lose_existing_data(tmp_path):
    path = tmp_path / "a.mkv"
    with gpucodec.VideoWriter(path, fps=24):
        pass
    assert not path.exists()
    with gpucodec.VideoWriter(path, fps=24) as video:
        video.write(FRAMES[0])
        with pytest.raises(ValueError, match=r"frame 1: .*50 x 36"):
            video.write(FRAMES[0, 1:])
        video.write(FRAMES[1])
    with pytest.raises(FileExistsError):
        gpucodec.VideoWriter(path, fps=24)
    with pytest.raises(ValueError, match="fps"):
        gpucodec.VideoWriter(path, fps=0, overwrite=True)
    with (
        pytest.raises(ValueError, match="nan"),
        gpucodec.VideoWriter(path, overwrite=True) as video,
    ):
        video.write(np.full((36, 50, 3), np.nan))
    with gpucodec.VideoReader(path, dtype="float32") as video:
        assert np.array_equal(list(video), gpucodec.from_rgbe(FRAMES[:2]))
    with gpucodec.VideoWriter(path, overwrite=True) as video:
        video.write(FRAMES[2])
    with gpucodec.VideoReader(path) as video:
        assert np.array_equal(list(video), FRAMES[2:3])


def test_folders_in_natural_order_with_names_and_times(run):
    original = folder_of_frames()
    run("encode", "in", "-o", "clip.mkv", "--fps", "30000/1001")
    with gpucodec.VideoReader("clip.mkv") as video:
        assert np.array_equal(list(video), FRAMES[:3])
    assert json.loads(run("info", "clip.mkv", "--json").stdout)["frames"] == 3
    assert "29.97 frames a second" in run("encode", "in", "-o", "clip.mkv", "--rm", status=1).stderr
    assert "skipped" in run("encode", "in", "-o", "clip.mkv", "--rm", "--fps", "30000/1001").stdout
    assert not contents("in")
    run("decode", "clip.mkv", "-o", "out")
    assert contents("out") == original


def test_one_bad_frame_leaves_no_video(run):
    folder_of_frames()
    Path("in/f3.hdr").write_bytes(pictures.packed_file(FRAMES[0, 1:]))
    assert "f3.hdr" in run("encode", "in", "-o", "clip.mkv", "--rm", status=1).stderr
    assert os.listdir() == ["in"] and len(contents("in")) == 4


@pytest.mark.parametrize(
    "name", ["../x.hdr", "a/../../x.hdr", "{}/x.hdr", "..\\x.hdr", "link/x.hdr", "."]
)
def test_frame_names_cannot_escape_the_output_folder(run, tmp_path, name):
    Path("out").mkdir()
    Path("out/link").symlink_to(tmp_path)
    label = {tag: b"".join(own) for tag, own in Label(0, name.format(tmp_path)).chunks().items()}
    with open("a.mkv", "wb") as output:
        Muxer(output, Fraction(24)).add(pictures.resealed(gpucodec.encode(FRAMES[0]), label))
    assert "outside" in run("decode", "a.mkv", "-o", "out", status=1).stderr
    assert sorted(os.listdir()) == ["a.mkv", "out"] and os.listdir("out") == ["link"]


def test_real_frames_survive_ffmpeg_and_play(run, corpus, need):
    def ffmpeg(flags):
        done = subprocess.run(
            [need(program="ffmpeg"), "-v", "error", "-i", "clip.mkv", *flags.split()],
            capture_output=True,
        )
        assert (done.returncode, done.stderr) == (0, b"")
        return done.stdout

    run("encode", corpus / "frames", "-o", "clip.mkv", "--fps", "24")
    ffmpeg("-c copy copy.mkv")
    run("decode", "copy.mkv", "-o", "out")
    assert contents("out") == contents(corpus / "frames")
    played = np.frombuffer(ffmpeg("-f rawvideo -pix_fmt gray -"), np.uint8).reshape(8, -1).mean(1)
    assert 70 < played.min() <= played.max() < 160
    for codec in ("mjpeg", "ffv1"):
        ffmpeg(f"-c:v {codec} {codec}.mkv")
        assert "no HDR layer" in run("verify", f"{codec}.mkv", status=1).stderr
