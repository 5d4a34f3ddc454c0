"""The codec, as the real Zarr finds and drives it."""

import integers
import numpy as np
import pictures
import pytest
from pictures import same_bits

import gpucodec

FRAMES = np.stack([pictures.frame(40, 50, 3, seed=seed) for seed in range(4)])


@pytest.fixture
def create(need, tmp_path):
    def create_array(like, chunks, shards=None, **configuration):
        serializer = {"name": "gpucodec", "configuration": configuration}
        return need(module="zarr").create_array(
            tmp_path / "a.zarr",
            shape=like.shape,
            dtype=like.dtype,
            chunks=chunks,
            shards=shards,
            serializer=serializer,
            compressors=None,
        )

    return create_array


@pytest.mark.parametrize(
    ("array", "chunks", "shards", "configuration"),
    [
        (FRAMES, (2, 32, 32, 3), None, {"channels_last": True}),
        (FRAMES, (1, 16, 50, 3), (2, 32, 50, 3), {"channels_last": True, "effort": 1}),
        (pictures.frame(40, 50, 3, "f4").transpose(2, 0, 1), (2, 40, 30), None, {}),
        (pictures.frame(40, 50, 1, "f4")[..., 0].byteswap().view(">f4"), (40, 30), None, {}),
        (FRAMES.reshape(8, 20, 150), (4, 20, 150), None, {"channels_last": True}),
        (FRAMES.ravel(), (9000,), None, {}),
        (np.array(2.5, "f4"), (), None, {"channels_last": True}),
    ],
)
def test_every_bit_comes_back(create, need, tmp_path, array, chunks, shards, configuration):
    create(array, chunks, shards, **configuration)[...] = array
    again = need(module="zarr").open_array(tmp_path / "a.zarr")
    native = array.dtype.newbyteorder("=")
    assert same_bits(np.asarray(again[...], native), array.astype(native))
    if array.ndim:
        assert same_bits(again[1:3].astype(native), array[1:3].astype(native))


def test_a_chunk_is_one_of_our_files(create, tmp_path):
    create(FRAMES, (2, 40, 50, 3), channels_last=True)[:] = FRAMES
    assert same_bits(gpucodec.imread(tmp_path / "a.zarr/c/1/0/0/0"), np.vstack(FRAMES[2:]))


def test_through_dask_and_in_a_fresh_process(create, need, python, scheduler, tmp_path):
    dask, stored = need(module="dask.array"), create(FRAMES, (1, 40, 50, 3), channels_last=True)
    with need(module="distributed").Client(scheduler):
        dask.store(dask.from_array(FRAMES, (1, 40, 50, 3)), stored, lock=False)
        assert same_bits(dask.from_zarr(str(tmp_path / "a.zarr")).compute(), FRAMES)
    assert (
        python("import zarr; print(zarr.open_array('a.zarr')[:].shape)").strip() == "(4, 40, 50, 3)"
    )


@pytest.mark.parametrize("shards", [None, (8, 8)])
@pytest.mark.parametrize("dtype", ["f8", "u8", "c8"])
def test_other_types_are_refused_when_the_array_is_made(create, tmp_path, dtype, shards):
    with pytest.raises(ValueError, match="takes float16, float32"):
        create(np.zeros((8, 8), dtype), (4, 4), shards)
    assert not (tmp_path / "a.zarr/zarr.json").exists()


@pytest.mark.parametrize("dtype", integers.TYPES)
def test_integers(create, dtype):
    values = np.stack([integers.smooth(9, 10, dtype, 4, seed) for seed in range(2)])
    array = create(values, (1, 5, 10, 4), channels_last=True)
    array[:] = values
    assert same_bits(array[:], values)


@pytest.mark.parametrize("configuration", [{"effort": 3}, {"level": 1}, {"channels_last": "yes"}])
def test_a_wrong_setting(create, configuration):
    with pytest.raises(ValueError, match="use one of"):
        create(FRAMES, FRAMES.shape, **configuration)


def test_a_damaged_or_foreign_chunk(create, tmp_path):
    array, chunk = create(FRAMES, FRAMES.shape, channels_last=True), tmp_path / "a.zarr/c/0/0/0/0"
    array[:] = FRAMES
    for data in (chunk.read_bytes()[:-900], gpucodec.encode(FRAMES[0], profile="float")):
        chunk.write_bytes(data)
        with pytest.raises(gpucodec.DamagedError):
            array[:]


DEPTH = 281 + pictures.scene(16, 20)[..., 0] * np.float32([1, -300] * 10)
FILTERS = [
    ("transpose", {"order": [1, 0]}),
    *(("numcodecs.bitround", {"keepbits": bits}) for bits in (3, 10)),
    ("numcodecs.delta", {"dtype": "{}"}),
    ("numcodecs.delta", {"dtype": "{}", "astype": "f4"}),
    ("numcodecs.quantize", {"digits": 1, "dtype": "{}"}),
    ("numcodecs.fixedscaleoffset", {"offset": 281, "scale": 2, "dtype": "{}"}),
    ("numcodecs.fixedscaleoffset", {"offset": 281, "scale": 2, "dtype": "{}", "astype": "f2"}),
    ("numcodecs.astype", {"encode_dtype": "f2", "decode_dtype": "{}"}),
]
# What these hand over is no float that we store, or not the type that they declare.
REFUSED_FILTERS = [
    ("numcodecs.astype", {"encode_dtype": "f8", "decode_dtype": "f4"}),
    ("numcodecs.fixedscaleoffset", {"offset": 0, "scale": 1, "dtype": "f4", "astype": "u8"}),
    ("numcodecs.quantize", {"digits": 1, "dtype": "f4", "astype": "f2"}),
    ("numcodecs.packbits", {}),
]


def through(need, serializer, name, configuration, dtype="f4", **layout):
    zarr = need(module="zarr")
    if name.startswith("numcodecs."):
        need(module="zarr.codecs.numcodecs")  # the first releases of 3.1 ship no such filters
    configuration = {key: dtype if value == "{}" else value for key, value in configuration.items()}
    array = zarr.create_array(
        {},
        shape=DEPTH.shape,
        dtype=dtype,
        chunks=(8, 10),
        filters=[{"name": name, "configuration": configuration}],
        serializer=serializer,
        **layout,
    )
    array[:] = DEPTH
    array[3:5, 2:9] = 7
    return array[:]


@pytest.mark.filterwarnings("ignore:Numcodecs")
@pytest.mark.parametrize(("dtype", "shards"), [("f2", None), ("f4", None), ("f4", (16, 20))])
@pytest.mark.parametrize(("name", "configuration"), FILTERS)
def test_each_filter_gives_what_zarrs_own_serializer_does(need, name, configuration, dtype, shards):
    ours, theirs = (
        through(need, serializer, name, configuration, dtype, shards=shards)
        for serializer in ({"name": "gpucodec"}, "auto")
    )
    assert same_bits(ours, theirs)


@pytest.mark.filterwarnings("ignore:Numcodecs")
@pytest.mark.parametrize(("name", "configuration"), REFUSED_FILTERS)
def test_a_filter_whose_values_would_not_come_back_is_refused(need, name, configuration):
    with pytest.raises(ValueError, match=r"filter|bool"):
        through(need, {"name": "gpucodec"}, name, configuration)


def test_every_filter_that_zarr_ships_is_tried(need):
    zarr, shipped = need(module="zarr"), need(module="zarr.codecs")
    need(module="zarr.codecs.numcodecs")
    classes = (each for each in vars(shipped).values() if isinstance(each, type))
    filters = [each for each in classes if issubclass(each, zarr.abc.codec.ArrayArrayCodec)]
    tried = {zarr.registry.get_codec_class(name).__name__ for name, _ in FILTERS + REFUSED_FILTERS}
    assert filters and {each.__name__ for each in filters} <= tried


@pytest.mark.parametrize(("dtype", "most_bits"), [("f4", 16), ("f2", 6)])
def test_the_manuals_way_to_recover_an_array_behind_bitround(need, dtype, most_bits):
    """Release 0.3.0 converted the filter's integers to floats by value."""
    values = DEPTH.astype(dtype)
    for keepbits in (most_bits, most_bits + 1):
        integers = need(module="numcodecs").BitRound(keepbits).encode(values)
        recovered = integers.astype(dtype).astype(f"i{values.itemsize}").view(dtype)
        assert same_bits(recovered, integers.view(dtype)) == (keepbits == most_bits)


@pytest.mark.parametrize("channels_last", [False, True])
def test_int64_may_have_a_fill_value_past_32_bits(need, channels_last):
    codec = {"name": "gpucodec", "configuration": {"channels_last": channels_last}}
    layout = {"shape": (9, 20, 3), "chunks": (8, 8, 3), "dtype": "i8", "fill_value": 2**63 - 1}
    array = need(module="zarr").create_array({}, serializer=codec, compressors=None, **layout)
    array[:7] = labels = np.arange(7 * 20 * 3).reshape(7, 20, 3) - 9
    assert np.array_equal(array[:7], labels) and (array[7:] == 2**63 - 1).all()
