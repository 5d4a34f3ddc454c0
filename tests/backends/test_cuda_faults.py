"""Faults of the GPU's libraries, injected into the emulator. None may become ours."""

import sys
import threading
import warnings
from types import SimpleNamespace

import imagecodecs
import numpy as np
import pictures
import pytest

import gpucodec
from gpucodec.backends.cuda import CudaBackend, lending
from gpucodec.backends.protocol import FAULTS
from gpucodec.engine import pipeline, selfcheck

pytestmark = pytest.mark.emulated
RGBE = pictures.photo(40, 48)


@pytest.fixture
def spoil(cupy, monkeypatch):
    """spoil(coder, change) passes each of that coder's results through `change`."""

    def install(coder, change, only=None):
        kind, name = getattr(sys.modules["nvidia.nvimgcodec"], coder), coder[:-1].lower()
        right = getattr(kind, name)

        def wrong(self, items, *codec, **options):
            results = right(self, items, *codec, **options)
            return list(map(change, results)) if only in (None, *codec) else results

        monkeypatch.setattr(kind, name, wrong)

    return install


def refuse(_):
    return None


def run_out_of_memory(_):
    raise RuntimeError("out of memory")


def one_wrong_value(stream):
    plane = imagecodecs.jpeg2k_decode(bytes(stream))
    plane.reshape(-1)[77] ^= 1
    return imagecodecs.jpeg2k_encode(plane, level=0, reversible=True, mct=False)


def cut_short(stream):
    return bytes(stream)[:60]


def twice_with_one_warning(action, match):
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = action(), action()
    (warning,) = caught
    assert match in str(warning.message) and "install" not in str(warning.message)
    return results


@pytest.mark.parametrize("ht", [False, True])
@pytest.mark.parametrize("fault", [refuse, run_out_of_memory, one_wrong_value, cut_short])
def test_a_bad_jpeg_2000_stream_never_reaches_a_file(spoil, fault, ht):
    spoil("Encoder", fault, only="jpeg2k")
    for data in twice_with_one_warning(
        lambda: gpucodec.encode(RGBE, profile="paper", ht=ht, backend="cuda"), "nvJPEG2000"
    ):
        assert np.array_equal(gpucodec.decode(data), RGBE)


@pytest.mark.parametrize("profile", ["compact", "fast"])
@pytest.mark.parametrize("fault", [refuse, run_out_of_memory, cut_short])
def test_the_host_encodes_a_preview_that_nvjpeg_does_not(spoil, fault, profile):
    spoil("Encoder", fault)
    assert (
        twice_with_one_warning(
            lambda: gpucodec.encode(RGBE, profile=profile, backend="cuda"), "nvJPEG could not"
        )
        == (gpucodec.encode(RGBE, profile=profile),) * 2
    )


@pytest.mark.parametrize("fault", ["refusal", "memory", "size", "values"])
def test_a_failing_decoder_is_not_called_damage(cupy, spoil, fault):
    faults = {
        "refusal": refuse,
        "memory": run_out_of_memory,
        "size": lambda image: image[1:],
        "values": lambda image: cupy.zeros(image.shape, image.dtype),
    }
    spoil("Decoder", faults[fault])
    data = gpucodec.encode(RGBE, profile="paper")
    for pixels in twice_with_one_warning(lambda: gpucodec.decode(data, backend="cuda"), "the host"):
        assert np.array_equal(pixels.get(), RGBE)


def test_a_wrong_kernel_is_not_called_damage_but_damage_is(cupy, monkeypatch):
    def fail(self, *arguments):
        arguments[-1][FAULTS : FAULTS + 1] = cupy.asarray(np.ones(1, np.uint64))

    monkeypatch.setattr(CudaBackend, "decode_tiles", fail)
    data = gpucodec.encode(RGBE, profile="fast")
    for pixels in twice_with_one_warning(lambda: gpucodec.decode(data, backend="cuda"), "intact"):
        assert np.array_equal(pixels.get(), RGBE)
    tiles = pictures.chunks_of(data)[b"TILE"]
    with pytest.raises(gpucodec.DamagedError):
        gpucodec.decode(pictures.resealed(data, {b"TILE": tiles[:-8] + bytes(8)}), backend="cuda")


def test_a_device_that_runs_out_of_memory_says_so(cupy, monkeypatch):
    def fail(*_):
        raise cupy.cuda.memory.OutOfMemoryError("out of memory")

    data = gpucodec.encode(RGBE)
    monkeypatch.setattr(cupy, "empty", fail)
    with pytest.raises(gpucodec.BackendUnavailableError, match="device 0 failed: out of memory"):
        gpucodec.decode(data, backend="cuda")


def test_a_wrong_conversion_stops_the_backend(cupy, monkeypatch):
    right = CudaBackend.tone_map

    def wrong(self, pixels, scene, scale):
        return right(self, pixels, scene._replace(white=scene.white + 9), scale)

    monkeypatch.setattr(CudaBackend, "tone_map", wrong)
    monkeypatch.setattr(selfcheck, "_passed", set())
    for _ in range(2):
        with pytest.raises(gpucodec.BackendUnavailableError, match="self-check at tone mapping"):
            gpucodec.encode(RGBE, backend="cuda")


def test_each_profile_has_its_own_check_on_several_tiles_and_streams(cupy, monkeypatch):
    monkeypatch.setattr(selfcheck, "_passed", set())
    monkeypatch.setattr(
        CudaBackend,
        "restore",
        lambda self, residuals, *_: cupy.zeros((*residuals.shape[:2], 4), np.uint8),
    )
    for ht in (False, True):
        with pytest.raises(gpucodec.BackendUnavailableError, match="not be used for paper"):
            gpucodec.encode(RGBE, profile="paper", ht=ht, backend="cuda")
    counts, right = [], CudaBackend.encode_tiles
    monkeypatch.setattr(
        CudaBackend, "encode_tiles", lambda *a: counts.append(len(a[1][0].tiles)) or right(*a)
    )
    events = cupy.events_of(lambda: gpucodec.encode(RGBE, profile="fast", backend="cuda"))
    assert len({stream for _, name, stream in events if name == "decode_tiles"}) > 1
    assert min(counts[:-1]) > 1 and min(selfcheck.SIZE) >= 64


def test_out_is_filled_on_another_gpu_with_only_the_array_interface(cupy):
    with cupy.cuda.Device(1):
        memory = cupy.zeros(RGBE.shape, np.uint8)
    foreign = SimpleNamespace(__cuda_array_interface__=cupy.interface_of(memory))
    gpucodec.decode(gpucodec.encode(RGBE), out=foreign)
    assert np.array_equal(memory.get(), RGBE)


def test_resources_follow_the_frames_in_flight_and_not_the_cores(cupy, monkeypatch):
    monkeypatch.setattr(lending, "_idle", type(lending._idle)(list))
    frame, taken, ahead = cupy.asarray(RGBE[:32, :32].copy()), [], []

    def produce():
        for _ in range(8):
            taken.append(None)
            yield frame

    def code():
        for _ in range(3):
            taken.clear()
            blobs = gpucodec.Encoder(profile="fast", threads=32).map(produce())
            ahead.extend(len(taken) - done for done, _ in enumerate(blobs))

    events = cupy.events_of(code)
    coders = [threads for kind, threads, _ in events if kind == "coder"]
    assert max(ahead) == pipeline.MOST_CUDA_STREAMS + 1
    assert 0 < sum(kind == "stream" for kind, _, _ in events) <= pipeline.MOST_CUDA_STREAMS
    assert 0 < len(coders) <= pipeline.MOST_CUDA_STREAMS and set(coders) == {2}
    assert sum(detail == "new" for _, detail, _ in events) == len(coders)


def test_workers_on_one_gpu_do_not_start_another(cupy):
    def code():
        cupy.cuda.Device(1).use()
        frames = [cupy.asarray(RGBE)] * 3
        blobs.extend(gpucodec.Encoder(profile="fast", threads=2).map(frames))

    blobs, caller = [], threading.Thread(target=code)
    cupy._state.started.clear()
    caller.start(), caller.join()
    assert len(blobs) == 3 and cupy._state.started == {1}
