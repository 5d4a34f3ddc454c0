"""Floats in the `exact` profile, and the arrays that each profile accepts or rejects."""

import functools

import numpy as np
import pictures
import pytest
import second_decoder
from pictures import PROFILES, chunks_of, frame, same_bits

import gpucodec
from gpucodec.codec.planes import channel_modes
from gpucodec.container.stored import open_stored


def exact(image, **options):
    return gpucodec.encode(image, profile="float", **options)


def any_bits(shape, dtype, seed=0):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.frombuffer(np.random.default_rng(seed).bytes(size), dtype).reshape(shape)


IMAGES = {
    "rgba halves": frame(37, 45),
    "singles": frame(37, 45, 3, "float32"),
    "two dimensions": frame(20, 33, 1)[..., 0],
    "one channel": frame(20, 33, 1, "float32"),
    "two groups": frame(18, 35, 6),
    "few values": pictures.sparse(60, 70),
    "copies": gpucodec.from_rgbe(pictures.patches(40, 50), dtype="float16"),
    "copies of many values": frame(20, 25, 3).repeat(2, 0).repeat(2, 1),
    "any bits": any_bits((9, 11, 2), "float32"),
}


@functools.cache
def reference(name):
    return exact(IMAGES[name], backend="numpy")


@pytest.mark.parametrize("name", IMAGES)
def test_every_backend_writes_and_reads_every_bit(backend, name):
    image = IMAGES[name]
    actual, expected = exact(image, backend=backend), reference(name)
    assert chunks_of(actual) == chunks_of(expected) and (backend == "cuda" or actual == expected)
    assert same_bits(gpucodec.decode(expected, backend=backend), image)


@pytest.mark.parametrize("name", IMAGES)
def test_the_second_decoder_reads_the_file(name):
    assert same_bits(second_decoder.decode(exact(IMAGES[name]))[0], IMAGES[name])


def test_the_images_cover_plain_copy_and_indexed_groups():
    stored = (open_stored(exact(image)) for image in IMAGES.values())
    groups = (channel_modes.arrangement_of(each).groups for each in stored)
    assert {group.flags for own in groups for group in own} >= {0, 1, 3}


def test_random_shapes_and_types_round_trip():
    random = np.random.default_rng(1)
    for seed in range(40):
        shape = (*random.integers(1, 90, 2), random.choice([1, 2, 3, 4, 5, 8, 63, 64]))
        dtype = random.choice(["float16", "float32"])
        image = frame(*shape, dtype, seed) if seed % 4 else any_bits(shape, dtype, seed)
        assert same_bits(gpucodec.decode(exact(image, preview_scale=1 << seed % 4)), image)


def test_every_float16_value_round_trips(product_backend):
    image = np.arange(1 << 16, dtype=np.uint16).view(np.float16).reshape(256, 256)
    assert same_bits(gpucodec.decode(exact(image, backend=product_backend)), image)


@pytest.mark.parametrize("dtype", ["float16", "float32"])
def test_any_layout_keeps_nan_payloads(dtype):
    image = any_bits((40, 50, 3), dtype)
    swapped = image.byteswap().view(image.dtype.newbyteorder())
    for other in (swapped, np.asfortranarray(image), image[::-1].copy()[::-1]):
        assert same_bits(gpucodec.decode(exact(other)), image)


def test_bfloat16(need, product_backend):
    torch = need(module="torch")
    bits = any_bits((20, 30, 4), "int16").copy()
    tensor = torch.from_numpy(bits).view(torch.bfloat16)
    data = exact(tensor, backend=product_backend)
    assert gpucodec.info(data).dtype == "bfloat16"
    assert same_bits(gpucodec.decode(data), (bits.astype(np.int32) << 16).view(np.float32))
    out = gpucodec.decode(data, out=torch.zeros_like(tensor), backend=product_backend)
    assert np.array_equal(out.view(torch.int16), bits)
    rgb = torch.from_numpy(pictures.scene(20, 30)).bfloat16()
    for profile in PROFILES:
        assert gpucodec.encode(rgb, profile=profile) == gpucodec.encode(
            rgb.float(), profile=profile
        )


def test_out_dtype_and_info(product_backend):
    image = frame(20, 30, 4, "float32")
    data, out = exact(image), np.zeros_like(image)
    assert gpucodec.decode(data, out=out, backend=product_backend) is out and same_bits(out, image)
    halves = gpucodec.decode(data, dtype="float16", backend=product_backend)
    assert np.allclose(pictures.on_host(halves), image, 1e-3, 1e-7, equal_nan=True)
    for wrong in (np.zeros((20, 30, 4), "float16"), np.zeros((20, 30, 4), "uint8"), out[..., :3]):
        with pytest.raises(ValueError, match=r"use float32 of shape \(20, 30, 4\)"):
            gpucodec.decode(data, out=wrong)
    found = gpucodec.info(data)
    assert (found.profile, found.dtype, found.channels) == ("float", "float32", 4)
    assert found.format_version == 3 and gpucodec.decode_sdr(data).shape == (20, 30, 3)


def test_streams_and_videos(product_backend, tmp_path):
    frames = [frame(20, 30), frame(20, 30, seed=1), pictures.sparse(20, 30), frame(20, 30, 3, "f4")]
    options = {"profile": "float", "preview_scale": 2, "backend": product_backend, "threads": 2}
    with gpucodec.VideoWriter(tmp_path / "a.mkv", **options) as video:
        video.extend(frames)
    with gpucodec.VideoReader(tmp_path / "a.mkv", backend=product_backend) as video:
        assert len(video) == 4 and all(map(same_bits, video, frames))
    assert all(
        map(same_bits, gpucodec.Decoder().map(gpucodec.Encoder(**options).map(frames)), frames)
    )


@pytest.mark.parametrize("profile", PROFILES)
def test_grey_is_rounded_as_three_equal_channels(profile):
    grey = pictures.scene(20, 30)[..., 1]
    for image in (grey, grey[..., None]):
        decoded = gpucodec.decode(gpucodec.encode(image, profile=profile))
        assert np.array_equal(decoded, pictures.grey(20, 30))


@pytest.mark.parametrize(
    ("image", "profile", "words"),
    [
        (np.ones((4, 4, 3), complex), "float", "uint64 or float64"),
        (np.ones((4, 4, 65), "f2"), "float", "1 to 64"),
        (np.ones((4, 4, 4), "f2"), "fast", 'profile="exact"'),
        (-np.ones((4, 4, 3), "f2"), "compact", 'profile="exact"'),
        (np.ones((3, 90, 80), "f4"), "fast", r"permute\(1, 2, 0\)"),
        (np.ones((4, 90, 80), "f4"), "float", r"permute\(1, 2, 0\)"),
        (np.ones((2, 9, 8, 3), "f4"), "float", "Encoder.map"),
        (np.ones((2, 3, 9, 8), "f4"), "fast", r"Encoder.map.*permute\(0, 2, 3, 1\)"),
    ],
)
def test_a_rejected_image_gets_a_suggested_fix(image, profile, words):
    with pytest.raises(ValueError, match=words):
        gpucodec.encode(image, profile=profile)


@pytest.mark.parametrize(("mode", "profile"), [("RGBA", "compact"), ("CMYK", "fast")])
def test_a_pillow_image_is_never_rgbe(need, mode, profile):
    with pytest.raises(ValueError, match=f"Pillow image of mode {mode}"):
        gpucodec.encode(need(module="PIL.Image").new(mode, (4, 4)), profile=profile)
