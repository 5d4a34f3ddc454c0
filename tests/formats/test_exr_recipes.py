"""Tests that the built-in OpenEXR compressors match the real libraries and the golden hashes."""

import json
import zlib
from pathlib import Path

import exr_files
import gpucodec_kernels as core
import numpy as np
import pictures
import pytest
from deflate_inputs import deflate_inputs, digest, noise

from gpucodec.container import hdr_layer
from gpucodec.formats.exr import compressors, framing, piz, recipes
from gpucodec.formats.exr.compressors import BlockRequest, Compressors
from gpucodec.formats.exr.recipes import EARLY_PIZ, LIBDEFLATE, PIZ, USUAL, ZLIB, Recipe

DEFLATERS = [*range(ZLIB + 4, ZLIB + 10), LIBDEFLATE + 4]
GOLDEN_HASHES = Path(__file__).parents[1] / "golden/recipes.json"


@pytest.mark.parametrize("recipe", DEFLATERS)
def test_deflate_output_matches_the_golden_hash(recipe):
    inputs = list(deflate_inputs(0))
    streams = [core.deflate_as(data, recipe) for data in inputs]
    assert list(map(zlib.decompress, streams)) == list(map(bytes, inputs))
    assert digest(streams) == json.loads(GOLDEN_HASHES.read_text())[str(recipe)]


@pytest.mark.parametrize("recipe", DEFLATERS)
def test_deflate_output_matches_the_library(need, recipe):
    need(fact=(recipes.deflates_like_ours(recipe), "the installed deflater is another"))
    for data in deflate_inputs(recipe):
        assert core.deflate_as(data, recipe) == recipes.deflate(data, recipe), len(data)


def test_probe_checksums_match_built_in_deflate_but_not_zlib_ng():
    for recipe, checksum in recipes.FROZEN_PROBES.items():
        built_in = [core.deflate_as(data, recipe) for data in recipes.probe_inputs()]
        assert hdr_layer.checksum_of_pieces(built_in) == checksum
    others = [recipes.deflate(d, recipes.ZLIB_NG + 6) for d in recipes.probe_inputs()]
    assert hdr_layer.checksum_of_pieces(others) != recipes.FROZEN_PROBES[ZLIB + 6]


def channels_of(kind, height, width):
    """Returns test channels computed from integers, so that they are equal on every machine."""
    y, x = np.mgrid[:height, :width]
    grain = noise(2 * height * width, kind).view("<u2").reshape(height, width)
    words = {
        "smooth": 14000 + 3 * x + 5 * y + grain % 8,
        "runs": 15000 + (x // (1 + 9 * y) % 3) * 40,
        "wide": grain * (y % 8 < 6),  # over 2^14 values, in a large block
        "noise": grain,
        "zero": 0 * x,
    }[kind].astype("<u2")
    singles = (words.astype("<u4") << 16 | np.roll(words, 1) % 4 << 8).view("<f4")
    singles = np.where(np.isfinite(singles), singles, np.float32(1))
    return {
        "A": words.view("<f2"),
        "B": words[::-1].view("<f2"),
        "Z": singles,
        "id": singles.view("u4"),
    }


def blocks_in(data):
    head = framing.read_head(data)
    return head.levels[0], list(map(bytes, framing.split(data, head)[0][0]))


def request_for(level, channels, listed):
    return BlockRequest(
        level, [channels[name] for name in sorted(channels)], dict(enumerate(listed))
    )


SIZES = [(1, 1), (2, 3), (17, 5), (45, 301), (32, 1100)]
KINDS = ["smooth", "runs", "wide", "noise", "zero"]


@pytest.mark.parametrize("is_tiled", [False, True])
@pytest.mark.parametrize("method", ["RLE", "ZIPS", "ZIP", "PIZ", "PXR24"])
def test_default_recipe_matches_openexr(method, is_tiled):
    is_deflated = method in recipes.DEFLATING_METHODS
    all_blocks = []
    for kind in KINDS:
        for size in SIZES:
            channels = channels_of(kind, *size)
            layout = exr_files.tiles(64, 24) if is_tiled else {}
            level, wanted = blocks_in(exr_files.written(channels, method, **layout))
            request = request_for(level, channels, [Recipe(USUAL)] * len(wanted))
            (made,) = compressors.make([request], 2)
            assert made == wanted, (kind, size)
            all_blocks += made
            if size[1] < 400 and (recipes.deflates_like_ours(36) or not is_deflated):
                bands = level.bands()
                compressor = recipes.BandCompressor(level, request.planes, next(bands), False)
                assert [compressor.make(n, Recipe(USUAL)) for n in request.recipes] == wanted
    assert digest(all_blocks) == json.loads(GOLDEN_HASHES.read_text())[f"{method}, {is_tiled}"]


@pytest.mark.parametrize("recipe", [PIZ, EARLY_PIZ])
@pytest.mark.parametrize("kind", KINDS)
def test_piz_with_stored_code_lengths_matches_the_reference(kind, recipe):
    channels = channels_of(kind, 31, 600)
    level, _ = blocks_in(exr_files.written(channels, "PIZ"))
    planes = [channels[name] for name in sorted(channels)]
    usual = piz.default_code_lengths(piz.symbols_of(planes))
    for lengths in (usual, usual[::-1], bytes([58]) + usual[1:]):
        request = request_for(level, channels, [Recipe(recipe, lengths)])
        ((block,),) = compressors.make([request], 1)
        assert [[block]] == compressors.make([request], 1, Compressors.LIBRARIES)
        assert core.piz_lengths(planes, np.frombuffer(block, np.uint8)) == lengths
    for lengths in (usual[1:], bytes([0]) + usual[1:], bytes([59]) + usual[1:]):
        with pytest.raises(ValueError, match="fit"):
            compressors.make([request_for(level, channels, [Recipe(recipe, lengths)])], 1)


def test_reusing_deflate_state_between_blocks_does_not_change_the_output():
    channels = exr_files.colours(np.tile(pictures.scene(16, 90), (6, 1, 1)))
    level, _ = blocks_in(exr_files.written(channels))
    listed = [Recipe(number) for number in (22, 36, 22, 22, 36, 36)]
    (made,) = compressors.make([request_for(level, channels, listed)], 1)
    assert made[0] == made[2] == made[3] != made[1] == made[4] == made[5]
