"""The CUDA backend's Python: arrays, streams, transfers and guards."""

import collections
import sys
from types import SimpleNamespace

import numpy as np
import pictures
import pytest

import gpucodec
from gpucodec import backends
from gpucodec.api import selfcheck
from gpucodec.backends.cuda import CudaBackend, runtime, sources

pytestmark = pytest.mark.emulated
RGB = pictures.scene(48, 64)
RGBE = gpucodec.to_rgbe(RGB)


@pytest.fixture
def cupy(emulate):
    standin = emulate()
    gpucodec.encode(standin.asarray(RGBE[:1]))  # the self-check
    standin.cuda.get_current_stream().synchronize()
    return standin


def events_of(cupy, action):
    cupy._state.events.clear()
    action()
    return list(cupy._state.events)


def test_device_arrays_in_and_out(cupy):
    rgbe = gpucodec.to_rgbe(cupy.asarray(RGB))
    assert np.array_equal(gpucodec.from_rgbe(rgbe).get(), gpucodec.from_rgbe(RGBE))
    for backend in ("auto", "cpu"):
        data = gpucodec.encode(rgbe[::-1, 1:], backend=backend)
        assert np.array_equal(gpucodec.decode(data), RGBE[::-1, 1:])
        out = cupy.zeros((48, 126, 3), np.float32)[:, ::2]
        assert gpucodec.decode(data, out=out, backend=backend) is out
        assert np.array_equal(out.get(), gpucodec.from_rgbe(RGBE[::-1, 1:]))


@pytest.mark.parametrize("offset", [1, 4])
def test_arrays_at_any_address(cupy, offset):
    shifted = cupy.asarray(np.append(np.zeros(offset, np.uint8), RGBE))[offset:].reshape(RGBE.shape)
    assert np.array_equal(gpucodec.decode(gpucodec.encode(shifted)), RGBE)


@pytest.mark.parametrize("protocol", ["dlpack", "interface"])
def test_foreign_arrays_are_used_in_place(cupy, protocol):
    memory = cupy.zeros(RGBE.shape, np.uint8)
    foreign = SimpleNamespace(__cuda_array_interface__={"array": memory})
    if protocol == "dlpack":
        foreign = SimpleNamespace(
            __dlpack_device__=lambda: (2, 0), __dlpack__=lambda stream: memory
        )
    events = events_of(cupy, lambda: gpucodec.decode(gpucodec.encode(RGBE), out=foreign))
    assert events[-1][0] == "wait" and np.array_equal(memory.get(), RGBE)
    assert np.array_equal(gpucodec.decode(gpucodec.encode(foreign)), RGBE)


def test_work_runs_on_the_callers_stream_and_the_arrays_device(cupy):
    with cupy.cuda.Stream() as stream:
        with cupy.cuda.Device(1):
            image, out = cupy.asarray(RGB), cupy.zeros(RGBE.shape, np.uint8)
        events = events_of(cupy, lambda: gpucodec.decode(gpucodec.encode(image), out=out))
        assert {event[2] for event in events} == {stream}
        assert np.array_equal(out.get(), RGBE)


@pytest.mark.parametrize(
    ("profile", "encoding", "decoding"),
    [
        ("fast", {"upload": 6, "download": 6, "codec": 1}, {"upload": 2, "download": 2}),
        ("compact", {"upload": 7, "download": 7, "codec": 1}, {"upload": 3, "download": 2}),
        (
            "paper",
            {"upload": 3, "download": 2, "codec": 2},
            {"upload": 2, "download": 1, "codec": 1, "wait": 1},
        ),
    ],
)
def test_transfers_and_waits_of_one_frame(cupy, profile, encoding, decoding):
    """Each download waits for the stream; no upload does."""

    def counted(action):
        return collections.Counter(e[0] for e in events_of(cupy, action) if e[0] != "launch")

    rgb, rgbe, data = cupy.asarray(RGB), cupy.asarray(RGBE), gpucodec.encode(RGBE, profile=profile)
    assert counted(lambda: gpucodec.encode(rgbe, profile=profile)) == encoding
    assert counted(lambda: gpucodec.encode(rgb, profile=profile, invalid="clamp")) == encoding
    assert (
        counted(lambda: gpucodec.encode(rgb, profile=profile))["download"]
        == encoding["download"] + 1
    )
    assert counted(lambda: gpucodec.decode(data, out=rgb)) == decoding


def test_fast_moves_no_pixels(cupy):
    def moved(height):
        image, data = cupy.asarray(pictures.constant(height, 256)), []
        events = events_of(cupy, lambda: data.append(gpucodec.encode(image, profile="fast")))
        events += events_of(cupy, lambda: gpucodec.decode(data[0], out=image))
        return sum(size for kind, size, _ in events if kind in ("upload", "download"))

    assert moved(192) - moved(96) < 1000  # of 24576 more pixels


def test_frames_run_on_streams_of_their_own(cupy):
    frames, buffer = (
        [pictures.photo(33, 40, seed) for seed in range(6)],
        cupy.zeros((33, 40, 4), np.uint8),
    )

    def produce():
        for frame in frames:
            buffer[...] = cupy.asarray(frame)
            yield buffer

    blobs = []
    events = events_of(cupy, lambda: blobs.extend(gpucodec.Encoder(threads=3).map(produce())))
    streams = {stream for _, name, stream in events if name == "encode_tiles"}
    assert len(streams) > 1 and cupy.cuda.get_current_stream() not in streams
    decoded = gpucodec.Decoder(backend="cuda", threads=3, dtype="float32").map(blobs)
    assert np.array_equal([frame.get() for frame in decoded], gpucodec.from_rgbe(np.stack(frames)))


@pytest.mark.parametrize(("coder", "method"), [("Encoder", "encode"), ("Decoder", "decode")])
def test_none_from_nvimgcodec_is_an_error(cupy, monkeypatch, coder, method):
    nv = sys.modules["nvidia.nvimgcodec"]
    monkeypatch.setattr(getattr(nv, coder), method, lambda _, items, *a, **k: [None] * len(items))
    with pytest.raises(gpucodec.Error, match="nvImageCodec could not"):
        gpucodec.decode(gpucodec.encode(RGBE, profile="paper", backend="cuda"), backend="cuda")


def test_a_wrong_result_stops_the_backend(cupy, monkeypatch):
    right = CudaBackend.tone_map
    monkeypatch.setattr(
        CudaBackend, "tone_map", lambda self, rgbe, white, xyz: right(self, rgbe, white + 9, xyz)
    )
    monkeypatch.setattr(selfcheck, "_passed", set())
    for _ in range(2):
        with pytest.raises(gpucodec.BackendUnavailableError, match="self-check at tone mapping"):
            gpucodec.encode(RGBE, backend="cuda")


@pytest.mark.parametrize(
    "missing", ["CuPy", "nvImageCodec", "NVIDIA driver", "no CUDA device", "NVRTC"]
)
def test_what_is_missing_is_named(cupy, monkeypatch, missing):
    def failing(error):
        def call():
            raise error

        return call

    runtime._check_system.cache_clear()
    if missing in ("CuPy", "nvImageCodec"):
        monkeypatch.setitem(sys.modules, "cupy" if missing == "CuPy" else "nvidia.nvimgcodec", None)
    elif missing == "NVRTC":
        monkeypatch.setattr(cupy.cuda.nvrtc, "getVersion", failing(RuntimeError("libnvrtc.so")))
    else:
        error = cupy.CUDARuntimeError(35 if "driver" in missing else 100)
        monkeypatch.setattr(cupy.cuda.runtime, "getDeviceCount", failing(error))
    with pytest.raises(
        gpucodec.BackendUnavailableError, match=f"{missing}.*(pip install|nvidia-smi)"
    ):
        gpucodec.encode(RGBE, backend="cuda")


@pytest.mark.parametrize(
    ("source", "barrier", "replacement"),
    [
        ("pixels", "__syncthreads();\n    const u32* own", "const u32* own"),
        ("slrme", "__syncthreads();\n    Place place;", "Place place;"),
        ("fit", "__syncthreads();", ""),
        ("slrme", "__syncthreads();\n    Place", "if (threadIdx.x) __syncthreads();\n    Place"),
    ],
    ids=["pixels", "slrme", "fit", "divergent"],
)
def test_the_emulation_notices_a_missing_barrier(cupy, monkeypatch, source, barrier, replacement):
    text = sources.text_of(source)
    assert barrier in text
    broken, whole = cupy.RawModule(code=text.replace(barrier, replacement)), runtime.kernel
    monkeypatch.setattr(
        runtime, "kernel", lambda *a: broken.get_function(a[3]) if a[2] == source else whole(*a)
    )
    with pytest.raises(
        (gpucodec.BackendUnavailableError, cupy.LaunchError), match=r"self-check|deadlock"
    ):
        selfcheck.check(backends.choose("cuda", 1), backends.choose("cpu", 1))


def test_the_emulation_notices_wrong_launches(cupy):
    survey = runtime.kernel(cupy, 0, "pixels", "survey")
    rgbe, totals = cupy.asarray(RGBE), cupy.zeros(1, np.uint64)
    good = (rgbe, np.int64(9), np.int64(0), np.int32(0), totals)
    survey((1,), (256,), good)
    wrong = [(1, np.int32(9)), (1, 9), (0, RGBE), (0, rgbe[:, ::2]), (4, cupy.zeros(2, np.uint32))]
    launches = [((1,), (256,), (*good[:at], value, *good[at + 1 :])) for at, value in wrong]
    launches += [((1,), (256,), good[:-1]), ((0,), (256,), good), ((1,), (2048,), good)]
    for launch in launches:
        with pytest.raises(cupy.LaunchError):
            survey(*launch)
    with cupy.cuda.Stream(), pytest.raises(cupy.LaunchError, match="two streams"):
        survey((1,), (256,), good)
    with pytest.raises(TypeError):
        np.asarray(rgbe)
