"""What gpucodec.h promises of arguments, structs, limits and threads."""

import ctypes as c
import re
import struct
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import c_library
import numpy as np
import pictures
import pytest
import samples
from c_library import LIBRARY, File, Refusal, Request, call

import gpucodec

IMAGE = pictures.frame(40, 50, 3)
DATA = gpucodec.encode(IMAGE, profile="float")
HEADER = (Path(__file__).parents[2] / "kernels" / "include" / "gpucodec.h").read_text()


def test_versions():
    assert (LIBRARY.gpucodec_abi(), LIBRARY.gpucodec_version()) == (
        1,
        gpucodec.__version__.encode(),
    )
    macros = re.findall(r"#define GPUCODEC_VERSION_(?:MAJOR|MINOR|PATCH) (\d+)", HEADER)
    assert ".".join(macros) == gpucodec.__version__


def test_each_status_has_its_name():
    listed = re.search(r"enum gpucodec_status {(.*?)}", HEADER, re.S)[1]
    names = {int(number): name for name, number in re.findall(r"(\w+) = (\d+)", listed)}
    names |= dict.fromkeys([-1, len(c_library.STATUSES)], "unknown")
    assert {status: LIBRARY.gpucodec_status_name(status).decode() for status in names} == names


def test_null_stands_for_the_defaults_or_is_refused():
    handle, size, out = c.c_void_p(), c.c_size_t(len(DATA)), np.empty_like(IMAGE)
    assert not LIBRARY.gpucodec_open(DATA, size, None, c.byref(handle), None)
    address, room = c.c_void_p(out.ctypes.data), c.c_size_t(out.nbytes)
    assert not LIBRARY.gpucodec_decode(handle, 0, None, address, room, None)
    assert pictures.same_bits(out, IMAGE)
    assert not LIBRARY.gpucodec_restore(handle, c_library.WRITE(lambda *_: 0), None, None, None)
    assert [LIBRARY.gpucodec_find_array(handle, name) for name in (b"image", b"", None)] == [
        0,
        -1,
        -1,
    ]
    for name, *arguments in (
        ("open", DATA, size, None, None),
        ("open", None, size, None, c.byref(c.c_void_p())),
        ("get_info", handle, None),
        ("get_info", None, c.byref(c_library.Info())),
        ("decoded_size", handle, 0, None, None),
        ("decode", None, 0, None, address, room),
        ("decode", handle, 0, None, None, room),
        ("decode", handle, 1, None, address, room),
        ("decode", handle, 0, None, address, c.c_size_t(out.nbytes - 1)),
        ("decode", handle, 0, None, c.c_void_p(out.ctypes.data + 1), room),
        ("restore", handle, None, None, None),
        ("get_geometry", handle, 0, None),
        ("get_geometry", handle, 1, c.byref(c_library.Geometry())),
        ("get_header", handle, None, room, None),
        ("preview_size", handle, c.c_size_t(), None),
        ("preview_size", handle, c.c_size_t(1), c.byref(c.c_size_t())),
        ("decode_preview", handle, c.c_size_t(), None, room),
        ("decode_preview", handle, c.c_size_t(), address, c.c_size_t(1)),
    ):
        with pytest.raises(Refusal, match="bad argument"):
            call(name, *arguments)
    assert LIBRARY.gpucodec_get_array(handle, 1, c.byref(c_library.RawArray())) == 1
    assert not LIBRARY.gpucodec_array_count(None) and not LIBRARY.gpucodec_metadata(None, None)
    LIBRARY.gpucodec_close(handle)
    LIBRARY.gpucodec_close(None)


@pytest.mark.parametrize(
    "fields",
    [
        {"x": 50},
        {"y": 40},
        {"x": 1, "width": 50},
        {"y": 2, "height": 2**32 - 1},
        {"type": 5},
        {"size": 0},
        {"row_stride": 298},
        {"row_stride": 301},
    ],
)
def test_a_wrong_request(fields):
    file = File(DATA)
    with pytest.raises(Refusal, match="bad argument"):
        call("decoded_size", file.handle, 0, c.byref(Request(**fields)), c.byref(c.c_size_t()))


def test_structs_may_be_shorter_or_longer_than_ours():
    file, size = File(DATA), c.c_size_t()
    call(
        "decoded_size",
        file.handle,
        0,
        c.byref(Request(size=12, x=10, y=10, width=999)),
        c.byref(size),
    )
    assert size.value == 40 * 30 * 6
    longer = c.create_string_buffer(struct.pack("<I", 99) + b"\xff" * 95)
    call("get_info", file.handle, longer)
    filled = c.sizeof(c_library.Info)
    assert longer.raw[:8] == struct.pack("<II", filled, 2)
    assert longer.raw[36:40] == bytes(4) and longer.raw[filled:99] == b"\xff" * (99 - filled)
    shorter = c_library.RawArray(size=12, height=7)
    assert not LIBRARY.gpucodec_get_array(file.handle, 0, c.byref(shorter))
    assert (shorter.width, shorter.height) == (50, 7)


def test_an_unknown_field_must_be_zero():
    file, size, handle = File(DATA), c.c_size_t(), c.c_void_p()
    for name, known, before, after in (
        ("decoded_size", Request, (file.handle, 0), c.byref(size)),
        ("open", c_library.Options, (DATA, c.c_size_t(len(DATA))), c.byref(handle)),
    ):
        longer = bytes(known(size=c.sizeof(known) + 8)) + bytes(7)
        with pytest.raises(Refusal, match=r"bad argument: .*does not know"):
            call(name, *before, longer + b"\1", after)
        call(name, *before, longer + b"\0", after)
    LIBRARY.gpucodec_close(handle)


def test_padding_is_filled_with_zeros():
    raw = c.create_string_buffer(struct.pack("<I", 48) + b"\xff" * 44)
    assert not LIBRARY.gpucodec_get_array(File(DATA).handle, 0, raw)
    assert raw.raw[20:24] == raw.raw[44:48] == bytes(4)


def test_options_may_end_before_max_memory():
    assert pictures.same_bits(File(DATA, size=32, max_memory=1).decode(), IMAGE)


def test_limits_and_claims_hold_before_the_size_is_given():
    for limits in ({"max_pixels": 1999}, {"max_bytes": IMAGE.nbytes - 1}):
        for work in (File(DATA, **limits).decode, File(DATA, **limits).restore):
            with pytest.raises(Refusal, match="limit: "):
                work()
    File(DATA, max_pixels=2000, max_bytes=IMAGE.nbytes).restore()
    constant = gpucodec.encode(np.ones((4, 4), "f4"), profile="float")
    for data in (DATA, constant):
        file = File(pictures.resealed(data, {b"PICT": struct.pack("<IIQ", 5000, 5000, 0)}))
        with pytest.raises(Refusal, match="damaged"):
            call("decoded_size", file.handle, 0, None, c.byref(c.c_size_t()))
    with pytest.raises(Refusal, match="bad argument"):
        File(DATA, simd_cap=b"sse9")


def test_a_large_constant_picture_passes_its_early_check():
    image = np.broadcast_to(np.uint8([1, 2, 3]), (3401, 3301, 3))
    assert np.array_equal(File(gpucodec.encode(image, profile="exact"), threads=2).decode(), image)


def test_nothing_is_written_before_the_checks_and_a_failed_write_ends_the_call():
    written = []
    write = c_library.WRITE(lambda *piece: written.append(piece) or 1)
    data = gpucodec.compress(samples.npy(IMAGE), profile="float")
    wrap = pictures.chunks_of(data)[b"WRAP"]
    for file, status, count in (
        (File(pictures.resealed(data, {b"WRAP": wrap + b"!"})), "damaged", 0),
        (File(data), "write failed", 1),
    ):
        with pytest.raises(Refusal, match=status):
            call("restore", file.handle, write, None, None)
        assert len(written) == count


def test_threads_share_an_open_file():
    image = pictures.photo(300, 600)
    file = File(gpucodec.encode(image), threads=2)
    with ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(each, image) for each in pool.map(file.decode, [0] * 12))


def test_a_second_file_is_noticed():
    assert [File(DATA + rest).info().is_followed for rest in (b"padding", DATA)] == [0, 1]
