"""The CUDA backend's Python code: arrays, streams, transfers and guards."""

import io
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import exr_files
import integers
import numpy as np
import pictures
import pytest

import gpucodec
from gpucodec import backends
from gpucodec.backends.cuda import runtime, sources
from gpucodec.cli import speeds
from gpucodec.codec import selfcheck

pytestmark = pytest.mark.emulated
RGB = pictures.scene(64, 64)
RGB_FLOAT16 = RGB.astype(np.float16)
RGBE = gpucodec.to_rgbe(RGB)


@pytest.mark.parametrize("protocol", ["dlpack", "interface"])
def test_foreign_arrays_are_used_in_place(cupy, protocol):
    memory = cupy.zeros(RGBE.shape, np.uint8)
    foreign = SimpleNamespace(__cuda_array_interface__=cupy.interface_of(memory))
    if protocol == "dlpack":
        foreign = SimpleNamespace(
            __dlpack_device__=lambda: (2, 0), __dlpack__=lambda stream: memory
        )
    events = cupy.events_of(lambda: gpucodec.decode(gpucodec.encode(RGBE), out=foreign))
    assert events[-1][0] == "wait" and np.array_equal(memory.get(), RGBE)
    assert np.array_equal(gpucodec.decode(gpucodec.encode(foreign)), RGBE)


def test_work_runs_on_the_callers_stream_and_the_arrays_device(cupy):
    with cupy.cuda.Stream() as stream:
        with cupy.cuda.Device(1):
            image, out = cupy.asarray(RGB), cupy.zeros(RGBE.shape, np.uint8)
        gpucodec.encode(image)  # this device's self-check has streams of its own
        events = cupy.events_of(lambda: gpucodec.decode(gpucodec.encode(image), out=out))
        assert {event[2] for event in events} == {stream}
        assert np.array_equal(out.get(), RGBE)


def waits(events):
    """Each download waits for the stream; no upload does."""
    return sum(kind in ("download", "wait") for kind, _, _ in events)


@pytest.mark.parametrize(
    ("profile", "image", "scale"),
    [("compact", RGBE, 1)]
    + [
        (*kind, scale)
        for kind in [("fast", RGBE), ("fast", RGB_FLOAT16), ("float", RGB_FLOAT16)]
        for scale in (1, 2)
    ],
)
def test_a_non_key_frame_syncs_twice_to_encode_and_once_to_decode(cupy, profile, image, scale):
    frame = cupy.asarray(image)
    blobs = gpucodec.Encoder(profile=profile, preview_scale=scale, threads=1).map([frame] * 2)
    first = next(blobs)
    events = cupy.events_of(lambda: next(blobs))
    assert waits(events) == 2
    assert not {"stream", "coder", "spinning wait"} & {kind for kind, _, _ in events}
    assert [detail for kind, detail, _ in events if kind == "code streams"] == ["reused"]
    assert waits(cupy.events_of(lambda: gpucodec.decode(first, out=frame))) == 1
    decoder = gpucodec.Decoder(backend="cuda", threads=2)
    assert waits(cupy.events_of(lambda: list(decoder.map([first] * 3)))) == 2  # for all three


NOISY = pictures.frame(40, 48, 12, "f4")
SMOOTH = pictures.scene(40, 48).clip(max=99)
STEADY = {
    "float32 x 12": (NOISY, 2),
    "halves and a constant": (np.dstack([SMOOTH.astype("f2"), np.ones((40, 48), "f4")]), 2),
    "24 bits and a twin": ((SMOOTH.view("u4") >> 8 << 8).view("f4")[..., [0, 1, 1]].copy(), 2),
    "few values": (np.round(SMOOTH.clip(max=4) * 30) / np.float32(255), 3),
    "few values, and sparse halves": (
        np.dstack([SMOOTH.round() / 255, pictures.sparse(40, 48)]),
        3,
    ),
}


def tile_launches(events):
    return sum(name in ("encode_tiles", "decode_tiles") for _, name, _ in events)


@pytest.mark.parametrize("effort", [1, 2])
@pytest.mark.parametrize("name", STEADY)
def test_all_groups_of_a_steady_frame_take_one_launch(cupy, name, effort):
    image, wanted = STEADY[name]
    frame = cupy.asarray(np.ascontiguousarray(image))
    blobs = gpucodec.Encoder(profile="float", effort=effort, threads=1).map([frame] * 2)
    first = next(blobs)
    events = cupy.events_of(lambda: next(blobs))
    assert (waits(events), tile_launches(events)) == (wanted, 1)
    gpucodec.decode(first, out=frame)
    events = cupy.events_of(lambda: gpucodec.decode(first, out=frame))
    assert (waits(events), tile_launches(events)) == (1, 1)


def test_a_steady_frame_costs_the_same_however_many_arrays_it_has(cupy):
    def costs(step):
        frame = {name: cupy.asarray(array) for name, array in step.items()}
        blobs = gpucodec.Encoder(profile="exact", preview_scale=1, threads=1).map([frame] * 2)
        data = next(blobs)
        encoding = cupy.events_of(lambda: next(blobs))
        assert integers.same_arrays(gpucodec.load(io.BytesIO(data), backend="cuda"), step)
        decoding = cupy.events_of(lambda: gpucodec.load(io.BytesIO(data), backend="cuda"))
        return [(waits(events), tile_launches(events)) for events in (encoding, decoding)]

    plain = {"rgb": integers.smooth(64, 64, "uint8", 3), "grey": integers.smooth(19, 18, "int16")}
    assert costs(plain) == [(2, 1), (1, 1)]
    assert costs(plain | dict.fromkeys(map(str, range(33)), plain["grey"])) == [(2, 1), (1, 1)]
    # Small arrays take one more wait each way, all together.
    assert costs(plain | dict.fromkeys(map(str, range(33)), np.eye(4))) == [(3, 1), (2, 1)]
    # Palettes take one more wait, and lists of values another.
    assert costs(integers.step(64, 64)) == [(4, 1), (1, 1)]


def test_all_passes_of_a_steady_openexr_frame_take_one_launch(cupy, run):
    channels = exr_files.colours(SMOOTH) | exr_files.colours(SMOOTH[::-1], "normal.", "f4")
    for number in range(3):
        Path(f"{number}.exr").write_bytes(exr_files.written(channels | {"Z": SMOOTH[..., 0]}))

    def costs(count):
        names = [f"{number}.exr" for number in range(count)]
        flags = "-o", f"{count}.mkv", "--backend", "cuda", "-T", "1"
        events = cupy.events_of(lambda: run("encode", *names, *flags))
        return np.array([waits(events), tile_launches(events)])

    costs(1)
    assert (costs(3) - costs(2)).tolist() == [2, 1]
    data = gpucodec.compress(Path("0.exr").read_bytes(), profile="float")
    assert tile_launches(cupy.events_of(lambda: gpucodec.decompress(data, backend="cuda"))) == 1


def test_all_memory_comes_from_cupy_pools():
    """These calls bypass CuPy's pools, and the emulator has none of them."""
    text = "".join(path.read_text() for path in Path(runtime.__file__).parent.glob("*.py"))
    assert "empty_pinned" in text
    assert not re.search(r"malloc|hostAlloc|hostRegister|Memory\(|set_\w*allocator", text)


@pytest.mark.parametrize("profile", ["fast", "float"])
def test_pixels_are_never_copied_to_the_host(cupy, profile):
    def moved(height):
        image, data = cupy.asarray(np.full((height, 512, 3), 0.3, np.float32)), []
        events = cupy.events_of(lambda: data.append(gpucodec.encode(image, profile=profile)))
        events += cupy.events_of(lambda: gpucodec.decode(data[0], out=image))
        return sum(size for kind, size, _ in events if kind in ("upload", "download"))

    # From this size on, the lists of samples and of colours grow no more.
    assert moved(256) - moved(192) < 1000  # of 32768 more pixels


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
    events = cupy.events_of(lambda: blobs.extend(gpucodec.Encoder(threads=3).map(produce())))
    streams = {stream for _, name, stream in events if name == "encode_tiles"}
    assert len(streams) > 1 and cupy.cuda.get_current_stream() not in streams
    decoded = gpucodec.Decoder(backend="cuda", threads=3, dtype="float32").map(blobs)
    assert np.array_equal([frame.get() for frame in decoded], gpucodec.from_rgbe(np.stack(frames)))


@pytest.mark.parametrize("missing", ["CuPy", "NVIDIA driver", "no CUDA device", "NVRTC"])
def test_errors_name_the_missing_cuda_component(cupy, monkeypatch, missing):
    def failing(error):
        def call():
            raise error

        return call

    runtime._check_system.cache_clear()
    if missing == "CuPy":
        monkeypatch.setitem(sys.modules, "cupy", None)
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
        ("pixels", "__syncthreads();\n    const u32* colours", "const u32* colours"),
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
        part = {"pixels": "conversions", "slrme": "paper", "fit": "fast"}[source]
        selfcheck.check(backends.choose("cuda", 1), backends.choose("cpu", 1), part, (40, 70))


def test_the_emulation_notices_wrong_launches(cupy):
    checksum = runtime.kernel(cupy, 0, "pixels", "checksum")
    rgbe, totals = cupy.asarray(RGBE.ravel()), cupy.zeros(2, np.uint64)
    good = (rgbe, np.int64(36), totals)
    checksum((1,), (256,), good)
    wrong = [(1, np.int32(9)), (1, 9), (0, RGBE), (0, rgbe[::2]), (2, cupy.zeros(4, np.uint32))]
    launches = [((1,), (256,), (*good[:at], value, *good[at + 1 :])) for at, value in wrong]
    launches += [((1,), (256,), good[:-1]), ((0,), (256,), good), ((1,), (2048,), good)]
    for launch in launches:
        with pytest.raises(cupy.LaunchError):
            checksum(*launch)
    with cupy.cuda.Stream(), pytest.raises(cupy.LaunchError, match="two streams"):
        checksum((1,), (256,), good)
    with pytest.raises(TypeError):
        np.asarray(rgbe)


def test_one_command_gives_the_figures_of_both_backends(cupy, run, monkeypatch):
    monkeypatch.setattr(selfcheck, "CHECKS", ("conversions",))
    monkeypatch.setattr(speeds, "SIZES", {"tiny": (16, 16)})
    monkeypatch.setattr(speeds, "_MOST_FRAMES", 2)
    lines = run("doctor", "--speeds").stdout.splitlines()
    rows = [line.split(" | ") for line in lines if ", tiny |" in line]
    assert len(rows) == len(speeds.CASES) and any("cpu / cuda" in line for line in lines)
    assert all(
        float(n) > 0 for row in rows for cell in row[1:] for n in cell.strip(" |").split("/")
    )
