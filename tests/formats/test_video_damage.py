"""Tests that each frame of a damaged video is either correct or reported, at its own index."""

import contextlib
import io
import multiprocessing
import os
import pickle
import struct
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pictures
import pytest
import videos

import gpucodec
from gpucodec.formats.video import muxer as matroska_muxer
from gpucodec.formats.video.file import VideoFile
from gpucodec.formats.video.muxer import Muxer

FRAMES = [pictures.noise(3, 4, seed) for seed in range(4)]
FFMPEG_CLIP = Path(__file__).parents[1] / "golden/clip.mkv"  # muxed by FFmpeg
CLUSTER = b"\x1f\x43\xb6\x75"


def record(path, finish=True):
    video = gpucodec.VideoWriter(path, profile="fast")
    for frame in FRAMES:
        video.write(frame)
    unfinished = Path(path).read_bytes()
    video.close()
    return Path(path).read_bytes() if finish else unfinished


def frames_of(path, data):
    """Returns each frame's bytes, with None for a frame that is reported as lost or damaged."""
    path.write_bytes(data)
    with VideoFile(path, 1 << 20) as file:
        (track,) = file.scan().tracks
        entries = map(track.entries.get, range(track.length))
        return [file.frame(entry) if entry and entry.is_intact else None for entry in entries]


@pytest.fixture(params=["finished", "killed", "ffmpeg"])
def video(request, tmp_path):
    kind = request.param
    data = (
        FFMPEG_CLIP.read_bytes()
        if kind == "ffmpeg"
        else record(tmp_path / "a.mkv", kind == "finished")
    )
    return kind, data, frames_of(tmp_path / "b.mkv", data)


def test_bit_flips_in_the_matroska_structure_lose_no_frame(video, tmp_path):
    _, data, frames = video
    inside = {at for f in frames for at in range(data.index(f), data.index(f) + len(f))}
    for at in set(range(len(data))) - inside:
        for bit in range(8):
            changed = data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :]
            found = frames_of(tmp_path / "b.mkv", changed)
            assert len(found) == len(frames), (at, bit)
            assert all(a.startswith(b) for a, b in zip(found, frames, strict=True)), (at, bit)


def test_every_truncation_keeps_the_complete_frames(video, tmp_path):
    kind, data, frames = video
    ends = [data.index(frame) + len(frame) for frame in frames]
    for size in range(4, len(data), 1 + len(data) // 4000):
        found = frames_of(tmp_path / "b.mkv", data[:size])
        whole = sum(end <= size for end in ends)
        assert found[:whole] == frames[:whole] and not any(found[whole:]), size
        if whole:
            assert len(found) == (whole if kind == "killed" else len(frames)), size
        elif kind != "killed":
            assert found, size


@pytest.mark.parametrize("lost", [0, 2, 3])
@pytest.mark.parametrize("how", ["zeroed", "cut out"])
def test_lost_cluster_does_not_renumber_other_frames(run, lost, how):
    parts = record("a.mkv").split(CLUSTER)
    parts[1:] = [CLUSTER + part for part in parts[1:]]
    parts[1 + lost] = bytes(60) + parts[1 + lost][60:] if how == "zeroed" else b""
    Path("a.mkv").write_bytes(b"".join(parts))
    assert f"missing: {lost}" in run("decode", "a.mkv", status=1).stderr
    with gpucodec.VideoReader("a.mkv") as video:
        assert len(video) == 4
        for number in set(range(4)) - {lost}:
            assert np.array_equal(video[number], FRAMES[number])
            assert np.array_equal(gpucodec.read_hdr(f"a/frame{number:06}.hdr").rgbe, FRAMES[number])
        for reach in (lambda: video[lost], lambda: list(video)):
            with pytest.raises(gpucodec.DamagedError, match=f"frame {lost}: .*missing"):
                reach()


@pytest.mark.parametrize("finish", [True, False])
@pytest.mark.parametrize("lost", [1, 2])
def test_frames_lost_at_the_start_of_a_concatenated_video_keep_their_places(tmp_path, finish, lost):
    data = record(tmp_path / "a.mkv", finish)
    frames = frames_of(tmp_path / "b.mkv", data)
    end = data.index(frames[lost - 1]) + len(frames[lost - 1])
    found = frames_of(tmp_path / "b.mkv", data + bytes(end) + data[end:])
    assert found == [*frames, *[None] * lost, *frames[lost:]]


def test_wrong_timestamp_is_harmless_and_broken_structure_is_reported(run):
    data = bytearray(record("a.mkv"))
    at = data.index(b"\xe7\x81", data.index(CLUSTER))
    data[at + 2] ^= 0x80
    Path("a.mkv").write_bytes(data)
    run("decode", "a.mkv")
    data[data.index(CLUSTER)] ^= 1
    Path("b.mkv").write_bytes(data)
    assert "no frame is missing" in run("decode", "b.mkv", status=1).stderr
    assert len(os.listdir("a")) == len(os.listdir("b")) == 4
    with pytest.warns(RuntimeWarning, match="damaged"), gpucodec.VideoReader("b.mkv") as video:
        assert np.array_equal(list(video), FRAMES)


@pytest.mark.parametrize(
    ("flags", "kept"),
    [
        ("-i a.mkv -ss 0.08 -c copy", [2, 3]),
        ("-f lavfi -i sine=d=1 -i a.mkv -map 0 -map 1 -c:v copy -c:a flac", [0, 1, 2, 3]),
        ("-i a.mkv -c copy -live 1", [0, 1, 2, 3]),
        ("-stream_loop 1 -i a.mkv -c copy", [0, 1, 2, 3] * 2),
    ],
    ids=["trimmed", "with sound", "live", "looped"],
)
def test_remuxing_is_not_damage(run, need, flags, kept):
    record("a.mkv")
    subprocess.run([need(program="ffmpeg"), "-v", "error", *flags.split(), "b.mkv"], check=True)
    with warnings.catch_warnings(action="error"), gpucodec.VideoReader("b.mkv") as video:
        assert np.array_equal(list(video), [FRAMES[n] for n in kept]) and video.fps == 24


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "command", ["ffmpeg -v error -i a.mkv -c copy b.mkv", "mkvmerge -q -o b.mkv a.mkv"]
)
def test_bit_flips_in_a_remuxed_copy_never_return_the_wrong_frame(run, need, command):
    need(program=command.split()[0])
    record("a.mkv")
    subprocess.run(command.split(), check=True)
    data = Path("b.mkv").read_bytes()
    framing = set(range(data.index(CLUSTER), data.rindex(b"\x1c\x53\xbb\x6b") + 120))
    for frame in frames_of(Path("c.mkv"), data):
        framing -= set(range(data.index(frame), data.index(frame) + len(frame)))
    for at in framing & set(range(len(data))):
        for bit in range(8):
            changed = data[:at] + bytes([data[at] ^ 1 << bit]) + data[at + 1 :]
            for number in (0, 2):
                with contextlib.suppress(gpucodec.Error):
                    frame = gpucodec.VideoReader(io.BytesIO(changed), threads=1)[number]
                    assert np.array_equal(frame, FRAMES[number]), (at, bit)


@pytest.mark.parametrize("false_number", ["label", "duration"])
def test_one_corrupt_number_does_not_imply_billions_of_lost_frames(run, false_number):
    data = record("a.mkv")
    if false_number == "label":
        frames = frames_of(Path("b.mkv"), data)
        frames[-1] = videos.labelled(frames[-1], 2**40)
        with Path("b.mkv").open("wb", 0) as file:
            muxer = Muxer(file, matroska_muxer.frame_rate(24))
            for frame in frames:
                muxer.add(frame)
    else:
        at = data.index(b"\x44\x89\x88") + 3
        Path("b.mkv").write_bytes(data[:at] + struct.pack(">d", 8e10) + data[at + 8 : -3])
    with gpucodec.VideoReader("b.mkv") as video:
        assert len(video) == 5
        with pytest.raises(gpucodec.DamagedError, match="missing"):
            video[:]


def test_pyav_reads_the_frames_and_can_seek(tmp_path, need):
    frames = frames_of(tmp_path / "b.mkv", record(tmp_path / "a.mkv"))
    with need(module="av").open(str(tmp_path / "a.mkv")) as video:
        assert [bytes(packet) for packet in video.demux() if packet.size] == frames
        assert video.streams.video[0].average_rate == 24 and abs(video.duration - 166667) < 1000
        video.seek(83, stream=video.streams.video[0])
        assert bytes(next(video.demux())) == frames[2]


def test_a_frame_that_ffmpeg_cannot_read_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(matroska_muxer, "MAX_FRAME_BYTES", 3000)
    with gpucodec.VideoWriter(tmp_path / "a.mkv") as video:
        video.write(pictures.constant(40, 40))
        with pytest.raises(gpucodec.LimitError, match="256 MiB"):
            video.write(pictures.noise(40, 40))
        video.write(pictures.black(40, 40))
    with gpucodec.VideoReader(tmp_path / "a.mkv") as video:
        assert len(list(video)) == 2


def test_writer_recovers_from_a_full_disk_and_keeps_the_old_file_meanwhile(python, tmp_path):
    (tmp_path / "a.mkv").write_bytes(b"old")
    (tmp_path / "a.mkv").chmod(0o600)
    python("""
import resource, gpucodec, pictures, pytest
resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000))
with gpucodec.VideoWriter("a.mkv", overwrite=True) as video:
    for _ in range(2):
        pytest.raises(OSError, video.write, pictures.noise(40, 40))
        assert _ or open("a.mkv").read() == "old"
        video.write(pictures.constant(40, 40))
""")
    with warnings.catch_warnings(action="error"), gpucodec.VideoReader(tmp_path / "a.mkv") as video:
        assert len(list(video)) == 2
    assert (tmp_path / "a.mkv").stat().st_mode & 0o777 == 0o600


def read_often(video):
    assert all(np.array_equal(video[n % 4], FRAMES[n % 4]) for n in range(200))


def test_a_reader_survives_a_fork_and_a_pickle(tmp_path):
    record(tmp_path / "a.mkv")
    with gpucodec.VideoReader(tmp_path / "a.mkv", threads=1) as video:
        children = [
            multiprocessing.get_context("fork").Process(target=read_often, args=[video])
            for _ in "ab"
        ]
        for child in children:
            child.start()
        read_often(video)
        assert [child.join() or child.exitcode for child in children] == [0, 0]
        pickled = pickle.dumps(video)
    with pickle.loads(pickled) as copy:
        assert np.array_equal(list(copy), FRAMES)
