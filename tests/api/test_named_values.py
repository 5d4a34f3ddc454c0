"""Small arrays, bytes, the camera's JPEG and 64-bit pictures."""

import io
import struct

import episodes
import numpy as np
import pytest
from episodes import camera_jpeg, exactly

import gpucodec
from gpucodec.backends import halves
from gpucodec.container import hdr_layer, values
from gpucodec.pixel_types import FLOAT64, HALVES

RNG = np.random.default_rng(5)
DEPTH = episodes.frame(0)["depth"]
TYPES = "bool int8 uint8 int16 uint16 int32 uint32 int64 uint64 float16 float32 float64".split()  # noqa: SIM905


def noise(shape, dtype):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    data = RNG.integers(0, 2 if dtype == "bool" else 256, size, np.uint8)
    return data.view(dtype).reshape(shape)


SHAPES = [(), (0,), (7,), (4, 4), (2, 0, 3), (2, 3, 70), (2, 1, 3, 2), (1,) * 24]
EVERY_KIND = {
    "rgb": camera_jpeg(),
    "depth": DEPTH,
    **{f"{t} {n}": noise(SHAPES[(n + k) % 8], t) for k, t in enumerate(TYPES) for n in range(3)},
    "wide": noise((20, 21), "float64"),
    "nothing": b"",
    "a.npy": b"\x93NUMPY, but no array",
    "metadata.json": b"{",
}


def test_every_kind_of_value_comes_back_and_can_be_stored_again(backend):
    data = gpucodec.encode(EVERY_KIND, metadata={"a": 1}, backend=backend)
    assert data == gpucodec.encode(EVERY_KIND, metadata={"a": 1}, backend="cpu")
    assert exactly(gpucodec.load(data, backend=backend)) == exactly(EVERY_KIND)
    with pytest.warns(RuntimeWarning, match="a%2Enpy.*metadata%2Ejson"):
        restored = gpucodec.decompress(data, backend=backend)
    assert gpucodec.compress(restored) == data
    assert exactly(gpucodec.load(restored)) == exactly(EVERY_KIND)
    assert np.load(io.BytesIO(restored))["rgb"] == EVERY_KIND["rgb"]
    assert exactly(np.load(io.BytesIO(restored))["int8 2"]) == exactly(EVERY_KIND["int8 2"])
    info = gpucodec.info(data)
    assert (info.format_version, info.width, info.height, info.dtype) == (5, 64, 48, "uint16")
    assert info.arrays["rgb"] == ("bytes", (len(EVERY_KIND["rgb"]),))
    assert info.arrays["bool 0"] == ("bool", ())


def test_numbers_views_and_other_byte_orders_are_small_arrays():
    big = np.arange(6, dtype=">i4").reshape(3, 2).T[..., None, None]
    given = {"n": 3, "x": 0.5, "done": True, "big": big, "buffer": bytearray(b"ab")}
    assert exactly(gpucodec.load(gpucodec.encode(given))) == exactly(given | {"buffer": b"ab"})


def test_results_are_writable():
    assert gpucodec.load(gpucodec.encode({"a": np.arange(3)}))["a"].flags.writeable


@pytest.mark.parametrize(
    "value", [np.arange(3), b"text", camera_jpeg()], ids=["1d", "bytes", "jpg"]
)
def test_a_file_needs_no_picture(value, backend):
    data = gpucodec.encode({"only": value}, backend=backend)
    assert exactly(gpucodec.decode(data, backend=backend)) == exactly(value)
    assert list(gpucodec.info(data).arrays) == ["only"]
    assert gpucodec.decode_sdr(data).ndim == 3


def test_the_default_array_is_the_first_picture():
    data = gpucodec.encode({"pose": np.eye(4), "rgb": b"x", "depth": DEPTH})
    assert exactly(gpucodec.decode(data)) == exactly(DEPTH)
    assert exactly(gpucodec.decode_batch([data, data])[1]) == exactly(DEPTH)


def test_tiny_pictures_are_read_as_they_were(backend):
    tiny = noise((8, 8, 3), "uint8")
    data = gpucodec.encode({"depth": DEPTH, "tiny": tiny})
    region = np.s_[2:20, 1:3]
    options = {"backend": backend, "region": region}
    assert gpucodec.info(data).format_version == 5
    assert exactly(gpucodec.load(data, **options)["tiny"]) == exactly(tiny[region])
    converted = gpucodec.decode(data, layer="tiny", dtype="float32", **options)
    assert exactly(converted) == exactly(tiny[region].astype("f4"))
    out = np.empty((2, 6, 2, 3), np.int32)
    assert gpucodec.decode_batch([data] * 2, "tiny", out=out, **options) is out
    assert (out == tiny[region]).all()


def test_tiny_pictures_of_versions_4_and_5_share_a_batch(backend):
    tiny = noise((4, 4), "int16")
    old, new = gpucodec.encode({"tiny": tiny}), gpucodec.encode({"depth": DEPTH, "tiny": tiny})
    for files in [old, new], [new, old]:
        stacked = gpucodec.decode_batch(files, "tiny", backend=backend)
        assert exactly(stacked) == exactly(np.stack([tiny, tiny]))


def test_a_region_leaves_the_small_arrays_of_an_episode_whole():
    given = episodes.frame(1) | {"K": np.eye(3, dtype="f4")}
    data = gpucodec.encode(given)
    wanted = given | {"depth": given["depth"][8:, 9:]}
    for file in data, gpucodec.decompress(data):
        assert exactly(gpucodec.load(file, region=np.s_[8:, 9:])) == exactly(wanted)
    for name in "reward", "rgb":
        with pytest.raises(ValueError, match="a region needs a picture"):
            gpucodec.decode(data, layer=name, region=np.s_[:1, :1])
    with pytest.raises(ValueError, match="bytes"):
        gpucodec.load(data, out={"rgb": np.empty(len(given["rgb"]), np.uint8)})


def test_small_arrays_may_be_on_a_gpu(device_cupy):
    given = {"depth": DEPTH, "pose": np.eye(4), "none": np.zeros((0, 2)), "one": np.array(7)}
    on_device = {name: device_cupy.asarray(each) for name, each in given.items()}
    on_device["pose"] = device_cupy.asarray(given["pose"]).swapaxes(0, 1)
    for backend in "auto", "cpu":
        data = gpucodec.encode(on_device, backend=backend)
        assert exactly(gpucodec.load(data)) == exactly(given)
    out = {"one": device_cupy.asarray(np.array(0))}
    assert exactly(gpucodec.load(data, out=out)) == exactly(given)


@pytest.mark.parametrize(
    ("value", "error", "words"),
    [
        (lambda: np.zeros(values.MAX_SMALL_BYTES + 1, "u1"), gpucodec.LimitError, "16 MiB"),
        (lambda: np.zeros((9, 800, 800, 3), "u1"), ValueError, "extend"),
        (lambda: bytes(values.MAX_BYTES + 1), gpucodec.LimitError, "128 MiB"),
        (lambda: np.zeros((0, 2**16, 2**16)), gpucodec.LimitError, "limit"),
        (lambda: np.zeros(2, complex), ValueError, "complex128"),
        (lambda: 2**70, ValueError, "64 bits"),
        (lambda: "text", ValueError, "encode"),
        (lambda: [1, 2], ValueError, "asarray"),
    ],
)
def test_a_value_that_cannot_be_stored_is_named(value, error, words, tmp_path):
    with pytest.raises(error, match=f"'bad'.*{words}"):
        gpucodec.save(tmp_path / "a.jpg", {"depth": DEPTH, "bad": value()})
    assert not list(tmp_path.iterdir())


def segment(marker, body):
    return bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body


def with_segments(*segments):
    return camera_jpeg()[:2] + b"".join(segments) + camera_jpeg()[2:]


def saved_by_pillow(mode, **options):
    from PIL import Image

    Image.open(io.BytesIO(camera_jpeg())).convert(mode).save(
        file := io.BytesIO(), "JPEG", **options
    )
    return file.getvalue()


CARRIERS = {
    "plain": camera_jpeg,
    "grey": lambda: saved_by_pillow("L"),
    "progressive": lambda: saved_by_pillow("RGB", progressive=True),
    "thumbnail": lambda: with_segments(segment(0xE1, b"Exif\0\0" + camera_jpeg(1, (8, 8)))),
    "another APP11": lambda: with_segments(segment(0xEB, b"JP" + bytes(65531))),
    "fill bytes": lambda: camera_jpeg().replace(b"\xff\xda", b"\xff\xff\xff\xda"),
    "padding": lambda: camera_jpeg() + bytes(100),
    "two files": lambda: camera_jpeg() * 2,
}
NO_CARRIERS = {
    "CMYK": lambda: saved_by_pillow("CMYK"),
    "stray bytes": lambda: camera_jpeg().replace(b"\xff\xc0", b"\0\0\xff\xc0"),
    "offsets": lambda: with_segments(segment(0xE2, b"MPF\0" + bytes(40))),
    "long head": lambda: with_segments(*[segment(0xE1, bytes(65000))] * 3),
    "one of ours": lambda: gpucodec.encode({"a": np.zeros((48, 64), "u1")}, preview_scale=1),
}


@pytest.mark.parametrize("kind", CARRIERS | NO_CARRIERS)
def test_a_jpeg_is_the_preview_if_it_can_carry_the_layer(kind, need):
    need(module="PIL")
    given = (CARRIERS | NO_CARRIERS)[kind]()
    with gpucodec.VideoWriter(file := io.BytesIO()) as video:
        video.write({"rgb": given, "depth": DEPTH, "n": 4})
    with gpucodec.VideoReader(file) as video:
        data = video.raw(0)
        assert video.load(0)["rgb"] == gpucodec.load(data, backend="numpy")["rgb"] == given
        assert video.load([0], "n")["n"].tolist() == [4]
        assert (video.height, video.width) == ((48, 64) if kind in CARRIERS else DEPTH.shape)
    assert given.startswith(hdr_layer.without_layer(data)) == (kind in CARRIERS)


@pytest.mark.parametrize("end", [2, 3, 30, 200, -40, -1])
def test_a_broken_jpeg_is_refused_only_as_the_preview(end):
    broken = camera_jpeg()[:end]
    with pytest.raises(ValueError, match=r"'rgb'.*broken JPEG"):
        gpucodec.encode({"rgb": broken, "depth": DEPTH})
    assert gpucodec.load(gpucodec.encode({"depth": DEPTH, "rgb": broken}))["rgb"] == broken


def changed_jpegs(data):
    start, end = data.index(hdr_layer.FIRST_PIECE) - 4, data.rindex(b"\xff\xda")
    for at in *range(2, start, 23), *range(end, len(data), 97), len(data) - 1:
        yield data[:at] + bytes([data[at] ^ 0x41]) + data[at + 1 :]
    yield data[:-30]
    yield data[:2] + segment(0xFE, b"a comment") + data[2:]


@pytest.mark.parametrize("name", ["numpy", "cpu"])
def test_a_changed_jpeg_is_damage_to_that_value_alone(name):
    given = episodes.frame(2)
    others = {key: given[key] for key in list(given)[1:]}
    for data in list(changed_jpegs(gpucodec.encode(given)))[:: 6 if name == "numpy" else 1]:
        for read in gpucodec.load, gpucodec.decompress:
            with pytest.raises(gpucodec.DamagedError, match="JPEG file that it stores"):
                read(data, backend=name)
        assert exactly(gpucodec.load(data, others, backend=name)) == exactly(others)
        assert exactly(gpucodec.decode(data, backend=name)) == exactly(given["depth"])


def special_floats():
    singles = noise((9, 30), "uint32") & 0x807FFFFF | RNG.choice([0, 255 << 23], (9, 30)).astype(
        "u4"
    )
    with np.errstate(invalid="ignore"):
        return singles.view("f4").astype("f8")


@pytest.mark.parametrize("dtype", ["float64", "uint64", "int64"])
def test_64_bit_pictures_keep_every_bit(dtype, backend):
    for image in noise((9, 70), dtype), noise((5, 6, 64), dtype), special_floats().view(dtype):
        gpucodec.imwrite(file := io.BytesIO(), image, backend=backend)
        data = file.getvalue()
        assert exactly(gpucodec.imread(data, backend=backend)) == exactly(image)
        assert gpucodec.info(data).dtype == dtype
    crops = gpucodec.decode_batch([data] * 3, region=np.s_[2:, 5:9], backend=backend)
    assert exactly(crops) == exactly(np.stack([image[2:, 5:9]] * 3))
    assert exactly(next(gpucodec.Decoder(backend=backend).map([data]))) == exactly(image)
    assert gpucodec.decode(data, region=np.s_[:0], backend=backend).shape == (0, 30)
    assert exactly(np.load(io.BytesIO(gpucodec.decompress(data)))) == exactly(image)


def test_a_64_bit_npy_file_comes_back():
    np.save(file := io.BytesIO(), np.asfortranarray(noise((2, 3, 9, 11), "float64").astype(">f8")))
    assert gpucodec.decompress(gpucodec.compress(file.getvalue())) == file.getvalue()


def test_values_that_fit_32_bits_cost_little_more():
    singles = np.cumsum(RNG.normal(size=(60, 80, 3)), 1).astype("f4")
    singles[0, :3, 0] = 0, np.inf, np.nan
    for narrow, wide in (singles, "f8"), (DEPTH.astype("u4"), "u8"):
        sizes = [len(gpucodec.encode(a, profile="exact")) for a in (narrow, narrow.astype(wide))]
        assert sizes[1] - sizes[0] < 80
    assert gpucodec.info(gpucodec.encode(DEPTH.astype("i8"))).format_version == 4


def test_the_halves_of_a_float64_are_as_specified():
    for sample in HALVES:
        pixels = noise((64, 64, 8), "uint8")
        assert (halves.join(*halves.split(pixels, sample), sample) == pixels).all()
    first, second = halves.split(np.array([[[-1.5, 1 + 2.0**-52]]]).view("u1"), FLOAT64)
    assert (first.tobytes(), second.tobytes()) == (struct.pack("<2f", -1.5, 1), b"\0\0\0\0\1\0\0\0")


def test_wide_integers_are_not_rounded_into_out():
    data = gpucodec.encode(np.full((3, 3), 2**60 + 1))
    with pytest.raises(ValueError, match="int64"):
        gpucodec.decode(data, out=np.empty((3, 3)))


def test_streams_and_batches_take_every_kind(backend):
    frames = [episodes.frame(n) | {"wide": noise((17, 18), "float64")} for n in range(4)]
    stacks = {name: [frame[name] for frame in frames] for name in frames[0]}
    stacks |= {name: np.stack(stacks[name]) for name in list(stacks)[1:]}
    with gpucodec.VideoWriter(file := io.BytesIO(), backend=backend) as video:
        video.extend(stacks)
    with gpucodec.VideoReader(file, backend=backend) as video:
        assert exactly(video.load(slice(None))) == exactly(stacks)
        assert exactly(video.load(2)) == exactly(frames[2])
        windows = video.load([[0, 1], [2, 3]], ["rgb", "reward"])
        assert windows["rgb"] == [stacks["rgb"][:2], stacks["rgb"][2:]]
        assert exactly(windows["reward"]) == exactly(stacks["reward"].reshape(2, 2))
        assert exactly(video.load([], ["pose", "rgb"])) == exactly(
            {"rgb": [], "pose": stacks["pose"][:0]}
        )
        files = [video.raw(n) for n in range(4)]
    assert list(gpucodec.Decoder(layer="rgb", backend=backend).map(files)) == stacks["rgb"]
    assert gpucodec.decode_batch(files, "rgb", backend=backend) == stacks["rgb"]


def test_frames_whose_small_arrays_differ_are_named():
    files = [gpucodec.encode({"d": DEPTH, "points": np.zeros(count)}) for count in (3, 3, 4)]
    with pytest.raises(ValueError, match="files 0 and 2 differ"):
        gpucodec.decode_batch(files, "points")


def test_int64_frames_may_pass_32_bits_in_the_middle_of_a_stream(backend):
    frames = np.stack([DEPTH] * 4) + np.array([0, 0, 2**40, 0])[:, None, None]
    files = list(gpucodec.Encoder(backend=backend).map(frames))
    assert exactly(gpucodec.decode_batch(files, backend=backend)) == exactly(frames)
