"""Decoding a region of a picture."""

import functools

import numpy as np
import pictures
import pytest
from pictures import chunks_of, resealed, same_bits

import gpucodec
from gpucodec.codec.entropy import cells

SIZE = 50, 100
CASES = {
    "paper": (pictures.photo, "paper"),
    "compact": (pictures.photo, "compact"),
    "fast": (pictures.photo, "fast"),
    "palette": (pictures.false_colours, "compact"),
    "copies": (pictures.subject, "compact"),
    "float": (functools.partial(pictures.frame, channels=5, dtype="float32"), "float"),
    "grey float": (lambda *size: pictures.sparse(*size)[..., 0], "float"),
}


@pytest.fixture(params=CASES)
def data(request, monkeypatch):
    monkeypatch.setattr(cells, "tile_shape", lambda *_: (40, 20))
    kind, profile = CASES[request.param]
    return gpucodec.encode(kind(*SIZE), profile=profile)


def test_region_decoding_on_every_backend(data, backend):
    region = np.s_[21:40, 45:90]
    part = gpucodec.decode(data, region=region, backend=backend)
    assert same_bits(part, gpucodec.decode(data)[region])


def test_any_slices_equal_those_of_the_whole(data):
    random, whole = np.random.default_rng(2), gpucodec.decode(data)
    regions = [np.s_[:, :], np.s_[5:], np.s_[-9:, :-70], np.s_[3:3, 9:2], np.s_[:999, 99:, ...]]
    regions += [
        tuple(slice(*sorted(random.integers(0, side + 1, 2))) for side in SIZE) for _ in range(40)
    ]
    for region in regions:
        assert same_bits(gpucodec.decode(data, region=region), whole[region]), region


def test_dtype_and_out(data, product_backend):
    region = np.s_[10:30, 35:45]
    wanted = gpucodec.decode(data, dtype="float32")[region]
    options = {"region": region, "backend": product_backend}
    assert same_bits(gpucodec.decode(data, dtype="float32", **options), wanted)
    assert same_bits(gpucodec.decode(data, out=np.zeros_like(wanted), **options), wanted)


@pytest.mark.parametrize("region", [np.s_[::2, :], np.s_[:, ::-1], np.s_[3, :], np.s_[:, :, :1], 4])
def test_a_region_must_be_at_most_two_slices_without_steps(region):
    with pytest.raises(ValueError, match="region is"):
        gpucodec.decode(gpucodec.encode(pictures.photo(9, 9)), region=region)


@pytest.mark.parametrize("data", [name for name in CASES if name != "paper"], indirect=True)
def test_other_tiles_are_not_decoded(data):
    spoiled = resealed(data, {b"TILE": chunks_of(data)[b"TILE"][:-4] + b"oops"})
    region = np.s_[:20, :40]
    assert same_bits(gpucodec.decode(spoiled, region=region), gpucodec.decode(data)[region])
    with pytest.raises(gpucodec.DamagedError):
        gpucodec.decode(spoiled)


def test_damage_anywhere_gives_an_error_or_the_right_pixels(data):
    random, region, refused = np.random.default_rng(3), np.s_[25:35, 45:70], 0
    wanted = gpucodec.decode(data)[region]
    for _ in range(300):
        try:
            assert same_bits(gpucodec.decode(pictures.flipped(data, random), region=region), wanted)
        except gpucodec.Error:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize("profile", ["compact", "fast", "float"])
@pytest.mark.parametrize("size", [(257, 9), (2049, 9), (513, 257)], ids=str)
def test_regions_at_every_tile_boundary(profile, size):
    image = pictures.frame(*size, 3) if profile == "float" else pictures.photo(*size)
    data = gpucodec.encode(image, profile=profile)
    tile = np.frombuffer(pictures.chunks_of(data)[b"TILE"], "<u2", 2)[::-1].tolist()
    for axis, (side, step) in enumerate(zip(size, tile, strict=True)):
        for edge in {at + by for at in (*range(0, side, step), side) for by in (-1, 0, 1)}:
            for span in (slice(None, edge), slice(edge, None), slice(edge, edge + 1)):
                region = (slice(None), span) if axis else (span, slice(None))
                assert pictures.same_bits(gpucodec.decode(data, region=region), image[region])
