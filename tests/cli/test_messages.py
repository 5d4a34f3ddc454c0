"""Names fit their contents, and messages are true and can be followed."""

import os
import tarfile
from pathlib import Path

import exr_files
import numpy as np
import pictures
import pytest

import gpucodec

RGB = pictures.scene(20, 30)
HDR = pictures.packed_file(pictures.photo(20, 30))
EXR = exr_files.written(exr_files.colours())


@pytest.mark.parametrize(
    ("name", "data", "restored"),
    [
        ("shot.0001.jpg", gpucodec.encode(RGB, profile="float"), "shot.0001.npy"),
        ("shot.0001.jpg", gpucodec.encode(RGB, profile="fast"), "shot.0001.hdr"),
        ("a.png.jpg", gpucodec.encode(RGB, profile="float"), "a.png.npy"),
        ("shot.0001.jpg", gpucodec.compress(HDR), "shot.0001"),
        ("a.exr.jpg", gpucodec.compress(HDR), "a.hdr"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_restored_name_fits(run, name, data, restored):
    Path(name).write_bytes(data)
    run("decode", name, "--rm")
    assert os.listdir() == [restored]


def test_a_file_called_like_standard_input(run):
    Path("-").write_bytes(HDR)
    run("encode", "./-", "-o", "a.mkv", "--rm")
    assert b"RADIANCE" not in run("decode", "a.mkv", "-o", ".").stdout_bytes
    assert Path("-").read_bytes() == HDR
    run("encode", "./-", "-o", "a.jpg", "--rm")
    run("decode", "a.jpg", "-o", "./-")
    assert Path("-").read_bytes() == HDR


@pytest.mark.parametrize("name", ["a.tar", "a.tar.xz", "notes.txt", "picture.mkv", "tar.mkv"])
def test_a_sound_file_of_another_kind_is_not_called_damaged(run, name):
    Path("picture.mkv").write_bytes(gpucodec.compress(HDR))
    Path("notes.txt").write_text("some notes")
    if "tar" in name:
        with tarfile.open(name, "w:xz" if "xz" in name else "w") as tar:
            tar.add("picture.mkv")
    error = run("verify", name, status=1).stderr
    assert "damaged" not in error and any(w in error for w in ("archive", "text", "JPEG picture"))


def test_rounding_over_an_exact_file_advises_no_force(run):
    Path("a.exr").write_bytes(EXR)
    run("encode", "a.exr")
    error = run("encode", "a.exr", "--lossy", status=1).stderr
    assert "with no loss" in error and "--force" not in error


def test_the_advice_to_shrink_previews_works_beside_radiance_files(run):
    Path("a.hdr").write_bytes(HDR)
    Path("b.exr").write_bytes(EXR)
    run("encode", "a.hdr", "b.exr", "--preview-scale", "4")
    assert gpucodec.decode_sdr(Path("a.hdr.jpg").read_bytes()).shape == (5, 8, 3)
    assert np.array_equal(gpucodec.imread("b.exr.jpg"), exr_files.RGB.astype("f2"))
