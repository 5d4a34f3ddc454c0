"""imwrite and imread, and what a user of PyTorch would pass."""

import io
import re
from pathlib import Path

import exr_files
import numpy as np
import pictures
import pytest
from pictures import same_bits

import gpucodec

FRAME, RGBE = pictures.frame(20, 30, 4, "f4"), pictures.photo(20, 30)
HEADER = "#?RADIANCE\nEXPOSURE=4\nFORMAT=32-bit_rle_xyze\n"

pytestmark = pytest.mark.usefixtures("run")  # for an empty folder


@pytest.mark.parametrize("image", [FRAME, pictures.frame(20, 30, 9), FRAME[..., 0]])
def test_floats_are_exact_by_path_and_by_file(image):
    gpucodec.imwrite("a.jpg", image), gpucodec.imwrite(file := io.BytesIO(), image)
    assert file.getvalue() == Path("a.jpg").read_bytes()
    with pytest.raises(ValueError, match=r"seek\(0\)"):
        gpucodec.imread(file)
    file.seek(0)
    assert same_bits(gpucodec.imread(file), image) and not file.closed
    assert same_bits(gpucodec.imread(Path("a.jpg"), region=np.s_[2:9, 4:]), image[2:9, 4:])


@pytest.mark.parametrize(("options", "profile"), [({}, "compact"), ({"preview_scale": 2}, "fast")])
def test_rgbe_is_read_as_floats(product_backend, options, profile):
    gpucodec.imwrite("a.jpg", RGBE, **options)
    assert gpucodec.info(Path("a.jpg").read_bytes()).profile == profile
    assert same_bits(gpucodec.imread("a.jpg", backend=product_backend), gpucodec.from_rgbe(RGBE))
    out = np.zeros((20, 30, 3), "f2")
    assert gpucodec.imread("a.jpg", out=out) is out and out.any()
    with pytest.raises(ValueError, match="float"):
        gpucodec.imread("a.jpg", out=RGBE.copy())


def test_originals_are_read_as_their_jpegs_are(product_backend):
    gpucodec.write_hdr("a.hdr", RGBE)
    np.save("b.npy", FRAME.transpose(2, 0, 1).byteswap().view(">f4"))
    Path("c.pfm").write_bytes(b"Pf\n30 20\n-1\n" + FRAME[..., 0].tobytes())
    Path("d.exr").write_bytes(
        exr_files.written(exr_files.colours() | {"id": exr_files.RGB[..., 0].view("u4")})
    )
    Path("e.exr").write_bytes(exr_files.deep())
    for path in list(Path().iterdir()):
        data = gpucodec.compress(path.read_bytes(), profile="fast" if path.stem == "a" else "float")
        for options in ({}, {"region": np.s_[3:8, 5:]}, {"dtype": "f8"}, {"layer": "id"})[
            : 3 + (path.stem == "d")
        ]:
            found = gpucodec.imread(path, backend=product_backend, **options)
            assert found.dtype.kind == "f"
            assert same_bits(found, gpucodec.imread(io.BytesIO(data), **options))
        assert gpucodec.imread(path).flags.writeable


def test_a_failure_leaves_the_file_that_was_there():
    gpucodec.imwrite("a.jpg", FRAME)
    with pytest.raises(ValueError, match="complex128"):
        gpucodec.imwrite("a.jpg", np.ones((4, 4, 3), complex))
    assert same_bits(gpucodec.imread("a.jpg"), FRAME) and len(list(Path().iterdir())) == 1
    gpucodec.imwrite("a.jpg", np.ones((4, 4, 3)), profile="compact")
    assert np.allclose(gpucodec.imread("a.jpg"), 1, 0.01)


@pytest.mark.parametrize(
    ("name", "remedy"),
    [("a.EXR", "in .jpg"), ("a.png", "in .jpg"), ("a.hdr", "write_hdr"), ("a.mkv", "VideoWriter")],
)
def test_a_file_name_that_suggests_another_format(name, remedy):
    with pytest.raises(ValueError, match=remedy):
        gpucodec.imwrite(name, RGBE)
    gpucodec.imwrite("exr", RGBE), gpucodec.imwrite("a.0001", RGBE)
    assert not Path(name).exists()


def test_write_hdr_warns_about_a_misleading_file_name():
    with pytest.warns(UserWarning, match="call imwrite"):
        gpucodec.write_hdr("a.hdr.jpg", RGBE)
    assert same_bits(gpucodec.read_hdr("a.hdr.jpg").rgbe, RGBE)


def test_hdr_image_is_accepted_wherever_an_array_is(product_backend):
    image, options = gpucodec.HdrImage(RGBE, HEADER), {"backend": product_backend}
    gpucodec.imwrite("a.jpg", image, **options)
    with gpucodec.VideoWriter("a.mkv", **options) as video:
        video.write(image)
    blobs = [gpucodec.encode(image, **options), *gpucodec.Encoder(**options).map([image])]
    for data in (Path("a.jpg").read_bytes(), *blobs):
        found = gpucodec.info(data)
        assert (found.exposure, found.xyz) == (4, True) and same_bits(gpucodec.decode(data), RGBE)
    assert same_bits(gpucodec.VideoReader("a.mkv")[0], RGBE)
    assert same_bits(gpucodec.from_rgbe(image), gpucodec.from_rgbe(RGBE))


def test_pytorchs_dtypes_and_bytes(need):
    torch = need(module="torch")
    data = torch.frombuffer(bytearray(gpucodec.encode(RGBE)), dtype=torch.uint8)
    assert same_bits(gpucodec.decode(data, dtype=torch.uint8), RGBE)
    assert next(gpucodec.Decoder(dtype=torch.half).map([data])).dtype == np.float16
    assert gpucodec.from_rgbe(torch.from_numpy(RGBE), dtype=torch.double).dtype == torch.float64
    assert gpucodec.info(data).width == 30 and gpucodec.decode_sdr(data).shape == (20, 30, 3)
    with pytest.raises(ValueError, match="'bfloat16', and the array is RGBE"):
        gpucodec.decode(data, dtype=torch.bfloat16)
    with pytest.raises(ValueError, match=r"'int32', .* use one of"):
        gpucodec.decode(data, dtype=torch.int32)


MISTAKES = {
    "decode('a.jpg')": "call imread",
    "encode('a.hdr')": r"call imread\(path\)",
    "encode(b'#?RADIANCE')": r"call compress\(data\)",
    "compress(FRAME)": r"call encode\(image\)",
    "compress(Path('a.npy').read_bytes(), profile='fast')": 'profile="exact"',
    "decode(Path('a.npy').read_bytes())": "call imread",
    "imread('a.mkv')": "call VideoReader",
    "imread(3)": "a path, a binary file",
    "imread(open('a.npy'))": "mode 'rb'",
    "imwrite(FRAME, 'b.jpg')": r"imwrite\(path or binary file, image\)",
    "read_hdr('a.jpg')": "call imread",
    "encode(FRAME, level=3)": "has no option 'level'; it takes profile",
    "imwrite('b.jpg', FRAME, level=3)": "has no option 'level'",
    "Decoder(region=None)": "for decode and imread",
    "VideoReader('a.mkv', device='cuda')": 'backend="cuda"',
    "VideoReader(b'bytes')": "BytesIO",
    "VideoReader('a.jpg')": "call imread",
    "VideoWriter('b.mkv', crf=0)": r"VideoWriter\(\) has no option",
}


@pytest.mark.parametrize("call", MISTAKES)
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_mistake_points_to_the_call_that_would_work(call):
    gpucodec.imwrite("a.jpg", FRAME), np.save("a.npy", FRAME)
    with gpucodec.VideoWriter("a.mkv") as video:
        video.write(RGBE)
    with pytest.raises((TypeError, ValueError, gpucodec.Error), match=MISTAKES[call]) as caught:
        eval(f"gpucodec.{call}")
    assert not re.search(r"Options|\b_[A-Za-z]", str(caught.value))
