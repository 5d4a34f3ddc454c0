"""Tests an OpenEXR file's layers (passes), its preview, and its use as a video frame."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import OpenEXR
import pictures
import pytest
from exr_files import RGB, colours, window, written
from pictures import same_bits

import gpucodec
from gpucodec.archive import sequences
from gpucodec.codec import planning
from gpucodec.codec.entropy import models

DEPTH, IDS = RGB[..., 0] * 100, RGB[..., 1].view("u4") // 9 * 17
PASSES = (
    colours()
    | colours(RGB[::-1], "diffuse.", "f4")
    | {"diffuse.A": RGB[..., 2].astype("f2"), "depth.Z": DEPTH, "id": IDS}
    | {"motion.x": RGB[..., 0], "motion.y": RGB[..., 1]}
)
WANTED = {
    "RGB": RGB.astype("f2"),
    "diffuse": RGB[::-1],
    "diffuse.A": RGB[..., 2].astype("f2"),
    "depth": DEPTH,
    "motion": RGB[..., :2],
    "id": IDS,
}


def stored(channels, **attributes):
    return gpucodec.compress(written(channels, **attributes), profile="float")


def preview(channels, **attributes):
    return gpucodec.decode_sdr(stored(channels, **attributes)).astype(int)


def test_info_lists_the_passes(run):
    Path("a.jpg").write_bytes(data := stored(PASSES))
    layers = gpucodec.info(data).layers
    assert set(layers) == set(WANTED) and layers["motion"] == ("motion.x", "motion.y")
    assert json.loads(run("info", "a.jpg", "--json").stdout)["layers"]["RGB"] == ["R", "G", "B"]
    assert "depth: depth.Z" in run("info", "a.jpg").stdout
    assert gpucodec.info(gpucodec.encode(RGB)).layers == {} and hash(gpucodec.info(data))


@pytest.mark.parametrize("name", WANTED)
def test_one_pass_is_decoded_alone(product_backend, monkeypatch, name):
    data, wanted, decoded, real = stored(PASSES), WANTED[name], [], planning.check_limits
    monkeypatch.setattr(planning, "check_limits", lambda *a: decoded.append(len(a[0])) or real(*a))
    assert same_bits(gpucodec.decode(data, layer=name, backend=product_backend), wanted)
    assert decoded[-1] == 1
    out = np.zeros_like(wanted[5:20, 30:])
    gpucodec.decode(data, layer=name, region=np.s_[5:20, 30:], out=out, backend=product_backend)
    assert same_bits(out, wanted[5:20, 30:])
    assert same_bits(gpucodec.decode(data, layer=name, dtype="f8"), wanted.astype("f8"))


def test_ids_in_a_layer_with_floats_are_not_rounded():
    data = stored(colours() | {"object.id": IDS, "object.coverage": DEPTH})
    layers = gpucodec.info(data).layers
    assert layers["object"] == ("object.coverage",) and layers["object.id"] == ("object.id",)
    assert same_bits(gpucodec.decode(data, layer="object"), DEPTH)
    assert same_bits(gpucodec.decode(data, layer="object.id"), IDS)


def test_unknown_layer_is_an_error():
    with pytest.raises(ValueError, match=r"no layer 'mist'; it has RGB, .*depth"):
        gpucodec.decode(stored(PASSES), layer="mist")
    with pytest.raises(ValueError, match="not made from an OpenEXR file"):
        gpucodec.decode(gpucodec.encode(RGB), layer="depth")


def test_the_command_writes_one_pass(run):
    Path("a.exr.jpg").write_bytes(stored(PASSES))
    run("decode", "a.exr.jpg", "--layer", "depth")
    assert same_bits(OpenEXR.File("a.depth.exr").channels()["depth.Z"].pixels, DEPTH)
    run("decode", "a.exr.jpg", "--layer", "id", "-o", "id.npy")
    assert same_bits(np.load("id.npy"), IDS)
    run("decode", "a.exr.jpg", "--layer", "id", "-o", "id.pfm", status=1)
    run("decode", "a.exr.jpg", "--layer", "depth", "--rm", status=2)


def test_the_preview_is_the_display_window():
    windows = {"dataWindow": window(-20, 10, 49, 49), "displayWindow": window(0, 0, 99, 59)}
    shown = preview(colours(), **windows)
    assert shown.shape == (60, 100, 3) and shown[:, 64:].max() < 4 and shown[14:46, :46].min() > 9
    assert gpucodec.decode(stored(colours(), **windows)).shape == RGB.shape


def test_preview_applies_the_chromaticities():
    to_xyz = np.float32(
        [[0.5151, 0.3241, 0.1607], [0.2656, 0.6702, 0.0643], [0.0241, 0.1229, 0.853]]
    )
    xyz = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1 / 3, 1 / 3)
    plain = preview(colours())
    assert abs(preview(colours(RGB @ to_xyz.T), chromaticities=xyz) - plain).mean() < 3
    assert abs(preview(colours(RGB @ to_xyz.T)) - plain).mean() > 5
    assert np.array_equal(preview(colours(), chromaticities=(0.0,) * 8), plain)


def test_report_lists_attributes_that_the_preview_ignores(run):
    Path("a.exr").write_bytes(written(colours(), pixelAspectRatio=2.0, Orientation=6))
    report = run("encode", "a.exr").stdout
    assert "pixelAspectRatio" in report and "Orientation" in report


Y, X = np.mgrid[:64, :96]
INSIDE = (X - 48) ** 2 + (Y - 32) ** 2 < 25**2
RAMP = (X + Y / 100).astype("f4")
DATA = {
    "far background": np.where(INSIDE, 3 + RAMP / 30, np.float32(1e10)),
    "infinite background": np.where(INSIDE, 1000 + RAMP, np.float32(np.inf)),
    "negative": -5 - RAMP,
    "nearly even": 1 - RAMP / 1e5,
}


@pytest.mark.parametrize("channel", ["Z", "Y", "P.", "npy"])
@pytest.mark.parametrize("name", DATA)
def test_preview_of_non_colour_data_has_contrast(run, name, channel):
    if channel == "npy":
        np.save("a.npy", DATA[name])
    else:
        names = [channel + axis for axis in "XYZ"] if "." in channel else [channel]
        Path("a.exr").write_bytes(written(dict.fromkeys(names, DATA[name])))
    run("encode", ".", "--profile", "float")
    shown = gpucodec.decode_sdr(next(Path().glob("*.jpg")).read_bytes()).astype(int)
    assert abs(shown[32, 30, 1] - shown[32, 66, 1]) > 30


def cropped_sequence(**attributes):
    Path("in").mkdir()
    for n in range(3):
        windows = {
            "dataWindow": window(n, -2, 39 + 2 * n, 29),
            "displayWindow": window(0, 0, 63, 47),
        }
        channels = colours(RGB[:32, : 40 + n]) | {"Z": DEPTH[:32, : 40 + n]}
        Path(f"in/shot.{n:04}.exr").write_bytes(written(channels, **windows, **attributes))


def test_video_frames_cover_the_display_window(run, product_backend):
    cropped_sequence(framesPerSecond=Fraction(60))
    originals = {path.name: path.read_bytes() for path in Path("in").iterdir()}
    run("encode", "in", "-o", "b.mkv", "--lossy", "--fps", "30")
    assert "--profile exact" in run("encode", "in", "-o", "a.mkv", "--rm", status=1).stderr
    run("encode", "in", "-o", "a.mkv", "--rm", "--profile", "float")
    run("decode", "a.mkv", "-o", "out")
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == originals
    wanted = np.zeros((48, 64, 3), "f2")
    wanted[:30, 2:44] = RGB[2:32, :42]
    with gpucodec.VideoReader("a.mkv", backend=product_backend) as video:
        assert video.fps == 60 and same_bits(video[2], wanted)
    with gpucodec.VideoReader("a.mkv", layer="Z") as video:
        assert same_bits(video[2][:30, 2:44], DEPTH[2:32, :42])
    with gpucodec.VideoReader("b.mkv") as video:
        assert video.fps == 30 and np.array_equal(video[2], gpucodec.to_rgbe(wanted))


def test_passes_reuse_entropy_models_across_video_frames(run, monkeypatch):
    Path("in").mkdir()
    for n in range(4):
        Path(f"in/{n}.exr").write_bytes(written({k: np.roll(v, n, 1) for k, v in PASSES.items()}))
    fits, real = [], models.fit
    monkeypatch.setattr(models, "fit", lambda *a: fits.append(None) or real(*a))
    run("encode", "in/0.exr")
    alone = len(fits)
    run("encode", "in", "-o", "a.mkv")
    assert len(fits) == 2 * alone > 10


@pytest.mark.parametrize(
    ("names", "expected_note"),
    [
        ("a.0001 a.0002 a.0003", None),
        ("a.-001 a.0000 a.0001", None),
        ("take2-9 take2-10", None),
        ("a.1 a.2 a.5 a.7", "3 to 4, 6"),
        ("a.1 a.3", "missing"),
        ("a10 a20 a30", "steps of 10"),
        ("left.1 left.2 right.1 right.2", "2 sequences"),
        ("a/1 a/2 b/3", "2 sequences"),
        ("shot_1_depth shot_1_beauty", "2 sequences"),
        ("a.1 a.2 slate", "2 sequences"),
        ("1700000000.933333 1700000000.966667 1700000001.000000 1700000001.033333", None),
        ("t0.033 t0.067 t0.100 t0.133", None),
        ("t0.8 t0.9 t1.0 t1.1", None),
        ("t0.033 t0.067 t0.100 t0.200", "after 0.100"),
        ("1403636579763555584 1403636579813555456 1403636579863555584", None),
        ("ms0033 ms0067 ms0100", None),
        ("cam1.0001 cam1.0002 cam2.0001 cam2.0002", "2 sequences"),
        ("v2.0001 v2.0002 v2.0004", "missing from v2.#.exr, and the video skips them: 3"),
    ],
)
def test_numbering_gaps_and_mixed_sequences_are_reported(names, expected_note):
    notes = " ".join(sequences.notes_on([Path(f"{name}.exr") for name in names.split()]))
    assert expected_note in notes if expected_note else not notes


def test_report_lists_missing_frame_numbers(run):
    for number in (1, 2, 9):
        gpucodec.write_hdr(f"a.{number}.hdr", pictures.photo(16, 16))
    assert "3 to 8" in run("encode", ".", "-o", "a.mkv").stdout


def test_exr_converted_from_xyze_has_xyz_chromaticities(run):
    xyze = b"#?RADIANCE\nFORMAT=32-bit_rle_xyze\n\n-Y 1 +X 1\n\x90\xa0\xb0\x80"
    Path("a.jpg").write_bytes(gpucodec.compress(xyze))
    run("decode", "a.jpg", "-o", "a.exr")
    assert OpenEXR.File("a.exr").header()["chromaticities"][:4] == (1, 0, 0, 1)
