"""Encoder and Decoder."""

import itertools
import threading

import numpy as np
import pictures
import pytest

import gpucodec

FRAMES = [pictures.photo(20 + seed // 4, 30, seed) for seed in range(12)]
BLOBS = list(map(gpucodec.encode, FRAMES))
each_thread_count = pytest.mark.parametrize("threads", [1, 2, 5])


def workers():
    return [thread for thread in threading.enumerate() if thread.name.startswith("gpucodec")]


@each_thread_count
@pytest.mark.parametrize("convert", [np.copy, gpucodec.from_rgbe], ids=["rgbe", "floats"])
def test_a_producer_may_refill_one_buffer_and_change_size(threads, convert):
    def produce():
        memory = np.empty((30, 30, convert(FRAMES[0]).shape[2]), convert(FRAMES[0]).dtype)
        for frame in FRAMES:
            memory[: len(frame)] = convert(frame)
            yield memory[: len(frame)]
            memory[...] = 0

    with gpucodec.Encoder(threads=threads) as encoder, gpucodec.Decoder(threads=threads) as decoder:
        blobs = list(encoder.map(produce()))
        decoded = list(decoder.map(blobs))
    assert blobs == list(gpucodec.Encoder(threads=1).map(FRAMES)) and blobs[0] == BLOBS[0]
    for frame, blob, result in zip(FRAMES, blobs, decoded, strict=True):
        assert np.array_equal(result, frame) and np.array_equal(gpucodec.decode(blob), frame)


@each_thread_count
@pytest.mark.parametrize(
    ("kind", "item"),
    [(gpucodec.Encoder, FRAMES[0]), (gpucodec.Decoder, BLOBS[0])],
    ids=["encoder", "decoder"],
)
def test_map_is_lazy_and_bounded_and_leaves_no_thread(threads, kind, item):
    asked = []
    with kind(threads=threads) as coder:
        results = coder.map(asked.append(n) or item for n in itertools.count())
        assert not asked
        for taken in range(9):
            next(results)
            assert len(asked) <= taken + threads + 1
        assert bool(workers()) == (threads > 1)
    assert not workers()
    for _ in kind(threads=threads).map(itertools.repeat(item)):
        break
    assert not workers() and not list(kind(threads=threads).map([]))


@each_thread_count
def test_an_error_names_its_frame_and_is_raised_in_order(threads):
    def crashing():
        yield from FRAMES[:3]
        raise KeyError("the camera")

    encoder, decoder = gpucodec.Encoder(threads=threads), gpucodec.Decoder(threads=threads)
    for results, error, words in [
        (encoder.map([*FRAMES[:3], np.full((2, 2, 3), np.nan), *FRAMES]), ValueError, "frame 3: "),
        (decoder.map([*BLOBS[:3], BLOBS[3][:-9], *BLOBS]), gpucodec.DamagedError, "frame 3: "),
        (encoder.map(crashing()), KeyError, "the camera"),
    ]:
        assert len(list(itertools.islice(results, 3))) == 3
        with pytest.raises(error, match=words):
            next(results)
    assert not workers()


def models_in(blobs):
    """Returns, for each frame, the number of the first frame that has its model."""
    models = [pictures.chunks_of(blob)[b"MODL"] for blob in blobs]
    return list(map(models.index, models))


@pytest.mark.parametrize("profile", ["compact", "fast", "float"])
def test_models_are_refitted_at_cuts_and_intervals_for_any_thread_count(profile, monkeypatch):
    monkeypatch.setattr("gpucodec.codec.stream._KEY_FRAME_INTERVALS", (8, 16))
    wide = pictures.scene(96, 150)
    grainy = wide * np.random.default_rng(0).uniform(0.5, 1, wide.shape).astype(np.float32)
    frames = [
        (wide if n < 19 else grainy)[:, n // 4 : n // 4 + 128] * (1 + n / 999) for n in range(22)
    ]
    one, *others = (
        list(gpucodec.Encoder(profile=profile, threads=n).map(frames)) for n in (1, 2, 7)
    )
    assert others == [one, one]
    assert models_in(one) == [0] * 16 + [16] * 3 + [19] * 3
    for blob, frame in zip(one, frames, strict=True):
        wanted = frame if profile == "float" else gpucodec.to_rgbe(frame)
        assert np.array_equal(gpucodec.decode(blob), wanted)


@pytest.mark.parametrize("profile", ["compact", "fast"])
def test_any_frame_round_trips_with_another_frames_model(monkeypatch, profile):
    monkeypatch.setattr("gpucodec.codec.stream._are_alike", lambda *_: True)
    kinds = [*pictures.KINDS, pictures.subject, pictures.false_colours]
    frames = [kind(60, 70) for kind in kinds]
    for key in frames:
        blobs = gpucodec.Encoder(profile=profile).map([key, *frames])
        assert np.array_equal(list(gpucodec.Decoder().map(blobs)), [key, *frames])


def test_any_float_frame_round_trips_with_another_frames_model(monkeypatch):
    monkeypatch.setattr("gpucodec.codec.stream._are_alike", lambda *_: True)
    frames = [pictures.frame(60, 70, 3), pictures.sparse(60, 70), np.zeros((60, 70, 3), "f2")]
    for key in frames:
        blobs = gpucodec.Encoder(profile="float").map([key, *frames])
        assert all(map(pictures.same_bits, gpucodec.Decoder().map(blobs), [key, *frames]))


def test_extend_writes_what_write_does_and_keeps_the_frames_before_an_error(tmp_path):
    frames = [pictures.photo(64, 80) + np.uint8([n % 2, 0, 0, 0]) for n in range(9)]
    options = {"profile": "fast", "preview_scale": 4}
    with gpucodec.VideoWriter(tmp_path / "a.mkv", **options) as video:
        for frame in frames:
            video.write(frame)
    with gpucodec.VideoWriter(tmp_path / "b.mkv", threads=3, **options) as video:
        video.write(frames[0])
        with pytest.raises(ValueError, match="frame 5: it is 79 x 64"):
            video.extend([*frames[1:5], frames[0][:, 1:], *frames])
        video.extend(iter(frames[5:]))
    assert (tmp_path / "a.mkv").read_bytes() == (tmp_path / "b.mkv").read_bytes()
    with gpucodec.VideoReader(tmp_path / "b.mkv") as video:
        assert np.array_equal(list(video), frames)


def still_part(blobs):
    return np.array([gpucodec.decode_sdr(blob)[32:].mean() for blob in blobs])


def test_a_flashing_light_does_not_make_the_rest_flicker():
    frames = np.stack([pictures.scene(64, 48)] * 20)
    frames[1::2, :16] *= 30
    alone, smoothed = (
        still_part(map(gpucodec.encode, frames)),
        still_part(gpucodec.Encoder().map(frames)),
    )
    assert abs(np.diff(alone)).min() > 20 and abs(np.diff(smoothed)).max() < 5


def test_exposure_recovers_from_black_frames_and_cuts():
    scene = pictures.scene(64, 48)
    levels = still_part(
        gpucodec.Encoder().map([0 * scene, scene, 0 * scene, scene] + [1e6 * scene] * 40)
    )
    assert levels[1] == levels[3] and levels[4] < 220 and abs(levels[-1] - levels[1]) < 1.5
