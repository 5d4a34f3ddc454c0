"""Whole files are lossless, identical on every backend, and within their size bounds."""

import functools

import imagecodecs
import numpy as np
import pictures
import pytest
from pictures import PROFILES, chunks_of, on_host

import gpucodec
from gpucodec import backends
from gpucodec.backends.numpy.slrme import restored
from gpucodec.codec import slrme
from gpucodec.container import hdr_layer

OPTIONS = [{"profile": profile} for profile in PROFILES]
OPTIONS += [{"profile": "paper", "slrme": False}, {"profile": "paper", "ht": True}]
CASES = [
    ("noise", 1, 1),
    ("photo", 1, 9),
    ("photo", 7, 2),
    ("noise", 33, 35),
    ("bright_pixel", 67, 45),
]


@functools.cache
def reference_file(kind, height, width, **options):
    return gpucodec.encode(getattr(pictures, kind)(height, width), backend="numpy", **options)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_every_backend_writes_and_reads_the_same(backend, options):
    for kind, height, width in CASES:
        rgbe, expected = (
            getattr(pictures, kind)(height, width),
            reference_file(kind, height, width, **options),
        )
        assert np.array_equal(on_host(gpucodec.decode(expected, backend=backend)), rgbe)
        if backend == "numpy":
            continue
        data = gpucodec.encode(rgbe, backend=backend, **options)
        assert np.array_equal(gpucodec.decode(data, backend="cpu"), rgbe)
        if backend == "cpu":
            assert data == expected
        elif (
            options["profile"] == "fast" or chunks_of(data)[b"GUID"] == chunks_of(expected)[b"GUID"]
        ):
            assert chunks_of(data) | {b"BAND": 0} == chunks_of(expected) | {b"BAND": 0}


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("size", [(255, 256), (257, 513), (641, 777)], ids=str)
def test_thread_count_changes_nothing(profile, size):
    rgbe = pictures.photo(*size)
    data = gpucodec.encode(rgbe, profile=profile, threads=1)
    for threads in (2, 5):
        assert gpucodec.encode(rgbe, profile=profile, threads=threads) == data
        assert np.array_equal(gpucodec.decode(data, threads=threads), rgbe)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_every_kind_of_picture_at_random_sizes(options):
    random = np.random.default_rng(7)
    for kind in pictures.KINDS * 3:
        rgbe = kind(*np.exp(random.uniform(0, 5.7, 2)).astype(int))
        assert np.array_equal(gpucodec.decode(gpucodec.encode(rgbe, **options)), rgbe)


def test_paper_in_several_bands(product_backend, monkeypatch):
    monkeypatch.setattr(slrme, "_PIXELS_PER_BAND", 4000)
    rgbe = pictures.photo(259, 33)
    data = gpucodec.encode(rgbe, profile="paper", backend=product_backend)
    assert chunks_of(data)[b"BAND"][0] == 130
    assert np.array_equal(on_host(gpucodec.decode(data, backend=product_backend)), rgbe)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("size", [(2, 65501), (65501, 1), (1, 65500)], ids=str)
def test_a_side_at_and_past_the_limit_of_jpeg(profile, size):
    rgbe = pictures.photo(*size)
    data = gpucodec.encode(rgbe, profile=profile)
    assert np.array_equal(gpucodec.decode(data), rgbe)
    past = max(size) > 65500
    assert max(gpucodec.decode_sdr(data).shape) == (32751 if past else 65500)
    assert gpucodec.info(data).profile == ("fast" if past else profile)


@pytest.mark.parametrize(
    "size", [(1000, 531), (513, 1025), (129, 4100), (258, 1600), (65500, 7)], ids=str
)
def test_parallel_preview_decoding_matches_serial(size):
    host = backends.choose("cpu", 3)
    sdr = pictures.noise(*size)[..., :3].copy()
    data = host.encode_jpeg(sdr, 85)
    whole = imagecodecs.jpeg8_decode(imagecodecs.jpeg8_encode(sdr, 85, subsampling="420"))
    assert np.array_equal(host.decode_jpeg(data), whole)
    assert np.array_equal(imagecodecs.jpeg8_decode(data), whole)


@pytest.mark.parametrize("last_rows", [1, 2, 15, 16, 17, 64])
def test_parallel_jpeg_decoding_with_a_short_last_strip(last_rows, capfd):
    host = backends.choose("cpu", 2)
    data = host.encode_jpeg(pictures.noise(128 + last_rows, 2049)[..., :3].copy(), 85)
    assert np.array_equal(host.decode_jpeg(data), imagecodecs.jpeg8_decode(data))
    assert not capfd.readouterr().err  # a seam leaves coded rows unread


def test_slrme_agrees_with_least_squares():
    rgbe = pictures.photo(120, 160)
    sdr = gpucodec.decode_sdr(gpucodec.encode(rgbe))
    slopes, offsets = slrme.fit_lines(backends.choose("cpu", 1), rgbe, sdr, slrme.BLUR)
    levels = restored(sdr, slrme.BLUR) / 16
    exponents = np.flatnonzero(np.bincount(rgbe[..., 3].ravel()) > 20)
    assert len(exponents) > 5
    for exponent in exponents:
        for c in range(3):
            region = rgbe[..., 3] == exponent
            a, b = np.polyfit(levels[region, c], rgbe[region, c].astype(float), 1)
            assert slopes[exponent, c] / 2**12 == pytest.approx(a, abs=2**-13)
            assert offsets[exponent, c] / 2**16 == pytest.approx(b, abs=256 * 2**-13)


def test_slrme_under_a_constant_preview_is_the_mean():
    rgbe = pictures.constant(4, 4)
    rgbe[:2, :, 0] = 101
    lines = slrme.fit_lines(backends.choose("cpu", 1), rgbe, np.full((4, 4, 3), 9, np.uint8), 2)
    assert lines[:, 130, 0].tolist() == [0, 150.5 * 2**16]


def overhead(data):
    """Returns the file's size without its preview."""
    return len(data) - len(hdr_layer.without_layer(data))


@pytest.mark.parametrize("profile", ["compact", "fast"])
def test_hdr_layer_size_bounds(profile):
    noise = pictures.noise(300, 400)
    assert overhead(gpucodec.encode(noise, profile=profile)) <= 1.01 * noise.size
    assert overhead(gpucodec.encode(pictures.constant(1080, 1920), profile=profile)) < 2000
    for kind in pictures.KINDS:
        data = gpucodec.encode(kind(32, 32), profile=profile)
        words = max(len(chunks_of(data)[b"TILE"]) - 8 - 128, 0)
        assert overhead(data) - words < 600


@pytest.mark.parametrize("profile", ["compact", "fast"])
def test_grey_costs_only_one_channel(profile):
    grey, colour = pictures.grey(256, 256), pictures.grey(256, 256)
    colour[..., [0, 2]] = 0
    assert overhead(gpucodec.encode(grey, profile=profile)) < 1.05 * overhead(
        gpucodec.encode(colour, profile=profile)
    )


@functools.cache
def encoded(kind, profile, backend):
    return gpucodec.encode(kind(90, 100), profile=profile, backend=backend)


@pytest.mark.parametrize("profile", ["compact", "fast"])
@pytest.mark.parametrize(
    ("kind", "flags"),
    [(pictures.photo, 0), (pictures.subject, 1), (pictures.false_colours, 3)],
)
def test_copies_and_palettes_are_chosen_identically_on_every_backend(backend, profile, kind, flags):
    rgbe = kind(90, 100)
    actual, from_numpy = (encoded(kind, profile, each) for each in (backend, "numpy"))
    assert pictures.chunks_of(actual).get(b"KIND", b"\0") == bytes([flags])
    assert gpucodec.info(actual).format_version == 1 + bool(flags)
    assert backend == "cuda" or actual == from_numpy
    assert np.array_equal(gpucodec.decode(actual), rgbe)
    assert np.array_equal(pictures.on_host(gpucodec.decode(from_numpy, backend=backend)), rgbe)
