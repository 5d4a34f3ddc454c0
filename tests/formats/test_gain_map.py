"""Gain maps, with libultrahdr as the independent reader."""

import io
import json
from pathlib import Path

import imagecodecs
import numpy as np
import pictures
import pytest
from PIL import Image, ImageCms

import gpucodec

RGB = pictures.scene(128, 160)
LUMINANCE = np.float32([0.2126, 0.7152, 0.0722])


def stops_off(data, rgb=RGB):
    """The median and the 95th percentile, apart from the exposure."""
    shown = imagecodecs.ultrahdr_decode(data)[..., :3].astype(np.float32) @ LUMINANCE
    stops = np.log2(shown / (rgb @ LUMINANCE))[shown > 1 / 64]
    return np.percentile(abs(stops - np.median(stops)), [50, 95])


@pytest.mark.parametrize("profile", [*pictures.PROFILES, "float"])
def test_it_shows_as_hdr_and_still_restores(product_backend, profile):
    data = gpucodec.encode(RGB, profile=profile, gain_map=True, backend=product_backend)
    assert np.all(stops_off(data) < [0.04, 0.15])
    assert imagecodecs.ultrahdr_decode(data)[..., :3].max() > 2
    assert np.array_equal(
        gpucodec.decode(data), RGB if profile == "float" else pictures.photo(128, 160)
    )
    found = gpucodec.info(data)
    assert found.gain_map and found.format_version == 1 + (profile == "float")
    assert Image.open(io.BytesIO(data)).size == (160, 128)


def test_the_reference_writes_the_same():
    assert len({gpucodec.encode(RGB, gain_map=True, backend=b) for b in ("cpu", "numpy")}) == 1


@pytest.mark.parametrize("hidden", [b"http://ns.adobe.com/xap/1.0/\0", b"urn:iso:std:iso:ts:21496"])
def test_either_kind_of_metadata_is_enough(hidden):
    data = gpucodec.encode(RGB, gain_map=True)
    alone = data.replace(hidden, b"_" + hidden[1:])
    assert alone != data and np.allclose(stops_off(alone), stops_off(data), atol=0.003)


@pytest.mark.parametrize("scale", [1, 4])
@pytest.mark.parametrize("is_own", [False, True])
def test_small_previews_and_the_callers_own(product_backend, scale, is_own):
    own = (255 * (RGB / (RGB + 2)) ** 0.45).astype(np.uint8) if is_own else None
    options = {"profile": "fast", "preview_scale": scale, "backend": product_backend}
    data = gpucodec.encode(RGB, gain_map=True, preview=own, **options)
    small = RGB.reshape(128 // scale, scale, -1, scale, 3).mean((1, 3))
    assert np.all(stops_off(data, small) < [0.12, 0.5])


def test_the_bare_preview_keeps_its_map(run):
    Path("a.hdr").write_bytes(pictures.flat_file(gpucodec.to_rgbe(RGB)))
    run("encode", "a.hdr", "--gain-map"), run("decode", "a.hdr.jpg", "--sdr")
    whole, bare = Path("a.hdr.jpg").read_bytes(), Path("a.sdr.jpg").read_bytes()
    assert len(bare) < len(whole) / 2 and np.array_equal(stops_off(bare), stops_off(whole))
    for data in (whole, bare):  # Pillow finds the map by the MPF index alone
        entries = Image.open(io.BytesIO(data))._getmp()[0xB002]
        start = data.index(b"MPF\0") + 4 + entries[1]["DataOffset"]
        assert start == entries[0]["Size"] == len(data) - entries[1]["Size"]
    assert "gain map" in run("info", "a.hdr.jpg").stdout
    assert '"gain_map": true' in json.dumps(json.loads(run("info", "a.hdr.jpg", "--json").stdout))


def test_another_programs_gain_map_is_named():
    theirs = imagecodecs.ultrahdr_encode(np.dstack([RGB, RGB[..., 0] ** 0]).astype(np.float16))
    with pytest.raises(gpucodec.NoHdrLayerError, match=r"gain.map"):
        gpucodec.decode(theirs)


def test_a_video_has_none(run):
    with pytest.raises(ValueError, match="players do not apply them"):
        gpucodec.VideoWriter("a.mkv", gain_map=True)
    run("encode", ".", "-o", "a.mkv", "--gain-map", status=2)
    assert not Path("a.mkv").exists()


@pytest.mark.parametrize("scale", [1, 2])
@pytest.mark.parametrize("pair", [np.eye(3)[:2], np.eye(3)[::2], 1 - np.eye(3)[:2]])
def test_fine_colour_is_as_bright_as_coarse(product_backend, pair, scale):
    y, x = np.mgrid[:64, :128] // scale
    image = np.full((192, 256, 3), 0.18, np.float32)
    image[:64, :128], image[:64, 128:] = 1.44 * pair[(x + y) % 2], 1.44 * pair[x * scale // 64]
    options = {"profile": "fast", "preview_scale": scale, "backend": product_backend}
    shown = imagecodecs.ultrahdr_decode(gpucodec.encode(image, gain_map=True, **options))
    light = (shown[..., :3].astype(np.float32) @ LUMINANCE).repeat(scale, 0).repeat(scale, 1)
    assert 0.8 < light[8:56, 8:120].mean() / light[8:56, 136:248].mean() < 1.25


def test_the_icc_profile_is_srgb():
    picture = Image.open(io.BytesIO(gpucodec.encode(RGB, gain_map=True)))
    profile = io.BytesIO(picture.info["icc_profile"])
    converted = ImageCms.profileToProfile(picture, profile, ImageCms.createProfile("sRGB"))
    assert abs(np.asarray(converted, int) - np.asarray(picture)).max() <= 1
