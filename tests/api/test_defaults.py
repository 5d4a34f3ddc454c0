"""Every writer has the same defaults, and every reader takes the same arguments."""

import io
import json
from pathlib import Path

import exr_files
import integers
import numpy as np
import pictures
import pytest

import gpucodec

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RGB = pictures.scene(20, 30)
RGBE = gpucodec.to_rgbe(RGB)
DEPTH = integers.depth(20, 30)
EXR = exr_files.written(exr_files.colours() | {"depth.Z": exr_files.RGB[..., 0]})
NOT_FOR_RGBE = {
    "RGB bytes": integers.smooth(20, 30, "uint8", 3),
    "depth": DEPTH,
    "a mask": np.greater(DEPTH, DEPTH.mean()),
    "RGBA floats": np.dstack([RGB, RGB[..., 0]]),
    "flow": RGB[..., :2].astype(np.float16),
    "a dict": {"rgb": RGB, "depth": DEPTH},
}


def by_imwrite(image, **options):
    gpucodec.imwrite(file := io.BytesIO(), image, **options)
    return file.getvalue()


def by_encoder(image, **options):
    return next(gpucodec.Encoder(**options).map([image]))


def recorded(frames, **options):
    with gpucodec.VideoWriter(file := io.BytesIO(), **options) as video:
        video.extend(frames)
    return file


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def assert_same(loaded, wanted):
    wanted = wanted if isinstance(wanted, dict) else {"image": wanted}
    assert list(loaded) == list(wanted)
    for name, array in wanted.items():
        assert (loaded[name].dtype, loaded[name].shape) == (array.dtype, array.shape)
        assert loaded[name].tobytes() == array.tobytes()


@pytest.mark.parametrize("kind", NOT_FOR_RGBE)
def test_what_rgbe_cannot_hold_is_stored_exactly(kind):
    image = NOT_FOR_RGBE[kind]
    data = gpucodec.encode(image, profile="exact")
    assert_same(gpucodec.load(data), image)
    for write in (gpucodec.encode, by_imwrite, by_encoder):
        assert write(image) == write(image, profile="float") == data
        with pytest.raises(ValueError, match='profile="exact"'):
            write(image, profile="fast")
    assert_same(gpucodec.VideoReader(recorded([image])).load(0), image)


@pytest.mark.parametrize("profile", [None, "float", "exact"])
def test_metadata_makes_floats_exact(run, profile):
    data = gpucodec.encode(RGB, metadata={"step": 1}, profile=profile)
    assert data == by_imwrite(RGB, metadata={"step": 1}, profile=profile)
    with gpucodec.VideoWriter("a.mkv", profile=profile) as video:
        video.write(RGB, {"step": 1})
    with gpucodec.VideoReader("a.mkv") as video:
        assert video.info(0).metadata == gpucodec.info(data).metadata == {"step": 1}
        assert video[0].tobytes() == gpucodec.decode(data).tobytes() == RGB.tobytes()


def test_profile_specific_options_select_their_profile():
    assert gpucodec.encode(RGB, effort=1) == gpucodec.encode(RGB, effort=1, profile="exact")
    assert gpucodec.info(gpucodec.encode(RGBE, preview_scale=2)).profile == "fast"
    with pytest.raises(ValueError, match="effort"):
        gpucodec.encode(RGBE, effort=1)


@pytest.mark.parametrize("profile", [None, "float", "exact"])
def test_compress_takes_every_original(profile):
    pfm = b"Pf\n2 1\n-1.0\n" + bytes(8)
    for original in (EXR, pfm, npy(DEPTH), npy(RGBE), pictures.packed_file(RGBE)):
        data = gpucodec.compress(original, profile=profile)
        assert gpucodec.decompress(data) == original
        assert gpucodec.info(data).is_rgbe == original.startswith(b"#")


def test_imwrite_always_warns_that_four_bytes_are_rgbe():
    logo = np.zeros((32, 32, 4), np.uint8)
    logo[8:24, 8:24] = 255, 200, 0, 180
    for image in (logo, RGBE):
        with pytest.warns(UserWarning, match='taken for RGBE.*profile="exact"'):
            assert gpucodec.info(by_imwrite(image)).is_rgbe
        assert gpucodec.info(by_imwrite(gpucodec.HdrImage(image))).is_rgbe
        assert np.array_equal(gpucodec.imread(by_imwrite(image, profile="exact")), image)


def test_readers_take_a_path_a_file_or_bytes(run):
    Path("a.jpg").write_bytes(data := gpucodec.encode(DEPTH))
    converters = [str, Path, lambda _: io.BytesIO(data), lambda _: data, lambda _: bytearray(data)]
    for convert in [*converters, lambda _: np.frombuffer(data, np.uint8)]:
        assert gpucodec.info(convert("a.jpg")) == gpucodec.info(data)
        assert np.array_equal(gpucodec.imread(convert("a.jpg")), DEPTH)
        assert_same(gpucodec.load(convert("a.jpg")), DEPTH)
    assert np.array_equal(gpucodec.imread(npy(DEPTH)), DEPTH)


def test_load_converts_and_fills(product_backend):
    data = gpucodec.encode({"rgb": RGB, "depth": DEPTH})
    out = {"depth": np.zeros((30, 20), np.uint16).T}
    loaded = gpucodec.load(data, out=out, backend=product_backend)
    assert list(loaded) == ["rgb", "depth"] and loaded["depth"] is out["depth"]
    assert np.array_equal(out["depth"], DEPTH)
    converted = gpucodec.load(data, dtype="float64", backend=product_backend)
    assert [array.dtype for array in converted.values()] == ["float64"] * 2


@pytest.mark.parametrize("wrong", [{"depth": DEPTH[1:]}, {"other": DEPTH}])
def test_load_fills_nothing_if_one_array_does_not_fit(wrong):
    out = {"rgb": np.zeros_like(RGB), **wrong}
    with pytest.raises(ValueError, match="out"):
        gpucodec.load(gpucodec.encode({"rgb": RGB, "depth": DEPTH}), out=out)
    assert not out["rgb"].any()


def every_reader(data):
    with gpucodec.VideoWriter(video := io.BytesIO(), profile="exact") as writer:
        image = gpucodec.decode(data)
        writer.write(gpucodec.HdrImage(image) if gpucodec.info(data).is_rgbe else image)
    return [
        lambda **options: gpucodec.decode(data, **options),
        lambda **options: next(gpucodec.Decoder(**options).map([data])),
        lambda **options: gpucodec.VideoReader(video, **options)[0],
        lambda **options: gpucodec.imread(data, **options),
        lambda **options: gpucodec.load(data, **options)["image"],
    ]


@pytest.mark.parametrize("image", [DEPTH, DEPTH > 9, RGB.astype(np.float16), RGBE], ids=np.shape)
def test_none_and_the_stored_type_mean_as_stored(image):
    readers = every_reader(gpucodec.encode(image, profile=None if image is RGBE else "exact"))
    for read in readers:
        assert_same({"image": read(dtype=image.dtype)}, image)
        with pytest.raises(ValueError, match="dtype is 'int32'"):
            read(dtype="int32")
        if image is not RGBE:
            with pytest.warns(UserWarning, match="converts nothing"):
                assert_same({"image": read(dtype="uint8")}, image)
    for read in readers[:3] if image is RGBE else readers:
        assert_same({"image": read(dtype=None)}, image)


@pytest.mark.parametrize("name", ["depth", "Depth", "Z", "depth.Z", "RGB", "RGBA"])
def test_every_way_to_name_a_pass_agrees(run, name):
    Path("a.jpg").write_bytes(data := gpucodec.compress(EXR))
    wanted = gpucodec.decode(data, layer=name)
    assert_same(gpucodec.load(data, [name]), {name: wanted})
    assert_same(gpucodec.load(EXR, name), {name: wanted})
    run("decode", "a.jpg", "--layer", name, "-o", "a.npy")
    assert np.array_equal(np.load("a.npy"), wanted)


@pytest.mark.parametrize("original", [npy(DEPTH), pictures.packed_file(RGBE)], ids=["npy", "hdr"])
def test_a_single_picture_is_called_image(run, original):
    Path("a.jpg").write_bytes(data := gpucodec.compress(original))
    assert list(gpucodec.info(data).arrays) == ["image"]
    assert np.array_equal(gpucodec.decode(data, layer="image"), gpucodec.decode(data))
    assert np.array_equal(gpucodec.imread(original, layer="image"), gpucodec.imread(original))
    (record,) = json.loads(run("decode", "a.jpg", "--layer", "image", "--json").stdout)["files"]
    assert Path(record["output"]).read_bytes() == original
    assert record["output"] == "a.image." + ("hdr" if original.startswith(b"#") else "npy")


def test_bits_per_pixel_counts_the_largest_array():
    about = gpucodec.info(gpucodec.encode({"thumbnail": RGB[:2, :2], "picture": RGB}))
    assert about.bits_per_pixel == 8 * about.size / 600


def test_copying_a_video_keeps_its_arrays_and_metadata():
    frames = [{"rgb": RGB + step, "depth": DEPTH} for step in range(3)]
    with gpucodec.VideoWriter(file := io.BytesIO()) as video:
        for step, frame in enumerate(frames):
            video.write(frame, {"step": step})
    assert recorded(gpucodec.VideoReader(file)).getvalue() == file.getvalue()
    for data, frame in zip(gpucodec.Encoder().map(gpucodec.VideoReader(file)), frames, strict=True):
        assert_same(gpucodec.load(data), frame)
    with pytest.warns(UserWarning, match="copied without .* further arrays"):
        recorded(gpucodec.VideoReader(file), profile="fast")


def test_copying_a_video_keeps_rgbe_and_its_header():
    file = recorded([gpucodec.HdrImage(RGBE, "#?RADIANCE\nEXPOSURE=2\n"), RGBE])
    copy = gpucodec.VideoReader(recorded(gpucodec.VideoReader(file), profile="exact"))
    assert [(copy.info(n).is_rgbe, copy.info(n).exposure) for n in (0, 1)] == [(True, 2), (True, 1)]
