"""Cutting, joining, restoring and storing episodes again, with the commands."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import videos
from episodes import METADATA, NUMBERS, TIMES, exactly, frame, numbers_in, record

import gpucodec

ALL = list(NUMBERS)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_cutting_and_joining_recode_nothing(run):
    record("a.mkv")
    run("decode", "a.mkv", "--frames", ":2", "-o", "part2.mkv")
    run("decode", "a.mkv", "--frames", "2:", "-o", "part10.mkv")
    assert numbers_in("part10.mkv") == ALL[2:]
    run("encode", "part10.mkv", "part2.mkv", "-o", "joined.mkv")  # a shell's order
    assert Path("joined.mkv").read_bytes() == Path("a.mkv").read_bytes()
    again = run("encode", "part2.mkv", "part10.mkv", "-o", "joined.mkv", "--rm", "--json")
    assert json.loads(again.stdout)["summary"]["skipped"] == 2
    assert sorted(os.listdir()) == ["a.mkv", "joined.mkv"]


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ({"numbers": [0]}, "backwards"),
        ({"numbers": [6], "metadata": None}, "different metadata"),
        ({"numbers": [6], "timed": False}, "or for none"),
        (None, "16 x 16"),
    ],
)
def test_videos_that_disagree_are_not_joined(second, words, run):
    record("b.mkv", [1, 2])
    if second:
        record("a.mkv", **second)
    else:
        with gpucodec.VideoWriter("a.mkv", metadata=METADATA) as video:
            video.write(frame(0, (16, 16)), time_ns=TIMES[6])
    before = contents()
    assert words in run("encode", "b.mkv", "a.mkv", "-o", "c.mkv", "--rm", status=1).output
    assert contents() == before


def test_rates_must_agree_unless_one_is_chosen(run):
    for name, fps in ("a.mkv", 24), ("b.mkv", 30):
        with gpucodec.VideoWriter(name, fps) as video:
            video.write(frame(0))
    assert "--fps" in run("encode", "a.mkv", "b.mkv", "-o", "c.mkv", status=1).output
    run("encode", "a.mkv", "b.mkv", "a.mkv", "-o", "c.mkv", "--fps", 10)
    assert gpucodec.VideoReader("c.mkv").times_ns.tolist() == [0, 10**8, 2 * 10**8]


def test_no_video_is_replaced_by_a_cut_or_a_join(run):
    record("a.mkv")
    record("b.mkv", [6])
    before = contents()
    run("decode", "a.mkv", "--frames", ":2", "-o", "a.mkv", "--force", status=1)
    run("encode", "a.mkv", "b.mkv", "-o", "b.mkv", "--force", status=1)
    run("decode", "a.mkv", "--frames", ":2", "-o", "b.mkv", status=1)
    run("encode", "a.mkv", "-o", "b.mkv", "--force", "--rm", status=1)
    run("decode", "a.mkv", "--frames", "9:", "-o", "c.mkv", status=1)
    run("decode", "a.mkv", "--sdr", "-o", "c.mkv", status=2)
    run("encode", "a.mkv", "b.npy", "-o", "c.mkv", status=2)
    run("encode", "a.mkv", "--effort", 1, "-o", "c.mkv", status=2)
    assert contents() == before


def test_a_join_keeps_inputs_that_hold_more_or_are_unfinished(run):
    frames = [videos.labelled(gpucodec.encode(frame(n)["depth"]), n) for n in range(2)]
    Path("sound.mkv").write_bytes(videos.matroska(frames, sound=b"beep"))
    assert "sound" in run("encode", "sound.mkv", "-o", "a.mkv", "--rm", status=1).output
    with gpucodec.VideoWriter("live.mkv") as video:
        video.write(frame(0))
        run("encode", "live.mkv", "-o", "b.mkv", "--rm", status=1)
    assert sorted(os.listdir()) == ["a.mkv", "b.mkv", "live.mkv", "sound.mkv"]


def test_a_cut_keeps_uneven_timestamps_of_frames_without_times(run):
    frames = [videos.labelled(gpucodec.encode(frame(n)["depth"]), n) for n in range(4)]
    blocks = [videos.block(1, *pair) for pair in zip([0, 30, 500, 2000], frames, strict=True)]
    Path("a.mkv").write_bytes(videos.matroska(frames, blocks=blocks))
    run("decode", "a.mkv", "--frames", "1:", "-o", "b.mkv")
    run("decode", "b.mkv", "--frames", "1:", "-o", "c.mkv")
    with gpucodec.VideoWriter("c.mkv", append=True) as video:
        video.write(frame(4)["depth"])
    assert (gpucodec.VideoReader("c.mkv").times_ns // 10**6).tolist() == [0, 1500, 1600]
    run("verify", "b.mkv", "c.mkv")


def test_a_cut_needs_only_its_own_frames_intact(run):
    data = Path(record("a.mkv")).read_bytes()
    at = data.index(frame(5)["rgb"][-40:])
    Path("a.mkv").write_bytes(data[:at] + b"\1\2" + data[at + 2 :])
    run("decode", "a.mkv", "--frames", ":5", "-o", "b.mkv")
    assert "frame 5" in run("decode", "a.mkv", "--frames", "3:", "-o", "c.mkv", status=1).output
    assert "frame 5" in run("verify", "a.mkv", status=1).output
    assert numbers_in("b.mkv") == ALL[:5] and not Path("c.mkv").exists()


def test_an_episode_is_restored_to_files_and_stored_again(run):
    record("a.mkv")
    run("decode", "a.mkv", "-o", "frames", "--rm")
    assert sorted(os.listdir("frames")) == [*(f"frame{n:06}.npz" for n in ALL), "video.json"]
    assert np.load("frames/frame000003.npz")["rgb"] == frame(3)["rgb"]
    assert not Path("a.mkv").exists()
    assert "passed over" not in run("encode", "frames", "-o", "b.mkv").output
    run("verify", "b.mkv", "--against", "frames")
    run("encode", *sorted(Path("frames").glob("*.npz"))[2:], "-o", "c.mkv", "--rm")
    assert numbers_in("b.mkv") == ALL and numbers_in("c.mkv") == ALL[2:]
    assert gpucodec.VideoReader("b.mkv").fps == 30


def test_parts_are_restored_to_one_folder_and_a_changed_time_is_noticed(run):
    record("a.mkv")
    run("decode", "a.mkv", "--frames", ":3", "-o", "frames")
    run("decode", "a.mkv", "--frames", "3:", "-o", "frames")
    run("encode", "frames", "-o", "b.mkv")
    assert numbers_in("b.mkv") == ALL
    sidecar = Path("frames/video.0-2.json")
    sidecar.write_text(sidecar.read_text().replace(str(TIMES[1]), str(TIMES[1] + 1)))
    assert "other times" in run("encode", "frames", "-o", "b.mkv", status=1).output
    Path("frames/video.json").write_text("{}")
    run("decode", "a.mkv", "-o", "frames", "--rm", status=1)
    sidecar.write_text(sidecar.read_text()[:-9])
    assert "video.0-2.json" in run("encode", "frames", "-o", "c.mkv", status=1).output
    assert Path("a.mkv").exists()


def test_rm_keeps_a_frame_whose_time_or_trailing_bytes_would_be_lost(run):
    Path("timed.jpg").write_bytes(gpucodec.VideoReader(record("a.mkv")).raw(1))
    Path("more.jpg").write_bytes(gpucodec.encode(frame(1)) + b"more")
    gpucodec.save("plain.jpg", frame(1) | {"wide": np.ones((20, 20))})
    gpucodec.save("no picture.jpg", {"a": 1})
    output = run("decode", "timed.jpg", "more.jpg", "plain.jpg", "no picture.jpg", "--rm", status=1)
    assert "the time" in output.output and "bytes after" in output.output
    assert sorted(map(str, Path().glob("*.jpg"))) == ["more.jpg", "timed.jpg"]


def test_layer_writes_bytes_as_they_are_and_small_arrays_as_npy(run):
    run("decode", record("a.mkv", [0, 1]), "--layer", "rgb", "-o", "colour")
    assert sorted(os.listdir("colour")) == ["frame000000.rgb.jpg", "frame000001.rgb.jpg"]
    assert Path("colour/frame000001.rgb.jpg").read_bytes() == frame(1)["rgb"]
    gpucodec.save("b.jpg", frame(2) | {"note": b"text"})
    for name in "note", "reward":
        run("decode", "b.jpg", "--layer", name)
    assert Path("b.note.bin").read_bytes() == b"text"
    assert exactly(np.load("b.reward.npy")) == exactly(frame(2)["reward"])
    for name, output in (
        ("note", "c.npy"),
        ("note", "c.jpg"),
        ("reward", "c.exr"),
        ("pose", "c.exr"),
    ):
        assert (
            "unexpected"
            not in run("decode", "b.jpg", "--layer", name, "-o", output, status=1).output
        )


def test_info_gives_the_true_duration_and_the_values(run):
    described = json.loads(run("info", record("a.mkv"), "--json", "--stats").stdout)
    assert described["seconds"] == pytest.approx(1.54 + 1 / 30)
    assert (described["video_metadata"], described["time_ns"]) == (METADATA, TIMES[0])
    assert described["stats"]["reward"][0]["max"] == 6 and "rgb" not in described["stats"]
    assert "rgb: bytes" in run("info", "a.mkv").stdout


def test_a_large_cut_is_recognised_when_it_is_repeated(run):
    with gpucodec.VideoWriter("a.mkv") as video:
        video.extend({"noise": [np.random.default_rng(n).bytes(50_000) for n in range(3)]})
    for _ in range(2):
        run("decode", "a.mkv", "--frames", "1:", "-o", "b.mkv")
    run("encode", "a.mkv", "b.mkv", "-o", "c.mkv", "--rm")
    assert os.listdir() == ["c.mkv"] and len(gpucodec.VideoReader("c.mkv")) == 5


def test_another_videos_sidecar_is_not_applied_in_silence(run):
    run("decode", record("a.mkv", [0, 1]), "-o", "frames")
    untimed = record("b.mkv", [2, 3], timed=False, metadata=None)
    assert "video.json" in run("decode", untimed, "-o", "frames", "--force", status=1).output
    run("decode", record("c.mkv", [2, 3]), "--frames", ":1", "-o", "frames", "--force", status=1)
    assert "different times" in run("encode", "frames", "-o", "d.mkv", status=1).output
    Path("frames/video.0-0.json").unlink()
    for path in Path("frames").glob("*.npz"):
        path.rename(path.with_stem(f"x{path.stem}"))
    assert "not used" in run("encode", "frames", "-o", "d.mkv").output
