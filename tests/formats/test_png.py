"""PNG files come back byte for byte, from Python and from C, and give their samples as stored."""

import io
import sys
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pictures
import png_files
import pytest
import second_decoder
from png_files import GREY, GREY_ALPHA, KINDS, PALETTE, RGB, RGBA, by_zlib, chunk, samples, written

import gpucodec
from gpucodec.container.stored import open_stored
from gpucodec.formats.png import recipes, rows, storing
from gpucodec.formats.png.chunk import StoredPng
from gpucodec.system import kernels

sys.path.append(str(Path(__file__).parents[1] / "reader"))
import c_library

PICTURE = samples(RGB, size=(64, 80))
STORED_BLOCKS = by_zlib(0)


def has_recipe(data):
    return StoredPng(open_stored(data)).has_recipe


def is_same(array, wanted):
    return array.dtype == wanted.dtype and np.array_equal(array, wanted)


def round_trip(original, picture, **options):
    """Checks every reader on the stored file, and returns that file."""
    data = gpucodec.compress(original, **options)
    in_c = c_library.File(data)
    assert gpucodec.decompress(data, **options) == original
    assert in_c.restore() == (original, True)
    for array in (gpucodec.decode(data, **options), gpucodec.imread(original), in_c.decode()):
        assert is_same(pictures.on_host(array), picture)
    return data


@pytest.fixture
def classic_zlib(need):
    is_classic = zlib.compress(PICTURE) == recipes.deflate(
        np.append(PICTURE, np.zeros(rows.PADDING, np.uint8)), recipes.Recipe(0x9C78, 6), ()
    )
    need(fact=(is_classic, "the installed zlib is another"))


@pytest.mark.parametrize("interlaced", [False, True])
@pytest.mark.parametrize(("colour_type", "depth"), KINDS)
def test_every_kind_comes_back(colour_type, depth, interlaced):
    picture = samples(colour_type, depth, (97, 131) if depth < 8 else (37, 43))
    for deflate in (STORED_BLOCKS, png_files.with_no_recipe):
        data = round_trip(written(picture, colour_type, depth, interlaced, deflate), picture)
        assert has_recipe(data) == (deflate is STORED_BLOCKS)
    info = gpucodec.info(data)
    assert (info.format_version, info.is_rgbe, info.dtype) == (5, False, picture.dtype.name)
    assert info.arrays["image"].shape == picture.shape


@pytest.mark.parametrize("size", [(1, 1), (1, 9), (9, 1), (2, 3), (5, 4)], ids=str)
def test_tiny_interlaced_pictures_lack_some_passes(size):
    for colour_type, depth in [(GREY, 2), (RGB, 16)]:
        picture = samples(colour_type, depth, size)
        original = written(picture, colour_type, depth, True)
        round_trip(original, picture)
        assert storing.find_recipe(*storing.read(original, 99))


@pytest.mark.parametrize("deflate", [STORED_BLOCKS, png_files.with_no_recipe])
def test_every_backend_stores_and_reads(backend, deflate):
    indices = png_files.mask(36, 48)
    original = written(indices, PALETTE, 4, deflate=deflate)
    data = round_trip(original, indices, backend=backend)
    assert backend == "cuda" or data == gpucodec.compress(original)
    batch = gpucodec.decode_batch([data] * 2, region=np.s_[3:9, 5:], dtype="f4", backend=backend)
    assert is_same(pictures.on_host(batch), np.float32([indices[3:9, 5:]] * 2))


def test_a_kept_stream_gives_regions_and_floats():
    data = gpucodec.compress(written(PICTURE, RGB, deflate=png_files.with_no_recipe))
    region = np.s_[5:20, 7:31]
    wanted = np.float32(PICTURE[region])
    assert is_same(gpucodec.imread(data, region=region, dtype="float32"), wanted)
    assert is_same(c_library.File(data).decode(0, region, as_float32=True, padding=8), wanted)
    assert is_same(gpucodec.load(data, out={"image": 0 * PICTURE})["image"], PICTURE)


def flushing(kind):
    def deflate(data):
        deflater = zlib.compressobj()
        parts = [
            deflater.compress(data[n : n + 5000]) + deflater.flush(kind)
            for n in range(0, len(data), 5000)
        ]
        return b"".join(parts) + deflater.flush()

    return deflate


def with_header(header):
    return lambda data: header + zlib.compress(data)[2:]


WITH_RECIPES = {
    "OpenCV's settings": {"deflate": by_zlib(1, zlib.Z_RLE)},
    "Pillow's settings": {"deflate": by_zlib(6, zlib.Z_FILTERED, 9)},
    "a small window": {"deflate": by_zlib(3, 0, 2, 9)},
    "Huffman only": {"deflate": by_zlib(9, zlib.Z_HUFFMAN_ONLY, 4, 10)},
    "partial flushes": {"deflate": flushing(zlib.Z_PARTIAL_FLUSH)},
    "sync flushes": {"deflate": flushing(zlib.Z_SYNC_FLUSH)},
    "full flushes": {"deflate": flushing(zlib.Z_FULL_FLUSH)},
    "a header that misleads": {"deflate": with_header(b"\x08\x1d")},
    "bytes after the stream": {"deflate": lambda data: zlib.compress(data) + bytes(99)},
    "odd chunk lengths": {"lengths": [0, 0, 1, 1, 1, 500, 0, 500, 7]},
    "unknown chunks": {"before": chunk(b"prVt", b"a" * 999), "after": chunk(b"ODDx", b"IDAT")},
    "a transparent colour": {"before": chunk(b"tRNS", bytes(6)) + chunk(b"gAMA", b"\0\0\1\0")},
    "text that inflates": {"after": chunk(b"zTXt", b"k\0\0" + zlib.compress(bytes(1 << 24)))},
    "bytes after the end": {"trailer": written(samples()) + b"\0"},
}


@pytest.mark.filterwarnings("ignore:more pictures follow:UserWarning")
@pytest.mark.parametrize("name", WITH_RECIPES)
def test_every_way_of_writing_has_a_recipe(classic_zlib, name):
    original = written(PICTURE, RGB, **WITH_RECIPES[name])
    assert has_recipe(round_trip(original, PICTURE))


def test_unused_bits_that_are_set_are_kept():
    picture = samples(GREY, 1, (97, 131))
    assert not has_recipe(round_trip(written(picture, GREY, 1, padding=1), picture))


def test_files_of_other_programs(need):
    cv2, pillow = need(module="cv2"), need(module="PIL.Image")
    round_trip(cv2.imencode(".png", PICTURE[..., ::-1])[1].tobytes(), PICTURE)
    round_trip(bytes(imagecodecs.spng_encode(PICTURE)), PICTURE)
    first, second = (pillow.fromarray(PICTURE + np.uint8(n)) for n in range(2))
    first.save(animated := io.BytesIO(), "PNG", save_all=True, append_images=[second])
    assert b"fdAT" in animated.getvalue()
    round_trip(animated.getvalue(), PICTURE)


@pytest.mark.parametrize("size", [(1, 1_000_001), (1_000_001, 1)], ids=str)
def test_a_side_that_libpng_refuses(size):
    picture = (np.arange(size[0] * size[1]) // 99_999 % 2).astype(np.uint8).reshape(size)
    original = png_files.around(
        zlib.compress(png_files.filtered(picture, 1, filters=[2]), 1), size, depth=1
    )
    assert is_same(gpucodec.imread(original), picture)
    assert gpucodec.decompress(gpucodec.compress(original)) == original


def test_info_gives_the_palette():
    indices, colours = samples(PALETTE, 2), png_files.colours(2).tolist()
    opaque = gpucodec.compress(written(indices, PALETTE, 2))
    assert gpucodec.info(opaque).palette == tuple(map(tuple, colours))
    original = written(indices, PALETTE, 2, before=chunk(b"tRNS", b"\0\7"))
    data = gpucodec.compress(original)
    wanted = [(*rgb, alpha) for rgb, alpha in zip(colours, (0, 7, 255, 255), strict=True)]
    assert gpucodec.info(data).palette == tuple(wanted)
    assert c_library.File(data).header() == original[: original.index(b"IDAT") - 4]
    suggested = written(PICTURE, RGB, before=chunk(b"PLTE", bytes(6)))
    assert gpucodec.info(gpucodec.compress(suggested)).palette is None


def test_rgba_is_never_rgbe():
    picture = samples(RGBA)
    original = written(picture, RGBA)
    assert is_same(gpucodec.imread(gpucodec.compress(original)), picture)
    assert is_same(gpucodec.load(original)["image"], picture)
    with pytest.raises(gpucodec.NotRadianceError, match=r"PNG.*exact"):
        gpucodec.compress(original, profile="fast")


def test_reading_pixels_never_deflates(monkeypatch):
    original = written(PICTURE, RGB, deflate=STORED_BLOCKS)
    data = gpucodec.compress(original)
    monkeypatch.setattr(recipes, "attempt", None)
    assert is_same(gpucodec.decode(data), gpucodec.imread(original)) and gpucodec.info(data)
    with pytest.raises(TypeError):
        gpucodec.decompress(data)


@pytest.fixture
def without_kernels(monkeypatch):
    def remove():
        monkeypatch.setattr(kernels, "load", lambda: None)
        recipes.is_frozen.cache_clear()

    yield remove
    recipes.is_frozen.cache_clear()


def test_without_the_kernels_the_files_are_the_same(classic_zlib, without_kernels, monkeypatch):
    kinds = [(GREY, 2, False), (GREY_ALPHA, 16, True), (PALETTE, 8, False)]
    originals = [written(samples(*kind[:2]), *kind, by_zlib(2)) for kind in kinds]
    wanted = list(map(gpucodec.compress, originals))
    assert any(map(has_recipe, wanted))
    without_kernels()
    for original, data in zip(originals, wanted, strict=True):
        assert gpucodec.compress(original, backend="numpy") == data
        assert gpucodec.decompress(data, backend="numpy") == original
    monkeypatch.setattr(rows, "_LIBPNG_MAX_SIDE", 0)
    for original, kind in zip(originals, kinds, strict=True):
        assert is_same(gpucodec.imread(original, backend="numpy"), samples(*kind[:2]))


def test_another_zlib_never_changes_restored_bytes(classic_zlib, without_kernels, monkeypatch):
    original = written(PICTURE, RGB)
    data = gpucodec.compress(original)
    installed = zlib.compressobj
    monkeypatch.setattr(
        zlib, "compressobj", lambda level, *more, **named: installed(1, *more, **named)
    )
    assert has_recipe(data) and gpucodec.decompress(data) == original
    without_kernels()
    with pytest.raises(gpucodec.BackendUnavailableError, match="compiled kernels"):
        gpucodec.decompress(data, backend="numpy")
    assert is_same(gpucodec.decode(data, backend="numpy"), PICTURE)
    kept = gpucodec.compress(original, backend="numpy")
    assert not has_recipe(kept) and gpucodec.decompress(kept, backend="numpy") == original


@pytest.mark.parametrize(("colour_type", "depth"), [(GREY, 2), (GREY_ALPHA, 16)])
def test_the_recipes_page_describes_what_is_written(classic_zlib, colour_type, depth):
    picture = samples(colour_type, depth, (21, 30))
    for deflate in (STORED_BLOCKS, flushing(zlib.Z_FULL_FLUSH), png_files.with_no_recipe):
        original = written(picture, colour_type, depth, True, deflate, lengths=[0, 9, 9])
        pixels, restored = second_decoder.decode(gpucodec.compress(original))
        assert is_same(pixels, picture) and restored == original


def test_the_corpus(corpus):
    listed = [line.split("\t") for line in (corpus / "png.tsv").read_text().splitlines()[1:]]
    for name, *_, maker in listed:
        original = (corpus / "png" / name).read_bytes()
        data = gpucodec.compress(original)
        assert c_library.File(data).restore() == (original, True), name
        assert len(data) <= len(original) + max(1000, len(original) // 100), name
        if not maker.startswith("none") and not has_recipe(data):  # the stream may be smaller
            assert storing.find_recipe(*storing.read(original, 1 << 30)), name
