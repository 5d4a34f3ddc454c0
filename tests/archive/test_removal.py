"""Tests that --rm deletes only files whose data exists elsewhere, and that have no writer."""

import fcntl
import io
import itertools
import mmap
import os
import shutil
from pathlib import Path

import imagecodecs
import numpy as np
import OpenEXR
import pictures
import pytest
import videos
from typer.testing import CliRunner

import gpucodec
from gpucodec.cli import app
from gpucodec.system import deleting

TYPES = "float16 float32 uint8 int8 uint16 int16 uint32 int32 int64 bool".split()  # noqa: SIM905
CHANNELS = [(), (1,), (2,), (3,), (4,), (6,)]


def random_bits(dtype, shape):
    """Returns an array of random bit patterns of the type, including NaN payloads."""
    random = np.random.default_rng(0)
    if dtype in ("bool", "int64"):
        return random.integers(0, 2 if dtype == "bool" else 999, shape).astype(dtype)
    return random.integers(0, 256, (*shape, np.dtype(dtype).itemsize), "u1").view(dtype)[..., 0]


def read_with_another_program(path):
    if path.suffix == ".png":
        return imagecodecs.png_decode(path.read_bytes())
    if path.suffix == ".hdr":
        return gpucodec.read_hdr(path).rgbe
    if path.suffix == ".pfm":
        kind, size, _, values = path.read_bytes().split(b"\n", 3)
        shape = (*map(int, size.split()[::-1]), *[3] * (kind == b"PF"))
        return np.frombuffer(values, "<f4").reshape(shape)[::-1]
    if path.suffix == ".exr":
        channels = OpenEXR.File(str(path), separate_channels=True).channels()
        names = sorted(channels, key=lambda name: ("YRGBAc".index(name[0]), name))
        return np.dstack([channels[name].pixels for name in names]).squeeze()
    return np.load(path)


@pytest.mark.parametrize("dtype", [*TYPES, "rgbe"])
def test_a_jpeg_is_deleted_only_if_the_output_reads_back_identically(run, dtype):
    removed = set()
    for channels in [(4,)] if dtype == "rgbe" else CHANNELS:
        array = random_bits(dtype.replace("rgbe", "uint8"), (5, 9, *channels))
        data = gpucodec.encode(array, profile="fast" if dtype == "rgbe" else "exact")
        for suffix in (".hdr", ".exr", ".pfm", ".npy", ".npz", ".png"):
            Path("a.jpg").write_bytes(data)
            result = CliRunner().invoke(app, ["decode", "a.jpg", "-o", f"a{suffix}", "--rm"])
            assert "unexpected" not in result.output
            if result.exit_code:
                assert os.listdir() == ["a.jpg"]
                continue
            (output,) = Path().iterdir()
            back = read_with_another_program(output)
            assert (back.dtype, back.squeeze().shape) == (array.dtype, array.squeeze().shape)
            assert back.tobytes() == array.tobytes()
            removed.add(suffix)
            output.unlink()
    wanted = {
        "float16": ".npy .exr",
        "float32": ".npy .exr .pfm",
        "uint8": ".npy .png",
        "uint16": ".npy .png",
        "uint32": ".npy .exr",
        "rgbe": ".hdr",
    }
    assert removed == set(wanted.get(dtype, ".npy").split())


@pytest.fixture(params=["leases", "no leases", "a network disk"])
def leases(request, monkeypatch):
    """Simulates each way in which the system may answer a request for a file lease."""

    def refuse(*_):
        raise PermissionError if request.param == "no leases" else BlockingIOError

    if request.param != "leases":
        monkeypatch.setattr(fcntl, "fcntl", refuse)
    if request.param == "a network disk":
        device = os.stat(".").st_dev
        mount = f"1 1 {os.major(device)}:{os.minor(device)} / / rw - nfs4 server:/ rw"
        lines_of = deleting._lines_of
        monkeypatch.setattr(
            deleting, "_lines_of", lambda p: [mount] if p.name == "mountinfo" else lines_of(p)
        )


def mapped(path):
    with path.open("r+b") as file:
        return mmap.mmap(file.fileno(), 0)


@pytest.mark.parametrize("open_for_writing", [lambda path: path.open("ab"), mapped])
@pytest.mark.parametrize("command", ["encode a.npy", "encode a.npy -o a.mkv", "decode b.jpg"])
def test_an_input_is_kept_while_open_for_writing(run, leases, open_for_writing, command):
    np.save("a.npy", array := random_bits("uint16", (5, 9)))
    gpucodec.imwrite("b.jpg", array)
    path = Path(command.split()[1])
    with open_for_writing(path):
        assert "open for writing" in run(*command.split(), "--rm", status=1).stderr
    assert path.exists()
    with path.open("rb"):
        run(*command.split(), "--rm")
    assert not path.exists()


def test_a_mapping_is_found_without_its_descriptor(run, monkeypatch):
    Path("a").write_bytes(b"a")
    monkeypatch.setattr(os.path, "samestat", lambda *_: False)
    with mapped(Path("a")):
        assert deleting._writes_to(Path("/proc/self"), os.stat("a"))
    assert not deleting._writes_to(Path("/proc/self"), os.stat("a"))


def video_with_times(milliseconds, period):
    data = gpucodec.encode(pictures.photo(8, 8), profile="fast")
    frames = (videos.labelled(data, number) for number in itertools.count())
    blocks = [videos.block(1, time, frame) for time, frame in zip(milliseconds, frames)]  # noqa: B905
    return videos.matroska([], blocks=blocks, tracks=videos.track(1, period=period))


@pytest.mark.parametrize("period", [0, 33_333_333])
@pytest.mark.parametrize("times", [[0, 30, 500, 530, 2000], [0, 33, 70, 100], [0, 33, 33, 100]])
def test_a_video_with_uneven_frame_times_is_kept(run, times, period):
    Path("a.mkv").write_bytes(video_with_times(times, period))
    assert "uneven frame times" in run("decode", "a.mkv", "--rm", status=1).stderr
    assert Path("a.mkv").exists() and len(os.listdir("a")) == len(times)
    assert f", {times[-1] / 1000 + 0.0333:.2f} s" in run("info", "a.mkv").stdout or not period


@pytest.mark.parametrize("times", [[0, 33, 67, 100, 133], [0, 33, 66, 100], [500, 533, 567]])
def test_a_video_with_rounded_frame_times_is_deleted_and_its_rate_is_reported(run, times):
    Path("a.mkv").write_bytes(video_with_times(times, 33_333_333))
    assert "--fps 30`" in run("decode", "a.mkv", "--rm").stdout
    assert os.listdir() == ["a"]


@pytest.mark.parametrize("flags", [["--rm"], []])
def test_a_frame_given_twice_does_not_stand_in_for_another(run, flags):
    with gpucodec.VideoWriter("a.mkv", profile="fast") as video:
        video.extend([pictures.photo(8, 8, 1), pictures.photo(8, 8, 2)])
    before = Path("a.mkv").read_bytes()
    run("decode", "a.mkv", "--frames", "0")
    shutil.copy("a/frame000000.hdr", "a/frame000000.pic")
    run("encode", "a", "-o", "a.mkv", "--force", *flags, status=1)
    assert Path("a.mkv").read_bytes() == before


def test_a_link_into_the_originals_is_no_copy(run):
    for folder in ("pictures", "archive"):
        os.mkdir(folder)
    np.save(file := io.BytesIO(), random_bits("uint8", (5, 9)))
    Path("pictures/a.npy").write_bytes(file.getvalue())
    run("encode", "pictures/a.npy", "-o", "archive/")
    for name in ("pictures/one.txt", "pictures/two.txt", "archive/two.txt"):
        Path(name).write_text("a note")
    Path("archive/one.txt").symlink_to("../pictures/two.txt")
    assert "one.txt: missing" in run("verify", "archive", "--against", "pictures", status=1).stderr
    Path("archive/one.txt").unlink()
    Path("archive/one.txt").symlink_to("two.txt")
    run("verify", "archive", "--against", "pictures")
