"""Format version 5 in the C library, on files that are built from the format's description."""

import ctypes as c
import io
import struct
import zipfile

import numpy as np
import pictures
import pytest
import samples
import xxhash
from by_the_format import camera_jpeg, file_of, picture_chunks, value_chunks
from c_library import KINDS, File, Refusal, call
from gpucodec_kernels import _core
from pictures import same_bits

RANDOM = np.random.default_rng(1)
JPEG = camera_jpeg()
VALUES = {
    "rgb": JPEG + bytes(5),
    "pose": RANDOM.random((4, 4)),
    "depth": RANDOM.integers(0, 999, (20, 29), np.uint16),
    "reward": np.array(np.nan, "f4"),
    "nothing": np.zeros((3, 0, 2), "i8"),
    "points": RANDOM.random((9, 7, 3)),
    "note.npy": RANDOM.bytes(70_000),
    "metadata.json": b"",
    "patch": RANDOM.integers(-99, 99, (3, 5, 2), np.int8),
    "row": RANDOM.random((1, 2, 65)).astype("f2"),
    "flags": np.ones((1,) * 30 + (2,), bool),
}
LAYER = value_chunks(VALUES, ["depth", "points"], tail=bytes(5))
DATA = file_of(LAYER)


def is_same(first, second):
    return first == second if isinstance(first, bytes) else same_bits(first, second)


def any_bits(dtype):
    """Returns a picture of random bits, with every exponent that a float64 can have."""
    bits = RANDOM.integers(0, 1 << 64, (32, 64, 2), np.uint64)
    bits[..., 0] &= ~np.uint64(2047 << 52)
    bits[..., 0] |= np.arange(2048, dtype="u8").reshape(32, 64) << 52
    return bits.view(dtype)


def test_every_value_is_an_array_and_the_first_picture_leads():
    file = File(DATA)
    found = file.values()
    assert list(found) == ["depth", *(name for name in VALUES if name != "depth")]
    assert all(is_same(found[name], value) for name, value in VALUES.items())
    described = {
        raw.name.decode(): (KINDS[raw.kind], raw.height, raw.width, raw.channels)
        for raw in map(file.raw_array, range(len(VALUES)))
    }
    assert described == {
        "depth": ("picture", 20, 29, 1),
        "rgb": ("bytes", 1, len(JPEG) + 5, 1),
        "pose": ("small array", 4, 4, 1),
        "reward": ("small array", 1, 1, 1),
        "nothing": ("small array", 1, 0, 1),
        "points": ("picture", 9, 7, 3),
        "note.npy": ("bytes", 1, 70_000, 1),
        "metadata.json": ("bytes", 1, 0, 1),
        "patch": ("small array", 3, 5, 2),
        "row": ("small array", 1, 130, 1),
        "flags": ("small array", 1, 2, 1),
    }
    call("decode", file.handle, file.find_array("nothing"), None, None, c.c_size_t(0))


def test_a_small_array_of_a_pictures_shape_has_regions_and_float32():
    file = File(DATA)
    for name in ("pose", "patch"):
        index, region = file.find_array(name), np.s_[1:3, 2:4]
        assert same_bits(file.decode(index, region), VALUES[name][region])
        assert same_bits(file.decode(index, region, True), VALUES[name][region].astype("f4"))
        assert same_bits(file.decode(index, region, padding=8), VALUES[name][region])
        with pytest.raises(Refusal, match="does not lie inside"):
            file.decode(index, np.s_[0:5, 0:1])


def test_the_placeholder_is_not_listed():
    values = {"b": b"text", "a": np.arange(3)}
    assert [each.name for each in File(file_of(value_chunks(values))).arrays()] == ["b", "a"]


def test_the_npz_file_keeps_the_saved_order():
    restored = File(DATA).restore()[0]
    names = [name if isinstance(value, bytes) else f"{name}.npy" for name, value in VALUES.items()]
    names[6:8] = "note%2Enpy", "metadata%2Ejson"
    assert zipfile.ZipFile(io.BytesIO(restored)).namelist() == names
    assert all(map(is_same, np.load(io.BytesIO(restored)).values(), VALUES.values()))


@pytest.mark.parametrize("dtype", ["i8", "u8", "f8"])
def test_a_lone_64_bit_picture(dtype):
    image, region = any_bits(dtype), np.s_[3:30, 5:9]
    layer = picture_chunks([image])
    file = File(data := file_of(layer))
    assert same_bits(file.decode(), image) and same_bits(file.decode(0, region), image[region])
    assert same_bits(file.decode(padding=8), image)
    with np.errstate(all="ignore"):
        assert np.array_equal(file.decode(as_float32=True), image.astype("f4"), equal_nan=True)
    assert file.restore() == (samples.npy(image), True)
    assert not _core.PictureFile(data, "portable", 1, 0, False).is_plain()
    with pytest.raises(Refusal, match="limit: "):
        File(data, max_bytes=image.nbytes - 1).decode()

    original = samples.npy(np.asfortranarray(np.moveaxis(image, 2, 0).astype(f">{dtype}")))
    wrap = struct.pack("<3Q", len(original), xxhash.xxh3_64_intdigest(original), 128)
    wrapped = file_of(layer | {b"WRAP": wrap + original[:128], b"AXES": b"\2"})
    assert File(wrapped).restore() == (original, True)


def test_a_changed_camera_jpeg_is_damage_to_that_value_alone():
    first = DATA.index(b"gpucodec") - 4
    last = len(DATA) - len(JPEG) + first
    changed = [DATA[:size] for size in range(last, len(DATA), 37)]
    for at in (*range(2, first), *range(last, last + 20), len(DATA) - 2, len(DATA) - 1):
        changed.append(DATA[:at] + bytes([DATA[at] ^ 1 << at % 8]) + DATA[at + 1 :])
    for data in changed:
        file = File(data)
        assert same_bits(file.decode(0), VALUES["depth"])
        assert same_bits(file.decode(2), VALUES["pose"]) and not file.info().is_followed
        with pytest.raises(Refusal, match=r"damaged: .*JPEG file"):
            file.decode(1)
    with pytest.raises(Refusal, match=r"damaged: .*JPEG file"):
        file.restore()
    for data in (DATA[: last - 1], file_of(value_chunks({"a": b""}))[:-2]):
        with pytest.raises(Refusal, match=r"damaged: .*cut short"):
            File(data)


def test_a_time_goes_with_any_profile():
    compact = (samples.GOLDEN[0].parent / "compact.jpg").read_bytes()
    timed = File(pictures.resealed(compact, {b"TIME": struct.pack("<q", -5), b"VMET": bytes(8)}))
    assert (timed.info().has_time, timed.info().time_ns) == (1, -5)
    assert same_bits(timed.decode(), File(compact).decode()) and not File(compact).info().has_time


def small(code, *lengths):
    return struct.pack(f"<BBB{len(lengths)}I", 1, code, len(lengths), *lengths)


ONE = value_chunks({"a": np.zeros(0)})
WIDE = picture_chunks([np.ones((2, 3))])
MALFORMED = [
    *({b"ITEM": item} for item in (b"", b"\4", b"\3", small(3, 1), small(3, 0) + b"\0")),
    *({b"ITEM": item} for item in (small(13, 0), small(3, *[0] * 65), small(3, 0, 65536, 65536))),
    {b"ITEM": b"\2\1\0\0\0"},
    {b"BLOB": b"x"},
    {b"JPEG": bytes(20)},
    {b"NAME": None},
    {b"NAME": b""},
    {b"REST": WIDE[b"REST"]},
]


def test_malformed_chunks_are_damage():
    other_size = picture_chunks([np.ones((2, 4))])[b"REST"]
    layers = [ONE | changes for changes in MALFORMED]
    layers += [WIDE | {b"WIDE": bytes(each)} for each in ([12], [0, 12], [12, 12], [13, 0], [2, 0])]
    layers += [WIDE | {b"WIDE": bytes(2)}, WIDE | {b"REST": other_size}, WIDE | {b"TIME": b"1"}]
    layers += [picture_chunks([np.ones((2, 3), "f2")] * 2) | {b"WIDE": WIDE[b"WIDE"]}]
    layers += [LAYER | {b"JPEG": None}, LAYER | {b"JPEG": bytes(21)}]
    for layer in layers:
        with pytest.raises(Refusal, match="damaged"):
            File(file_of(layer)).info()


def test_a_batch_lists_values_in_the_saved_order():
    shorter = value_chunks(VALUES | {"note.npy": b"x"}, ["depth", "points"], tail=bytes(5))
    batch = _core.FileBatch([DATA, file_of(shorter)[:-1]], "portable", 1, 0)
    (listed,), indices = batch.contents()
    assert indices == [0, 0] and [name for name, *_ in listed] == list(VALUES)
    assert listed[:3] == [
        ("rgb", 2, 1, "bytes", []),
        ("pose", 1, 2, "float64", [4, 4]),
        ("depth", 0, 0, "uint16", [20, 29]),
    ]
    assert listed[5] == ("points", 3, 1, "float64", [9, 7, 3])
    assert [batch.value(file, 1) for file in (0, 1)] == [VALUES["rgb"], None]
    assert batch.value(1, 2) == VALUES["pose"].tobytes()
    with pytest.raises(ValueError, match="no such value"):
        batch.value(0, 0)
