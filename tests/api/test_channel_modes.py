"""Format version 3: each channel gets a suitable channel mode, at both efforts."""

import functools

import numpy as np
import pictures
import pytest
import second_decoder
from pictures import chunks_of, resealed, same_bits

import gpucodec
from gpucodec.codec import entropy
from gpucodec.codec.planes import channel_modes
from gpucodec.codec.planes.channel_modes import ModeKind
from gpucodec.container import chunks
from gpucodec.container.stored import open_stored

RGB = pictures.scene(40, 70)
BITS, GREY = RGB.view(np.uint32), RGB[..., :1]


def widened(halves):
    return gpucodec.backends.constants.widened_float16s()[halves.view(np.uint16)].view(np.float32)


def few_values():
    values = (np.round(RGB.clip(max=5) * 20) / 255 - 0.1).astype(np.float32)
    values.view(np.uint32)[0, :4, 0] = [0x80000000, 0x7F800001, 0xFFFFFFFF, 1]
    return values


def apart():
    """Returns two planes that repeat in different places."""
    y, x = np.mgrid[:40, :70]
    return np.dstack([np.where(x < 40, 0, RGB[..., 0]), np.where(x > 30, 0, RGB[..., 1] + y)])


ANY, CONSTANT, SAME, BRAIN, FLOAT16, FEW = ModeKind
IMAGES = {
    "halves": (widened(pictures.frame(40, 70, 3)), [FLOAT16] * 3),
    "bfloat16": ((BITS >> 16 << 16).view(np.float32), [BRAIN] * 3),
    "grey": (np.dstack([GREY] * 3).astype(np.float16), [ANY, SAME, SAME]),
    "few values": (few_values(), [FEW] * 3),
    "sparse halves": (pictures.sparse(60, 70).astype(np.float32), [FLOAT16] * 3),
    "24 bits": ((BITS >> 8 << 8).view(np.float32), [ANY] * 3),
    "few low halves": ((BITS & 0xFFFF0000 | BITS % 7 * 9001).view(np.float32)[:, :, 0], None),
    "constant": (np.full((3, 5, 2), -0.0, np.float32), [CONSTANT] * 2),
    "apart": (apart().astype(np.float16), [ANY] * 2),
    "a mix": (
        np.dstack(
            [
                GREY,
                few_values()[..., 0],
                GREY * 0 + np.nan,
                few_values()[..., 0],
                widened(GREY.astype("f2")),
            ]
        ),
        [ANY, FEW, CONSTANT, SAME, FLOAT16],
    ),
}


def exact(image, **options):
    return gpucodec.encode(image, profile="float", **options)


def arrangement_of(data):
    stored = open_stored(data)
    return channel_modes.arrangement_of(stored)


@functools.cache
def reference(name, effort):
    return exact(IMAGES[name][0], backend="numpy", effort=effort)


@pytest.mark.parametrize("effort", [1, 2])
@pytest.mark.parametrize("name", IMAGES)
def test_every_backend_agrees(backend, name, effort):
    image = IMAGES[name][0]
    actual, expected = exact(image, backend=backend, effort=effort), reference(name, effort)
    assert chunks_of(actual) == chunks_of(expected)
    assert same_bits(gpucodec.decode(expected, backend=backend), image)


@pytest.mark.parametrize("effort", [1, 2])
@pytest.mark.parametrize("name", IMAGES)
def test_channel_modes_second_decoder_and_region_decoding(name, effort):
    image, holds = IMAGES[name]
    data = exact(image, effort=effort)
    assert holds is None or [mode.kind for mode in arrangement_of(data).modes] == holds
    assert same_bits(second_decoder.decode(data)[0], image)
    assert same_bits(gpucodec.decode(data, region=np.s_[1:30, 2:]), image[1:30, 2:])


def test_the_images_cover_shifts_indexing_and_single_planes():
    assert arrangement_of(exact(IMAGES["24 bits"][0])).modes[0].number == 8
    assert len(arrangement_of(exact(IMAGES["apart"][0])).groups) == 2
    for name, are_low_bits in (("few low halves", True), ("sparse halves", False)):
        groups = arrangement_of(exact(IMAGES[name][0])).groups
        assert any(
            group.flags & entropy.INDEXED and group.are_low_bits == are_low_bits for group in groups
        )


def test_the_lowest_sufficient_format_version_is_written():
    assert gpucodec.info(exact(RGB)).format_version == 2
    assert gpucodec.info(exact(RGB, effort=1)).format_version == 3


def test_redundant_channels_and_bits_cost_almost_nothing():
    def size(image):
        return gpucodec.info(exact(image)).hdr_layer_size

    halves = pictures.scene(200, 300).astype(np.float16)
    assert size(halves.astype(np.float32)) < 1.01 * size(halves)
    assert size(halves[..., [0, 0, 0]]) < 1.01 * size(halves[..., 0])


@pytest.mark.parametrize("effort", [1, 2])
@pytest.mark.parametrize(
    "name", ["halves", "grey", "few values", "24 bits", "sparse halves", "a mix"]
)
def test_a_frame_whose_channel_modes_differ_from_the_key_frame(product_backend, name, effort):
    key = IMAGES[name][0]
    one_off, noisy = key.copy(), key.copy()
    one_off.view(f"u{key.itemsize}")[-1, -1] ^= np.arange(1, 1 + key.shape[2], dtype=np.uint8)
    noisy.view(np.uint8)[..., :: key.itemsize] = pictures.noise(*key.shape[:2])[..., :1]
    frames = [key, one_off, key, noisy]
    blobs = gpucodec.Encoder(profile="float", effort=effort, backend=product_backend).map(frames)
    assert all(map(same_bits, map(gpucodec.decode, blobs), frames))


def test_a_constant_may_change_in_a_stream():
    frames = [np.dstack([RGB, GREY * 0 + n]) for n in range(3)]
    assert all(
        map(same_bits, map(gpucodec.decode, gpucodec.Encoder(profile="float").map(frames)), frames)
    )


@pytest.mark.parametrize("stride", range(1, 10))
def test_every_channel_count_round_trips(stride):
    for dtype in ("float16", "float32"):
        image = pictures.frame(3, 23, stride, dtype)
        assert same_bits(gpucodec.decode(data := exact(image)), image)
        assert data == exact(image, backend="numpy")


@pytest.mark.parametrize(
    "options", [{"effort": 1, "profile": "fast"}, {"effort": 3, "profile": "float"}]
)
def test_unsupported_efforts_are_rejected(options):
    with pytest.raises(ValueError, match="effort"):
        gpucodec.encode(RGB, **options)


MALFORMED = {
    "an unknown mode": {b"CHAN": b"\6"},
    "the same as itself": {b"CHAN": b"\2\0"},
    "too long a shift": {b"CHAN": b"\0\x10\0\0\x08\0"},
    "a plane in no group": {b"CHAN": b"\5"},
    "a plane in two": {b"CHAN": b"\5\0\0\0\0"},
    "a plane twice in one": {b"CHAN": b"\5\x10\0\0"},
    "a low half that is not there": {b"CHAN": b"\5\0\0\x08\0"},
    "no table": {b"TABL": None},
    "a short table": {b"TABL": chunks.deflate(bytes(6))},
    "a cut table": {b"TABL": chunks.deflate(b"\xff\xff")},
    "a huge table": {b"TABL": chunks.deflate(bytes(1 << 24))},
}


@pytest.mark.parametrize("name", MALFORMED)
def test_a_damaged_list_or_table(name):
    with pytest.raises(gpucodec.DamagedError):
        gpucodec.decode(resealed(exact(few_values()[..., 0]), MALFORMED[name]))
