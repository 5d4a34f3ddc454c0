"""The JPEG preview: tone mapping, exposure and downscaling."""

import io
import subprocess

import cv2
import numpy as np
import pictures
import pytest
from PIL import Image

import gpucodec
from gpucodec import backends
from gpucodec.backends.structs import Scene
from gpucodec.codec import sources

RGB_TO_XYZ = np.linalg.inv(
    [[2.690, -1.276, -0.414], [-1.022, 1.978, 0.044], [0.061, -0.224, 1.163]]
)


def reinhard(rgb):
    luminance = rgb @ [0.2126, 0.7152, 0.0722]
    gain = 0.18 / np.exp(np.log(luminance).mean())
    linear = np.clip(rgb * (gain / (1 + gain * luminance))[..., None], 0, 1)
    return 255 * np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)


def shown(rgb):
    return gpucodec.decode_sdr(gpucodec.encode(rgb)).astype(int)


@pytest.mark.parametrize("scale", [2.0**-100, 1, 2.0**100])
def test_tone_mapping_is_reinhard_in_srgb(scale):
    rgbe, host = gpucodec.to_rgbe(scale * pictures.scene(90, 120)), backends.choose("cpu", 1)
    sdr = host.tone_map(rgbe, Scene(white=sources.from_pixels(host, rgbe).white), 1)
    error = abs(sdr - reinhard(gpucodec.from_rgbe(rgbe, dtype="float64")))
    assert error.max() < 2.5 and error.mean() < 0.6


def test_xyze_and_equivalent_rgb_have_the_same_preview():
    rgb = pictures.scene(60, 80)
    xyze = gpucodec.to_rgbe(rgb @ RGB_TO_XYZ.T)
    file = pictures.packed_file(xyze, text=b"#?RADIANCE\nFORMAT=32-bit_rle_xyze\n")
    data = gpucodec.compress(file)
    assert abs(gpucodec.decode_sdr(data) - shown(rgb)).mean() < 2
    assert gpucodec.info(data).xyz and gpucodec.decompress(data) == file
    assert np.array_equal(gpucodec.decode(data), xyze)


def test_a_sun_leaves_the_sky_well_exposed():
    rgb = pictures.scene(96, 128)
    sunny = rgb.copy()
    sunny[:4, :4] *= 2.0**40
    assert abs(shown(sunny) - shown(rgb))[16:].mean() < 3
    assert shown(sunny)[1, 1].min() > 200


@pytest.mark.parametrize("darkness", [0, 1e-7, 1e-30])
def test_a_black_background_leaves_the_subject_well_exposed(darkness):
    rgb = pictures.scene(48, 64)
    framed = np.pad(rgb, ((0, 48), (0, 64), (0, 0)), constant_values=darkness)
    assert abs(shown(framed)[:48, :64] - shown(rgb)).mean() < 2
    assert shown(framed)[64:].max() == 0


@pytest.mark.parametrize("is_noisy", [False, True])
@pytest.mark.parametrize("darkness", [1e-3, 1e-4, 1e-6])
@pytest.mark.parametrize("side", [24, 64, 128, 200])
def test_a_dim_backdrop_leaves_the_subject_well_exposed(side, darkness, is_noisy):
    rgb = pictures.scene(side, side) ** 0.5
    framed = darkness * (np.random.default_rng(0).random((256, 256, 3)) + 0.3) ** is_noisy
    framed[:side, :side] = rgb
    assert abs(shown(framed)[:side, :side] - shown(rgb)).mean() < 3


def test_a_flat_backdrop_is_detected_at_any_brightness():
    rgb = 1e6 * pictures.scene(32, 32)
    framed = np.pad(rgb, ((0, 96), (0, 96), (0, 0)), constant_values=100)
    assert abs(shown(framed)[:32, :32] - shown(rgb)).mean() < 3


@pytest.mark.parametrize("lamp", [2000, 1])
def test_a_lamp_leaves_the_room_well_exposed(lamp):
    room = pictures.scene(128, 128) * lamp / 8000
    lit = room.copy()
    lit[:16, :16] = lamp
    assert abs(shown(lit) - shown(room))[24:].mean() < 8


@pytest.mark.parametrize("backdrop", [np.inf, -np.inf, np.nan, -1, 3e38, 1e30])
def test_invalid_radiance_leaves_the_subject_well_exposed(backdrop):
    rgb = pictures.scene(48, 64)
    framed = np.pad(rgb, ((0, 48), (0, 64), (0, 0)), constant_values=backdrop)
    sdr = gpucodec.decode_sdr(gpucodec.encode(framed, profile="float"))
    assert abs(sdr[:48, :64] - shown(rgb)).mean() < 2
    assert np.all(sdr[64:] == (255 if backdrop > 0 else 0))


@pytest.mark.parametrize("channels", [1, 2, 3, 4, 9])
def test_floats_show_their_first_three_channels_or_grey(channels):
    values = pictures.frame(48, 64, channels)
    rgb = np.nan_to_num(values[..., [0, 1, 2] if channels > 2 else [0, 0, 0]], posinf=9).clip(0)
    sdr = gpucodec.decode_sdr(gpucodec.encode(values, profile="float"))
    assert abs(sdr - shown(rgb)).mean() < 1


@pytest.mark.parametrize("scale", [2, 4, 8])
def test_a_small_preview_is_the_picture_shrunk(product_backend, scale):
    rgb = pictures.scene(161, 243)
    data = gpucodec.encode(rgb, profile="fast", preview_scale=scale, backend=product_backend)
    sdr = gpucodec.decode_sdr(data)
    assert sdr.shape == (-(-161 // scale), -(-243 // scale), 3)
    wanted = cv2.resize(reinhard(rgb)[:160, :240], None, None, 1 / scale, 1 / scale, cv2.INTER_AREA)
    assert abs(sdr[:-1, : 240 // scale][: len(wanted)] - wanted).mean() < 2 + scale
    assert gpucodec.info(data).format_version == 1
    assert np.array_equal(gpucodec.decode(data), gpucodec.to_rgbe(rgb))


@pytest.mark.parametrize("scale", [2, 4, 8])
def test_a_small_preview_does_not_shimmer(scale):
    def small(rgb):
        data = gpucodec.encode(rgb, profile="fast", preview_scale=scale, quality=100)
        return gpucodec.decode_sdr(data)[..., 1] / 255

    x = np.tile(np.arange(256), (32, 1))
    moving_line = [(small(1 + 7.0 * (x == 100 + shift)) ** 2.2).sum() for shift in range(scale)]
    assert np.ptp(moving_line) < 0.01 * np.mean(moving_line)
    too_fine = small(1 + 0.8 * np.sin(2 * np.pi * x / (1.1 * scale)))
    assert np.ptp(too_fine[:, 2:-2]) < 0.04


@pytest.mark.parametrize("profile", ["compact", "paper"])
def test_profiles_that_predict_from_the_preview_reject_preview_scale(profile):
    with pytest.raises(ValueError, match="predicts the HDR pixels from a preview"):
        gpucodec.encode(pictures.photo(9, 9), profile=profile, preview_scale=2)


def test_preview_of_an_all_black_image():
    assert not shown(np.zeros((20, 20, 3))).any()


def test_custom_preview_and_quality(product_backend):
    rgbe = pictures.photo(40, 48)
    own = np.full((40, 48, 3), [10, 200, 90], np.uint8)
    data = gpucodec.encode(rgbe, preview=own, backend=product_backend)
    assert abs(gpucodec.decode_sdr(data).astype(int) - own).max() <= 2
    assert np.array_equal(gpucodec.decode(data), rgbe)
    low, high = (
        gpucodec.info(gpucodec.encode(rgbe, quality=q, backend=product_backend)) for q in (10, 100)
    )
    assert high.size - high.hdr_layer_size > 1.5 * (low.size - low.hdr_layer_size)


@pytest.mark.parametrize("profile", pictures.PROFILES)
def test_other_programs_show_the_preview_upright(profile, need):
    rgb = pictures.scene(200, 300)
    data = gpucodec.compress(
        pictures.packed_file(gpucodec.to_rgbe(rgb), orientation="-X+Y"), profile=profile
    )
    command = [
        need(program="ffmpeg"),
        *["-v", "warning", "-i", "-", "-f", "rawvideo", "-pix_fmt", "rgb24", "-"],
    ]
    played = subprocess.run(command, input=data, capture_output=True, check=True).stdout
    views = [
        np.asarray(Image.open(io.BytesIO(data))),
        cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)[..., ::-1],
        np.frombuffer(played, np.uint8).reshape(rgb.shape),
    ]
    for view in views:
        assert abs(view - reinhard(rgb)).mean() < 3
