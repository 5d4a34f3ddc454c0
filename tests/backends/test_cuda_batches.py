"""The waits, launches and streams of batches on the CUDA backend."""

import collections

import integers
import numpy as np
import pictures
import pytest

import gpucodec
from gpucodec.backends.cuda import device, jpegs, runtime

pytestmark = pytest.mark.emulated
COLOURS = np.stack([integers.smooth(24, 36, "uint8", 3, seed) for seed in range(4)])
FILES = [gpucodec.encode(image) for image in COLOURS]


@pytest.fixture
def count(cupy, monkeypatch):
    """Runs an action, and counts its waits, transfers and launches."""
    wait = runtime.wait
    monkeypatch.setattr(runtime, "wait", lambda xp: (cupy._note("host wait"), wait(xp)))

    def counted(action):
        events = cupy.events_of(action)
        kinds = collections.Counter(kind for kind, _, _ in events)
        return kinds + collections.Counter(name for kind, name, _ in events if kind == "launch")

    return counted


@pytest.mark.parametrize("region", [None, np.s_[3:9, 5:20]])
def test_a_batch_takes_one_upload_two_launches_and_one_wait(cupy, count, region):
    results = []
    counts = count(
        lambda: results.append(gpucodec.decode_batch(FILES * 8, region=region, backend="cuda"))
    )
    assert [counts[kind] for kind in ("upload", "launch", "download", "host wait")] == [1, 2, 1, 1]
    assert np.array_equal(results[0].get()[-4:], COLOURS[(slice(None), *(region or ()))])


def test_all_arrays_of_many_frames_take_one_launch(cupy, count, tmp_path):
    with gpucodec.VideoWriter(tmp_path / "a.mkv") as video:
        video.extend([integers.step(12, 16, seed) for seed in range(3)])
    with gpucodec.VideoReader(tmp_path / "a.mkv", backend="cuda") as video:
        counts = count(lambda: video.load([[0, 1], [1, 2]]))
    assert (counts["launch"], counts["host wait"]) == (2, 1)


def test_a_batch_past_the_memory_limit_is_split(cupy, count, monkeypatch):
    monkeypatch.setattr(device, "_MAX_BATCH_BYTES", 40_000)  # which the tables of two files fill
    out = cupy.zeros((8, *COLOURS.shape[1:]), np.uint8)
    assert count(lambda: gpucodec.decode_batch(FILES * 2, out=out))["decode_tiles"] > 2
    assert np.array_equal(out.get(), np.tile(COLOURS, (2, 1, 1, 1)))


@pytest.mark.parametrize(
    "decode",
    [
        lambda: gpucodec.decode_batch(FILES, backend="cuda", dtype="float32"),
        lambda: list(gpucodec.Decoder(backend="cuda", threads=2).map(iter(FILES))),
    ],
)
def test_a_busy_caller_stream_does_not_stall_the_decoder(cupy, decode):
    with cupy.cuda.Stream() as training:
        training.is_busy = True
        events = cupy.events_of(decode)
        assert training.is_busy and runtime._kept  # the decoder's memory is not reused too early
        kinds = {kind for kind, _, stream in events if stream is training}
        assert "queued wait" not in {kind for kind, _, _ in events} and kinds <= {
            "allocation",
            "stream",
        }
        runtime.wait(cupy)
    assert not runtime._kept


def test_the_decoder_runs_only_so_far_ahead_of_a_busy_stream(cupy, monkeypatch):
    monkeypatch.setattr(runtime, "_MOST_KEPT", 2)
    with cupy.cuda.Stream() as training:
        training.is_busy = True
        for _ in range(3):
            assert training.is_busy
            gpucodec.decode_batch(FILES[:1], backend="cuda")
    assert not training.is_busy and not runtime._kept


@pytest.mark.host_fallback
def test_a_wrong_result_in_a_batch_is_replaced_and_reported(cupy, monkeypatch):
    launch = device.CudaDevice._launch

    def spoiling(backend, source, name, grid, block, *arguments):
        if name == "unpack_pictures":
            arguments[2]._values[6] ^= 1
        launch(backend, source, name, grid, block, *arguments)

    monkeypatch.setattr(device.CudaDevice, "_launch", spoiling)
    with pytest.warns(RuntimeWarning, match="wrongly in a batch"):
        assert np.array_equal(gpucodec.decode_batch(FILES, backend="cuda").get(), COLOURS)


STACKS = {
    "colour": ({"rgb": integers.smooth(20, 24, "uint8", 3)}, {"profile": "exact"}, 2),
    "every kind": (integers.step(36, 40), {"profile": "exact"}, 4),
    "grey as RGB": ({"z": pictures.scene(20, 24)[..., [0, 0, 0]].clip(max=9).astype("f2")}, {}, 3),
    "fast": (pictures.photo(20, 24), {"profile": "fast"}, 2),
    "compact": (pictures.photo(20, 24), {"profile": "compact"}, 3),
}


@pytest.mark.parametrize("name", STACKS)
def test_15_steady_frames_share_their_waits_and_one_tile_launch(cupy, count, name, monkeypatch):
    monkeypatch.setattr(jpegs, "MAX_HOST_PREVIEW_PIXELS", 160 * 120)
    frame, options, waits = STACKS[name]
    if isinstance(frame, dict):
        on_host = {key: np.stack([array] * 16) for key, array in frame.items()}
        stack = {key: cupy.asarray(array) for key, array in on_host.items()}
    else:
        stack = cupy.asarray(on_host := np.stack([frame] * 16))
    files = gpucodec.Encoder(**options, threads=1).map(stack)
    made = [next(files)]
    counts = count(lambda: made.extend(files))
    assert (counts["host wait"], counts["encode_tiles"]) == (waits, 1)
    assert made == list(gpucodec.Encoder(**options).map(on_host))


def test_a_steady_frame_downloads_little_more_than_its_file(cupy):
    frame = cupy.asarray(pictures.photo(120, 200))
    files = gpucodec.Encoder(profile="fast", threads=1, preview_scale=8).map(iter([frame] * 2))
    size = gpucodec.info(next(files)).hdr_layer_size
    events = cupy.events_of(lambda: next(files))
    assert size / 2 < max(detail for kind, detail, _ in events if kind == "download") < 1.15 * size
    uploads = [detail for kind, detail, _ in events if kind == "upload"]
    assert len(uploads) == 3  # the scene twice and the tile launch, but not the tone tables
