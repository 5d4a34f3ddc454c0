"""Tests of `info --stats`, OpenEXR attributes, `decode --frames` and `verify --against`."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pictures
import pytest

import gpucodec


def make_frames(folder="frames", count=6):
    Path(folder).mkdir(parents=True)
    for number in range(count):
        np.save(f"{folder}/f{number}.npy", pictures.frame(20, 24, 3, seed=number))


def test_stats(run):
    depth = np.float32([[1, 2, np.nan], [np.inf, -np.inf, 6]])
    arrays = {"z": depth, "ids": np.int64([[[5, -(2**31)], [7, 0]]]), "none": depth[:1, 2:]}
    gpucodec.save("a.jpg", arrays | {"on": np.eye(2, dtype=bool)})
    stats = json.loads(run("info", "a.jpg", "--stats", "--json").stdout)["stats"]
    assert stats["z"] == [{"channel": "0", "min": 1, "max": 6, "mean": 3, "nan": 1, "inf": 2}]
    assert [(each["min"], each["max"]) for each in stats["ids"] + stats["on"]] == [
        (5, 7),
        (-(2**31), 0),
        (0, 1),
    ]
    assert stats["none"][0]["mean"] is None
    text = run("info", "a.jpg", "--stats").stdout
    assert "z 0: 1 to 6, mean 3, 1 NaN, 2 infinite" in text and "no finite value" in text
    assert "stats" not in json.loads(run("info", "a.jpg", "--json").stdout)

    rgbe = np.stack([pictures.photo(20, 30, seed) for seed in range(3)])
    with gpucodec.VideoWriter("a.mkv", profile="fast") as video:
        video.extend(rgbe)
    *_, blue = json.loads(run("info", "a.mkv", "--stats", "--json").stdout)["stats"]["image"]
    values = gpucodec.from_rgbe(rgbe)[..., 2]
    assert (blue["channel"], blue["max"], blue["mean"]) == (
        "B",
        values.max(),
        pytest.approx(values.mean()),
    )


def test_windows_and_attributes(run, need):
    need(module="OpenEXR")
    import exr_files as exr

    extras = {"owner": "a\x1b[2J", "focus": float("inf"), "views": ["left", "right"]}
    windows = {"dataWindow": exr.window(-2, 3, 67, 42), "displayWindow": exr.window(0, 0, 99, 49)}
    Path("a.exr").write_bytes(exr.written(exr.colours(), "PIZ", **windows, **extras))
    run("encode", "a.exr")
    record = json.loads(run("info", "a.exr.jpg", "--json", "--stats").stdout)
    (part,) = record["parts"]
    assert (part["data_window"], part["display_window"]) == ([-2, 3, 67, 42], [0, 0, 99, 49])
    assert part["attributes"].items() >= (extras | {"focus": "inf", "compression": "PIZ"}).items()
    assert [
        each["channel"] for (channels,) in [record["stats"].values()] for each in channels
    ] == list("RGB")
    text = run("info", "a.exr.jpg").stdout
    assert "70 x 40, from (-2, 3)" in text and "compression: PIZ" in text and "\x1b" not in text


@pytest.mark.parametrize("frames", ["1:3", "-2:", ":-4", "::2", "4:99", "5:1:-2", "3", "-1"])
def test_the_frames_flag_is_a_python_slice(run, frames):
    make_frames()
    run("encode", "frames", "-o", "a.mkv")
    run("decode", "a.mkv", "--frames", frames, "-o", "out")
    wanted = np.ravel(eval(f"np.arange(6)[{frames}]"))
    assert sorted(os.listdir("out")) == sorted(f"f{number}.npy" for number in wanted)
    assert all(
        path.read_bytes() == Path("frames", path.name).read_bytes()
        for path in Path("out").iterdir()
    )


def test_the_frames_flag_refuses_rm_and_ignores_damage_to_other_frames(run):
    make_frames()
    run("encode", "frames", "-o", "a.mkv")
    run("encode", "frames/f0.npy", "-o", "a.jpg")
    for arguments in (
        "a.mkv --frames : --rm",
        "a.mkv --frames 1-3",
        "a.mkv --frames ::0",
        "a.jpg --frames :",
    ):
        run("decode", *arguments.split(), status=2)
    assert "none of its 6 frames" in run("decode", "a.mkv", "--frames", "9:", status=1).output
    data = Path("a.mkv").read_bytes()
    Path("a.mkv").write_bytes(data[: len(data) * 3 // 4])
    run("decode", "a.mkv", "--frames", ":3")
    run("decode", "a.mkv", "--frames", "3:", status=1)
    assert Path("a.mkv").exists()


def verdicts(run, archive, originals, status):
    files = json.loads(
        run("verify", archive, "--against", originals, "--json", status=status).stdout
    )["files"]
    words = {each["input"]: each["error"] or "".join(each["notes"]) for each in files}
    return {name: text.split()[0].strip(":") for name, text in words.items() if text}


def test_an_archive_is_compared_with_a_folder(run):
    make_frames("originals/inner", 3)
    Path("originals/a.hdr").write_bytes(pictures.packed_file(pictures.photo(20, 24)))
    run("encode", "originals", "-o", "archive", "--profile", "float")
    before = sorted(Path().rglob("*"))
    assert verdicts(run, "archive", "originals", 0) == {}
    assert verdicts(run, "archive/a.hdr.jpg", "originals/a.hdr", 0) == {}
    os.rename("originals/a.hdr", "a.hdr")
    assert verdicts(run, "archive", "originals", 0) == {"archive/a.hdr.jpg": "extra"}
    assert "extra" in run("verify", "archive", "--against", "originals", "-q").output
    os.rename("a.hdr", "originals/a.hdr")
    assert sorted(Path().rglob("*")) == before

    shutil.copy("originals/inner/f0.npy", "originals/inner/f1.npy")
    os.remove("archive/inner/f2.npy.jpg")
    for name in ("originals/copied.txt", "archive/copied.txt", "originals/notes.txt"):
        Path(name).write_text("words")
    assert verdicts(run, "archive", "originals", 1) == {
        "archive/inner/f1.npy.jpg": "differs",
        "originals/inner/f2.npy": "missing",
        "originals/notes.txt": "missing",
    }
    os.mkdir("empty")
    assert len(verdicts(run, "empty", "originals", 1)) == 6
    run("verify", "archive", "--against", "nowhere", status=2)


def test_verify_against_in_the_same_folder_and_after_rounding(run):
    make_frames(count=2)
    run("encode", "frames/f0.npy")
    assert verdicts(run, "frames", "frames", 1) == {"frames/f1.npy": "missing"}
    np.save("frames/f1.npy", pictures.scene(9, 9))
    run("encode", "frames/f1.npy", "--lossy")
    assert verdicts(run, "frames", "frames", 1) == {"frames/f1.npy.jpg": "differs"}


def test_files_behind_a_link_to_a_folder_can_be_missing(run):
    make_frames("originals/shot", 1)
    run("encode", "originals", "-o", "archive", "--profile", "float")
    Path("originals/latest").symlink_to("shot")
    run("verify", "archive", "--against", "originals")

    make_frames("elsewhere", 1)
    Path("originals/more").symlink_to("../elsewhere")
    Path("elsewhere/circle").symlink_to(".")
    output = run("verify", "archive", "--against", "originals", status=1).output
    assert output.count("missing from the archive") == 1 and "more/f0.npy" in output
    run("encode", "elsewhere", "-o", "archive/more", "--profile", "float")
    run("verify", "archive", "--against", "originals")


def test_a_video_is_compared_with_its_frames(run):
    make_frames("shots/one")
    os.mkdir("archive")
    run("encode", "shots/one", "-o", "archive/one.mkv")
    for pair in (("archive/one.mkv", "shots/one"), ("archive", "shots"), ("archive", "shots/one")):
        assert verdicts(run, *pair, 0) == {}
    os.rename("shots/one/f0.npy", "shots/one/f9.npy")
    shutil.copy("shots/one/f1.npy", "shots/one/f2.npy")
    assert verdicts(run, "archive/one.mkv", "shots/one", 1) == {
        "archive/one.mkv, frame 0": "extra",
        "archive/one.mkv, frame 2": "differs",
        "shots/one/f9.npy": "missing",
    }
