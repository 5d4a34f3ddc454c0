"""The wavefront coder's tiles: the same bytes from every backend, and safety on any input."""

import functools
from types import SimpleNamespace

import numpy as np
import pictures
import pytest

from gpucodec import backends
from gpucodec.backends import constants, structs
from gpucodec.backends.cuda import runtime
from gpucodec.backends.numpy import tiles as reference_tiles
from gpucodec.backends.protocol import Group, TileJob, new_accumulator, read_accumulator
from gpucodec.backends.structs import Layout, Scene
from gpucodec.codec.entropy import cells, frequencies, weights

REFERENCE = backends.choose("numpy", 1)
# Either side of a lane group, a chunk, the shortest period and the widest tile.
SHAPES = [(1, 1), (2, 70), (3, 33), (15, 31), (16, 32), (17, 33), (62, 34), (63, 35), (64, 34)]
SHAPES += [(65, 65), (66, 2), (79, 34), (255, 1), (256, 33)]
CODERS = {
    "fast": (Layout(), False),
    "compact": (Layout(), True),
    "fast with copies": (Layout(copies=True), False),
    "compact with copies": (Layout(copies=True), True),
    "one plane with copies": (Layout((0,), 1, copies=True), False),
    "two planes that wrap": (Layout((0, 1), 2, wraps=True), False),
    "three planes through a map": (Layout((1, 0, 2), 3, 0x7FFF), True),
    "four planes with copies": (Layout((1, 0, 2, 3), 4, 0x7FFF, copies=True), False),
    "rice, three planes": (Layout((1, 0, 2), 3, 0x7FFF, rice=True, clears=True), False),
    "rice, four planes with copies": (Layout((1, 0, 2, 3), 4, 0x7FFF, False, True, True), False),
}


def island(height, width):
    """Returns a picture in which most pixels are copies of a neighbour."""
    rgbe = pictures.constant(height, width)
    rgbe[3:9, 5:30] = pictures.photo(6, 25)
    return rgbe


def as_planes(kind, height, width, count):
    """Returns float16s with prediction errors of every size, or an RGBE picture's bytes."""
    if kind is pictures.photo:
        return pictures.frame(height, width, count).view(np.uint8)
    return np.tile(kind(height, width), 2)[..., : 2 * count]


@pytest.fixture(scope="module", params=CODERS)
def coder(request):
    """The scope groups a coder's tests, so that only one worker runs the slow reference."""
    return request.param


def case(coder, wild=False):
    """Passes every argument, since the cache treats an omitted default as a different case."""
    return cached_case(coder, wild)


@functools.cache
def cached_case(coder, wild):
    """Returns adjacent tiles of each kind of picture and shape, and the reference's results."""
    layout, guided = CODERS[coder]
    shapes = [*SHAPES, (97, 70), (90, 70), *[(41, 35)] * len(pictures.KINDS)]
    kinds = [*[pictures.photo] * len(SHAPES), island, pictures.subject, *pictures.KINDS]
    pixels, tiles, x = (
        np.zeros((70, sum(w for w, _ in shapes), layout.pixel_bytes), np.uint8),
        [],
        0,
    )
    for kind, (width, height) in zip(kinds, shapes, strict=True):
        own = (
            as_planes(kind, height, width, layout.planes) if layout.planes else kind(height, width)
        )
        pixels[:height, x : x + width] = own
        tiles.append((x, 0, width, height))
        x += width
    tiles, random, guide, back = np.int32(tiles), np.random.default_rng(4), None, None
    if guided and layout.planes:
        shifted = np.arange(constants.VALUES, dtype=np.uint16) + np.uint16([[7], [40000], [0]])
        guide, back = shifted, np.argsort(shifted).astype(np.uint16)
    elif guided:
        guide = back = REFERENCE.tone_map(pixels, Scene(white=141 * 256), 1)
    group = group_of(REFERENCE, pixels, layout, guide)
    model = weights.fit_models(
        REFERENCE, group, cells.grid(x, 35, constants.LANES, 1), weights.Rounds.TWO
    )[0]
    if wild:  # every sum wraps
        lines = (
            random.integers(0, 512, (3, 16), np.int16),
            random.integers(-32768, 32768, (3, 16), np.int16),
        )
        model = structs.Model(
            random.integers(-128, 128, model.weights.shape, np.int8), *lines, 120, layout
        )
    counts, area = (
        REFERENCE.count_tokens(group, model, tiles),
        int(cells.areas(tiles).sum()),
    )
    entries = frequencies.entries_of(
        frequencies.choose_root_weights(counts, layout, area, area)[0], layout
    )
    given = SimpleNamespace(**locals())
    given.coded = encode(REFERENCE, given, tiles)
    return given


def group_of(backend, pixels, layout, table):
    if layout.planes or table is None:
        return Group(backend.upload(pixels), layout, maps=table)
    return Group(backend.upload(pixels), layout, backend.upload(table))


def job_for(backend, given):
    return group_of(backend, given.pixels, given.layout, given.guide), given.model


def encode(backend, given, tiles):
    """Far too few bytes are expected, so that a GPU has to fetch the rest."""
    ((sizes, pieces),) = backend.encode_tiles(
        [TileJob(*job_for(backend, given), given.entries, tiles)], 999
    )
    data = b"".join(pieces)
    assert len(data) == sizes.sum()
    return [data[end - size : end] for size, end in zip(sizes, sizes.cumsum(), strict=True)]


def decode(backend, given, tiles, coded):
    sizes = np.array(list(map(len, coded)))
    spans = np.stack([np.cumsum(sizes) - sizes, sizes], 1)
    group = group_of(backend, np.zeros_like(given.pixels), given.layout, given.back)
    data, accumulator = np.frombuffer(b"".join(coded), np.uint8).copy(), new_accumulator(backend)
    backend.decode_tiles(
        [TileJob(group, given.model, given.entries, tiles)], data, spans, accumulator
    )
    return not read_accumulator(backend, accumulator).has_faults, backend.download(group.pixels)


@pytest.mark.parametrize("wild", [False, True], ids=["fitted", "wild"])
def test_encoding_and_decoding_match_the_reference(backend, coder, wild):
    given, tested = case(coder, wild), backends.choose(backend, 3)
    if backend != "numpy":
        assert np.array_equal(
            tested.count_tokens(*job_for(tested, given), given.tiles), given.counts
        )
        assert encode(tested, given, given.tiles) == given.coded
    whole, pixels = decode(tested, given, given.tiles, given.coded)
    assert whole
    assert np.array_equal(pixels, given.pixels)  # which is zero outside the tiles


def test_the_cases_cover_constant_raw_and_coded_tiles(coder):
    given = case(coder)
    raw, one = given.layout.pixel_bytes * cells.areas(given.tiles), given.layout.pixel_bytes
    sizes = np.array(list(map(len, given.coded)))
    assert (sizes == one).sum() == 3 and (sizes == raw).sum() >= 2 and (sizes < raw).sum() > 12
    if given.layout.copies:
        coded = [
            data for data, size in zip(given.coded, raw, strict=True) if one < len(data) < size
        ]
        flags = [int.from_bytes(data[:8], "little") for data in coded]
        assert {each & 1 for each in flags} == ({0} if given.layout.rice else {0, 1}) and max(
            flags
        ) > 1


def test_a_block_codes_many_tiles_in_turn(fast_backend, monkeypatch):
    monkeypatch.setattr(runtime, "capacity_of", lambda *_: runtime.Capacity(1, 2**30))
    given, tested = case("fast with copies"), backends.choose(fast_backend, 1)
    tiles, coded = given.tiles[-9:], given.coded[-9:]
    assert encode(tested, given, tiles) == coded
    assert decode(tested, given, tiles, coded)[0]


def test_the_largest_tile_has_a_last_chunk_that_is_longer(fast_backend):
    given = SimpleNamespace(**vars(case("one plane with copies")))
    given.pixels, tiles = np.zeros((256, 512, 2), np.uint8), cells.grid(512, 256, 256, 256)
    given.pixels[0, 0] = given.pixels[-1, -1] = 9
    tested = backends.choose(fast_backend, 1)
    coded = encode(tested, given, tiles)
    assert [data[7] for data in coded] == [255, 127]
    whole, pixels = decode(tested, given, tiles, coded)
    assert whole and np.array_equal(pixels, given.pixels)


def test_malformed_tiles_are_refused_inside_their_bounds(backend, coder):
    given, tested, random = case(coder), backends.choose(backend, 1), np.random.default_rng(5)
    tile, good = given.tiles[3:4], given.coded[3]
    broken = [good[:-2], good + b"\0\0", good[:126], good[:12], bytes(len(good)), good * 9]
    broken += [
        random.bytes(2 * random.integers(64, 460)) for _ in range(1 if backend == "numpy" else 20)
    ]
    for data in broken:
        whole, pixels = decode(tested, given, tile, [data])
        assert not whole
        x, _, width, height = tile[0]
        pixels[:height, x : x + width] = 0
        assert not pixels.any()


@pytest.mark.parametrize(
    ("width", "height", "symbol", "is_sound"),
    [
        (9, 1, 0, True),
        (1, 9, 2, False),
        *[(9, 1, s, False) for s in (1, 2, 3)],
        (1, 9, 1, False),
        (1, 9, 3, False),
    ],
)
def test_a_copy_from_a_missing_neighbour_is_refused(
    backend, monkeypatch, width, height, symbol, is_sound
):
    """The tile is otherwise valid: each substitute neighbour has the copy's correct value."""
    given = SimpleNamespace(**vars(case("fast with copies")))
    given.pixels, tiles = pictures.constant(height, width), np.int32([[0, 0, width, height]])
    given.pixels[-1, -1] = 1
    record = reference_tiles._record

    def with_symbol(*arguments):
        rows, flags = record(*arguments)
        copy = next(
            row
            for row in rows
            if len(row.contexts) and row.contexts[0] >= constants.FIRST_COPY_CONTEXT
        )
        copy.values[0] = symbol
        return rows, flags

    monkeypatch.setattr(reference_tiles, "_record", with_symbol)
    coded = encode(REFERENCE, given, tiles)
    assert 4 < len(coded[0]) < 36
    assert decode(backends.choose(backend, 1), given, tiles, coded)[0] == is_sound


def test_any_root_weights_give_every_token_a_rans_slot():
    random = np.random.default_rng(6)
    for sparseness in np.linspace(0, 1, 40):
        levels = random.integers(
            0, random.integers(2, 257), (constants.CONTEXTS, constants.TOKENS), np.uint8
        )
        levels[random.random(levels.shape) < sparseness] = 0
        entries = frequencies.entries_of(levels, Layout())[: constants.FIRST_COPY_CONTEXT]
        frequency, start = entries & 0x1FFF, entries >> 13 & 0xFFF
        assert frequency.min() >= 1 and np.all(frequency.sum(1) == 4096)
        assert np.array_equal(start, np.cumsum(frequency, 1) - frequency)
        assert np.all((start < 128) | (start % 16 == 0))
