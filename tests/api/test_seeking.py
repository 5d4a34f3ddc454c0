"""A VideoReader's slices, its open files, and how little of a finished video it reads."""

import io
import json
import pickle
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pictures
import pytest
from pictures import same_bits

import gpucodec

FRAMES = np.stack([np.roll(pictures.frame(16, 24), number, 1) for number in range(200)])


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    path = tmp_path_factory.mktemp("seeking") / "clip.mkv"
    with gpucodec.VideoWriter(path, 30000 / 1001, profile="float", preview_scale=2) as video:
        video.extend(FRAMES)
    return path


class Counting(io.BytesIO):
    count = 0

    def read(self, size=-1):
        self.count += len(data := super().read(min(size, 1000)))  # as a socket may
        return data


@pytest.mark.parametrize(
    "index",
    [
        np.s_[10:14],
        np.s_[-3:],
        np.s_[9:2:-3],
        np.s_[5:5],
        [4, -1, 4],
        np.array([7, 3]),
        [],
        np.int8(9),
    ],
    ids=str,
)
def test_indexing_matches_numpy(clip, product_backend, index):
    with gpucodec.VideoReader(clip, backend=product_backend) as video:
        assert same_bits(video[index], FRAMES[index])
        assert (len(video), video.height, video.width) == FRAMES.shape[:3]


def test_wrong_indices(clip):
    with gpucodec.VideoReader(clip) as video:
        for index, error in [([0, 200], IndexError), ([True], TypeError), ((1, [2]), TypeError)]:
            with pytest.raises(error):
                video[index]


@pytest.mark.parametrize("program", [None, "ffmpeg", "mkvmerge"])
def test_reading_three_frames_reads_little_of_the_file(clip, need, tmp_path, program):
    if program:
        copy = tmp_path / "copy.mkv"
        flags = ["-i", clip, "-c", "copy", copy] if program == "ffmpeg" else ["-o", copy, clip]
        subprocess.run([need(program=program), *flags], check=True, capture_output=True)
    file = Counting((copy if program else clip).read_bytes())
    with gpucodec.VideoReader(file) as video:
        assert same_bits(video[[0, 77, 199]], FRAMES[[0, 77, 199]])
        assert (len(video), video.width, round(video.fps, 2)) == (200, 24, 29.97)
    assert file.count < len(file.getvalue()) / 10 and not file.closed


def test_an_open_file_and_a_pickle(clip):
    with clip.open("rb") as file:
        assert same_bits(np.stack(list(gpucodec.VideoReader(file))), FRAMES)
    again = pickle.loads(pickle.dumps(gpucodec.VideoReader(io.BytesIO(clip.read_bytes()))))
    assert same_bits(again[5], FRAMES[5])


def test_damage_is_an_error_when_it_is_reached(clip, run):
    data = bytearray(clip.read_bytes())
    starts = [at for at in range(len(data)) if data.startswith(b"gpucodec\0", at)]
    data[starts[50] + 99] ^= 1
    Path("a.mkv").write_bytes(data)
    with gpucodec.VideoReader("a.mkv") as video:
        assert same_bits(video[48:50], FRAMES[48:50])
        with pytest.raises(gpucodec.DamagedError, match="frame 50"):
            video[49:52]
        assert same_bits(video[51], FRAMES[51])
    run("verify", "a.mkv", status=1)


def test_a_damaged_index_gives_no_wrong_frame(clip):
    data, random = clip.read_bytes(), np.random.default_rng(0)
    cues = data.rindex(b"\x1c\x53\xbb\x6b")
    for at in random.integers(cues, cues + 60, 12):
        spoilt = bytearray(data)
        spoilt[at] ^= 1 << random.integers(8)
        with warnings.catch_warnings(action="ignore"):
            assert same_bits(gpucodec.VideoReader(io.BytesIO(spoilt))[:5], FRAMES[:5])


def test_info_describes_the_whole_video(clip, run):
    found = json.loads(run("info", clip, "--json").stdout)
    assert (found["frames"], found["size"], found["width"]) == (200, clip.stat().st_size, 24)
    assert found["size"] / 2 < found["hdr_layer_size"] < found["size"]
    assert "200 frames at 29.97 fps, 6.67 s" in run("info", clip).stdout
