"""The commands take PNG files wherever they take OpenEXR, but in folders only with --include."""

import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pictures
import png_files
import pytest
from png_files import GREY, PALETTE, RGB, chunk, samples, written

import gpucodec
from gpucodec.container import hdr_layer

SIZE = (80, 96)
FILES = {
    "f1.png": written(samples(GREY, 16, SIZE), GREY, 16, before=chunk(b"tEXt", b"k\0v")),
    "f2.png": written(samples(RGB, 8, SIZE), RGB, deflate=png_files.with_no_recipe),
    "f3.PNG": written(png_files.mask(*SIZE), PALETTE, 4, True),
    "f4.png": written(png_files.mask(*SIZE) * 9),
    "f5.png": written(samples(GREY, 8, SIZE), trailer=b"end"),
}
HDR = pictures.packed_file(pictures.photo(20, 30))
INCLUDE = "--include", "*.png"


def put(folder, files):
    for name, data in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_bytes(data)


def contents(folder):
    paths = filter(Path.is_file, Path(folder).rglob("*"))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def test_a_folder_goes_there_and_back(run):
    put("in", FILES), put("copy", FILES)
    run("encode", "in", "-o", "out", *INCLUDE)
    assert "skipped" in run("encode", "in", "-o", "out", *INCLUDE, "--rm").stdout
    assert contents("in") == {}
    run("verify", "out", "--against", "copy")
    put("copy", {"f1.png": written(samples(GREY, 16, SIZE), GREY, 16), "f6.png": FILES["f1.png"]})
    errors = run("verify", "out", "--against", "copy", status=1).stderr
    assert (
        "differs from copy/f1.png" in errors and "f6.png: missing from the archive; enc" in errors
    )
    run("decode", "out", "--rm")
    assert contents("out") == FILES


@pytest.mark.parametrize("flags", ["", "--profile exact", "--profile exact -o a.mkv"])
def test_a_folder_search_passes_over_png_files_and_says_so(run, flags):
    put("in", FILES | {"a.hdr": HDR})
    printed = run("encode", "in", "--rm", *flags.split()).stdout
    assert (
        'passed over PNG files: 5, such as in/f1.png; encode them with --include "*.png"' in printed
    )
    assert FILES.items() <= contents("in").items() and not Path("in/a.hdr").exists()


def test_a_png_file_under_another_suffix_is_taken_only_if_named(run):
    put("in", {"a.exr": FILES["f1.png"], "b.hdr": FILES["f1.png"]})
    run("encode", "in", "--profile", "exact", "--rm", status=1)
    assert sorted(contents("in")) == ["a.exr", "b.hdr"]
    run("encode", "in/a.exr", "in/b.hdr", "--rm"), run("decode", "in", "--rm")
    assert contents("in") == {"a.png": FILES["f1.png"], "b.png": FILES["f1.png"]}


@pytest.mark.parametrize(
    "flags", ["--effort 1", "--profile paper --ht", "--lossy", "--preview-scale 2"]
)
def test_a_named_file_is_always_stored_exactly(run, flags):
    put(".", FILES)
    run("encode", "f1.png", *flags.split())
    assert gpucodec.decompress(Path("f1.png.jpg").read_bytes()) == FILES["f1.png"]


@pytest.mark.parametrize(
    ("patterns", "taken"),
    [
        (["*.depth.png"], "a.depth.png masks/c.depth.png"),
        (["masks/*", "b.*"], "b.png masks/c.depth.png"),
        (["**/*.PNG"], "a.depth.png b.png masks/c.depth.png"),
        (["*.npz", "*.npy"], "d.npz e.npy"),
        (["*"], "a.depth.png b.png d.npz e.npy masks/c.depth.png shot.0001"),
    ],
    ids=str,
)
def test_include_adds_the_readable_files_that_match(run, patterns, taken):
    names = ["a.depth.png", "b.png", "masks/c.depth.png", "shot.0001"]
    gpucodec.save(named := io.BytesIO(), {"z": samples()})
    others = {"d.npz": gpucodec.decompress(named.getvalue()), "masks/notes.txt": b"a", "z.hdr": HDR}
    put("in", dict.fromkeys(names, FILES["f4.png"]) | others)
    np.save("in/e.npy", samples())
    before = contents("in")
    for _ in range(2):  # the first run's outputs are not taken
        run("encode", "in", *(f"--include={pattern}" for pattern in patterns))
    assert sorted(contents("in").keys() - before) == [f"{n}.jpg" for n in [*taken.split(), "z.hdr"]]


@pytest.mark.parametrize("pattern", ["masks/**/*.png", "masks/**"])
def test_two_stars_match_any_depth_and_an_unmatched_pattern_is_reported(run, pattern):
    taken = ["masks/a.png", "masks/b/c/d.png", "scene/masks/e/f.png"]
    put("in", dict.fromkeys([*taken, "g.png", "old-masks/h.png"], FILES["f4.png"]))
    errors = run("encode", "in", "-o", "out", "--include", pattern, "--include", "*.pgn").stderr
    assert sorted(contents("out")) == [f"{name}.jpg" for name in taken]
    assert "'*.pgn' matches no file" in errors and pattern not in errors


@pytest.mark.parametrize("channels", [2, 4])
def test_a_video_that_previews_only_some_channels_can_be_removed(run, channels):
    files = {}
    for number in range(3):
        picture = np.zeros((*SIZE, channels), np.uint16)
        picture[..., 0 if channels == 2 else 3] = samples(GREY, 16, SIZE) // (9 - 4 * number)
        files[f"f{number}.png"] = written(picture, {2: 4, 4: 6}[channels], 16)
    put("in", files)
    run("encode", "in", "-o", "a.mkv", *INCLUDE), run("decode", "a.mkv", "-o", "back", "--rm")
    assert contents("back") == files and not Path("a.mkv").exists()


@pytest.mark.parametrize("pattern", ["", ".", "/in/*.png"])
def test_a_pattern_that_cannot_match_is_a_usage_error(run, pattern):
    assert "--include" in run("encode", ".", "--include", pattern, status=2).stderr


def test_a_folder_becomes_one_video(run):
    put("in", FILES), put("copy", FILES)
    assert "--include" in run("encode", "in", "-o", "a.mkv", status=1).stderr
    run("encode", "in", "-o", "a.mkv", *INCLUDE)
    run("encode", "in", "-o", "a.mkv", *INCLUDE, "--rm")
    assert contents("in") == {}
    with gpucodec.VideoReader("a.mkv") as video:
        for number, (frame, original) in enumerate(zip(video, FILES.values(), strict=True)):
            assert np.array_equal(frame, gpucodec.imread(original))
            assert gpucodec.decode_sdr(video.raw(number)).shape == (20, 24, 3)
    run("verify", "a.mkv", "--against", "copy")
    run("decode", "a.mkv", "-o", "arrays", "--format", "npy")
    assert sorted(contents("arrays")) == [f"f{n}.npy" for n in range(1, 6)]
    run("decode", "a.mkv", "-o", "back", "--rm")
    assert contents("back") == FILES and not Path("a.mkv").exists()


def test_a_cluster_takes_them(run, scheduler):
    put("in", FILES)
    run("encode", "in", *INCLUDE, "--rm", "--scheduler", scheduler)
    assert Path("in/f3.PNG.jpg").read_bytes() == gpucodec.compress(FILES["f3.PNG"])
    run("decode", "in", "--rm", "--scheduler", scheduler)
    assert contents("in") == FILES


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("", "a.png"),
        ("-o b.png", "b.png"),
        ("--format png", "a.png"),
        ("--layer image", "a.image.png"),
    ],
)
def test_decode_gives_the_original_and_not_a_new_png(run, flags, name):
    data = gpucodec.compress(FILES["f3.PNG"])
    put(".", {"a.png.jpg": data})
    run("decode", "a.png.jpg", *flags.split())
    assert contents(".") == {"a.png.jpg": data, name: FILES["f3.PNG"]}


def test_other_outputs(run):
    put(
        ".",
        {"a.png.jpg": gpucodec.compress(FILES["f3.PNG"]), "b.png.jpg": gpucodec.encode(samples())},
    )
    assert "indices" in run("decode", "a.png.jpg", "b.png.jpg", "--format", "npy").stdout
    assert np.array_equal(np.load("a.npy"), png_files.mask(*SIZE)) and Path("b.png.npy").exists()
    assert "--rm needs" in run("decode", "a.png.jpg", "-o", "c.npy", "--rm", status=1).stderr
    run("decode", "a.png.jpg", "--sdr", "-o", "preview.png")
    preview = gpucodec.decode_sdr(Path("a.png.jpg").read_bytes())
    assert np.array_equal(gpucodec.imread("preview.png"), preview)


def test_what_decode_writes_can_be_encoded(run):
    gpucodec.imwrite("a.jpg", picture := samples(RGB, 16))
    run("decode", "a.jpg", "-o", "a.png"), run("encode", "a.png")
    assert np.array_equal(gpucodec.imread("a.png.jpg"), picture)


def test_a_stripped_file_fails_only_among_stored_png_files(run):
    data = gpucodec.compress(FILES["f1.png"])
    put("in", {"a.png.jpg": hdr_layer.without_layer(data), "b.hdr.jpg": gpucodec.compress(HDR)})
    run("verify", "in")
    put("in", {"c.png.jpg": data})
    assert "a.png.jpg: no HDR layer" in run("verify", "in", status=1).stderr


def test_bad_files_are_reported_and_kept(run):
    bad = {"cut.png": FILES["f1.png"][:-20], "pointer.png": b"version https://git-lfs.github.com"}
    put("in", bad | {"good.png": FILES["f1.png"]})
    errors = run("encode", "in", *INCLUDE, "--rm", status=1).stderr
    assert "cut.png: the PNG file is damaged" in errors and "Git LFS" in errors
    assert sorted(contents("in")) == ["cut.png", "good.png.jpg", "pointer.png"]


def test_info_shows_the_palette(run):
    put(".", {"a.png.jpg": gpucodec.compress(FILES["f3.PNG"])})
    colours = png_files.colours(4)
    assert (
        f"16 colours: #{colours[0].tobytes().hex()}" in run("info", "a.png.jpg", "--stats").stdout
    )
    assert json.loads(run("info", "a.png.jpg", "--json").stdout)["palette"] == colours.tolist()


def test_the_c_command_restores_and_decodes():
    command = [Path(sys.executable).with_name("gpucodec-decode"), "-", "-o", "-"]
    for original in FILES.values():
        data = gpucodec.compress(original)
        restored, npy = (
            subprocess.run(command + more, input=data, capture_output=True, check=True).stdout
            for more in ([], ["--npy"])
        )
        assert restored == original
        assert np.array_equal(np.load(io.BytesIO(npy)), gpucodec.imread(original))
