"""The C library and Python's reader agree on version 5: values, restored bytes and errors."""

import io

import episodes
import numpy as np
import pictures
import pytest
import samples
import test_values
from by_the_format import camera_jpeg
from c_library import File
from test_agreement import ROUNDS, agree_on, check_damaged_layers, outcome, python_reads_alone  # noqa: F401
from test_values import any_bits, is_same

import gpucodec
from gpucodec.container import hdr_layer

pytestmark = pytest.mark.filterwarnings("ignore:the array .* is called")


def check(data):
    file, wanted = File(data), gpucodec.load(data)
    found = file.values()
    assert found.keys() == wanted.keys() and all(is_same(found[n], wanted[n]) for n in wanted)
    assert is_same(file.decode(), gpucodec.decode(data))
    assert file.restore() == (gpucodec.decompress(data), True)
    assert file.info().profile.decode() == gpucodec.info(data).profile


def test_files_that_are_built_from_the_format():
    for data in (test_values.DATA, *samples.with_values().values()):
        check(data)


def test_files_that_python_writes():
    named_alike = {"x": b"1", "x.npy": np.arange(2), "y": np.arange(2), "y.npy": b"", "../z": b"2"}
    for values in (
        test_values.VALUES,
        named_alike,
        {"rgb": camera_jpeg(), "reward": np.array(1, "f4")},
        {f"{dtype} picture": any_bits(dtype) for dtype in ("f8", "u8", "i8")},
    ):
        data = samples.saved(values, {"task": "pour"})
        check(data)
        found = File(data).values()
        assert all(is_same(found[name], value) for name, value in values.items())


def test_the_frames_of_an_episode():
    with gpucodec.VideoReader(io.BytesIO(episodes.record(io.BytesIO()).getvalue())) as video:
        for number, time_ns in enumerate(episodes.TIMES):
            check(data := video.raw(number))
            assert File(data).values()["rgb"] == episodes.camera_jpeg(number)
            assert (File(data).info().has_time, File(data).info().time_ns) == (1, time_ns)


@pytest.mark.parametrize("dtype", ["f8", ">u8", "i8"])
def test_a_64_bit_original(dtype):
    image = any_bits(dtype)
    for array in (image, np.asfortranarray(image), image.reshape(2, 4, 4, 64, 2)):
        original = samples.npy(array)
        data = gpucodec.compress(original, profile="exact")
        assert File(data).restore() == (original, True)
        assert File(data).info().profile.decode() == gpucodec.info(data).profile


def test_damage_behind_a_right_checksum():
    files = samples.with_values()
    chosen = [(name, files[name]) for name in ("values", "no_picture", "split", "camera_grey")]
    check_damaged_layers(enumerate(chosen), hdr_layer.without_layer, 4 * ROUNDS)


def test_crafted_chunks():
    for changes in test_values.MALFORMED:
        assert agree_on(test_values.file_of(test_values.ONE | changes)), changes


def test_damage_to_a_cameras_jpeg():
    data = samples.with_values()["camera_444"]
    random = np.random.default_rng(5)
    changed = [data[:size] for size in range(0, len(data), 11)]
    changed += [pictures.flipped(data, random) for _ in range(5 * ROUNDS)]
    survivors = 0
    for each in changed:
        assert agree_on(each)
        ours = outcome(lambda: File(each).decode().tobytes())  # noqa: B023
        assert ours == outcome(lambda: gpucodec.decode(each, layer="points").tobytes())  # noqa: B023
        survivors += isinstance(ours, bytes)
    assert 0.3 * len(changed) < survivors < len(changed)
