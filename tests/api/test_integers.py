"""Integer pictures round-trip in their own type through every entry point."""

import io
from pathlib import Path

import imagecodecs
import integers
import numpy as np
import pictures
import pytest
import second_decoder
from pictures import chunks_of, same_bits

import gpucodec

SHAPED = {
    "mosaic": (integers.mosaic(38, 44), b"CELL"),
    "odd mosaic of bytes": (integers.mosaic(35, 41, "uint8"), b"CELL"),
    "signed mosaic": (integers.mosaic(33, 40, "int16"), b"CELL"),
    "palette": (integers.few_colours(45, 51), b"PALT"),
    "palette with alpha": (integers.few_colours(40, 50, 4), b"PALT"),
    "depth": (integers.depth(64, 72), b"VALS"),
    "signed depth": (integers.depth(64, 72).astype("i2") - 3000, b"VALS"),
    "labels": (integers.labels(40, 50), b"TABL"),
    "unsigned labels": (integers.labels(40, 50, "uint32"), b"TABL"),
    "grey as colour": (integers.smooth(20, 31, "uint8", 1).repeat(3, 2), b"CHAN"),
    "constant": (np.full((9, 7, 3), -7, np.int8), b"CHAN"),
    "low zeros": (integers.smooth(30, 30, "int32") >> 16 << 16, b"CHAN"),
}


def encode(image, **options):
    return gpucodec.encode(image, profile="exact", **options)


@pytest.mark.parametrize("dtype", integers.TYPES)
def test_every_type_on_every_backend(backend, dtype):
    for channels, effort in [(None, 2), (3, 1)]:
        image = integers.smooth(19, 23, dtype, channels)
        data = encode(image, effort=effort, backend=backend)
        assert chunks_of(data) == chunks_of(encode(image, effort=effort))
        assert same_bits(gpucodec.decode(data, backend=backend), image)


@pytest.mark.parametrize("dtype", integers.TYPES)
@pytest.mark.parametrize("channels", [None, 1, 2, 4, 5, 64])
def test_shapes_info_and_npy(dtype, channels):
    for size in [(1, 1), (5, 7)]:
        image = integers.smooth(*size, dtype, channels)
        info = gpucodec.info(data := encode(image))
        assert (info.dtype, info.is_rgbe, info.format_version, info.profile) == (
            dtype,
            False,
            4,
            "exact",
        )
        assert info.arrays == {"image": (dtype, image.shape)}
        assert same_bits(gpucodec.imread(io.BytesIO(data)), image)
        assert same_bits(np.load(io.BytesIO(gpucodec.decompress(data))), image)
    assert same_bits(second_decoder.decode(data)[0], image)


@pytest.mark.parametrize("name", SHAPED)
def test_the_encoder_detects_structure_in_integer_images(backend, name):
    image, tag = SHAPED[name]
    data = encode(image, backend=backend)
    assert tag in chunks_of(data) and chunks_of(data) == chunks_of(encode(image))
    assert same_bits(gpucodec.decode(data, backend=backend), image)


@pytest.mark.parametrize("effort", [1, 2])
@pytest.mark.parametrize("name", SHAPED)
def test_the_second_decoder_reads_the_file(name, effort):
    image = SHAPED[name][0]
    assert same_bits(second_decoder.decode(encode(image, effort=effort))[0], image)


@pytest.mark.parametrize("backend_name", ["cpu", "numpy"])
@pytest.mark.parametrize("make", [integers.mosaic, integers.few_colours, integers.labels])
def test_regions(make, backend_name):
    image = make(17, 1061)
    data = encode(image)
    for region in [np.s_[1:2, 1:2], np.s_[3:, 529:1061], np.s_[:, 355:713], np.s_[4:4, :9]]:
        assert same_bits(gpucodec.decode(data, region=region, backend=backend_name), image[region])


def test_keys_keep_the_order_of_unsigned_numbers():
    signed = integers.smooth(64, 64, "int16")
    unsigned = signed.view(np.uint16) ^ 0x8000
    assert chunks_of(encode(signed))[b"TILE"] == chunks_of(encode(unsigned))[b"TILE"]


def test_out_accepts_any_type_that_holds_every_value():
    image = integers.smooth(9, 11, "uint16")
    data = encode(image)
    for dtype in ("uint16", "int32", "int64", "float32"):
        assert np.array_equal(
            gpucodec.imread(io.BytesIO(data), out=np.empty((9, 11), dtype)), image
        )
    for dtype in ("int16", "uint8", "float16"):
        with pytest.raises(ValueError, match="use uint16 of shape"):
            gpucodec.decode(data, out=np.empty((9, 11), dtype))
    assert same_bits(gpucodec.decode(data, dtype="float32"), image.astype("f4"))


@pytest.mark.parametrize("value", [2**31, -(2**31) - 1, 2**40])
def test_one_int64_value_past_32_bits_is_kept(product_backend, value):
    image = np.zeros((4, 5), np.int64)
    image[3, 4] = value
    assert np.array_equal(gpucodec.decode(encode(image, backend=product_backend)), image)


def test_the_types_that_each_profile_accepts():
    rgba = pictures.photo(8, 8)
    assert not gpucodec.info(encode(rgba)).is_rgbe
    assert gpucodec.info(encode(gpucodec.HdrImage(rgba))).is_rgbe
    for image, is_rgbe in [(rgba, True), (rgba[..., :3], False)]:
        gpucodec.imwrite(file := io.BytesIO(), image)
        assert gpucodec.info(file.getvalue()).is_rgbe == is_rgbe
    floats = pictures.frame(20, 20)
    assert encode(floats) == gpucodec.encode(floats, profile="float")
    for profile in ("fast", "compact"):
        with pytest.raises(ValueError, match='pass profile="exact"'):
            gpucodec.encode(rgba[..., 0], profile=profile)
    with pytest.raises(ValueError, match="needs a floating-point or RGBE image"):
        encode(rgba, gain_map=True)


def test_previews_show_the_picture():
    def shown(image, **options):
        return gpucodec.decode_sdr(encode(image, quality=100, **options)).astype(int)

    colour = integers.smooth(64, 96, "uint8", 3)
    assert shown(colour).shape == (16, 24, 3)
    for image in (colour, np.dstack([colour, colour])):
        assert abs(shown(image, preview_scale=1) - colour).mean() < 2
    for dtype in ("uint16", "int16", "int32"):
        narrow = (colour[..., 1].astype(dtype) * 3 + 1000).astype(dtype)
        stretched = (narrow - narrow.min()) / np.ptp(narrow) * 255
        assert abs(shown(narrow, preview_scale=1)[..., 1] - stretched).mean() < 4
    regions = np.arange(4, dtype=np.uint8).repeat(32)[None].repeat(32, 0)
    colours = shown(regions, preview_scale=1)[16, 16::32]
    assert colours[0].max() < 3 and np.ptp(colours[1:], axis=1).min() > 20
    assert abs(colours[:, None] - colours).sum(2)[np.triu_indices(4, 1)].min() > 40


def test_stream_previews_do_not_flicker_and_can_be_regenerated(run):
    frames = [integers.smooth(48, 64, "uint8").astype(np.uint16) * 4 + 500 for _ in range(3)]
    frames[1][:, :16] += 3000
    with gpucodec.VideoWriter("a.mkv", profile="exact") as video:
        video.extend(frames)
    blobs = gpucodec.Encoder(profile="exact").map(frames)
    first, second, _ = (gpucodec.decode_sdr(data)[:, 8:].mean() for data in blobs)
    alone = gpucodec.decode_sdr(encode(frames[1]))[:, 8:].mean()
    assert first - second < (first - alone) / 2
    run("decode", "a.mkv", "--rm")
    assert same_bits(
        np.stack([np.load(path) for path in sorted(Path("a").iterdir())]), np.stack(frames)
    )
    assert not Path("a.mkv").exists()


def test_a_frame_with_too_many_colours_for_its_streams_palette():
    frames = [integers.few_colours(40, 50), integers.few_colours(40, 50)]
    frames[1][..., 0] = pictures.noise(40, 50)[..., 0]
    blobs = list(gpucodec.Encoder(profile="exact").map(frames))
    assert [b"PALT" in chunks_of(data) for data in blobs] == [True, False]
    assert all(map(same_bits, gpucodec.Decoder().map(blobs), frames))


NPY_FILES = {
    "big-endian": integers.depth(20, 30).astype(">u2"),
    "Fortran": np.asfortranarray(integers.smooth(20, 30, "int8", 3)),
    "channels first": np.moveaxis(integers.smooth(20, 30, "uint8", 3), 2, 0).copy(),
    "a stack": np.stack([integers.labels(70, 80, "int64")] * 2)[:, None],
    "bool": integers.smooth(20, 30, "bool"),
    "RGBA": integers.few_colours(20, 30, 4),
}


@pytest.mark.parametrize("name", NPY_FILES)
def test_npy_files_come_back_byte_for_byte(run, name):
    np.save("a.npy", array := NPY_FILES[name])
    original = Path("a.npy").read_bytes()
    run("encode", "a.npy", "--rm", *["--profile", "exact"] * (name == "RGBA"))
    assert np.array_equal(gpucodec.imread("a.npy.jpg"), array)
    run("verify", "a.npy.jpg")
    run("decode", "a.npy.jpg", "--rm")
    assert [path.read_bytes() for path in Path().iterdir()] == [original]
    assert gpucodec.decompress(gpucodec.compress(original)) == original


@pytest.mark.parametrize(
    ("dtype", "channels"), [("uint8", 3), ("uint8", 1), ("uint16", None), ("uint16", 4)]
)
def test_decode_writes_png(run, dtype, channels):
    gpucodec.imwrite("a.jpg", image := integers.smooth(9, 12, dtype, channels))
    run("decode", "a.jpg", "-o", "a.png", "--rm")
    assert same_bits(imagecodecs.imread("a.png"), image.squeeze()) and not Path("a.jpg").exists()


def test_a_lossy_output_format_never_deletes_the_jpeg(run):
    gpucodec.imwrite("signed.jpg", np.int16([[-1, 1]]))
    gpucodec.imwrite("mask.jpg", np.array([[True, False]]))
    for suffix in ("png", "exr", "pfm", "hdr"):
        assert ".npy" in run("decode", "signed.jpg", "-o", f"a.{suffix}", status=1).output
    run("decode", "mask.jpg", "-o", "mask.png", "--rm", status=1)
    assert sorted(path.name for path in Path().iterdir()) == ["mask.jpg", "signed.jpg"]
    run("decode", "mask.jpg", "-o", "mask.png")
    assert imagecodecs.imread("mask.png").tolist() == [[255, 0]]
