"""Tests of --lossy, which rounds OpenEXR, PFM and .npy files to RGBE."""

import json
import re
from pathlib import Path

import cv2
import numpy as np
import OpenEXR
import pictures
import pytest

import gpucodec

RGB = pictures.scene(12, 20)
ROUNDED = gpucodec.from_rgbe(gpucodec.to_rgbe(RGB))


def save_exr(name, channels):
    OpenEXR.File({}, {key: plane.copy() for key, plane in channels.items()}).write(name)


SAVE = {
    "exr": lambda name, rgb: save_exr(name, {"RGB": rgb}),
    "pfm": lambda name, rgb: cv2.imwrite(name, rgb[..., ::-1]),
    "npy": np.save,
}
LOAD = {
    "exr": lambda name: OpenEXR.File(name).channels()["RGB"].pixels,
    "pfm": lambda name: cv2.imread(name, cv2.IMREAD_UNCHANGED)[..., ::-1],
    "npy": np.load,
}


def stored(name):
    return gpucodec.decode(Path(name).read_bytes(), dtype="float32")


@pytest.mark.parametrize("kind", SAVE)
def test_lossy_round_trip(run, kind):
    name = f"a.{kind}"
    SAVE[kind](name, RGB)
    assert re.search("passed over .*: 1.*--profile exact.*--lossy", run("encode", ".").stdout)
    (report,) = json.loads(run("encode", ".", "--lossy", "--json").stdout)["files"]
    assert report["largest_error"] == pytest.approx(
        (abs(RGB - ROUNDED).max(-1) / RGB.max(-1)).max()
    )
    assert "skipped" in run("encode", name, "--lossy").stdout
    run("decode", f"{name}.jpg", status=1)  # the unrounded original is in the way
    run("decode", f"{name}.jpg", "-o", "out/")
    assert np.array_equal(LOAD[kind](f"out/{name}"), ROUNDED)

    Path("b.hdr.jpg").write_bytes(gpucodec.compress(pictures.flat_file(gpucodec.to_rgbe(RGB))))
    run("decode", "b.hdr.jpg", "--format", kind), run("decode", "b.hdr.jpg", "-o", f"c.{kind}")
    assert np.array_equal([LOAD[kind](f"b.{kind}"), LOAD[kind](f"c.{kind}")], [ROUNDED] * 2)

    for broken in (Path(name).read_bytes()[:-500], Path(name).read_bytes()[:30], b""):
        Path(f"bad.{kind}").write_bytes(broken)
        assert f"bad.{kind}: " in run("encode", f"bad.{kind}", "--lossy", status=1).stderr


def test_dropped_channels_are_named(run):
    planes = {f"View.Combined.{name}": RGB[..., c] for c, name in enumerate("RGB")}
    save_exr("a.exr", planes | {"View.Combined.A": RGB[..., 0], "Z": RGB[..., 0]})
    np.save("b.npy", np.dstack([RGB, RGB[..., 0]]))
    output = run("encode", ".", "--lossy").stdout
    assert (
        "a.exr: dropped the channels View.Combined.A, Z" in output
        and "b.npy: dropped the channels A" in output
    )
    assert np.array_equal([stored("a.exr.jpg"), stored("b.npy.jpg")], [ROUNDED] * 2)


def test_grey_and_big_endian(run):
    grey = RGB[..., 1]
    Path("a.pfm").write_bytes(b"Pf\n20 12\n1.0\n" + grey[::-1].astype(">f4").tobytes())
    save_exr("b.exr", {"Y": grey})
    np.save("c.npy", np.asfortranarray(grey, ">f8"))
    run("encode", ".", "--lossy")
    for name in ("a.pfm", "b.exr", "c.npy"):
        assert np.array_equal(stored(f"{name}.jpg"), gpucodec.from_rgbe(pictures.grey(12, 20)))


def test_real_exr_files(run, corpus):
    assert (
        "--invalid clamp"
        in run("encode", corpus / "exr", "--lossy", "-o", "strict", status=1).stderr
    )
    assert not Path("strict/BrightRingsNanInf.exr.jpg").exists()
    report = run("encode", corpus / "exr", "--lossy", "--invalid", "clamp", "-o", "out", "--json")
    files = json.loads(report.stdout)["files"]
    assert len(files) == 6 and all(0 < file["largest_error"] <= 2**-8 for file in files)
    expected = gpucodec.to_rgbe(
        LOAD["exr"](str(corpus / "exr/BrightRingsNanInf.exr")), invalid="clamp"
    )
    assert np.array_equal(stored("out/BrightRingsNanInf.exr.jpg"), gpucodec.from_rgbe(expected))
