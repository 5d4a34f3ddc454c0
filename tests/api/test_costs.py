"""A call does only the work that its request needs. These tests count work, and time nothing."""

import io
import os
import tracemalloc

import exr_files
import numpy as np
import pytest

import gpucodec
from gpucodec.backends.cpu import CpuBackend
from gpucodec.formats.exr import restoring
from gpucodec.formats.exr.chunk import StoredExr
from gpucodec.formats.video.file import VideoFile

PLANES = {f"p{number:02}": np.full((8, 8), number, np.float16) for number in range(70)}


def calls_of(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or real(*a, **k))
    return calls


def saved():
    gpucodec.save(file := io.BytesIO(), PLANES)
    return file.getvalue()


def stored_exr(method):
    noise = np.random.default_rng(0).random((64, 64)).astype(np.float16)
    planes = {name: noise + plane[0, 0] for name, plane in PLANES.items()}
    return gpucodec.compress(exr_files.written(planes, method), profile="exact")


@pytest.mark.parametrize("make", [saved, lambda: stored_exr("ZIP"), lambda: stored_exr("B44")])
def test_a_region_of_many_arrays_parses_the_file_once(monkeypatch, make):
    data = make()
    whole = gpucodec.load(io.BytesIO(data))
    steps = (CpuBackend, "open_native"), (restoring, "check_locations"), (StoredExr, "skeleton")
    calls = [calls_of(monkeypatch, *step) for step in steps]
    crops = gpucodec.load(io.BytesIO(data), region=np.s_[:3, 2:5])
    assert max(map(len, calls)) == 1 and len(crops) == len(PLANES)
    assert all(np.array_equal(crops[name], whole[name][:3, 2:5]) for name in whole)


def test_info_holds_one_frames_metadata_at_a_time(run):
    with gpucodec.VideoWriter("a.mkv", profile="exact") as video:
        for _ in range(60):
            video.write(np.zeros((4, 4), np.uint8), {"log": "x" * 200_000})
    run("info", "a.mkv")
    tracemalloc.start()
    try:
        assert "60 frames" in run("info", "a.mkv").stdout
        assert tracemalloc.get_traced_memory()[1] < 20 * 200_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("frames", "numbers"), [("5:6", [5]), ("-2:", [58, 59]), ("3::-2", [1, 3])]
)
def test_some_frames_are_restored_without_reading_the_rest(run, monkeypatch, frames, numbers):
    noise = np.random.default_rng(0).integers(0, 256, (60, 64, 64), np.uint8)
    with gpucodec.VideoWriter("a.mkv", profile="exact") as video:
        video.extend(noise)
    reads = calls_of(monkeypatch, VideoFile, "read")
    run("decode", "a.mkv", "--frames", frames)
    assert sum(size for _, _, size in reads) < os.path.getsize("a.mkv") / 5
    assert sorted(os.listdir("a")) == [f"frame{number:06}.npy" for number in numbers]
    assert np.array_equal(np.load(f"a/frame{numbers[0]:06}.npy"), noise[numbers[0]])
