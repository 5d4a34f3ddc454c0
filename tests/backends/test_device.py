"""Device arrays, DLPack and stream order: on the GPU if there is one, and otherwise emulated."""

import gc
import io
import os
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import integers
import numpy as np
import pictures
import pytest

import gpucodec

DOCS = Path(__file__).parents[2] / "docs"
RGB = pictures.scene(64, 64)
RGBE = gpucodec.to_rgbe(RGB)
FRAMES = [pictures.photo(40, 48, seed) for seed in range(6)]


@pytest.fixture
def cupy(device_cupy):
    return device_cupy


def is_real(cupy):
    return cupy.__name__ == "cupy"


def keep_busy(cupy):
    """Queues milliseconds of work on the current stream, so that a missing wait shows.

    The stand-in needs no delay, because it tracks the order of streams itself.
    """
    if is_real(cupy):
        memory = cupy.empty(1 << 28, np.uint8)
        for _ in range(64):
            memory.data.memset_async(0, memory.size, cupy.cuda.get_current_stream())


class DlpackArray:
    """An array of another library that offers only DLPack."""

    def __init__(self, cupy, array):
        self.__dlpack_device__ = array.__dlpack_device__
        self.__dlpack__ = array.__dlpack__ if is_real(cupy) else lambda stream: array


class InterfaceArray:
    """An array of another library that offers only the CUDA array interface."""

    def __init__(self, cupy, array):
        self._array = array
        self.__cuda_array_interface__ = (
            array.__cuda_array_interface__ if is_real(cupy) else cupy.interface_of(array)
        )


def test_device_arrays_in_and_out(cupy):
    rgbe = gpucodec.to_rgbe(cupy.asarray(RGB))
    assert np.array_equal(gpucodec.from_rgbe(rgbe).get(), gpucodec.from_rgbe(RGBE))
    for backend in ("auto", "cpu"):
        data = gpucodec.encode(rgbe[::-1, 1:], backend=backend)
        assert np.array_equal(gpucodec.decode(data), RGBE[::-1, 1:])
        out = cupy.zeros((64, 126, 3), np.float32)[:, ::2]
        assert gpucodec.decode(data, out=out, backend=backend) is out
        assert np.array_equal(out.get(), gpucodec.from_rgbe(RGBE[::-1, 1:]))


@pytest.mark.parametrize("offset", [1, 4])
def test_arrays_at_any_address(cupy, offset):
    shifted = cupy.asarray(np.append(np.zeros(offset, np.uint8), RGBE))[offset:].reshape(RGBE.shape)
    assert np.array_equal(gpucodec.decode(gpucodec.encode(shifted)), RGBE)


@pytest.mark.parametrize("foreign", [DlpackArray, InterfaceArray])
@pytest.mark.parametrize("dtype", ["float16", "float32", "uint16", "int64"])
def test_transposed_arrays_of_other_libraries_keep_every_bit(cupy, foreign, dtype):
    is_float = dtype.startswith("float")
    image = pictures.frame(40, 48, 3, dtype) if is_float else integers.smooth(40, 48, dtype, 3)
    transposed = cupy.asarray(image.swapaxes(0, 1).copy()).swapaxes(0, 1)
    data = gpucodec.encode(foreign(cupy, transposed), profile="exact")
    assert pictures.same_bits(gpucodec.decode(data, backend="cpu"), image)
    out = cupy.zeros((48, 40, 3), dtype).swapaxes(0, 1)
    gpucodec.decode(data, out=foreign(cupy, out))
    assert pictures.same_bits(out, image)


def test_int64_past_32_bits_is_noticed_on_the_device(cupy):
    labels = integers.labels(40, 48, "int64")
    labels[39, 47] = 1 << 31
    data = gpucodec.encode(cupy.asarray(labels), profile="exact")
    assert pictures.same_bits(gpucodec.decode(data, backend="cuda").get(), labels)


def test_work_is_ordered_after_the_callers_stream(cupy):
    gpucodec.decode(gpucodec.encode(cupy.asarray(RGBE)), backend="cuda")  # compiling would wait
    with cupy.cuda.Stream(non_blocking=True):
        source, image = cupy.asarray(RGBE), cupy.zeros(RGBE.shape, np.uint8)
        keep_busy(cupy)
        image[...] = source
        data = gpucodec.encode(image)
        keep_busy(cupy)
        image[...] = cupy.zeros(RGBE.shape, np.uint8)
        assert np.array_equal(gpucodec.decode(data, out=image).get(), RGBE)
    assert np.array_equal(gpucodec.decode(data, backend="cpu"), RGBE)


def test_a_producer_on_a_busy_stream_may_refill_one_buffer(cupy):
    with cupy.cuda.Stream(non_blocking=True):
        sources, buffer = cupy.asarray(np.stack(FRAMES)), cupy.zeros(FRAMES[0].shape, np.uint8)

        def produce():
            for number in range(len(FRAMES)):
                keep_busy(cupy)
                buffer[...] = sources[number]
                yield buffer

        files = list(gpucodec.Encoder(profile="fast", threads=3).map(produce()))
        keep_busy(cupy)
        decoded = list(gpucodec.Decoder(backend="cuda", threads=3).map(files))
        assert np.array_equal([frame.get() for frame in decoded], FRAMES)


@pytest.mark.parametrize("dtype", ["float16", "bfloat16", "float32", "uint8"])
def test_pytorch_tensors_from_a_side_stream(cupy, need, dtype):
    """Without a GPU the tensors are on the host, which checks only the calls."""
    torch = need(module="torch")
    need(fact=(not is_real(cupy) or torch.cuda.is_available(), "this PyTorch has no CUDA"))
    device = "cuda" if is_real(cupy) else "cpu"
    streams = getattr(torch, device)
    wanted = [torch.from_numpy(frame[..., :3].copy()).to(getattr(torch, dtype)) for frame in FRAMES]
    sources, options = torch.stack(wanted).to(device), {"profile": "exact", "backend": "cuda"}
    buffer = torch.zeros_like(sources[0].permute(2, 0, 1).contiguous()).permute(1, 2, 0)
    gpucodec.decode(gpucodec.encode(buffer, **options), out=buffer)  # compiling would wait
    streams.synchronize()

    def fill_late(values):
        if device == "cuda":
            torch.cuda._sleep(50_000_000)  # cycles
        return buffer.copy_(values)

    with streams.stream(streams.Stream()):
        files = [gpucodec.encode(fill_late(sources[0]), **options)]
        files += gpucodec.Encoder(threads=3, **options).map(map(fill_late, sources[1:]))
        for data, frame in zip(files, wanted, strict=True):
            gpucodec.decode(data, out=fill_late(sources[0] * 0), backend="cuda")
            assert torch.equal(buffer.cpu(), frame)


@pytest.mark.parametrize("own_streams", [False, True])
def test_several_threads_at_once(cupy, own_streams):
    profiles = ["compact", "fast", "exact", "paper"]
    barrier = threading.Barrier(len(profiles))

    def round_trips(profile):
        stream = cupy.cuda.Stream(non_blocking=True) if own_streams else None
        with stream or cupy.cuda.get_current_stream():
            barrier.wait(600)
            files = [gpucodec.encode(cupy.asarray(frame), profile=profile) for frame in FRAMES]
            return [gpucodec.decode(data, backend="cuda").get() for data in files]

    with ThreadPoolExecutor(len(profiles)) as pool:
        for decoded in pool.map(round_trips, profiles):
            assert np.array_equal(decoded, FRAMES)


def test_a_long_stream_does_not_leak(cupy):
    step = {"rgb": integers.smooth(32, 32, "uint8", 3), "depth": integers.depth(32, 32)}
    frame = {name: cupy.asarray(array) for name, array in step.items()}
    options = {"profile": "exact", "preview_scale": 1, "threads": 3}
    pool = cupy.get_default_memory_pool()

    def usage_after(count):
        files = list(gpucodec.Encoder(**options).map([frame] * count))
        for depth in gpucodec.Decoder(backend="cuda", layer="depth", threads=3).map(files):
            assert pictures.same_bits(depth, step["depth"])
        assert integers.same_arrays(gpucodec.load(io.BytesIO(files[-1]), backend="cuda"), step)
        del depth
        gc.collect()
        free, total = cupy.cuda.runtime.memGetInfo()
        return np.array([pool.used_bytes(), threading.active_count(), total - free])

    before = usage_after(16)
    in_pool, threads, on_device = usage_after(500 if is_real(cupy) else 48) - before
    assert in_pool <= 0 and threads <= 0
    # This includes nvJPEG's memory, but also that of any other process.
    assert on_device < 1 << 26 or "PYTEST_XDIST_WORKER" in os.environ


def test_the_manuals_example(cupy):
    (block,) = re.findall(r"```python\n(.*?)```", (DOCS / "gpu.md").read_text(), re.S)
    if not is_real(cupy):
        block = block.replace("1080, 1920", "36, 64").replace("cupy.float32", "'float32'")
    exec(block, names := {})
    assert isinstance(names["rgbe"], cupy.ndarray)
