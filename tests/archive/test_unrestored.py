"""Tests that `decode --rm` deletes a JPEG only if every byte was restored or is reproducible."""

import io
import os
import struct
from pathlib import Path

import exr_files
import numpy as np
import pictures
import pytest
import videos
from exr_files import RGB, colours, window, written
from videos import element, matroska, track

import gpucodec
from gpucodec.container import chunks, jpeg

RGBE = pictures.photo(70, 90)
PLAIN = gpucodec.encode(RGBE, profile="fast")
GOLDEN = Path(__file__).parents[1] / "golden"
ACES = (0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767)


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def stored(original, **options):
    return gpucodec.compress(original, profile="float", **options)


def segment(marker, body):
    return struct.pack(">BBH", 0xFF, marker, len(body) + 2) + body


def inserted(data, at, more):
    return data[:at] + more + data[at:]


def with_a_dot():
    sdr = gpucodec.decode_sdr(gpucodec.encode(RGBE, profile="fast", quality=100))
    sdr[30, 40] = 255
    return gpucodec.encode(RGBE, profile="fast", preview=sdr)


def further_picture():
    inner = pictures.chunks_of(gpucodec.encode(RGB, profile="float"))
    return b"".join(chunks.with_varint_length(chunks.write({t: [b] for t, b in inner.items()}, 3)))


def with_a_chunk_in_a_pass():
    data = stored(written(colours() | {"Z": RGB[..., 0]}))
    cursor = chunks.Cursor(pictures.chunks_of(data)[b"REST"], "")
    inner = [cursor.take(cursor.number() // 2), *chunks.write({b"note": [b"mine"]}, 3)]
    return pictures.resealed(data, {b"REST": b"".join(chunks.with_varint_length(inner))})


def with_a_gain_map():
    return gpucodec.encode(RGBE, profile="fast", gain_map=True)


def callers_preview(profile, level):
    return gpucodec.encode(RGBE, profile=profile, preview=np.full((70, 90, 3), level, np.uint8))


HOLDING_MORE = {
    "a black preview": (lambda: callers_preview("fast", 0), "preview"),
    "a white guide": (lambda: callers_preview("compact", 255), "preview"),
    "our preview with a dot": (with_a_dot, "preview"),
    "a comment like Adobe's": (lambda: inserted(PLAIN, 20, segment(0xFE, b"Adobe 12")), "tags"),
    "a JFIF thumbnail": (lambda: inserted(PLAIN, 20, segment(0xE0, b"JFIF\0 small")), "tags"),
    "a resolution": (lambda: PLAIN[:13] + b"\1\1\x2c\1\x2c" + PLAIN[18:], "tags"),
    "a late comment": (lambda: inserted(PLAIN, -2, segment(0xFE, b"mine")), "put in it"),
    "bytes in the scan": (lambda: inserted(PLAIN, -2, b"mine"), "put in it"),
    "edited XMP": (lambda: with_a_gain_map().replace(b'"Primary"', b'"Private"'), "tags"),
    "an edited map": (
        lambda: inserted(with_a_gain_map(), -2, segment(0xFE, b"mine")),
        "not removed",
    ),
    "a skipped chunk": (lambda: pictures.resealed(PLAIN, {b"note": b"mine"}), "'note'"),
    "one in a pass": (with_a_chunk_in_a_pass, "'note'"),
    "an unread picture": (lambda: pictures.resealed(PLAIN, {b"REST": further_picture()}), "REST"),
    "an unused chunk": (lambda: pictures.resealed(PLAIN, {b"LINE": b"mine"}), "'LINE'"),
    "a longer chunk": (
        lambda: pictures.resealed(PLAIN, {b"PICT": pictures.chunks_of(PLAIN)[b"PICT"] + b"mine"}),
        "'PICT'",
    ),
    "a frame's name": (lambda: videos.labelled(PLAIN, 0, "dawn.hdr"), "dawn.hdr"),
}


@pytest.mark.parametrize("case", HOLDING_MORE)
def test_a_file_with_extra_data_is_restored_and_kept(run, case):
    make, told = HOLDING_MORE[case]
    Path("a.jpg").write_bytes(make())
    assert told in run("decode", "a.jpg", "--rm", status=1).stderr
    assert len(os.listdir()) == 2


MASK = (RGB[..., 0] > 1).astype("f2")
CHROMA = {"Y": RGB[..., 1], "RY": RGB[..., 0] / 9, "BY": RGB[..., 2] / 9}
WINDOWS = {"dataWindow": window(-20, 10, 49, 49), "displayWindow": window(0, 0, 99, 59)}
ALL_OURS = {
    "paper": lambda: gpucodec.encode(RGBE, profile="paper", quality=3),
    "a palette": lambda: gpucodec.encode(pictures.false_colours(70, 90), profile="compact"),
    "black": lambda: gpucodec.encode(pictures.black(70, 90)),
    "a gain map": with_a_gain_map,
    "small, with a map": lambda: stored(npy(RGB), preview_scale=4, gain_map=True, quality=100),
    "XYZE": lambda: gpucodec.compress(pictures.flat_file(RGBE, b"#?\nFORMAT=32-bit_rle_xyze\n")),
    "a flat mask": lambda: gpucodec.encode(MASK, profile="float"),
    "depth": lambda: stored(npy(1000 + RGB[..., 0])),
    "a stack": lambda: stored(npy(np.stack([RGB, 4 * RGB]))),
    "windows and primaries": lambda: stored(written(colours(), chromaticities=ACES, **WINDOWS)),
    "only data": lambda: stored(written({"Z": RGB[..., 0], "id": RGB[..., 1].view("u4")})),
    "only IDs": lambda: stored(written({"id": RGB[..., 1].view("u4")})),
    "chroma": lambda: stored(written(CHROMA)),
    "subsampled": lambda: stored(exr_files.subsampled(np.float32([0.8, 0.4, 0.1]))),
    "kept blocks": lambda: stored(written(colours(), "DWAA")),
    "deep": lambda: stored(exr_files.deep()),
}


@pytest.mark.parametrize("case", ALL_OURS)
def test_a_fully_reproducible_file_is_deleted(run, case):
    Path("a.jpg").write_bytes(ALL_OURS[case]())
    run("decode", "a.jpg", "--rm")
    assert not Path("a.jpg").exists()


@pytest.mark.parametrize("size", [(3, 4), (200, 300)])
@pytest.mark.parametrize("quality", [10, 85])
def test_a_streams_preview_exposure_is_recovered(run, size, quality):
    with gpucodec.VideoWriter("a.mkv", profile="float", quality=quality) as video:
        video.extend(pictures.scene(*size, n) * 2.0**stops for n, stops in enumerate([0, 1, 9, -4]))
    run("decode", "a.mkv", "--rm")
    assert os.listdir() == ["a"]


def test_a_video_with_a_callers_preview_is_kept(run):
    with gpucodec.VideoWriter("a.mkv", preview=pictures.noise(70, 90)[..., :3]) as video:
        video.write(RGBE)
    assert "frame000000.hdr: a preview" in run("decode", "a.mkv", "--rm", status=1).stderr


@pytest.mark.parametrize(
    ("parts", "told"),
    [
        ({"after": element(0xEC, b"mine")}, "padding"),
        ({"before": element(0xEC, b"mine")}, "padding"),
        ({"info": element(0x7384, b"first name.mkv")}, "details"),
        ({"tracks": track(1, more=element(0xE0, element(0x7670, element(0x7671, 1))))}, "settings"),
        ({"tracks": track(1, more=element(0x22B59C, b"fin"))}, "language"),
    ],
)
def test_a_video_with_fields_that_no_muxer_adds_is_kept(run, parts, told):
    Path("a.mkv").write_bytes(matroska([PLAIN], **parts))
    assert told in run("decode", "a.mkv", "--rm", status=1).stderr


@pytest.mark.parametrize("name", ["v2_exr.jpg", "v2_halves.jpg", "v3_file_exr.jpg"])
def test_a_file_from_an_earlier_release_is_deleted(run, name):
    Path("a.jpg").write_bytes((GOLDEN / name).read_bytes())
    run("decode", "a.jpg", "--rm")
    assert not Path("a.jpg").exists()


FILE = written(colours())


@pytest.mark.parametrize("damage", ["in the preview", "at the scan", "in a table"])
def test_an_intact_hdr_layer_in_a_damaged_jpeg_is_restored(run, damage):
    data = stored(FILE)
    broken = {
        "in the preview": data[:-40],
        "at the scan": data[: jpeg.layout(data).scan.start],
        "in a table": data[:20] + bytes(9) + data[29:],
    }[damage]
    Path("a.exr.jpg").write_bytes(broken)
    with pytest.raises(gpucodec.DamagedError, match="`gpucodec decode` restores"):
        gpucodec.decompress(broken)
    assert "`gpucodec decode` restores" in run("verify", "a.exr.jpg", status=1).stderr
    assert "a.exr is restored" in run("decode", "a.exr.jpg", "--rm", status=1).stderr
    assert Path("a.exr").read_bytes() == FILE and Path("a.exr.jpg").exists()


def test_no_recovery_is_offered_if_the_layer_needs_a_truncated_preview(run):
    Path("a.jpg").write_bytes(gpucodec.encode(RGBE)[:-40])
    for command in ("verify", "decode"):
        assert run(command, "a.jpg", status=1).stderr.endswith("it is cut short\n")
    assert os.listdir() == ["a.jpg"]
