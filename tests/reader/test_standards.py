"""The library's own XXH3, inflate and JPEG decoder, against xxhash, zlib and libjpeg-turbo."""

import zlib

import gpucodec_kernels as _core
import numpy as np
import pictures
import pytest
import samples
import xxhash
from c_library import File, Refusal

import gpucodec
from gpucodec.container import hdr_layer

NOISE = np.random.default_rng(0).bytes(300_000)


@pytest.mark.parametrize("level", _core.instruction_sets())
def test_xxh3_at_every_length_and_in_any_pieces(level):
    random = np.random.default_rng(1)
    for size in (*range(2200), 65_536, 65_537, len(NOISE)):
        cuts = [0, *sorted(random.integers(0, size + 1, 3)), size]
        pieces = [NOISE[start:end] for start, end in zip(cuts, cuts[1:], strict=False)]  # noqa: RUF007
        wanted = xxhash.xxh3_64_intdigest(NOISE[:size])
        assert _core.xxh3(pieces, level) == _core.xxh3([NOISE[:size]], level) == wanted


def text_of(size, seed):
    """Has literals, runs, and matches near and far."""
    random = np.random.default_rng(seed)
    words = [
        random.bytes(random.integers(1, 9)) * random.integers(1, 50) ** (n % 2) for n in range(900)
    ]
    return b"".join(words[n] for n in random.zipf(1.2, size // 2 + 1) % len(words))[:size]


def deflated(data, level=6, strategy=zlib.Z_DEFAULT_STRATEGY):
    deflater = zlib.compressobj(level, wbits=-15, memLevel=4, strategy=strategy)
    return deflater.compress(data) + deflater.flush()


def by_zlib(stream):
    inflater = zlib.decompressobj(-15)
    try:
        data = inflater.decompress(stream)
    except zlib.error:
        return None
    return (data, len(stream) - len(inflater.unused_data)) if inflater.eof else None


def test_inflate_at_every_length_and_within_its_limit():
    text = text_of(400_000, 2)
    ways = [(0, 0), (1, 0), (9, 0), (6, zlib.Z_FIXED), (6, zlib.Z_RLE), (6, zlib.Z_HUFFMAN_ONLY)]
    cases = [(text[:size], ways[size % len(ways)]) for size in range(2200)]
    for data, way in cases + [(data, way) for data in (text, NOISE, bytes(99_999)) for way in ways]:
        stream = deflated(data, *way)
        assert _core.inflate(stream + b"more", len(data)) == (data, len(stream))
        assert _core.inflate(stream[:-1], 1 << 60) is None
        assert not data or _core.inflate(stream, len(data) - 1) is None


def test_inflate_takes_just_what_zlib_does():
    random = np.random.default_rng(3)
    streams = [deflated(text_of(300, 4), 6, way) for way in (0, zlib.Z_FIXED, zlib.Z_HUFFMAN_ONLY)]
    streams += [deflated(bytes(3000) + text_of(99, 5), 6, zlib.Z_RLE), deflated(b"stored", 0)]
    changed = [pictures.flipped(stream, random) for stream in streams for _ in range(1500)]
    results = [by_zlib(stream) for stream in changed]
    assert [_core.inflate(stream, 1 << 20) for stream in changed] == results
    assert 1000 < results.count(None) < len(results) - 1000


def with_preview(size, quality=85, seed=0):
    """The library checks its preview against the checksum of libjpeg-turbo's."""
    preview = np.random.default_rng(seed).integers(0, 256, (*size, 3), np.uint8)
    preview[: size[0] // 2] = preview[: size[0] // 2] // 128 * 255
    preview[:, : size[1] // 3] //= 16
    rgbe = pictures.noise(*size)
    data = gpucodec.encode(rgbe, preview=preview, quality=quality)
    assert b"GUID" in hdr_layer.read(data).chunks or size[0] * size[1] < 4
    return data, rgbe


@pytest.mark.parametrize("level", _core.instruction_sets())
def test_previews_of_every_small_size_and_quality(level):
    sizes = [
        (height, width)
        for height in (1, 2, 3, 8, 15, 17, 33)
        for width in (*range(1, 7), 16, 31, 130)
    ]
    for number, size in enumerate([*sizes, (70, 513), (18, 1030), (600, 520)]):
        data, rgbe = with_preview(size, (1, 20, 85, 100)[number % 4], number)
        assert np.array_equal(File(data, simd_cap=level.encode(), threads=2).decode(), rgbe)


def test_recoded_previews(need, tmp_path):
    program = need(program="jpegtran")
    (tmp_path / "scans").write_text("2; 0; 1;")
    (tmp_path / "bits").write_text(
        "0: 0 0 0 2; 1 2: 0 0 0 0; 0: 0 0 2 1; 0: 0 0 1 0; 0: 1 63 0 3;"
        "0: 1 63 3 2; 0: 1 63 2 1; 0: 1 63 1 0; 1: 1 63 0 0; 2: 1 9 0 0; 2: 10 63 0 0;"
    )
    ways = [
        "",
        "-optimize",
        "-progressive",
        *(f"-scans {tmp_path / name}" for name in ("scans", "bits")),
    ]
    for size in [(1, 5), (23, 41), (530, 520)]:
        data, rgbe = with_preview(size)
        for flags in (
            f"{way} {restart}" for way in ways for restart in ("", "-restart 1", "-restart 5B")
        ):
            recoded = samples.recoded(data, flags, program)
            assert np.array_equal(File(recoded, threads=2).decode(), rgbe), (size, flags)


def test_an_arithmetic_preview_can_be_supplied(need):
    data, rgbe = with_preview((40, 300))
    recoded = samples.recoded(data, "-arithmetic", need(program="jpegtran"))
    with pytest.raises(Refusal, match=r"unsupported.*arithmetic coding"):
        File(recoded).decode()
    preview, region = gpucodec.decode_sdr(data), np.s_[3:30, 200:290]
    assert np.array_equal(File(recoded).decode(0, region, preview=preview), rgbe[region])
    with pytest.raises(Refusal, match=r"damaged.*supplied preview fails"):
        File(recoded).decode(preview=preview ^ 1)
    assert np.array_equal(gpucodec.decode(recoded), rgbe)
