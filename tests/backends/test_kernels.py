"""Compares each CPU and CUDA kernel with the NumPy reference."""

import dataclasses

import numpy as np
import pictures
import pytest

from gpucodec import backends
from gpucodec.backends import constants, transforms
from gpucodec.backends.protocol import Channel, Group, new_accumulator, read_accumulator
from gpucodec.backends.structs import Layout, Scene
from gpucodec.codec import slrme, sources
from gpucodec.codec.entropy import cells, weights
from gpucodec.codec.planes.channel_modes import simplest_modes
from gpucodec.pixel_types import BFLOAT16, BY_NAME, FLOAT16, FLOAT32, RGBE, PixelType
from gpucodec.preview.colormap import ColourMap

REFERENCE = backends.choose("numpy", 1)


@pytest.fixture
def tested(fast_backend):
    return backends.choose(fast_backend, 3)


def every_kind(height=9, width=45):
    return np.concatenate([kind(height, width) for kind in pictures.KINDS])


def awkward_floats(dtype):
    random = np.random.default_rng(1)
    bits = random.integers(0, 256, 3000 * np.dtype(dtype).itemsize, np.uint8).view(dtype)
    powers = np.exp2(np.arange(-155.0, 133)).repeat(3)
    near = powers[:, None] * np.stack([np.ones_like(powers), *random.random((2, len(powers)))], 1)
    special = [0, -0.0, np.inf, -np.inf, np.nan, -1e-320, 1e-320, 1 - 2**-40, 1]
    with np.errstate(over="ignore"):
        rest = np.concatenate([special, near, near * (1 - 2**-11)], None).astype(dtype)
    return np.concatenate([rest, bits]).reshape(1, -1, 3)


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
def test_to_rgbe(tested, dtype):
    rgb = awkward_floats(dtype)

    def converted(backend, values):
        accumulator = new_accumulator(backend)
        rgbe = backend.to_rgbe(backend.upload(values), accumulator)
        return backend.download(rgbe).tobytes(), read_accumulator(backend, accumulator).has_faults

    assert converted(tested, rgb) == converted(REFERENCE, rgb)
    for value in [*rgb.ravel()[:9], *(2.0**127, np.nextafter(2.0**127, 0)) * (dtype == "float64")]:
        one = np.array([[[1, value, 1]]], dtype)
        assert converted(tested, one) == converted(REFERENCE, one)


@pytest.mark.parametrize("size", [1, 255, 257, 70_001])
def test_count_faults_notices_one_true_element_anywhere(tested, size):
    for position in (None, 0, size // 2, size - 1):
        mask, accumulator = np.arange(size) == position, new_accumulator(tested)
        tested.count_faults(tested.upload(mask), accumulator)
        assert read_accumulator(tested, accumulator).has_faults == mask.any()


@pytest.mark.parametrize("dtype", [np.dtype(f"float{bits}") for bits in (16, 32, 64)], ids=str)
def test_from_rgbe_for_every_mantissa_and_exponent(tested, dtype):
    rgbe = np.zeros((256, 86, 4), np.uint8)
    rgbe[..., :3] = np.arange(258).reshape(86, 3) % 256
    rgbe[..., 3] = np.arange(256)[:, None]
    found = tested.download(transforms.as_array(tested, tested.upload(rgbe), RGBE, dtype))
    assert found.tobytes() == transforms.as_array(REFERENCE, rgbe, RGBE, dtype).tobytes()


def shown(kind, height, width):
    """Returns test pixels and their `Scene`. Half of the floats are random bits."""
    if isinstance(kind, Scene):
        return every_kind(height, width), kind
    values = pictures.frame(
        2 * height,
        width,
        kind.channels,
        "float32" if kind.pixel_bytes > 2 * kind.channels else "float16",
    )
    pixels = values.view(np.uint8)
    pixels[height:] = np.random.default_rng(3).integers(0, 256, pixels[height:].shape)
    return pixels, Scene.of(kind)


SHOWN = [Scene(), Scene(xyz=True), PixelType(FLOAT16, 3), PixelType(FLOAT16, 1)]
SHOWN += [PixelType(BFLOAT16, 2), PixelType(FLOAT32, 5)]


@pytest.mark.parametrize("kind", SHOWN, ids=range(len(SHOWN)))
@pytest.mark.parametrize(("height", "width", "step"), [(5, 45, 1), (1, 1, 1), (3, 259, 7)])
def test_analysis_pass_and_tone_map(tested, kind, height, width, step):
    pixels, scene = shown(kind, height, width)

    def results(backend):
        own, accumulator = backend.upload(pixels), new_accumulator(backend)
        backend.analyse(own, scene, step, accumulator)
        yield accumulator
        for white in (0, 141 * 256 + 77, 270 * 256):
            yield backend.tone_map(own, scene._replace(white=white), 1)

    for found, expected in zip(results(tested), results(REFERENCE), strict=True):
        assert np.array_equal(tested.download(found), expected)


def test_every_float16_is_tone_mapped_identically(tested):
    pixels = np.arange(1 << 16, dtype=np.uint16).reshape(256, 256, 1).view(np.uint8)
    scene = Scene.of(PixelType(FLOAT16, 1))._replace(white=128 * 256)
    found = tested.download(tested.tone_map(tested.upload(pixels), scene, 1))
    assert np.array_equal(found, REFERENCE.tone_map(pixels, scene, 1))


@pytest.mark.parametrize("scale", [1, 2, 4, 8])
@pytest.mark.parametrize(("height", "width"), [(3, 45), (1, 1), (1, 530)])
def test_small_previews_and_gain_maps(tested, scale, height, width):
    rgbe, scene = every_kind(height, width), Scene(white=141 * 256 + 9)
    sdr = pictures.noise(*rgbe.shape[:2])[..., :3].copy()
    sdr[:, width // 2 :] = 255  # the largest sums

    def results(backend):
        pixels, own = backend.upload(rgbe), backend.upload(sdr)
        yield backend.tone_map(pixels, scene, scale)
        yield backend.shrink(own, max(scale, 2))
        yield backend.gain_map(pixels, None, scene, (0, 8 + 200 * (scale - 1)), scale)
        yield backend.gain_map(pixels, own, scene, (-1024, 1440), scale)

    for found, expected in zip(results(tested), results(REFERENCE), strict=True):
        assert np.array_equal(tested.download(found), expected)


@pytest.mark.parametrize("dtype", ["int16", "uint16", "int32", "uint32", "float16", "float32"])
@pytest.mark.parametrize(("channels", "step"), [(1, 1), (2, 3), (5, 2)])
def test_apply_colour_table(tested, dtype, channels, step):
    pixel_type = PixelType.of(dtype, (7, 41, channels))
    pixels = np.random.default_rng(5).integers(0, 256, (7, 41, pixel_type.pixel_bytes), np.uint8)
    pixels[0, :3] = 0
    quarter = 1 << 8 * pixel_type.sample.size - 2
    for knots in [(), (-quarter, quarter), (-2 * quarter, 0, 1, 1, 2 * quarter - 1)]:
        colour_table = ColourMap(knots).table_for(pixel_type)
        colour_mapped = tested.download(
            tested.apply_colour_table(tested.upload(pixels), colour_table, step)
        )
        assert (
            np.array_equal(colour_mapped, REFERENCE.apply_colour_table(pixels, colour_table, step))
            and np.ptp(colour_mapped) > 99
        )


def test_threads_share_a_small_preview_with_no_seam():
    rgbe, scene = pictures.noise(397, 531), Scene(white=141 * 256)
    assert np.array_equal(
        backends.choose("cpu", 3).tone_map(rgbe, scene, 4), REFERENCE.tone_map(rgbe, scene, 4)
    )


@pytest.mark.parametrize("channels", [1, 3])
def test_value_tables_of_32_bit_words(tested, channels):
    rgbe = np.concatenate([pictures.patches(30, 70), pictures.noise(9, 70), pictures.black(20, 70)])
    rgbe[0, 0] = 255
    pixels, accumulator = (
        np.dstack([pictures.noise(59, 70)] * (channels - 1) + [rgbe]),
        new_accumulator(tested),
    )
    colours, words = (
        np.unique(rgbe.view("<u4")),
        Channel(tested.upload(pixels), 4 * channels - 4, 4),
    )
    halves = words._replace(size=2)
    too_few, found, low = tested.distinct(
        [(words, len(colours) - 1), (words, len(colours)), (halves, 9999)]
    )
    assert too_few is None and np.array_equal(np.sort(found), colours)
    assert np.array_equal(low, np.unique(colours & 0xFFFF))
    table = np.random.default_rng(1).permutation(colours)
    keys = Channel(tested.upload(np.zeros((59, 70, 2 * channels), np.uint8)), 2 * channels - 2, 2)
    tested.index_in_table(words, table, keys)
    assert np.array_equal(
        table[tested.download(keys.pixels).view("<u2")[..., -1:]], rgbe.view("<u4")
    )
    back = words._replace(pixels=tested.upload(np.zeros_like(pixels)))
    tested.look_up(keys, table, back, accumulator)
    assert np.array_equal(tested.download(back.pixels)[..., -4:], rgbe)
    assert (
        not tested.download(back.pixels)[..., :-4].any()
        and not read_accumulator(tested, accumulator).has_faults
    )
    tested.look_up(keys, table[:-1], back, accumulator)
    assert read_accumulator(tested, accumulator).has_faults


def test_the_u16s_of_many_channels_are_listed_in_the_order_asked():
    """The first picture is large enough for three threads. Most of its values occur only once."""
    random = np.random.default_rng(3)
    large = np.zeros((601, 701, 6), "<u2")
    places = random.integers(0, large.size, 20_000)
    large.ravel()[places] = random.integers(0, 1 << 16, len(places))
    large[-1, -1] = 65535
    large = large.view(np.uint8)
    small = pictures.noise(9, 70)
    wanted = [(Channel(large, offset, 2), 1 << 16) for offset in (10, 0, 2, 4, 6, 8)]
    wanted += [(Channel(small, 0, 4), 999), (Channel(small, 2, 2), 999), (Channel(large, 0, 2), 9)]
    *listed, too_many = backends.choose("cpu", 3).distinct(wanted)
    assert too_many is None
    for values, expected in zip(listed, REFERENCE.distinct(wanted[:-1]), strict=True):
        assert np.array_equal(np.sort(values), np.sort(expected))


def test_every_float16_is_narrowed_and_listed(tested):
    words = Channel(
        tested.upload(constants.widened_float16s().view(np.uint8).reshape(256, 256, 4)), 0, 4
    )
    halves = Channel(tested.upload(np.zeros((256, 256, 2), np.uint8)), 0, 2)
    tested.narrow(words, halves)
    assert np.array_equal(tested.download(halves.pixels).view("<u2").ravel(), np.arange(1 << 16))
    assert len(tested.distinct([(words, 1 << 16)])[0]) == 1 << 16


@pytest.mark.parametrize("dtype", ["float16", "float32"])
def test_channel_statistics(tested, dtype):
    """Covers each channel mode, and each mode violated by only the last pixel."""
    grey = pictures.scene(9, 130)[..., 0].astype(dtype)
    bits = grey.view(f"u{grey.itemsize}")
    planes = [bits, bits, bits * 0 + 7, bits >> 5 << 5]
    if dtype == "float32":
        planes += [
            bits >> 16 << 16,
            constants.widened_float16s()[::56][: bits.size].reshape(bits.shape),
        ]
    planes += [plane.copy() for plane in planes]
    for plane in planes[len(planes) // 2 :]:
        plane[-1, -1] ^= 1
    pixels, kind = np.dstack(planes).view(np.uint8), PixelType(BY_NAME[dtype], len(planes))
    found, wanted = (
        simplest_modes(kind, sources.from_pixels(each, each.upload(pixels), kind).statistics)
        for each in (tested, REFERENCE)
    )
    assert found == wanted and len(set(wanted)) >= (6 if dtype == "float32" else 3)


def test_fill_sets_16_bit_words(tested):
    pixels, fills = (
        np.tile(pictures.noise(9, 130), 2),
        np.int32([[1, -1, 65535], [2, 0, 0], [3, 1, 0]]),
    )
    tested.fill(filled := tested.upload(pixels.copy()), fills)
    REFERENCE.fill(pixels, fills)
    assert np.array_equal(tested.download(filled), pixels) and pixels[..., 6:].min() == 255


def test_subnormals_are_widened_exactly(tested):
    singles = np.uint32([0, 1, 0x7FFFFF, 0x800000, 0x3F800001, 0x7F800000, 0x7FC00001])
    singles = np.concatenate([singles, singles | 1 << 31]).view(np.float32)
    doubles = tested.download(tested.as_type(tested.upload(singles), np.dtype(np.float64)))
    assert pictures.same_bits(doubles, singles.astype(np.float64))


@pytest.mark.parametrize(
    ("height", "width", "blur", "row_step"),
    [(1, 1, 2, 1), (5, 33, 8, 3), (1, 513, 2, 1), (2, 512, 0, 1)],
)
def test_slrme(tested, height, width, blur, row_step):
    rgbe = every_kind(height, width)
    sdr = pictures.noise(*rgbe.shape[:2], seed=3)[..., :3].copy()
    lines = slrme.fit_lines(REFERENCE, rgbe, sdr, blur)
    lines[:, 1] = 2**31 - 1  # the sum wraps
    pixels, preview = tested.upload(rgbe), tested.upload(sdr)
    sums = tested.slrme_sums(pixels, preview, blur, row_step)
    assert np.array_equal(sums, REFERENCE.slrme_sums(rgbe, sdr, blur, row_step))
    planes = tested.slrme_forward(pixels, preview, blur, lines)
    for plane, expected in zip(
        planes, REFERENCE.slrme_forward(rgbe, sdr, blur, lines), strict=True
    ):
        assert np.array_equal(tested.download(plane), expected)
    assert np.array_equal(
        tested.download(tested.slrme_inverse(*planes, preview, blur, lines)), rgbe
    )


def test_slrme_sums_at_their_largest(tested):
    rgbe, sdr = np.full((5, 1030, 4), 255, np.uint8), np.full((5, 1030, 3), 255, np.uint8)
    sums = tested.slrme_sums(tested.upload(rgbe), tested.upload(sdr), 2, 1)
    assert sums[255].tolist() == [
        5150 * term for term in [1, *[4080, 4080**2, 255, 4080 * 255] * 3]
    ]


PLANES = [Layout((1, 0, 0, 1), flip=0x7FFF, copies=True), Layout((1,), wraps=True)]
PLANES += [Layout((1, 0), toggle=-0x8000)]
PLANES += [Layout((1, 0, 0, 1), flip=0x7FFF, copies=True, rice=True)]


@pytest.mark.parametrize(
    ("layout", "guided"),
    [
        (Layout(), False),
        (Layout(), True),
        (Layout(copies=True), True),
        *((p, False) for p in PLANES),
    ],
)
def test_moments(tested, layout, guided):
    rgbe = every_kind()
    guide = REFERENCE.tone_map(rgbe, Scene(white=141 * 256), 1) if guided else None
    runs = cells.grid(45, 81, constants.LANES, 1).repeat(2, 0)
    fitted = weights.fit_models(REFERENCE, Group(rgbe, layout, guide), runs, weights.Rounds.TWO)[0]
    wild = np.random.default_rng(2).integers(-128, 128, fitted.weights.shape, np.int8)
    found = tested.sample(
        Group(tested.upload(rgbe), layout, tested.upload(guide) if guided else None), fitted, runs
    )
    expected = REFERENCE.sample(Group(rgbe, layout, guide), fitted, runs)
    for model in (fitted, dataclasses.replace(fitted, weights=wild)):
        assert np.array_equal(found(model), expected(model))


def test_moments_of_one_crowded_class(tested):
    rgbe, model = pictures.constant(1, 32), weights.default_model(Layout(), False)
    runs = np.int32([[0, 0, 32, 1]])
    found = tested.sample(Group(tested.upload(rgbe), Layout()), model, runs.repeat(800, 0))(model)
    assert np.array_equal(found, 800 * REFERENCE.sample(Group(rgbe, Layout()), model, runs)(model))
