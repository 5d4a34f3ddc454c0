"""The wavefront coder's tiles: the same bytes from every backend, and safety on any input."""

import functools
from types import SimpleNamespace

import numpy as np
import pictures
import pytest

from gpucodec import backends
from gpucodec.backends import tables
from gpucodec.profiles import frequencies, wavefront, weights

REFERENCE = backends.choose("numpy", 1)
# Either side of a lane group, a chunk, the shortest period and the widest tile.
SHAPES = [(1, 1), (2, 70), (3, 33), (15, 31), (16, 32), (17, 33), (62, 34), (63, 35), (64, 34)]
SHAPES += [(65, 65), (66, 2), (79, 34), (255, 1), (256, 33)]


@functools.cache
def case(guided, wild):
    """Tiles side by side, each kind of picture at several shapes, and the reference's results."""
    shapes = SHAPES + [(41, 35)] * len(pictures.KINDS)
    kinds = [pictures.photo] * len(SHAPES) + list(pictures.KINDS)
    rgbe, tiles, x = np.zeros((70, sum(w for w, _ in shapes), 4), np.uint8), [], 0
    for kind, (width, height) in zip(kinds, shapes, strict=True):
        rgbe[:height, x : x + width] = kind(height, width)
        tiles.append((x, 0, width, height))
        x += width
    tiles = np.int32(tiles)
    guide = REFERENCE.tone_map(rgbe, 141 * 256, False) if guided else None
    model = weights.fit_model(REFERENCE, rgbe, guide, wavefront._grid(x, 35, tables.LANES, 1))
    if wild:  # every sum wraps
        random = np.random.default_rng(4)
        lines = (
            random.integers(0, 512, (3, 16), np.int16),
            random.integers(-32768, 32768, (3, 16), np.int16),
        )
        model = tables.Model(random.integers(-128, 128, model.weights.shape, np.int8), *lines, 120)
    counts = REFERENCE.count_tokens(rgbe, guide, model, tiles)
    entries = frequencies.entries_of(frequencies.choose_levels(counts, counts.sum() // 4))
    coded = list(map(bytes, REFERENCE.encode_tiles(rgbe, guide, model, entries, tiles)))
    return SimpleNamespace(**locals())


def decode(backend, given, tiles, coded):
    sizes = np.array(list(map(len, coded)))
    spans = np.stack([np.cumsum(sizes) - sizes, sizes], 1)
    rgbe = backend.upload(np.zeros_like(given.rgbe))
    guide = backend.upload(given.guide) if given.guided else None
    data = np.frombuffer(b"".join(coded), np.uint8).copy()
    whole = backend.decode_tiles(rgbe, guide, given.model, given.entries, tiles, data, spans)
    return whole, backend.download(rgbe)


@pytest.mark.parametrize("wild", [False, True], ids=["fitted", "wild"])
@pytest.mark.parametrize("guided", [False, True], ids=["fast", "compact"])
def test_same_bytes_both_ways(backend, guided, wild):
    given, ours = case(guided, wild), backends.choose(backend, 3)
    if backend != "numpy":
        job = ours.upload(given.rgbe), ours.upload(given.guide) if guided else None, given.model
        assert np.array_equal(ours.count_tokens(*job, given.tiles), given.counts)
        assert list(map(bytes, ours.encode_tiles(*job, given.entries, given.tiles))) == given.coded
    whole, rgbe = decode(ours, given, given.tiles, given.coded)
    assert whole
    assert np.array_equal(rgbe, given.rgbe)  # which is zero outside the tiles
    raw = 4 * given.tiles[:, 2] * given.tiles[:, 3]
    sizes = np.array(list(map(len, given.coded)))
    assert (sizes == 4).sum() == 3 and (sizes == raw).sum() >= 2 and (sizes < raw).sum() > 12


def test_a_block_codes_many_tiles_in_turn(fast_backend, monkeypatch):
    monkeypatch.setattr("gpucodec.backends.cuda._MOST_TILE_BLOCKS", 2)
    given, ours = case(False, False), backends.choose(fast_backend, 1)
    tiles, coded = given.tiles[-9:], given.coded[-9:]
    found = ours.encode_tiles(ours.upload(given.rgbe), None, given.model, given.entries, tiles)
    assert list(map(bytes, found)) == coded
    assert decode(ours, given, tiles, coded)[0]


@pytest.mark.parametrize("guided", [False, True], ids=["fast", "compact"])
def test_malformed_tiles_are_refused_inside_their_bounds(backend, guided):
    given, ours, random = case(guided, False), backends.choose(backend, 1), np.random.default_rng(5)
    tile, good = given.tiles[3:4], given.coded[3]
    broken = [good[:-2], good + b"\0\0", good[:128], good[:126], bytes(len(good)), good * 9]
    broken += [
        random.bytes(2 * random.integers(64, 900)) for _ in range(1 if backend == "numpy" else 30)
    ]
    for data in broken:
        whole, rgbe = decode(ours, given, tile, [data])
        assert not whole
        x, _, width, height = tile[0]
        rgbe[:height, x : x + width] = 0
        assert not rgbe.any()


def test_any_levels_give_every_token_a_slot():
    random = np.random.default_rng(6)
    for sparseness in np.linspace(0, 1, 40):
        levels = random.integers(
            0, random.integers(2, 257), (tables.CONTEXTS, tables.TOKENS), np.uint8
        )
        levels[random.random(levels.shape) < sparseness] = 0
        entries = frequencies.entries_of(levels)[:-1]
        frequency, start = entries & 0x1FFF, entries >> 13 & 0xFFF
        assert frequency.min() >= 1 and np.all(frequency.sum(1) == 4096)
        assert np.array_equal(start, np.cumsum(frequency, 1) - frequency)
        assert np.all((start < 128) | (start % 16 == 0))
