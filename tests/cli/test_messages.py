"""Tests that output names match their contents, and that messages are accurate and actionable."""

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
def test_a_restored_files_suffix_matches_its_contents(run, name, data, restored):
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
def test_a_valid_file_of_another_format_is_not_called_damaged(run, name):
    Path("picture.mkv").write_bytes(gpucodec.compress(HDR))
    Path("notes.txt").write_text("some notes")
    if "tar" in name:
        with tarfile.open(name, "w:xz" if "xz" in name else "w") as tar:
            tar.add("picture.mkv")
    error = run("verify", name, status=1).stderr
    assert "damaged" not in error and any(w in error for w in ("archive", "text", "JPEG picture"))


def test_lossy_over_an_exact_output_does_not_suggest_force(run):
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


def test_an_original_never_gets_the_name_of_another_format(run):
    Path("a.exr").write_bytes(EXR)
    run("encode", "a.exr", "-o", "b.npy.jpg")
    run("decode", "b.npy.jpg")
    assert Path("b.exr").read_bytes() == EXR and not Path("b.npy").exists()


def test_the_preview_is_written_though_the_layer_is_damaged(run):
    Path("good.jpg").write_bytes(data := bytearray(gpucodec.compress(EXR)))
    data[data.index(b"gpucodec\0") + 200] ^= 1
    Path("bad.jpg").write_bytes(data)
    run("decode", "good.jpg", "--sdr")
    assert "is written to bad.sdr.jpg" in run("decode", "bad.jpg", "--sdr", status=1).stderr
    assert Path("bad.sdr.jpg").read_bytes() == Path("good.sdr.jpg").read_bytes()


def test_only_other_programs_jpegs_are_counted_as_skipped(run):
    Path("a.hdr").write_bytes(HDR)
    gpucodec.imwrite("ours.jpg", RGB)
    assert "passed over" not in run("encode", ".").stdout
    run("decode", "ours.jpg", "--sdr", "-o", "camera.jpg")
    assert "passed over other files: 1" in run("encode", ".").stdout


@pytest.mark.parametrize("output", ["out/", "a.mkv"])
def test_an_empty_search_advises_a_profile_only_if_that_helps(run, output):
    Path("notes.txt").write_text("notes")
    arguments, status = ("encode", ".", "-o", output), int(output == "a.mkv")
    assert "--profile exact" in run(*arguments, status=status).stderr
    assert "--profile" not in run(*arguments, "--profile", "exact", status=status).stderr


@pytest.mark.parametrize(
    "command", [["decode", "-", "-o", "frames"], ["verify", "-"], ["info", "-"]]
)
def test_a_video_in_a_pipe_is_not_said_to_lack_its_layer(run, command):
    with gpucodec.VideoWriter("a.mkv", profile="exact") as video:
        video.write(RGB)
    error = run(*command, stdin=Path("a.mkv").read_bytes(), status=1).stderr
    assert "name its file" in error and "no HDR layer" not in error
