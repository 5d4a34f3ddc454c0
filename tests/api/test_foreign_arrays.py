"""Arrays and files that other libraries make are taken as they are."""

import io
import zipfile
from pathlib import Path

import integers
import numpy as np
import pytest

import gpucodec

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DEPTH = integers.depth(24, 40)
DATA = gpucodec.encode(DEPTH, profile="exact")


class UnversionedDlpack:
    """Like a tensor under NumPy 2.0, whose DLPack view is always read-only."""

    def __init__(self, array, offered):
        self.array, self.offered = array, offered

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, stream=None):
        return self.array.__dlpack__()

    def __array__(self, dtype=None, copy=None):
        return self.offered


def test_out_may_export_unversioned_dlpack():
    out = np.zeros((40, 24), np.uint16).T
    gpucodec.decode(DATA, out=UnversionedDlpack(out, out))
    assert np.array_equal(out, DEPTH)


@pytest.mark.parametrize("offer", [np.copy, lambda array: np.broadcast_to(array, array.shape)])
def test_out_is_refused_if_its_library_offers_a_copy_or_a_read_only_view(offer):
    out = np.zeros_like(DEPTH)
    with pytest.raises(ValueError, match="read-only"):
        gpucodec.decode(DATA, out=UnversionedDlpack(out, offer(out)))
    assert not out.any()


@pytest.mark.parametrize("dtype", ["float16", "bfloat16", "int32"])
def test_out_may_be_a_tensor(need, dtype):
    torch = need(module="torch")
    tensor = (torch.arange(60).reshape(4, 5, 3) * 3).to(getattr(torch, dtype))
    out = torch.zeros(3, 4, 5, dtype=tensor.dtype).permute(1, 2, 0)
    assert gpucodec.decode(gpucodec.encode(tensor, profile="exact"), out=out).equal(tensor)


class Sharded:
    """Like a JAX array on several devices."""

    def __array__(self, dtype=None, copy=None):
        return DEPTH.copy()

    def __dlpack_device__(self):
        raise BufferError("it is sharded")

    __dlpack__ = __dlpack_device__


def test_a_sharded_array_is_gathered_but_not_filled():
    assert gpucodec.encode(Sharded(), profile="exact") == DATA
    with pytest.raises(ValueError, match="cannot be shared"):
        gpucodec.decode(DATA, out=Sharded())


def test_pillow_rgba_is_four_channels(run, need):
    rgba = integers.smooth(9, 12, "uint8", 4)
    image = need(module="PIL.Image").fromarray(rgba)
    gpucodec.save("a.jpg", {"rgba": image})
    gpucodec.imwrite("b.jpg", image)
    assert all(np.array_equal(gpucodec.imread(name), rgba) for name in ("a.jpg", "b.jpg"))
    with pytest.raises(ValueError, match='profile="exact"'):
        gpucodec.encode(image, profile="fast")


def test_a_uint8_image_four_pixels_wide_is_not_rgbe(run):
    strip = np.random.default_rng(0).integers(0, 256, (1024, 4), np.uint8)
    gpucodec.imwrite("a.jpg", strip)
    assert np.array_equal(gpucodec.imread("a.jpg"), strip)
    run("decode", "a.jpg", "-o", "a.png", "--rm")  # its rows' filter bytes need room too


def npz_of(names, metadata=None):
    arrays = {name: DEPTH + number for number, name in enumerate(names)}
    gpucodec.save(file := io.BytesIO(), arrays, metadata)
    return arrays, file.getvalue()


AWKWARD_NAMES = [
    ["depth", "depth.npy", "depth.npy.npy", "depth%2Enpy"],
    ["metadata.json", "metadata.json.npy"],
    ["/camera/depth", "./left/rgb", "a\\b"],
]


@pytest.mark.parametrize("names", AWKWARD_NAMES)
def test_an_npz_never_gives_one_name_another_array(names):
    arrays, data = npz_of(names, {"focal": 525})
    with pytest.warns(RuntimeWarning, match="is called"):
        restored = gpucodec.decompress(data)
    with np.load(io.BytesIO(restored)) as archive:
        for key, array in zip(archive.files, arrays.values(), strict=False):
            assert np.array_equal(archive[key], array)
    assert list(gpucodec.load(io.BytesIO(restored))) == names
    assert gpucodec.compress(restored, profile="exact") == data


def test_a_restored_npz_can_be_stored_again(run):
    arrays, data = npz_of(["depth", "other"], {"focal": 525.0})
    Path("a.jpg").write_bytes(data)
    run("decode", "a.jpg", "--rm")
    with np.load("a.npz") as archive:
        gpucodec.save("b.jpg", archive)
    assert np.array_equal(gpucodec.imread("a.npz", layer="other"), arrays["other"])
    run("encode", "a.npz", "--rm")
    assert Path("a.npz.jpg").read_bytes() == Path("b.jpg").read_bytes() == data
    assert not Path("a.npz").exists()


@pytest.mark.parametrize("write", [np.savez, np.savez_compressed])
def test_another_programs_npz_is_read_but_not_stored_as_a_file(run, write):
    write("a.npz", depth=DEPTH)
    assert "numpy.load" in run("encode", "a.npz", "--rm", status=1).stderr
    with np.load("a.npz") as archive:
        gpucodec.save("a.jpg", archive)
    assert all(np.array_equal(gpucodec.load(n)["depth"], DEPTH) for n in ("a.npz", "a.jpg"))


def test_a_broken_or_oversized_npz_is_refused():
    restored = gpucodec.decompress(npz_of(["depth"])[1])
    with pytest.raises(gpucodec.DamagedError, match="npz"):
        gpucodec.load(io.BytesIO(restored[:-30]))
    with zipfile.ZipFile(
        file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("a.npy", bytes(70 << 20))
    with pytest.raises(gpucodec.LimitError):
        gpucodec.load(io.BytesIO(file.getvalue()), max_pixels=100)


def test_a_npy_header_from_python_2_gives_no_warning():
    np.save(file := io.BytesIO(), DEPTH)
    old = file.getvalue().replace(b"(24, 40), }  ", b"(24L, 40L), }")
    assert old != file.getvalue() and np.array_equal(gpucodec.imread(io.BytesIO(old)), DEPTH)
    assert gpucodec.decompress(gpucodec.compress(old, profile="exact")) == old
