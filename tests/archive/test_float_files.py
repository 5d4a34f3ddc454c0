"""Tests of storing whole OpenEXR, PFM and .npy files, and of choosing their main picture."""

import json
from pathlib import Path

import numpy as np
import OpenEXR
import pictures
import pytest

import gpucodec

RGB = pictures.scene(24, 40)
OTHER = pictures.scene(24, 40, 5)[::-1]


def part(channels, name="", **header):
    return OpenEXR.Part(header, {key: plane.copy() for key, plane in channels.items()}, name)


def save(name, *parts):
    OpenEXR.File([each if isinstance(each, OpenEXR.Part) else part(each) for each in parts]).write(
        name
    )


def layer(prefix, rgb, names="RGB"):
    return {prefix + name: rgb[..., c] for c, name in enumerate(names)}


def contents(path):
    def plain(value):
        return sorted(map(repr, value)) if isinstance(value, list) else repr(value)

    return [
        (
            {name: plain(value) for name, value in each.header.items()},
            {name: (c.pixels.dtype, c.pixels.tobytes()) for name, c in each.channels.items()},
        )
        for each in OpenEXR.File(str(path), separate_channels=True).parts
    ]


def window(*corners):
    return tuple(np.int32(corners).reshape(2, 2))


def tiled():
    tiles = OpenEXR.TileDescription()
    tiles.xSize, tiles.ySize = 16, 8
    return {"type": OpenEXR.tiledimage, "tiles": tiles}


FILES = {
    "rgba": lambda: [layer("", pictures.frame(24, 40), "RGBA")],
    "mixed types": lambda: [
        layer("", RGB.astype("f2")) | {"G": RGB[..., 1], "id": RGB[..., 0].view("u4") | 0x7F800001}
    ],
    "only data": lambda: [{"Z": pictures.frame(24, 40, 1, "f4")[..., 0]}],
    "many channels": lambda: [{f"pass{n}.X": RGB[..., n % 3] for n in range(70)}],
    "windows and attributes": lambda: [
        part(
            layer("", RGB),
            dataWindow=window(-3, 5, 36, 28),
            displayWindow=window(0, 0, 99, 99),
            chromaticities=(0.7, 0.3, 0.0, 1.0, 0.0, -0.07, 0.32, 0.33),
            owner="someone",
            lineOrder=OpenEXR.DECREASING_Y,
            compression=OpenEXR.PIZ_COMPRESSION,
        )
    ],
    "parts": lambda: [
        part({"Z": RGB[:9, :7, 0]}, "depth", displayWindow=window(0, 0, 39, 23), **tiled()),
        part(layer("", RGB), "rgba"),
    ],
}


@pytest.mark.parametrize("name", FILES)
def test_an_exr_file_is_restored_byte_for_byte(run, name):
    save("a.exr", *FILES[name]())
    original = Path("a.exr").read_bytes()
    run("encode", "a.exr")
    assert "skipped" in run("encode", "a.exr").stdout
    assert "skipped" in run("decode", "a.exr.jpg").stdout
    run("encode", "a.exr", "--rm")
    assert not Path("a.exr").exists()
    run("decode", "a.exr.jpg", "--rm")
    assert Path("a.exr").read_bytes() == original and not Path("a.exr.jpg").exists()


def test_real_exr_files(run, corpus):
    paths = [*corpus.glob("exr/*"), *corpus.glob("floats/*"), *corpus.glob("wild/*")]
    assert len(paths) == 47
    run("encode", *paths, "--profile", "float", "--preview-scale", "8", "-o", "coded/")
    run("decode", "coded", "-o", "back/")
    for path in paths:
        assert Path("back", path.name).read_bytes() == path.read_bytes()
        found = gpucodec.info(Path("coded", path.name + ".jpg").read_bytes())
        assert found.hdr_layer_size <= 1.01 * found.original_size + 512


PICTURES = {
    "AO": lambda: [layer("AO.", OTHER) | layer("RGBA.", RGB)],
    "albedo": lambda: [layer("albedo.", OTHER) | layer("beauty.", RGB)],
    "depth": lambda: [part({"Y": OTHER[..., 0]}, "depth"), part(layer("", RGB), "rgba")],
    "normal": lambda: [layer("normal.", OTHER) | layer("shot.", RGB, "rgb")],
    "N": lambda: [layer("N.", OTHER, "XYZ") | layer("rgba.", RGB, ["red", "green", "blue"])],
}


@pytest.mark.parametrize("other", PICTURES)
def test_the_main_picture_is_found_and_another_can_be_chosen(run, other):
    def stored(*flags):
        run("encode", "a.exr", "-f", *flags)
        return gpucodec.decode(Path("a.exr.jpg").read_bytes())

    save("a.exr", *PICTURES[other]())
    assert np.array_equal(stored(), RGB)
    assert np.array_equal(stored("--lossy"), gpucodec.to_rgbe(RGB))
    assert np.array_equal(np.atleast_3d(stored("--layer", other))[..., 0], OTHER[..., 0])
    assert other in run("encode", "a.exr", "-f", "--layer", "absent", status=1).stderr


def test_lossy_does_not_round_non_colour_data(run):
    save("a.exr", layer("P.", RGB, "XYZ"))
    assert "only data" in run("encode", "a.exr", "--lossy", status=1).stderr


@pytest.mark.parametrize("flags", [[], ["--lossy"]])
def test_damage_is_an_error_in_valid_json(python, tmp_path, flags):
    save(
        str(tmp_path / "a.exr"),
        part(layer("", RGB.round(2)), "first"),
        part(layer("", OTHER), "second"),
    )
    whole = (tmp_path / "a.exr").read_bytes()
    (tmp_path / "a.exr").write_bytes(whole[:1200] + bytes(200) + whole[1400:])
    (tmp_path / "b.exr").write_bytes(whole[:-300])
    words = ["encode", "a.exr", "b.exr", "--json", *flags]
    report = json.loads(python(f"from gpucodec.cli import app; app({words})", status=1))
    assert ["cut short or damaged" in file["error"] for file in report["files"]] == [True, True]
    assert not list(tmp_path.glob("*.jpg"))


def test_data_dropped_by_rounding_or_conversion_is_reported(run):
    save("a.exr", *FILES["windows and attributes"]())
    report = run("encode", "a.exr", "--lossy").stdout
    assert "chromaticities" in report and "data window (-3, 5, 36, 28)" in report
    file = pictures.flat_file(pictures.photo(9, 9), pictures.MAGIC + b"EXPOSURE=4\n")
    Path("b.hdr.jpg").write_bytes(gpucodec.compress(file))
    assert "EXPOSURE=4" in run("decode", "b.hdr.jpg", "-o", "b.exr").stdout


def test_pfm_and_npy_are_restored_byte_for_byte(run):
    singles = pictures.frame(24, 40, 3, "f4")
    Path("a.pfm").write_bytes(b"PF\n40 24\n-2.5\n" + singles.tobytes() + b"tail")
    Path("b.PFM").write_bytes(b"Pf\r\n40  24\r\n1\r\n" + singles[..., 0].byteswap().tobytes())
    np.save("c.npy", np.asfortranarray(pictures.frame(24, 40, 7)))
    np.save("d.npy", singles[..., 0].byteswap().view(">f4"))
    np.save("e.npy", np.random.default_rng(0).random((2, 9, 11)))
    originals = {path: path.read_bytes() for path in Path().iterdir()}
    run("encode", ".", "--profile", "float", "--rm")
    assert not any(map(Path.exists, originals))
    run("decode", ".", "--rm")
    assert {path: path.read_bytes() for path in Path().iterdir()} == originals


@pytest.mark.parametrize("flags", [["--profile", "float"], ["--lossy"]])
def test_a_folder_becomes_a_video(run, flags):
    Path("in").mkdir()
    for number, rgb in enumerate([RGB, OTHER]):
        save(f"in/{number}.exr", layer("", rgb) | {"Z": rgb[..., 0]})
    run("encode", "in", "-o", "a.mkv", *flags), run("decode", "a.mkv", "-o", "out")
    with gpucodec.VideoReader("a.mkv") as video:
        assert np.array_equal(video[1], gpucodec.to_rgbe(OTHER) if "--lossy" in flags else OTHER)
    assert (contents("out/1.exr") == contents("in/1.exr")) == ("float" in flags)
