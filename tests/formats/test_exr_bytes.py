"""Tests that every kind of OpenEXR file is accepted, barely grows, and is restored exactly."""

import io
import json
import sys
import zlib
from pathlib import Path

import exr_files
import gpucodec_kernels as core
import imagecodecs
import numpy as np
import OpenEXR
import pictures
import pytest
import second_decoder
from exr_files import RGB, changed, colours, deflated_anew, tiles, window, written

import gpucodec
from gpucodec.container import chunks, hdr_layer
from gpucodec.container.stored import open_stored
from gpucodec.formats.exr import chunk, compressors, framing, piz, recipes
from gpucodec.formats.exr.recipes import EARLY_PIZ, KEPT, PIZ, PLAIN, USUAL
from gpucodec.system import kernels

GOLDEN = Path(__file__).parents[1] / "golden"
MIXED = colours() | {"Z": RGB[..., 0].round(2), "id": (RGB[..., 1] * 9).astype("u4")}
ZIP = written(colours())
LARGE = pictures.scene(70, 300)
METHODS = "NO RLE ZIPS ZIP PIZ PXR24 B44 B44A DWAA DWAB HTJ2K256 HTJ2K32 ZSTD"


def stored(original, **options):
    """Compresses an OpenEXR file, and checks the round trip and the HDR layer's size."""
    data = gpucodec.compress(original, profile="float", **options)
    assert gpucodec.decompress(data) == original
    assert gpucodec.info(data).hdr_layer_size <= 1.01 * len(original) + 512
    return data


def recipes_in(data):
    exr = chunk.StoredExr(open_stored(data).file)
    return {
        each.number for items in exr.skeleton(exr.contents(), 1 << 30).recipes for each in items
    }


@pytest.mark.parametrize("layout", [dict, tiles, lambda: {"lineOrder": OpenEXR.DECREASING_Y}])
@pytest.mark.parametrize("method", METHODS.split())
def test_each_compression_method_round_trips(method, layout):
    original = written(MIXED, method, **layout())
    data, channels = stored(original), OpenEXR.File(io.BytesIO(original)).channels()
    assert pictures.same_bits(gpucodec.decode(data), channels["RGB"].pixels)
    for name in ("Z", "id"):
        found = gpucodec.decode(data, layer=name, region=np.s_[9:35, 3:50])
        assert pictures.same_bits(found, channels[name].pixels[9:35, 3:50])
    is_foreign = method.startswith(("B44", "DWA", "HT", "ZSTD"))
    assert (recipes_in(data) == {KEPT}) == is_foreign


def deflated_by(recipe, original=ZIP):
    return deflated_anew(original, lambda data: core.deflate_as(np.frombuffer(data, "u1"), recipe))


@pytest.fixture
def no_libraries(monkeypatch):
    def hide():
        monkeypatch.setitem(sys.modules, "OpenEXR", None)
        for name in ("zlib_encode", "deflate_encode", "zlibng_encode"):
            monkeypatch.setattr(imagecodecs, name, None)

    return hide


@pytest.mark.parametrize("recipe", [20, 21, 22, 23, 24, 25, 36, "RLE", "PIZ", "PXR24"])
def test_built_in_compressors_need_no_library(no_libraries, recipe):
    original = written(MIXED, recipe) if isinstance(recipe, str) else deflated_by(recipe)
    data = stored(original)
    assert KEPT not in recipes_in(data)
    no_libraries()
    assert gpucodec.decompress(data) == original


@pytest.mark.parametrize(("library", "level"), [("zlib", 1), ("deflate", 9), ("zlibng", 6)])
def test_blocks_that_need_a_library_are_stored_verbatim(library, level):
    deflate = getattr(imagecodecs, f"{library}_encode")
    original = deflated_anew(written(colours(LARGE)), lambda data: deflate(data, level))
    assert recipes_in(stored(original)) == {KEPT}


@pytest.fixture
def no_kernels(monkeypatch):
    recipes.deflates_like_ours.cache_clear()
    yield lambda: monkeypatch.setattr(kernels, "load", lambda: None)
    recipes.deflates_like_ours.cache_clear()


@pytest.mark.parametrize("method", ["RLE", "PIZ", "ZIP"])
def test_output_is_identical_without_the_kernels(no_kernels, need, method):
    need(fact=(method != "ZIP" or recipes.deflates_like_ours(36), "another libdeflate"))
    with_kernels = stored(original := written(MIXED, method))
    no_kernels()
    assert stored(original) == with_kernels


def test_zlib_ng_does_not_stand_in_for_zlib_without_the_kernels(no_kernels, monkeypatch):
    original = deflated_anew(ZIP, lambda data: imagecodecs.zlibng_encode(data, 6))
    monkeypatch.setattr(imagecodecs, "zlib_encode", imagecodecs.zlibng_encode)
    no_kernels()
    assert recipes_in(stored(original)) == {KEPT}


def stored_with_recipe(original, recipe):
    """Compresses a file with a forced recipe, as if verified with an installed library."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recipes, "can_recompress", lambda _: True)
        patch.setattr(compressors, "find_recipes", lambda *a: [recipes.Recipe(recipe)] * len(a[2]))
        data = gpucodec.compress(original, profile="float")
    assert recipes_in(data) == {recipe}
    return data


@pytest.mark.parametrize(
    ("library", "level", "recipe"),
    [("zlib", 1, 17), ("deflate", 9, 41), ("zlibng", 6, 54), ("zlibng", 6, 22)],
)
def test_installed_libraries_are_tried_after_the_built_in_compressors(library, level, recipe):
    deflate = getattr(imagecodecs, f"{library}_encode")
    original = deflated_anew(ZIP, lambda data: deflate(data, level))
    assert gpucodec.decompress(stored_with_recipe(original, recipe)) == original


def test_htj2k_recipe_needs_openexr_only_for_exact_bytes(no_libraries, monkeypatch):
    data = stored_with_recipe(original := written(colours(LARGE), "HTJ2K32"), USUAL)
    assert gpucodec.decompress(data) == original
    no_libraries()
    with pytest.warns(RuntimeWarning, match="other bytes.*install.*OpenEXR"):
        restored = gpucodec.decompress(data)
    monkeypatch.undo()
    assert np.array_equal(gpucodec.imread(io.BytesIO(restored)), LARGE.astype("f2"))


def deflate_unusually(data):
    """Deflates with settings that no recipe reproduces."""
    deflater = zlib.compressobj(memLevel=1)
    return deflater.compress(data) + deflater.flush()


def test_irreproducible_blocks_are_stored_verbatim():
    assert recipes_in(stored(deflated_anew(ZIP, deflate_unusually))) == {KEPT}
    one_stray = changed(
        written(colours(LARGE)),
        lambda items: [*items[:-1], deflate_unusually(zlib.decompress(items[-1]))],
    )
    assert KEPT in recipes_in(stored(one_stray)) != {KEPT}


def test_part_that_would_grow_is_stored_verbatim():
    noise = np.tile(np.random.default_rng(0).random((4, 20, 3)), (16, 8, 1))
    data = stored(written(colours(noise)))
    assert recipes_in(data) == {KEPT} and np.array_equal(gpucodec.decode(data), noise.astype("f2"))


@pytest.mark.parametrize("size", [(1, 1), (31, 300), (32, 257), (17, 5), (32, 2000)])
@pytest.mark.parametrize("dtype", ["f2", "f4"])
def test_piz_blocks_match_the_openexr_package(size, dtype):
    rgb = pictures.scene(*size)
    rgb[:, : size[1] // 2] = 0
    channels = colours(rgb, dtype=dtype)
    original = written(channels, "PIZ")
    (block,) = framing.split(original, framing.read_head(original))[0][0]
    symbols = piz.symbols_of([channels[name] for name in "BGR"])
    if len(block) < 3 * channels["R"].nbytes:
        assert piz.write(symbols, piz.read_code_lengths(block, symbols), False) == block
    else:
        assert size[1] < 9


@pytest.mark.parametrize("is_early", [False, True])
def test_piz_with_other_code_lengths(is_early):
    rgb = pictures.scene(32, 300)
    rgb[:, 40:60] = 0
    channels = colours(rgb)
    symbols = piz.symbols_of([channels[name] for name in "BGR"])

    def with_two_swapped(blocks):
        lengths = bytearray(piz.read_code_lengths(blocks[0], symbols))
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
def test_deep_samples_are_composited(is_tiled):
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


def test_block_order_gaps_and_trailing_bytes_are_restored():
    original = changed(ZIP, spacing=framing.Spacing([2, 0, 1], [bytes(9), b"", b"gap", b"tail"]))
    data = stored(original)
    assert KEPT not in recipes_in(data) and second_decoder.decode(data)[1] == original


def test_every_backend_stores_and_restores(backend):
    original = written(MIXED, dataWindow=window(-3, 5, 66, 44), displayWindow=window(0, 0, 79, 59))
    data = stored(original, backend=backend)
    assert pictures.chunks_of(data) == pictures.chunks_of(stored(original, backend="numpy"))
    assert gpucodec.decompress(data, backend=backend) == original


def test_output_is_independent_of_thread_count():
    original = written(colours(pictures.scene(700, 600), dtype="f4"), "PXR24")
    assert stored(original, threads=1) == stored(original, threads=3)


UNUSUALLY_DEFLATED = deflated_anew(ZIP, deflate_unusually)


def test_file_is_restored_exactly_with_the_library_that_stored_it(monkeypatch):
    monkeypatch.setattr(imagecodecs, "deflate_encode", lambda data, _: deflate_unusually(data))
    assert gpucodec.decompress(stored_with_recipe(UNUSUALLY_DEFLATED, 36)) == UNUSUALLY_DEFLATED


def test_inexact_restores_are_counted_separately_and_block_rm(run):
    Path("a.exr.jpg").write_bytes(data := stored_with_recipe(UNUSUALLY_DEFLATED, 36))
    Path("b.exr.jpg").write_bytes((GOLDEN / "v2_exr.jpg").read_bytes())
    with pytest.warns(RuntimeWarning, match="other bytes.*install.*libdeflate"):
        assert gpucodec.decompress(data) == ZIP
    for command, status in ("verify", 1), ("decode", 0):
        result = run(command, ".", "--json", status=status)
        summary = json.loads(result.stdout)["summary"]
        assert (summary["done"], summary["inexact"], summary["failed"]) == (1, 1, 0)
        assert "a.exr.jpg: it has all" in result.stderr and "install" in result.stderr
    run("verify", "b.exr.jpg")
    assert "not removed" in run("decode", "a.exr.jpg", "--rm", status=1).stderr
    assert Path("a.exr.jpg").exists() and Path("a.exr").read_bytes() == ZIP
    Path("a.exr").write_bytes(UNUSUALLY_DEFLATED)
    assert "not its bytes" in run("encode", "a.exr", "--rm", status=1).stderr
    assert Path("a.exr").read_bytes() == UNUSUALLY_DEFLATED


def test_library_output_with_wrong_pixels_is_an_error(monkeypatch):
    data = stored_with_recipe(UNUSUALLY_DEFLATED, 41)
    monkeypatch.setattr(imagecodecs, "deflate_encode", lambda d, _: zlib.compress(bytes(len(d))))
    with pytest.raises(gpucodec.DamagedError):
        gpucodec.decompress(data)


def test_recipe_for_another_compression_method_is_reported_as_damage():
    data = stored_with_recipe(written(colours(LARGE), "B44"), 22)
    with pytest.raises(gpucodec.DamagedError, match="unknown recipe"):
        gpucodec.decompress(data)


def test_rm_does_not_treat_a_recompressed_copy_as_the_original(run):
    Path("a.exr.jpg").write_bytes(stored(ZIP))
    Path("a.exr").write_bytes(written(colours(), "PIZ"))
    run("decode", "a.exr.jpg", "--rm", status=1)
    run("encode", "a.exr", "--rm", status=1)
    assert Path("a.exr.jpg").exists() and Path("a.exr").exists()


def test_rm_keeps_the_original_of_a_format_version_2_file(run):
    Path("a.exr.jpg").write_bytes(data := (GOLDEN / "v2_exr.jpg").read_bytes())
    Path("a.exr").write_bytes(original := gpucodec.decompress(data) + b"more")
    assert "--force" in run("encode", "a.exr", "--rm", status=1).stderr
    for name, channels in gpucodec.info(data).layers.items():
        assert np.atleast_3d(gpucodec.decode(data, layer=name)).shape[2] == len(channels)
    run("encode", "a.exr", "--rm", "--force")
    assert gpucodec.decompress(Path("a.exr.jpg").read_bytes()) == original


def test_report_suggests_preview_scale_when_the_file_grows(run):
    Path("a.exr").write_bytes(written(colours(LARGE), "DWAA"))
    Path("b.exr").write_bytes(written(colours(LARGE), "NO"))
    assert "--preview-scale" in run("encode", "a.exr").stdout
    assert "--preview-scale" not in run("encode", "b.exr").stdout


@pytest.mark.parametrize("section", [0, 1])
def test_exrf_damage_with_a_recomputed_checksum_is_detected(section):
    original = written(MIXED, "RLE", **tiles(64, 32))
    data = stored(original)
    assert USUAL in recipes_in(data)
    cursor = hdr_layer.read(data).chunk(b"EXRF")
    sizes = bytes(cursor.take(24))
    lists = [zlib.decompress(cursor.take(cursor.number() // 2), -15) for _ in range(2)]
    kept = bytes(cursor.rest())
    for at in range(0, len(lists[section]), 3):
        spoilt = list(map(bytearray, lists))
        spoilt[section][at] ^= 0x41
        deflated = (b"".join(chunks.with_varint_length([chunks.deflate(s)])) for s in spoilt)
        body = b"".join([sizes, *deflated, kept])
        with pytest.raises((gpucodec.DamagedError, gpucodec.LimitError)):
            gpucodec.decompress(pictures.resealed(data, {b"EXRF": body}), max_pixels=1 << 16)
