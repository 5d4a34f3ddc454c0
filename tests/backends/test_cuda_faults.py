"""GPU library faults, injected into the emulator, must never corrupt gpucodec's results."""

import sys
import threading
import time
import warnings
from types import SimpleNamespace

import imagecodecs
import numpy as np
import pictures
import pytest
from emulation import compiler

import gpucodec
from gpucodec import backends
from gpucodec.backends.cuda import CudaBackend, codecs, runtime, sources, tiles
from gpucodec.backends.cuda.device import MOST_STREAMS
from gpucodec.backends.protocol import FAULTS
from gpucodec.codec import selfcheck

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
@pytest.mark.host_fallback
def test_a_bad_jpeg_2000_stream_never_reaches_a_file(spoil, fault, ht):
    spoil("Encoder", fault, only="jpeg2k")
    for data in twice_with_one_warning(
        lambda: gpucodec.encode(RGBE, profile="paper", ht=ht, backend="cuda"), "nvJPEG2000"
    ):
        assert np.array_equal(gpucodec.decode(data), RGBE)


@pytest.mark.parametrize("profile", ["compact", "fast"])
@pytest.mark.parametrize("fault", [refuse, run_out_of_memory, cut_short])
@pytest.mark.host_fallback
def test_the_host_encodes_a_preview_that_nvjpeg_does_not(spoil, fault, profile):
    spoil("Encoder", fault)
    assert (
        twice_with_one_warning(
            lambda: gpucodec.encode(RGBE, profile=profile, backend="cuda"), "nvJPEG could not"
        )
        == (gpucodec.encode(RGBE, profile=profile),) * 2
    )


@pytest.mark.parametrize("fault", ["refusal", "memory", "size", "values"])
@pytest.mark.host_fallback
def test_a_failing_decoder_is_not_reported_as_file_damage(cupy, spoil, fault):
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


@pytest.mark.host_fallback
def test_kernel_faults_are_distinguished_from_file_damage(cupy, monkeypatch):
    def fail(self, *arguments):
        arguments[-1][FAULTS : FAULTS + 1] = cupy.asarray(np.ones(1, np.uint64))

    monkeypatch.setattr(CudaBackend, "decode_tiles", fail)
    data = gpucodec.encode(RGBE, profile="fast")
    for pixels in twice_with_one_warning(lambda: gpucodec.decode(data, backend="cuda"), "intact"):
        assert np.array_equal(pixels.get(), RGBE)
    tiles = pictures.chunks_of(data)[b"TILE"]
    with pytest.raises(gpucodec.DamagedError):
        gpucodec.decode(pictures.resealed(data, {b"TILE": tiles[:-8] + bytes(8)}), backend="cuda")


@pytest.fixture
def without_nvimgcodec(cupy, monkeypatch):
    monkeypatch.setitem(sys.modules, "nvidia.nvimgcodec", None)
    monkeypatch.setattr(selfcheck, "_passed", set())


@pytest.mark.parametrize("profile", ["compact", "fast", "exact"])
def test_decoding_does_not_need_nvimgcodec(without_nvimgcodec, profile):
    data = gpucodec.encode(RGBE, profile=profile)
    assert np.array_equal(gpucodec.decode(data, backend="cuda").get(), RGBE)


@pytest.mark.host_fallback
@pytest.mark.parametrize("profile", ["fast", "paper"])
def test_without_nvimgcodec_the_host_encodes_the_jpeg_streams(without_nvimgcodec, profile):
    with pytest.warns(RuntimeWarning, match="nvImageCodec.*pip install"):
        data = gpucodec.encode(RGBE, profile=profile, backend="cuda")
    assert data == gpucodec.encode(RGBE, profile=profile)


def test_the_self_check_of_decoding_does_not_vouch_for_encoding(cupy, monkeypatch):
    monkeypatch.setattr(selfcheck, "_passed", set())
    gpucodec.decode(gpucodec.encode(RGBE, profile="fast"), backend="cuda")

    def encode_black(_, sdr, *settings):
        return backends.choose("cpu", 1).encode_jpeg(np.zeros(sdr.shape, np.uint8), *settings)

    monkeypatch.setattr(CudaBackend, "encode_jpeg", encode_black)
    with pytest.raises(gpucodec.BackendUnavailableError, match="self-check"):
        gpucodec.encode(RGBE, profile="fast", backend="cuda")


@pytest.mark.parametrize(
    ("shared_kib", "wanted"),
    [(64, 1), (100, 2), (164, 3), (228, 4)],
    ids=["T4", "L4", "A100", "H100"],
)
def test_blocks_per_sm_come_from_the_device(cupy, monkeypatch, shared_kib, wanted):
    monkeypatch.setitem(cupy._PROPERTIES, "sharedMemPerMultiprocessor", shared_kib << 10)
    monkeypatch.setattr(runtime, "blocks_per_sm", runtime.blocks_per_sm.__wrapped__)
    assert backends.choose("cuda", 1)._resident_blocks("decode_tiles") == wanted * 128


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
        "slrme_inverse",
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
    assert max(counts) > tiles.WARPS and min(selfcheck.SIZE) >= codecs.SMALLEST_SIDE


def test_out_is_filled_on_another_gpu_with_only_the_array_interface(cupy):
    with cupy.cuda.Device(1):
        memory = cupy.zeros(RGBE.shape, np.uint8)
    foreign = SimpleNamespace(__cuda_array_interface__=cupy.interface_of(memory))
    gpucodec.decode(gpucodec.encode(RGBE), out=foreign)
    assert np.array_equal(memory.get(), RGBE)


def most_in_flight(code, item, count):
    taken = []

    def produce():
        for _ in range(count):
            taken.append(None)
            yield item

    return max(len(taken) - done for done, _ in enumerate(code.map(produce())))


def test_resources_follow_the_frames_in_flight_and_not_the_cores(cupy, monkeypatch):
    monkeypatch.setattr(runtime, "_idle", type(runtime._idle)(list))
    frame, ahead = cupy.asarray(RGBE[:32, :32].copy()), []
    encoder = gpucodec.Encoder(profile="fast", threads=3)
    events = cupy.events_of(lambda: ahead.extend(most_in_flight(encoder, frame, 8) for _ in "abc"))
    coders = [threads for kind, threads, _ in events if kind == "coder"]
    assert max(ahead) == 4 and 0 < sum(kind == "stream" for kind, _, _ in events) <= 3
    assert 0 < len(coders) <= 3 and set(coders) <= {0, 1}
    assert sum(detail == "new" for _, detail, _ in events) == len(coders)


@pytest.mark.parametrize(
    ("processors", "memory", "width", "wanted"),
    [
        (1, 1 << 34, 32, 16),
        (1, 1 << 34, 1024, 4),
        (2, 1 << 34, 1024, 8),
        (128, 1 << 25, 32, 6),
        (128, 1 << 20, 32, 2),
        (128, 1 << 34, 32, MOST_STREAMS + 1),
    ],
)
def test_the_frames_in_flight_follow_their_size_and_the_device(
    cupy, monkeypatch, processors, memory, width, wanted
):
    monkeypatch.setattr(runtime, "capacity_of", lambda *_: runtime.Capacity(processors, memory))
    monkeypatch.setattr("gpucodec.options.usable_cores", lambda: 2)
    frame = np.zeros((8, width, 3), np.float16)
    encoder, decoder = gpucodec.Encoder(profile="float"), gpucodec.Decoder(backend="cuda")
    assert most_in_flight(encoder, cupy.asarray(frame), wanted + 2) == wanted
    assert most_in_flight(decoder, gpucodec.encode(frame, profile="float"), wanted + 2) == wanted


def test_the_self_checks_launch_every_kernel(cupy):
    backend, reference = backends.choose("cuda", 1), backends.choose("cpu", 1)
    events = cupy.events_of(
        lambda: [selfcheck.check(backend, reference, name, (40, 72)) for name in selfcheck.CHECKS]
    )
    texts = map(sources.text_of, sources.NAMES)
    kernels = {name for text in texts for _, name, _ in compiler.KERNEL.findall(text)}
    assert kernels - {detail for _, detail, _ in events} == set()


def test_a_wrong_grey_jpeg_fails_the_self_check(cupy, monkeypatch):
    monkeypatch.setattr(selfcheck, "_passed", set())
    right = codecs.encode_jpeg
    monkeypatch.setattr(
        codecs,
        "encode_jpeg",
        lambda sdr, *a: right(cupy.zeros(sdr.shape, "u1") if sdr.shape[2] == 1 else sdr, *a),
    )
    with pytest.raises(gpucodec.BackendUnavailableError, match="grey JPEG"):
        gpucodec.encode(RGBE, gain_map=True, backend="cuda")


def test_one_processor_and_an_odd_grey_pitch(cupy, monkeypatch):
    monkeypatch.setattr(runtime, "_idle", type(runtime._idle)(list))
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    assert gpucodec.info(gpucodec.encode(RGBE[:, :37], gain_map=True, backend="cuda")).gain_map


@pytest.mark.parametrize("is_watched", [False, True])
def test_a_slow_first_use_says_that_it_compiles(cupy, monkeypatch, capsys, is_watched):
    slow = SimpleNamespace(get_function=lambda name: time.sleep(0.2))
    monkeypatch.setattr(runtime, "_module", lambda *_: slow)
    monkeypatch.setattr(runtime, "_COMPILE_NOTICE_DELAY", 0.01)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_watched)
    runtime._print_compile_notice.cache_clear()
    for name in "ab":
        runtime.kernel.__wrapped__(cupy, 0, "tiles", name)
    assert capsys.readouterr().err.count("compiling") == is_watched


def test_workers_on_one_gpu_do_not_start_another(cupy):
    def code():
        cupy.cuda.Device(1).use()
        frames = [cupy.asarray(RGBE)] * 3
        blobs.extend(gpucodec.Encoder(profile="fast", threads=2).map(frames))

    blobs, caller = [], threading.Thread(target=code)
    cupy._state.started.clear()
    caller.start(), caller.join()
    assert len(blobs) == 3 and cupy._state.started == {1}
