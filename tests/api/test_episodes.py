"""Times, a video's metadata, resuming, following and copying recordings."""

import contextlib
import io
import os
import pickle
import subprocess
from pathlib import Path
from unittest import mock

import episodes
import numpy as np
import pytest
from episodes import METADATA, TIMES, exactly, frame, numbers_in, record

import gpucodec
from gpucodec import VideoReader, VideoWriter

ALL = list(range(len(TIMES)))
RGBE = gpucodec.HdrImage(np.random.default_rng(0).integers(120, 136, (48, 64, 4), np.uint8))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def finished():
    return record(io.BytesIO()).getvalue()


@pytest.fixture(scope="module")
def unfinished():
    """The file after each number of frames."""
    with VideoWriter(file := io.BytesIO(), 30, metadata=METADATA) as video:
        states = [file.getvalue()]
        for number in ALL:
            video.write(frame(number), {"step": number}, TIMES[number])
            states.append(file.getvalue())
    return states


class Counting(io.BytesIO):
    count = 0

    def read(self, size=-1):
        data = super().read(size)
        self.count += len(data)
        return data


def saved(data, name="a.mkv"):
    Path(name).write_bytes(data)
    return name


def add(video, number):
    video.write(frame(number), {"step": number}, TIMES[number])


def ffmpeg(need, *arguments):
    subprocess.run([need(program="ffmpeg"), "-v", "error", *arguments], check=True)


def test_times_and_metadata_come_back(finished, need):
    assert numbers_in(saved(finished)) == ALL
    with need(module="av").open("a.mkv") as container:
        timestamps = [packet.pts for packet in container.demux() if packet.size]
    assert timestamps == [0, 31, 69, 1500, 1500, 1500, 1540]
    with VideoReader("a.mkv") as video:
        assert (video.times_ns.dtype, video.fps, video.info(2).time_ns) == (np.int64, 30, TIMES[2])


def test_extend_writes_what_write_does(finished):
    with VideoWriter(file := io.BytesIO(), 30, metadata=METADATA, threads=2) as video:
        video.extend(list(map(frame, ALL)), [{"step": n} for n in ALL], np.array(TIMES))
        assert len(video) == len(ALL)
    assert file.getvalue() == finished
    with VideoReader(file) as old, VideoWriter(copy := io.BytesIO(), 30, metadata=METADATA) as new:
        new.extend(old)
    assert copy.getvalue() == finished
    with VideoReader(file) as old, VideoWriter(io.BytesIO()) as new, pytest.warns(match="metadata"):
        new.extend(old)


def test_a_video_with_no_times_has_matroskas():
    with VideoWriter("a.mkv", 30) as writer:
        assert writer and not len(writer)
        writer.extend([RGBE] * 3)
        assert VideoReader("a.mkv").times_ns.tolist() == [0, 33_000_000, 67_000_000]
    with VideoReader("a.mkv") as video:
        assert video.times_ns.tolist() == [0, 33_000_000, 67_000_000]
        assert video.metadata is None and video.info(0).format_version < 5


def test_a_time_does_not_change_the_profile():
    with VideoWriter("a.mkv") as video:
        video.write(RGBE, time_ns=-5)
    with VideoReader("a.mkv") as video:
        assert (video.info(0).profile, video.times_ns.tolist()) == ("compact", [-5])
        assert (video[0] == RGBE.rgbe).all()


@pytest.mark.parametrize(
    ("time_ns", "words"),
    [
        (TIMES[0], "backwards"),
        (None, "or for none"),
        (1.5e18, "whole"),
        (True, "whole"),
        (2**63, "int64"),
    ],
)
def test_a_wrong_time_is_refused_before_anything_is_written(time_ns, words):
    with VideoWriter("a.mkv", metadata=METADATA) as video:
        add(video, 1)
        before = Path("a.mkv").read_bytes()
        with pytest.raises((ValueError, TypeError), match=f"frame 1: .*{words}"):
            video.write(frame(0), time_ns=time_ns)
        if time_ns is not None:
            with pytest.raises((ValueError, TypeError), match=f"frame 2: .*{words}"):
                video.extend([frame(0)] * 2, times_ns=[TIMES[6], time_ns])
        assert Path("a.mkv").read_bytes() == before
        add(video, 2)
    assert numbers_in("a.mkv") == [1, 2]


def test_poses_and_times_are_read_from_the_start_of_each_frame():
    large = np.random.default_rng(0).integers(0, 2**16, (200, 200), np.uint16)
    with VideoWriter(file := Counting(), metadata=METADATA) as video:
        video.extend([frame(n) | {"depth": large} for n in ALL], times_ns=TIMES)
    with VideoReader(file) as video:
        poses = video.load(slice(None), ["pose"])["pose"]
        assert video.times_ns.tolist() == TIMES and video.metadata == METADATA
        assert exactly(video.load(3, "reward")) == exactly({"reward": frame(3)["reward"]})
    assert exactly(poses) == exactly(np.stack([frame(n)["pose"] for n in ALL]))
    assert file.count < 0.06 * len(file.getvalue())


def test_a_preamble_may_span_segments():
    vector = np.random.default_rng(0).random(20_000)
    with VideoWriter(file := Counting()) as video:
        video.write({"vector": vector, "blob": bytes(10**6)})
    assert exactly(VideoReader(file).load([0], "vector")["vector"][0]) == exactly(vector)
    assert file.count < 200_000


def test_no_changed_byte_gives_another_pose_or_time():
    data = record(io.BytesIO(), [0, 1, 2]).getvalue()
    start = data.index(b"gpucodec\0", data.index(b"gpucodec\0\0\0\0\0\0\0\0\1") + 1)
    for at in range(start, start + 260, 3):
        changed = io.BytesIO(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :])
        with VideoReader(changed) as video:
            for read, wanted in (
                (lambda: video.times_ns[1], TIMES[1]),
                (lambda: video.load(1, "pose")["pose"], frame(1)["pose"]),
            ):
                with contextlib.suppress(gpucodec.DamagedError, gpucodec.NoHdrLayerError):
                    assert np.array_equal(read(), wanted)


def test_a_changed_camera_jpeg_leaves_the_rest_of_a_video(finished):
    jpeg = frame(1)["rgb"]
    at = finished.index(jpeg[-40:])
    saved(finished[:at] + b"\1\2\3" + finished[at + 3 :])
    with VideoReader("a.mkv") as video:
        with pytest.raises(gpucodec.DamagedError, match=r"frame 1: .*JPEG"):
            video.load(slice(None))
        assert exactly(video.load([1], ["depth"])["depth"][0]) == exactly(frame(1)["depth"])
        with VideoWriter(io.BytesIO()) as other, pytest.raises(gpucodec.DamagedError):
            other.write_raw(video.raw(1))
    with pytest.raises(gpucodec.DamagedError, match="frame 1"):
        VideoWriter("a.mkv", append=True)


def test_changed_metadata_is_damage_to_it_alone(finished, run):
    with VideoReader(saved(finished.replace(b"pour", b"stir"))) as video:
        with pytest.raises(gpucodec.DamagedError, match="metadata was changed"):
            video.metadata  # noqa: B018
        assert video.times_ns.tolist() == TIMES
    assert "metadata was changed" in run("verify", "a.mkv", status=1).output


@pytest.mark.parametrize("arguments", [[], ["-live", "1"], ["-ss", "0.05", "-t", "1.47"]])
def test_ffmpeg_keeps_times_and_metadata(arguments, finished, need, run):
    ffmpeg(need, "-i", saved(finished), "-c", "copy", *arguments, "b.mkv")
    assert numbers_in("b.mkv") == (ALL[2:6] if "-ss" in arguments else ALL)
    run("verify", "b.mkv")


def test_mkvmerge_keeps_times_and_metadata(finished, need):
    subprocess.run([need(program="mkvmerge"), "-q", "-o", "b.mkv", saved(finished)], check=True)
    assert numbers_in("b.mkv") == ALL


def test_a_truncated_video_invents_no_lost_frames(finished, unfinished):
    ends = list(map(len, unfinished))
    for size, present, length in (ends[3] + 50, 3, 4), (ends[2], 2, 3), (len(finished) - 9, 7, 7):
        with pytest.warns(RuntimeWarning) if present == 7 else contextlib.nullcontext():
            video = VideoReader(io.BytesIO(finished[:size]))
        assert len(video) == length
        assert video.load(slice(present), "reward")["reward"].tolist() == ALL[:present]


def test_lost_frames_that_share_the_last_timestamp_are_noticed():
    data = record(io.BytesIO(), ALL[:6]).getvalue()
    assert len(VideoReader(io.BytesIO(data[: data.index(frame(4)["rgb"][-40:])]))) == 5


@pytest.mark.parametrize(
    "command", ["ffmpeg -v error -i a.mkv -c copy b.mkv", "mkvmerge -q -o b.mkv a.mkv"]
)
def test_a_truncated_copy_whose_last_frames_share_a_timestamp_lacks_a_frame(run, need, command):
    need(program=command.split()[0])
    record("a.mkv", ALL[:6])
    subprocess.run(command.split(), check=True)
    data = Path("b.mkv").read_bytes()
    with VideoReader("a.mkv") as video:
        end = data.index(video.raw(3)) + len(video.raw(3))
    assert len(VideoReader(io.BytesIO(data[:end]))) == 5


def test_loading_crops_does_not_read_the_first_frame_again():
    with VideoWriter(file := io.BytesIO()) as writer:
        writer.extend([{"depth": np.full((24, 32), n, np.uint16)} for n in range(3)])
    video = VideoReader(file)
    video.load([1, 2], region=np.s_[:8, :8])
    with mock.patch.object(video, "_first_intact_frame", side_effect=AssertionError):
        assert video.load([2, 1], region=np.s_[:8, :8])["depth"][:, 0, 0].tolist() == [2, 1]


def test_a_file_inside_a_torn_frame_is_not_taken_for_a_frame():
    inner = gpucodec.encode({"other": np.arange(3)})
    with VideoWriter(file := io.BytesIO()) as video:
        video.write({"a": b""})
        video.write({"a": inner + np.random.default_rng(0).bytes(200_000)})
        torn = file.getvalue()[:-150_000]
    assert len(VideoReader(io.BytesIO(torn))) == 1


def test_appending_gives_the_file_of_one_recording(finished, unfinished):
    torn = [(n, unfinished[n + 1][: len(unfinished[n]) + k]) for n in (0, 3) for k in (0, 1, 60)]
    torn += [
        (3, unfinished[4][:-1]),
        (7, finished),
        (7, unfinished[7] + finished[len(unfinished[7]) : -5]),
    ]
    for count, data in [*torn, (3, record(io.BytesIO(), ALL[:3]).getvalue())]:
        for file in saved(data), io.BytesIO(data):
            with VideoWriter(file, append=True) as video:
                assert len(video) == count
                with VideoReader(io.BytesIO(finished)) as whole:
                    for number in ALL[count:]:
                        video.write_raw(whole.raw(number))
            assert (
                file.getvalue() if hasattr(file, "read") else Path(file).read_bytes()
            ) == finished


def test_append_starts_a_video_if_there_is_none():
    for name in "a.mkv", saved(b"", "empty.mkv"):
        record(name, [0, 1], append=True)
        record(name, [2], append=True)
        assert numbers_in(name) == [0, 1, 2]


def test_appending_keeps_the_rate_and_checks_the_frames(finished):
    saved(finished)
    for options, words in (
        ({"fps": 24}, "fps"),
        ({"metadata": {}}, "metadata"),
        ({"overwrite": True}, "together"),
    ):
        with pytest.raises(ValueError, match=words):
            VideoWriter("a.mkv", append=True, **options)
    with VideoWriter("a.mkv", append=True) as video:
        with pytest.raises(ValueError, match="backwards"):
            add(video, 0)
        with pytest.raises(ValueError, match="64 x 48"):
            video.write(frame(6, (16, 16)), time_ns=TIMES[6])
    assert Path("a.mkv").read_bytes() == finished


def test_append_refuses_damage_and_other_files(finished, unfinished):
    at = len(unfinished[2])
    damaged = [
        data[:n] + bytes([data[n] ^ 16]) + data[n + 1 :]
        for data in (finished, unfinished[-1])
        for n in (at, at + 4, at + 800)
    ]
    for data in *damaged, finished[: at + 9], b"some text", gpucodec.encode(frame(0)):
        with pytest.raises(gpucodec.Error):
            VideoWriter(saved(data), append=True)
        assert Path("a.mkv").read_bytes() == data
    assert os.listdir() == ["a.mkv"]


def test_append_refuses_a_video_that_has_a_writer(finished):
    with VideoWriter("new.mkv"), VideoWriter(saved(finished), append=True):
        for name in "new.mkv", "a.mkv":
            with pytest.raises(OSError, match="Another writer"):
                VideoWriter(name, append=True)


def test_append_takes_a_remuxed_video_unless_something_would_be_lost(need):
    record("a.mkv", ALL[:4])
    ffmpeg(need, "-i", "a.mkv", "-c", "copy", "plain.mkv")
    ffmpeg(need, "-i", "a.mkv", "-c", "copy", "-metadata", "artist=x", "tags.mkv")
    ffmpeg(need, "-i", "a.mkv", "-f", "lavfi", "-i", "sine=d=1", "-c", "copy", "sound.mkv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for name in "tags", "sound":
        with pytest.raises(ValueError, match=f"{name}.* would lose"):
            VideoWriter(f"{name}.mkv", append=True)
    VideoWriter("plain.mkv", append=True).close()
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    with VideoWriter("plain.mkv", append=True) as video:
        add(video, 4)
    assert numbers_in("plain.mkv") == ALL[:5]


def test_a_reader_follows_a_recording():
    writer = VideoWriter("a.mkv", 30, metadata=METADATA, overwrite=True)
    with VideoReader("a.mkv") as video:
        assert (len(video), video.width, list(video), video.load(slice(None))) == (0, 0, [], {})
        assert (video.metadata, video.fps, len(video.times_ns), len(video[:])) == (
            METADATA,
            30,
            0,
            0,
        )
        for number in ALL:
            assert video.refresh() == 0
            add(writer, number)
            if number in (2, 4):
                writer.close()
                writer = VideoWriter("a.mkv", append=True)
            assert (video.refresh(), video.width) == (1, 64)
            assert video.times_ns.tolist() == TIMES[: number + 1]
            assert exactly(video.load(-1)) == exactly(frame(number))
        writer.close()
        assert video.refresh() == 0 and len(pickle.loads(pickle.dumps(video))) == len(ALL)
        record("b.mkv")
        os.replace("b.mkv", "a.mkv")
        with pytest.raises(OSError, match="replaced"):
            video.refresh()


@pytest.mark.parametrize("is_finished", [False, True])
def test_refresh_reads_only_the_new_frames(is_finished, unfinished):
    file = Counting(record(io.BytesIO(), ALL[:5]).getvalue() if is_finished else unfinished[5])
    with VideoReader(file) as video:
        for data, new in (unfinished[6][:-900], 0), (unfinished[7][:-1], 1), (unfinished[7], 1):
            file.__init__(data)
            file.count = 0
            assert video.refresh() == new
            assert file.count < new * (len(unfinished[6]) - len(unfinished[5])) + 300
        assert exactly(video.load(6)) == exactly(frame(6))


def test_refresh_finds_damage_in_the_new_frames(unfinished):
    file = io.BytesIO(unfinished[2])
    with VideoReader(file) as video:
        at = len(unfinished[2]) + 4
        file.__init__(unfinished[5][:at] + b"\x7f" + unfinished[5][at + 1 :])
        with pytest.warns(RuntimeWarning, match="damaged"):
            assert video.refresh() == 3


def test_write_raw_renumbers_and_takes_any_profile(finished):
    with VideoReader(io.BytesIO(finished)) as old, VideoWriter("a.mkv") as new:
        new.write_raw(old.raw(5), time_ns=7)
        new.write_raw(gpucodec.encode(RGBE), time_ns=8)
        for data, words in (
            (old.raw(0)[:900], "damaged"),
            (frame(0)["rgb"], "no HDR layer"),
            (gpucodec.encode(RGBE, gain_map=True), "gain map"),
            (gpucodec.encode(RGBE) * 2, "several"),
            (gpucodec.encode(frame(0, (8, 8))), "8 x 8"),
        ):
            with pytest.raises((gpucodec.Error, ValueError), match=f"frame 2: .*{words}"):
                new.write_raw(data, time_ns=9)
    with VideoReader("a.mkv") as video:
        assert video.times_ns.tolist() == [7, 8] and video.metadata is None
        assert exactly(video.load(0)) == exactly(frame(5)) and (video[1] == RGBE.rgbe).all()


@pytest.mark.parametrize("opener", [str, lambda name: open(name, "rb")])  # noqa: SIM115
def test_a_video_is_rewritten_onto_its_own_path_whole_or_not_at_all(opener, finished):
    def rewrite(numbers):
        file = opener("a.mkv")
        try:
            with (
                VideoReader(file) as old,
                VideoWriter("a.mkv", overwrite=True, metadata=METADATA) as new,
            ):
                for number in numbers:
                    new.write_raw(old.raw(number))
                    assert Path("a.mkv").read_bytes() == finished
        finally:
            getattr(file, "close", bool)()

    saved(finished)
    with pytest.warns(match="unchanged"), pytest.raises(IndexError):
        rewrite([0, 1, 2, 99])
    assert Path("a.mkv").read_bytes() == finished and os.listdir() == ["a.mkv"]
    rewrite([0, 2, 6])
    assert numbers_in("a.mkv") == [0, 2, 6] and os.listdir() == ["a.mkv"]


def test_earlier_frames_of_a_stream_survive_a_wrong_time():
    with VideoWriter("a.mkv", metadata=METADATA, threads=2) as video:
        with pytest.raises(ValueError, match=r"frame 2: .*backwards"):
            video.extend(map(frame, ALL), ({"step": n} for n in ALL), iter([*TIMES[:2], 0]))
        add(video, 2)
    assert episodes.numbers_in("a.mkv") == [0, 1, 2]


def test_a_rewrite_whose_error_was_caught_replaces_nothing(finished):
    with VideoReader(saved(finished)) as old, pytest.warns(match="unchanged"):
        new = VideoWriter("a.mkv", overwrite=True, metadata=METADATA)
        with pytest.raises(IndexError):
            new.extend((old.load(n) for n in (0, 99)), times_ns=iter(TIMES))
        new.close()
    assert Path("a.mkv").read_bytes() == finished and os.listdir() == ["a.mkv"]


def test_a_forgotten_reader_costs_neither_recording(finished):
    with (
        VideoReader(saved(finished)),
        pytest.warns(match="incomplete"),
        pytest.raises(KeyboardInterrupt),
        VideoWriter("a.mkv", overwrite=True, metadata=METADATA) as new,
    ):
        add(new, 4)
        raise KeyboardInterrupt
    assert [numbers_in(path) for path in sorted(Path().iterdir())] == [[4], ALL]


def test_a_rewrite_does_not_replace_frames_that_were_appended_meanwhile():
    with VideoReader(record("a.mkv", [0, 1])) as old:
        new = VideoWriter("a.mkv", overwrite=True, metadata=METADATA)
        new.extend(old)
        record("a.mkv", [2], append=True)
        with pytest.raises(OSError, match="not replaced"):
            new.close()
    assert numbers_in("a.mkv") == [0, 1, 2] and os.listdir() == ["a.mkv"]


def test_a_rewrite_warns_of_lost_metadata(finished):
    with (
        VideoReader(saved(finished)) as old,
        pytest.warns(match="without its metadata"),
        VideoWriter("a.mkv", overwrite=True) as new,
    ):
        new.write_raw(old.raw(0))


def test_an_open_file_is_locked_like_a_path(finished):
    with (
        VideoWriter(saved(finished), append=True),
        open("a.mkv", "r+b") as file,
        pytest.raises(OSError, match="Another writer"),
    ):
        VideoWriter(file, append=True)


def test_a_child_that_inherited_the_file_does_not_block_appending():
    with VideoWriter("a.mkv", 30, metadata=METADATA) as video:
        add(video, 0)
        inherited = os.dup(video._muxer.file.fileno())
    assert numbers_in(record("a.mkv", [1], append=True)) == [0, 1]
    os.close(inherited)


def test_a_region_leaves_a_float32_pose_whole_if_frames_have_times():
    given = {"depth": frame(0)["depth"], "pose": np.eye(4, dtype="f4")}
    with VideoWriter("a.mkv") as video:
        video.write(given, time_ns=5)
    with VideoReader("a.mkv") as video:
        for index, names in (0, None), ([0], None), ([0], ["pose"]):
            assert video.load(index, names, np.s_[10:20, 10:20])["pose"].shape[-2:] == (4, 4)
