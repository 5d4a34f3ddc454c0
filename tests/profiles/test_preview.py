"""What viewers show."""

import io
import subprocess

import cv2
import numpy as np
import pictures
import pytest
from PIL import Image

import gpucodec
from gpucodec import backends, codec
from gpucodec.backends.tables import Scene

RGB_TO_XYZ = np.linalg.inv(
    [[2.690, -1.276, -0.414], [-1.022, 1.978, 0.044], [0.061, -0.224, 1.163]]
)


def reinhard(rgb):
    luminance = rgb @ [0.2126, 0.7152, 0.0722]
    gain = 0.18 / np.exp(np.log(luminance).mean())
    light = np.clip(rgb * (gain / (1 + gain * luminance))[..., None], 0, 1)
    return 255 * np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light)


def shown(rgb):
    return gpucodec.decode_sdr(gpucodec.encode(rgb)).astype(int)


@pytest.mark.parametrize("scale", [2.0**-100, 1, 2.0**100])
def test_tone_mapping_is_reinhard_in_srgb(scale):
    rgbe, host = gpucodec.to_rgbe(scale * pictures.scene(90, 120)), backends.choose("cpu", 1)
    sdr = host.tone_map(rgbe, Scene(white=codec.source_of(host, rgbe).white), 1)
    error = abs(sdr - reinhard(gpucodec.from_rgbe(rgbe, dtype="float64")))
    assert error.max() < 2.5 and error.mean() < 0.6


def test_xyze_shows_the_colours_of_its_rgb_twin():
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


def test_all_black():
    assert not shown(np.zeros((20, 20, 3))).any()


def test_own_preview_and_quality(product_backend):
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
def test_other_programs_show_it_upright(profile, need):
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
