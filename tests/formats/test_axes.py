"""Tests .npy files whose shape is not simply H x W or H x W x C."""

import io
from pathlib import Path

import numpy as np
import pictures
import pytest
import second_decoder
from pictures import resealed, same_bits

import gpucodec

RGB = pictures.frame(24, 40, 3, "f4")
GREY = RGB[..., 0]
# Each entry has an array, the expected description of its shape, and the index of its row axis.
ARRAYS = {
    "1 x 1 x H x W": (GREY[None, None], "N x C x H x W", 2),
    "C x H x W": (RGB.transpose(2, 0, 1), "as C x H x W", 1),
    "N x H x W x C": (np.stack([RGB, RGB[::-1]]), "N x H x W x C", 1),
    "N x C x H x W": (np.stack([RGB, RGB[::-1]]).transpose(0, 3, 1, 2), "N x C x H x W", 2),
    "two leading axes": (np.stack([RGB, RGB[::-1]])[None].astype(">f2"), "N x N x H x W x C", 2),
    "N x H x W": (np.resize(GREY.astype("f2"), (65, 9, 65)), "as N x H x W;", 1),
    "many channels": (pictures.frame(24, 40, 9), "as H x W x C", 0),
}


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def compress_array(array, **options):
    return gpucodec.compress(npy(array), profile="float", **options)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("name", ARRAYS)
def test_file_array_and_region_round_trip(product_backend, name, order):
    array, _, rows_axis = ARRAYS[name]
    array = np.asarray(array, order=order)
    data, native = (
        compress_array(array, backend=product_backend),
        array.astype(array.dtype.newbyteorder("=")),
    )
    assert gpucodec.decompress(data, backend=product_backend) == npy(array)
    assert same_bits(gpucodec.decode(data, backend=product_backend), native)
    wanted = native[(*[slice(None)] * rows_axis, slice(2, 7), slice(5, 33))]
    assert same_bits(
        gpucodec.decode(data, region=np.s_[2:7, 5:33], out=np.zeros_like(wanted)), wanted
    )
    found, size = gpucodec.info(data), array.shape[rows_axis : rows_axis + 2]
    assert (found.height, found.width) == gpucodec.decode_sdr(data).shape[:2] == size


@pytest.mark.parametrize("name", ARRAYS)
def test_report_says_how_the_shape_was_interpreted(run, name):
    array, reading, _ = ARRAYS[name]
    np.save("a.npy", array)
    assert reading in " ".join(run("encode", "a.npy").stdout.split())
    if array.size < 6000:
        assert second_decoder.decode(Path("a.npy.jpg").read_bytes())[1] == npy(array)


def test_channels_first_has_the_same_size_and_preview_as_channels_last():
    first, last = compress_array(np.ascontiguousarray(RGB.transpose(2, 0, 1))), compress_array(RGB)
    assert len(first) - len(last) < 16
    assert np.array_equal(gpucodec.decode_sdr(first), gpucodec.decode_sdr(last))


@pytest.mark.parametrize("body", [b"", b"\0", b"\1", b"\3", b"\2\2"])
def test_damaged_axes_chunk_is_rejected(body):
    with pytest.raises(gpucodec.DamagedError):
        gpucodec.decode(resealed(compress_array(RGB.transpose(2, 0, 1)), {b"AXES": body}))
