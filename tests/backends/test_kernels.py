"""Each fast kernel against the NumPy reference."""

import dataclasses

import numpy as np
import pictures
import pytest

from gpucodec import backends, codec
from gpucodec.backends import tables
from gpucodec.profiles import paper, wavefront, weights

REFERENCE = backends.choose("numpy", 1)


@pytest.fixture
def ours(fast_backend):
    return backends.choose(fast_backend, 3)


def every_kind(height=9, width=45):
    return np.concatenate([kind(height, width) for kind in pictures.KINDS])


def awkward_floats(dtype):
    random = np.random.default_rng(1)
    bits = random.integers(0, 256, 3000 * np.dtype(dtype).itemsize, np.uint8).view(dtype)
    powers = np.exp2(np.arange(-155.0, 133)).repeat(3)
    near = powers[:, None] * np.stack([np.ones_like(powers), *random.random((2, len(powers)))], 1)
    special = [0, -0.0, np.inf, -np.inf, np.nan, -1e-320, 1e-320, 1 - 2**-40, 1]
    with np.errstate(over="ignore"):
        rest = np.concatenate([special, near, near * (1 - 2**-11)], None).astype(dtype)
    return np.concatenate([rest, bits]).reshape(1, -1, 3)


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
def test_to_rgbe(ours, dtype):
    rgb = awkward_floats(dtype)
    assert np.array_equal(
        ours.download(ours.to_rgbe(ours.upload(rgb), True)), REFERENCE.to_rgbe(rgb, True)
    )
    for value in [*rgb.ravel()[:9], *(2.0**127, np.nextafter(2.0**127, 0)) * (dtype == "float64")]:
        one = np.array([[[1, value, 1]]], dtype)
        assert (ours.to_rgbe(ours.upload(one), False) is None) == (
            REFERENCE.to_rgbe(one, False) is None
        )


@pytest.mark.parametrize("dtype", [np.dtype(f"float{bits}") for bits in (16, 32, 64)], ids=str)
def test_from_rgbe_for_every_mantissa_and_exponent(ours, dtype):
    rgbe = np.zeros((256, 86, 4), np.uint8)
    rgbe[..., :3] = np.arange(258).reshape(86, 3) % 256
    rgbe[..., 3] = np.arange(256)[:, None]
    found = ours.download(codec.to_floats(ours, ours.upload(rgbe), dtype))
    assert found.tobytes() == codec.to_floats(REFERENCE, rgbe, dtype).tobytes()


@pytest.mark.parametrize("xyz", [False, True])
@pytest.mark.parametrize(("height", "width", "step"), [(9, 45, 1), (1, 1, 1), (29, 259, 7)])
def test_survey_and_tone_map(ours, xyz, height, width, step):
    rgbe = every_kind(height, width)
    found, expected = ours.survey(ours.upload(rgbe), step, xyz), REFERENCE.survey(rgbe, step, xyz)
    assert found.checksum == expected.checksum == ours.checksum(ours.upload(rgbe))
    assert np.array_equal(found.light, expected.light)
    for white in (0, 141 * 256 + 77, 270 * 256):
        sdr = ours.download(ours.tone_map(ours.upload(rgbe), white, xyz))
        assert np.array_equal(sdr, REFERENCE.tone_map(rgbe, white, xyz))


@pytest.mark.parametrize(
    ("height", "width", "blur", "row_step"),
    [(1, 1, 2, 1), (5, 33, 8, 3), (1, 513, 2, 1), (2, 512, 0, 1)],
)
def test_slrme(ours, height, width, blur, row_step):
    rgbe = every_kind(height, width)
    sdr = pictures.noise(*rgbe.shape[:2], seed=3)[..., :3].copy()
    lines = paper.fit_lines(REFERENCE, rgbe, sdr, blur)
    lines[:, 1] = 2**31 - 1  # the sum wraps
    pixels, preview = ours.upload(rgbe), ours.upload(sdr)
    sums = ours.slrme_sums(pixels, preview, blur, row_step)
    assert np.array_equal(sums, REFERENCE.slrme_sums(rgbe, sdr, blur, row_step))
    planes = ours.subtract(pixels, preview, blur, lines)
    for plane, expected in zip(planes, REFERENCE.subtract(rgbe, sdr, blur, lines), strict=True):
        assert np.array_equal(ours.download(plane), expected)
    assert np.array_equal(ours.download(ours.restore(*planes, preview, blur, lines)), rgbe)


def test_slrme_sums_at_their_largest(ours):
    rgbe, sdr = np.full((5, 1030, 4), 255, np.uint8), np.full((5, 1030, 3), 255, np.uint8)
    sums = ours.slrme_sums(ours.upload(rgbe), ours.upload(sdr), 2, 1)
    assert sums[255].tolist() == [
        5150 * term for term in [1, *[4080, 4080**2, 255, 4080 * 255] * 3]
    ]


@pytest.mark.parametrize("guided", [False, True])
def test_moments(ours, guided):
    rgbe = every_kind()
    guide = REFERENCE.tone_map(rgbe, 141 * 256, False) if guided else None
    runs = wavefront._grid(45, 81, tables.LANES, 1).repeat(2, 0)
    fitted = weights.fit_model(REFERENCE, rgbe, guide, runs)
    wild = np.random.default_rng(2).integers(-128, 128, fitted.weights.shape, np.int8)
    found = ours.sample(ours.upload(rgbe), ours.upload(guide) if guided else None, fitted, runs)
    expected = REFERENCE.sample(rgbe, guide, fitted, runs)
    for model in (fitted, dataclasses.replace(fitted, weights=wild)):
        assert np.array_equal(found(model), expected(model))


def test_moments_of_one_crowded_class(ours):
    rgbe, model = pictures.constant(1, 32), weights.default_model(False)
    runs = np.int32([[0, 0, 32, 1]])
    found = ours.sample(ours.upload(rgbe), None, model, runs.repeat(800, 0))(model)
    assert np.array_equal(found, 800 * REFERENCE.sample(rgbe, None, model, runs)(model))
