"""Tests Ultra HDR gain maps, with libultrahdr as an independent reader."""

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


def error_in_stops(data, rgb=RGB):
    """Returns the median and 95th percentile luminance error in stops, ignoring exposure."""
    shown = imagecodecs.ultrahdr_decode(data)[..., :3].astype(np.float32) @ LUMINANCE
    stops = np.log2(shown / (rgb @ LUMINANCE))[shown > 1 / 64]
    return np.percentile(abs(stops - np.median(stops)), [50, 95])


@pytest.mark.parametrize("profile", [*pictures.PROFILES, "float"])
def test_gain_map_file_displays_as_hdr_and_decodes_exactly(product_backend, profile):
    data = gpucodec.encode(RGB, profile=profile, gain_map=True, backend=product_backend)
    assert np.all(error_in_stops(data) < [0.04, 0.15])
    assert imagecodecs.ultrahdr_decode(data)[..., :3].max() > 2
    assert np.array_equal(
        gpucodec.decode(data), RGB if profile == "float" else pictures.photo(128, 160)
    )
    found = gpucodec.info(data)
    assert found.gain_map and found.format_version == 1 + (profile == "float")
    assert Image.open(io.BytesIO(data)).size == (160, 128)


def test_cpu_and_reference_backends_write_the_same_gain_map():
    assert len({gpucodec.encode(RGB, gain_map=True, backend=b) for b in ("cpu", "numpy")}) == 1


@pytest.mark.parametrize("hidden", [b"http://ns.adobe.com/xap/1.0/\0", b"urn:iso:std:iso:ts:21496"])
def test_either_xmp_or_iso_metadata_is_enough(hidden):
    data = gpucodec.encode(RGB, gain_map=True)
    alone = data.replace(hidden, b"_" + hidden[1:])
    assert alone != data and np.allclose(error_in_stops(alone), error_in_stops(data), atol=0.003)


@pytest.mark.parametrize("scale", [1, 4])
@pytest.mark.parametrize("has_custom_preview", [False, True])
def test_gain_map_with_downscaled_and_custom_previews(product_backend, scale, has_custom_preview):
    custom_preview = (
        (255 * (RGB / (RGB + 2)) ** 0.45).astype(np.uint8) if has_custom_preview else None
    )
    options = {"profile": "fast", "preview_scale": scale, "backend": product_backend}
    data = gpucodec.encode(RGB, gain_map=True, preview=custom_preview, **options)
    small = RGB.reshape(128 // scale, scale, -1, scale, 3).mean((1, 3))
    assert np.all(error_in_stops(data, small) < [0.12, 0.5])


def test_extracted_sdr_preview_keeps_the_gain_map(run):
    Path("a.hdr").write_bytes(pictures.flat_file(gpucodec.to_rgbe(RGB)))
    run("encode", "a.hdr", "--gain-map"), run("decode", "a.hdr.jpg", "--sdr")
    whole, bare = Path("a.hdr.jpg").read_bytes(), Path("a.sdr.jpg").read_bytes()
    assert len(bare) < len(whole) / 2 and np.array_equal(
        error_in_stops(bare), error_in_stops(whole)
    )
    for data in (whole, bare):  # Pillow finds the map by the MPF index alone
        entries = Image.open(io.BytesIO(data))._getmp()[0xB002]
        start = data.index(b"MPF\0") + 4 + entries[1]["DataOffset"]
        assert start == entries[0]["Size"] == len(data) - entries[1]["Size"]
    assert "gain map" in run("info", "a.hdr.jpg").stdout
    assert '"gain_map": true' in json.dumps(json.loads(run("info", "a.hdr.jpg", "--json").stdout))


def test_error_identifies_a_gain_map_from_another_program():
    theirs = imagecodecs.ultrahdr_encode(np.dstack([RGB, RGB[..., 0] ** 0]).astype(np.float16))
    with pytest.raises(gpucodec.NoHdrLayerError, match=r"gain.map"):
        gpucodec.decode(theirs)


def test_gain_map_is_rejected_for_video(run):
    with pytest.raises(ValueError, match="players do not apply them"):
        gpucodec.VideoWriter("a.mkv", gain_map=True)
    run("encode", ".", "-o", "a.mkv", "--gain-map", status=2)
    assert not Path("a.mkv").exists()


@pytest.mark.parametrize("scale", [1, 2])
@pytest.mark.parametrize("pair", [np.eye(3)[:2], np.eye(3)[::2], 1 - np.eye(3)[:2]])
def test_fine_colour_detail_is_as_bright_as_coarse_detail(product_backend, pair, scale):
    y, x = np.mgrid[:64, :128] // scale
    image = np.full((192, 256, 3), 0.18, np.float32)
    image[:64, :128], image[:64, 128:] = 1.44 * pair[(x + y) % 2], 1.44 * pair[x * scale // 64]
    options = {"profile": "fast", "preview_scale": scale, "backend": product_backend}
    shown = imagecodecs.ultrahdr_decode(gpucodec.encode(image, gain_map=True, **options))
    luminance = (shown[..., :3].astype(np.float32) @ LUMINANCE).repeat(scale, 0).repeat(scale, 1)
    assert 0.8 < luminance[8:56, 8:120].mean() / luminance[8:56, 136:248].mean() < 1.25


def test_the_icc_profile_is_srgb():
    picture = Image.open(io.BytesIO(gpucodec.encode(RGB, gain_map=True)))
    profile = io.BytesIO(picture.info["icc_profile"])
    converted = ImageCms.profileToProfile(picture, profile, ImageCms.createProfile("sRGB"))
    assert abs(np.asarray(converted, int) - np.asarray(picture)).max() <= 1
