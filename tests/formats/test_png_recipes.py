"""Tests that the frozen zlib matches the real one and the golden hashes, with every setting."""

import itertools
import json
import zlib
from pathlib import Path

import numpy as np
import pytest
from deflate_inputs import digest, noise, repeated_matches, skewed

from gpucodec.formats.png import recipes, rows, search, survey
from gpucodec.formats.png.recipes import Flush, Recipe, Strategy
from gpucodec.system import kernels

GOLDEN_HASHES = Path(__file__).parents[1] / "golden/png_recipes.json"
METHODS = {
    **{f"level {level}": (level, Strategy.DEFAULT) for level in range(1, 10)},
    **{f"filtered {level}": (level, Strategy.FILTERED) for level in (2, 4, 6, 9)},
    **{f"fixed {level}": (level, Strategy.FIXED) for level in (1, 6)},
    "Huffman only": (1, Strategy.HUFFMAN_ONLY),
    "RLE": (1, Strategy.RLE),
}


def padded(data):
    return np.concatenate([data, np.full(rows.PADDING, data[-1])])


def mixed(size, seed):
    """Returns runs, matches, noise and skewed bytes in turn, so that blocks have every type."""
    runs = noise(size, (seed, 2), 4).repeat(
        1 + noise(size, (seed, 3)).astype(int) % 7 ** (1 + seed % 3)
    )
    parts = [repeated_matches(size, seed), runs[:size], noise(size, seed), skewed(size, seed)]
    return np.roll(np.concatenate([part[: -(-size // 4)] for part in parts]), seed * 997)[:size]


def periodic(size, seed, period):
    """Returns bytes whose only matches are as far back as a window allows."""
    data = np.resize(noise(period, seed), size)
    data[::5] = noise(size, (seed, 1))[::5]
    return data


def cases(method, seed):
    """Yields inputs, recipes and row lengths, for every memory level and window size."""
    draws = iter(noise(4000, (method, seed)).view("<u2").tolist())
    for number in range(36):
        bits = 9 + number % 7
        size = 1 + next(draws) % [12, 900, 9000][number % 3]
        size += (2 << bits) + 300 if number < 14 or bits < 12 else 0
        is_periodic = number % 5 == 0
        data = periodic(size, seed, 2**bits - 262) if is_periodic else mixed(size, next(draws))
        some = [0, size, next(draws) % size, *(size // 2 + n for n in (0, 1, 3) if size > 8)]
        places = sorted({place for place in some if next(draws) % 2}) if number % 4 == 3 else []
        settings = 1 + number % 9, bits, Flush(1 + next(draws) % 3), number % 6 != 1, tuple(places)
        row = min(2 + next(draws) % 700, size)
        runs = [(row, size // row), *([(size % row, 1)] if size % row else [])]
        yield data, Recipe(0x0178, *METHODS[method], *settings), runs


def with_zlib(data, recipe, runs):
    parts = recipes.with_zlib(data, recipe, runs if recipe.is_by_rows else ())
    body = b"".join(part for _, part in parts)
    return recipe.header.to_bytes(2, "little") + body + zlib.adler32(data).to_bytes(4)


@pytest.fixture
def classic_zlib(need):
    is_classic = all(
        recipes.deflate(data, recipe, ())[2:] == with_zlib(data[: -rows.PADDING], recipe, ())[2:]
        for data, recipe in recipes.probes()
    )
    need(fact=(is_classic, "the installed zlib is another"))


@pytest.mark.parametrize("method", METHODS)
def test_output_matches_the_golden_hash(method):
    streams = []
    for data, recipe, runs in cases(method, 0):
        streams.append(recipes.deflate(padded(data), recipe, runs))
        assert zlib.decompress(streams[-1]) == data.tobytes()
    assert digest(streams) == json.loads(GOLDEN_HASHES.read_text())[method]


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 9))]
)
@pytest.mark.parametrize("method", METHODS)
def test_output_matches_zlib(classic_zlib, method, seed):
    for data, recipe, runs in cases(method, seed):
        assert recipes.deflate(padded(data), recipe, runs) == with_zlib(data, recipe, runs), recipe


@pytest.mark.parametrize("level", [1, 6])
def test_the_search_tells_rows_from_one_piece(classic_zlib, level):
    data, runs = periodic(21000, 0, 250), [(3, 7000)]
    streams = set()
    for is_by_rows in (False, True):
        recipe = Recipe(
            0x1918 if level == 1 else 0x9518, level, window_bits=9, is_by_rows=is_by_rows
        )
        streams.add(stream := with_zlib(data, recipe, runs))
        assert search.find(stream, len(stream), padded(data), runs) == (recipe, b"")
    assert len(streams) == 2


def test_probe_checksum_is_that_of_the_kernels():
    assert recipes.checksum_of_probes() == recipes.FROZEN_PROBE


@pytest.mark.parametrize("method", METHODS)
def test_the_search_finds_a_recipe(method):
    level, strategy = METHODS[method]
    hint = 0 if strategy >= Strategy.HUFFMAN_ONLY else sum(level >= n for n in (2, 6, 7))
    for data, recipe, runs in itertools.islice(cases(method, 2), 0, None, 2 + level % 2):
        recipe = recipe._replace(header=hint << 14 | recipe.window_bits - 8 << 4 | 8)
        stream = recipes.deflate(padded(data), recipe, runs)
        found = search.find(stream + b"more", len(stream), padded(data), runs)
        assert found, recipe
        made = recipes.deflate(padded(data), found.recipe, runs)
        assert made[: len(stream) + 4 - len(found.ending)] + found.ending == stream + b"more"


def test_the_survey_is_the_same_without_the_kernels(monkeypatch):
    streams = [
        recipes.deflate(padded(data), recipe, runs)[2:]
        for method in ("level 6", "fixed 1")
        for data, recipe, runs in cases(method, 0)
        if len(data) < 6000
    ]
    wanted = list(map(survey.survey, streams))
    assert set(np.concatenate([facts.types for facts in wanted])) == {0, 1, 2}
    monkeypatch.setattr(kernels, "load", lambda: None)
    for stream, facts in zip(streams, wanted, strict=True):
        assert all(map(np.array_equal, survey.survey(stream)[:-1], facts))


@pytest.mark.parametrize(
    "change",
    [
        {"level": 10},
        {"memory": 0},
        {"memory": 10},
        {"window_bits": 8},
        {"window_bits": 16},
        {"places": (5, 5)},
        {"places": (6, 5)},
        {"places": (101,)},
    ],
    ids=str,
)
def test_an_invalid_recipe_is_refused(change):
    recipe = Recipe(0, 6)._replace(**change)
    assert not recipe.fits(100)
    with pytest.raises(ValueError, match="does not fit"):
        recipes.deflate(padded(noise(100, 0)), recipe, ())
