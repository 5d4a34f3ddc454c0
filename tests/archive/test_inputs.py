"""Tests that no input is silently skipped or misordered, and that outputs never collide."""

import json
import os
import unicodedata
from pathlib import Path

import numpy as np
import pictures
import pytest

import gpucodec
from gpucodec.archive import sequences
from gpucodec.container import jpeg
from gpucodec.system import deleting

FILE = pictures.packed_file(pictures.photo(24, 40))


def put(name, data=FILE):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(data)
    return Path(name)


@pytest.mark.parametrize(
    "names",
    [
        "shot.-010 shot.-003 shot.-001 shot.0000 shot.0002",
        "shot_-2 shot_-1 shot_0 shot_9 shot_10",
        "-2 -1 0 1",
        "shot-001 shot-002 shot-010",
        "shot--02 shot--01 shot-000 shot-001",
        "t_-0.5 t_-0.25 t_0 t_0.125 t_0.25 t_0.5 t_1 t_1.5 t_10",
        "t_5e-05 t_0.0001 t_0.5 t_1.5e+02",
        "take1.2 take1.9 take1.10 take2.1",
        "2026-01-09 2026-01-10 2026-02-01",
    ],
)
def test_frames_are_sorted_by_number(names):
    paths = [Path(f"{name}.hdr") for name in names.split()]
    backwards = paths[::-1]
    assert sorted(backwards, key=sequences.key_among(paths)) == paths


def test_a_video_starts_with_negative_frames_and_inherits_the_strictest_permissions(run):
    for number in range(-2, 2):
        put(f"in/s.{number:04}.hdr", pictures.flat_file(pictures.noise(2, 2, number + 2)))
    Path("in/s.0000.hdr").chmod(0o600)
    run("encode", "in", "-o", "out/deep/c.mkv")
    with gpucodec.VideoReader("out/deep/c.mkv") as video:
        assert np.array_equal(list(video), [pictures.noise(2, 2, seed) for seed in range(4)])
    put("out/film.mkv", b"RIFF" + bytes(99))
    assert json.loads(run("verify", "out", "--json").stdout)["summary"]["done"] == 4
    run("decode", "out", "-o", "back")
    for path in ("out/deep/c.mkv", "back/deep/c/s.-002.hdr"):
        assert os.stat(path).st_mode & 0o777 == 0o600


@pytest.mark.parametrize("names", [("A", "a"), ("\xe9", "e\u0301"), ("X/a", "x/a")], ids=ascii)
def test_one_run_never_replaces_its_own_output(run, monkeypatch, names):
    def create_files():
        for name in names:
            put(f"in/{name}.hdr", FILE + name.encode())

    create_files()
    run("encode", "in", "-o", "exact", "--rm", "-f")
    assert len(list(Path("exact").rglob("*.jpg"))) == 2

    # From here on, lookups in a new folder simulate a case-insensitive file system.
    def lexists(path):
        *folder, name = Path(path).parts
        if not deleting.is_temporary(Path(*folder).name):
            return real_lexists(path)
        return fold(name) in map(fold, os.listdir(Path(*folder)))

    def fold(name):
        return unicodedata.normalize("NFC", name).lower()

    real_lexists = os.path.lexists
    create_files()
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "lexists", lexists)
        assert "also written" in run("encode", "in", "-o", "out", "--rm", "-f", status=1).stderr
    assert sorted(os.listdir()) == ["exact", "in", "out"]
    assert len(list(Path("in").rglob("*.hdr"))) == 1


def test_an_output_never_replaces_another_input(run):
    put("a.jpg.jpg", gpucodec.compress(FILE)), put("a.jpg", kept := gpucodec.compress(FILE + b"2"))
    assert "replace the input" in run("decode", ".", "-f", status=1).stderr
    assert Path("a.jpg").read_bytes() == kept


@pytest.mark.parametrize("output", ["out", "out/c.mkv"])
def test_links_to_other_inputs_are_archived(run, output):
    put("in/a.hdr")
    os.symlink("a.hdr", "in/m.hdr"), os.symlink("m.hdr", "in/z.hdr")
    run("encode", "in", "-o", output, "--rm", "--threads", 1)
    run("decode", "out", "-o", "back")
    assert not os.listdir("in")
    assert [path.read_bytes() for path in Path("back").rglob("*.hdr")] == [FILE] * 3


def test_a_file_stays_while_a_link_to_it_is_not_archived(run):
    put("in/a.hdr"), os.symlink("a.hdr", "in/z.hdr"), put("out/z.hdr.jpg", b"other")
    run("encode", "in", "-o", "out", "--rm", status=1)
    assert Path("in/z.hdr").read_bytes() == FILE


@pytest.mark.parametrize("command", ["decode", "verify", "info"])
def test_joined_files_are_refused(run, command):
    data = gpucodec.compress(FILE)
    for second in (data, data[:3], b"\n" + data):
        result = run(command, "-", stdin=data + second, status=1)
        assert "several" in result.stderr and not result.stdout_bytes


def test_an_output_is_skipped_only_if_it_restores(run):
    data = bytearray(gpucodec.compress(put("a.hdr").read_bytes()))
    data[jpeg.layout(data).scan.end + 9] ^= 4
    put("a.hdr.jpg", data)
    assert "preview" in run("encode", "a.hdr", status=1).stderr


def test_a_rounded_picture_does_not_replace_its_float_original(run):
    np.save("a.npy", pictures.scene(9, 9))
    run("encode", "a.npy", "--lossy")
    error = run("decode", "a.npy.jpg", status=1).stderr
    assert "rounded" in error and "would be lost" in error and "--force" not in error


def test_skipped_files_are_reported(run):
    put("in/a.xyze"), put("in/._b.hdr"), put("in/c.unf"), put("in/d.exr"), put("far/e.hdr")
    os.symlink("../far", "in/link"), os.mkfifo("in/pipe.hdr")
    told = run("encode", "in", "-o", "out").output
    assert sorted(os.listdir("out")) == ["._b.hdr.jpg", "a.xyze.jpg"]
    assert all(f"{kind}" in told for kind in ("folders: 1", "pictures: 1", "other files: 2"))
    assert json.loads(run("encode", "in", "--json").stdout)["summary"]["passed_over"] == 4


def test_verify_fails_if_it_finds_no_files(run):
    Path("in").mkdir()
    run("verify", "in", status=1)
    put("in/holiday.jpg", gpucodec.compress(FILE).replace(b"gpucodec", b"somebody"))
    assert "found nothing" in run("verify", "in", status=1).stderr


@pytest.mark.parametrize(
    ("words", "listed"),
    [
        ("decode a.jpg -o a.tif", ".exr"),
        ("decode a.jpg --sdr -o a.hdr", ".png"),
        ("decode a.jpg --format exr -o a.hdr", ".exr"),
        ("decode . -o all.exr", "folder"),
        ("encode . -o clip.mp4", ".mkv"),
        ("encode a.hdr -o a.png", ".jpg"),
    ],
)
def test_an_output_suffix_of_another_format_is_refused(run, words, listed):
    put("a.hdr"), put("a.jpg", gpucodec.compress(FILE))
    assert listed in run(*words.split(), status=2).stderr and len(os.listdir()) == 2


@pytest.mark.parametrize(
    "words",
    ["encode a.hdr -o a.hdr/b", "encode loop.hdr", f"encode a.hdr -o {'n' * 300}", "verify no.mkv"],
    ids=["through a file", "a loop", "a long name", "no video"],
)
def test_user_errors_get_a_message(run, words):
    put("a.hdr"), os.symlink("loop.hdr", "loop.hdr")
    assert run(*words.split(), status=1).stderr.startswith("gpucodec: ")
