"""Every kind of OpenEXR file is taken, is never larger, and comes back byte for byte."""

import io
import zlib
from pathlib import Path

import exr_files
import imagecodecs
import numpy as np
import OpenEXR
import pictures
import pytest
import second_decoder
from exr_files import RGB, changed, colours, deflated_anew, tiles, window, written

import gpucodec
from gpucodec import codec
from gpucodec.formats import chunks, container
from gpucodec.formats.exr import chunk, framing, piz
from gpucodec.formats.exr.recipes import EARLY_PIZ, KEPT, PACKAGE, PIZ, PLAIN

GOLDEN = Path(__file__).parents[1] / "golden"
MIXED = colours() | {"Z": RGB[..., 0].round(2), "id": (RGB[..., 1] * 9).astype("u4")}
ZIP = written(colours())
LARGE = pictures.scene(70, 300)
METHODS = "NO RLE ZIPS ZIP PIZ PXR24 B44 B44A DWAA DWAB HTJ2K256 HTJ2K32 ZSTD"


def stored(original, **options):
    data = gpucodec.compress(original, profile="float", **options)
    assert gpucodec.decompress(data) == original
    assert gpucodec.info(data).hdr_layer_size <= 1.01 * len(original) + 512
    return data


def recipes_in(data):
    exr = chunk.StoredExr(codec.open_stored(data).file)
    return {each.number for own in exr.skeleton(exr.contents(), 1 << 30).recipes for each in own}


@pytest.mark.parametrize("layout", [dict, tiles, lambda: {"lineOrder": OpenEXR.DECREASING_Y}])
@pytest.mark.parametrize("method", METHODS.split())
def test_each_compression(method, layout):
    original = written(MIXED, method, **layout())
    data, channels = stored(original), OpenEXR.File(io.BytesIO(original)).channels()
    assert pictures.same_bits(gpucodec.decode(data), channels["RGB"].pixels)
    for name in ("Z", "id"):
        found = gpucodec.decode(data, layer=name, region=np.s_[9:35, 3:50])
        assert pictures.same_bits(found, channels[name].pixels[9:35, 3:50])
    is_lossy = method.startswith(("B44", "DWA"))
    assert method.startswith("HT") or (recipes_in(data) == {KEPT}) == is_lossy


@pytest.mark.parametrize("level", [1, 4, 6, 9])
@pytest.mark.parametrize("deflater", ["zlib_encode", "deflate_encode", "zlibng_encode"])
def test_each_deflater(deflater, level):
    original = deflated_anew(ZIP, lambda data: getattr(imagecodecs, deflater)(data, level))
    assert KEPT not in recipes_in(stored(original))


def as_no_library_would(data):
    deflater = zlib.compressobj(memLevel=1)
    return deflater.compress(data) + deflater.flush()


def test_what_no_recipe_makes_is_kept():
    assert recipes_in(stored(deflated_anew(ZIP, as_no_library_would))) == {KEPT}
    one_stray = changed(
        written(colours(LARGE)),
        lambda own: [*own[:-1], as_no_library_would(zlib.decompress(own[-1]))],
    )
    assert KEPT in recipes_in(stored(one_stray)) != {KEPT}


def test_a_part_that_would_grow_is_kept():
    noise = np.tile(np.random.default_rng(0).random((4, 20, 3)), (16, 8, 1))
    data = stored(written(colours(noise)))
    assert recipes_in(data) == {KEPT} and np.array_equal(gpucodec.decode(data), noise.astype("f2"))


@pytest.mark.parametrize("size", [(1, 1), (31, 300), (32, 257), (17, 5), (32, 2000)])
@pytest.mark.parametrize("dtype", ["f2", "f4"])
def test_our_piz_blocks_are_the_packages(size, dtype):
    rgb = pictures.scene(*size)
    rgb[:, : size[1] // 2] = 0
    channels = colours(rgb, dtype=dtype)
    original = written(channels, "PIZ")
    (block,) = framing.split(original, framing.read_head(original))[0][0]
    symbols = piz.symbols_of([channels[name] for name in "BGR"])
    if len(block) < 3 * channels["R"].nbytes:
        assert piz.write(symbols, piz.lengths_in(block, symbols), False) == block
    else:
        assert size[1] < 9


@pytest.mark.parametrize("is_early", [False, True])
def test_piz_with_other_code_lengths(is_early):
    rgb = pictures.scene(32, 300)
    rgb[:, 40:60] = 0
    channels = colours(rgb)
    symbols = piz.symbols_of([channels[name] for name in "BGR"])

    def with_two_swapped(blocks):
        lengths = bytearray(piz.lengths_in(blocks[0], symbols))
        lengths[0], lengths[-9] = lengths[-9], lengths[0]
        return [piz.write(symbols, lengths, is_early)]

    data = stored(changed(written(channels, "PIZ"), with_two_swapped))
    assert recipes_in(data) == {EARLY_PIZ if is_early else PIZ}
    assert np.array_equal(gpucodec.decode(data), rgb.astype("f2"))


@pytest.mark.parametrize("mode", [1, 2, 17, 18])
def test_mip_maps_and_rip_maps(run, mode):
    Path("a.exr").write_bytes(original := exr_files.with_levels(mode))
    assert np.array_equal(OpenEXR.File("a.exr").channels()["RGB"].pixels, RGB.astype("f2"))
    data = stored(original)
    assert PLAIN in recipes_in(data) and np.array_equal(gpucodec.decode(data), RGB.astype("f2"))
    assert second_decoder.decode(data)[1] == original
    assert "smaller levels" in run("encode", "a.exr", "--lossy").stdout


@pytest.mark.parametrize("is_tiled", [False, True])
def test_deep_samples_are_laid_over_one_another(is_tiled):
    data = stored(exr_files.deep(is_tiled))
    picture, depth = gpucodec.decode(data), gpucodec.decode(data, layer="Z")
    assert not picture[0, 0].any() and np.allclose(picture[1:], [5, 3, 1, 1])
    assert (depth[1:] == 2).all()


def test_luminance_and_subsampled_chroma(run):
    colour = np.float32([0.8, 0.4, 0.1])
    Path("a.exr").write_bytes(original := exr_files.subsampled(colour))
    assert abs(gpucodec.decode(stored(original), region=np.s_[3:9]) - colour).max() < 0.002
    run("encode", "a.exr", "--lossy")
    assert abs(gpucodec.decode(Path("a.exr.jpg").read_bytes(), dtype="f4") - colour).max() < 0.005


def test_blocks_in_any_order_with_gaps_and_a_tail():
    original = changed(ZIP, spacing=framing.Spacing([2, 0, 1], [bytes(9), b"", b"gap", b"tail"]))
    data = stored(original)
    assert KEPT not in recipes_in(data) and second_decoder.decode(data)[1] == original


def test_every_backend_stores_and_restores(backend):
    original = written(MIXED, dataWindow=window(-3, 5, 66, 44), displayWindow=window(0, 0, 79, 59))
    data = stored(original, backend=backend)
    assert pictures.chunks_of(data) == pictures.chunks_of(stored(original, backend="numpy"))
    assert gpucodec.decompress(data, backend=backend) == original


def test_threads_change_no_byte():
    original = written(colours(pictures.scene(700, 600), dtype="f4"), "PXR24")
    assert stored(original, threads=1) == stored(original, threads=3)


@pytest.fixture
def other_deflater(monkeypatch):
    def switch(deflate=as_no_library_would):
        monkeypatch.setattr(imagecodecs, "deflate_encode", lambda data, _: deflate(data))

    return switch


def test_another_deflater_gives_the_same_contents_and_removes_nothing(run, other_deflater):
    Path("a.exr.jpg").write_bytes(data := stored(ZIP))
    other_deflater()
    with pytest.warns(RuntimeWarning, match="other bytes"):
        restored = gpucodec.decompress(data)
    assert restored != ZIP
    assert np.array_equal(
        OpenEXR.File(io.BytesIO(restored)).channels()["RGB"].pixels, RGB.astype("f2")
    )
    assert "other bytes" in run("verify", "a.exr.jpg").stdout
    assert "not removed" in run("decode", "a.exr.jpg", "--rm", status=1).stderr
    assert Path("a.exr.jpg").exists() and Path("a.exr").read_bytes() == restored
    Path("a.exr").write_bytes(ZIP)
    assert "not its bytes" in run("encode", "a.exr", "--rm", status=1).stderr
    assert Path("a.exr").read_bytes() == ZIP


def test_a_deflater_that_gives_other_contents_is_an_error(other_deflater):
    data = stored(ZIP)
    other_deflater(lambda data: zlib.compress(bytes(len(data))))
    with pytest.raises(gpucodec.DamagedError):
        gpucodec.decompress(data)


def test_the_same_contents_in_other_bytes_do_not_pass_for_the_original(run):
    Path("a.exr.jpg").write_bytes(stored(ZIP))
    Path("a.exr").write_bytes(written(colours(), "PIZ"))
    run("decode", "a.exr.jpg", "--rm", status=1)
    run("encode", "a.exr", "--rm", status=1)
    assert Path("a.exr.jpg").exists() and Path("a.exr").exists()


def test_a_file_of_version_2_does_not_let_its_original_go(run):
    Path("a.exr.jpg").write_bytes(data := (GOLDEN / "v2_exr.jpg").read_bytes())
    Path("a.exr").write_bytes(original := gpucodec.decompress(data) + b"more")
    assert "--force" in run("encode", "a.exr", "--rm", status=1).stderr
    for name, channels in gpucodec.info(data).layers.items():
        assert np.atleast_3d(gpucodec.decode(data, layer=name)).shape[2] == len(channels)
    run("encode", "a.exr", "--rm", "--force")
    assert gpucodec.decompress(Path("a.exr.jpg").read_bytes()) == original


def test_growth_is_told_with_its_remedy(run):
    Path("a.exr").write_bytes(written(colours(LARGE), "DWAA"))
    Path("b.exr").write_bytes(written(colours(LARGE), "NO"))
    assert "--preview-scale" in run("encode", "a.exr").stdout
    assert "--preview-scale" not in run("encode", "b.exr").stdout


@pytest.mark.parametrize("section", [0, 1])
def test_any_damage_behind_the_checksum_is_found(section):
    original = written(MIXED, "RLE", **tiles(64, 32))
    data = stored(original)
    assert PACKAGE in recipes_in(data)
    cursor = container.read(data).chunk(b"EXRF")
    sizes = bytes(cursor.take(24))
    lists = [zlib.decompress(cursor.take(cursor.number() // 2), -15) for _ in range(2)]
    kept = bytes(cursor.rest())
    for at in range(0, len(lists[section]), 3):
        spoilt = list(map(bytearray, lists))
        spoilt[section][at] ^= 0x41
        deflated = (b"".join(chunks.tightly([chunks.deflate(s)], False)) for s in spoilt)
        body = b"".join([sizes, *deflated, kept])
        with pytest.raises((gpucodec.DamagedError, gpucodec.LimitError)):
            gpucodec.decompress(pictures.resealed(data, {b"EXRF": body}), max_pixels=1 << 16)
