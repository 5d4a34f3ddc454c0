"""Streams of stacked arrays and metadata, and the native coding of their steady frames."""

import io
import threading

import integers
import numpy as np
import pictures
import pytest

import gpucodec
from gpucodec.backends.cpu import CpuBackend
from gpucodec.backends.cuda import jpegs
from gpucodec.codec import stream
from gpucodec.container import hdr_layer
from gpucodec.system import kernels


def drifting(image, count=4):
    return np.stack([np.roll(image, 2 * step, 1) for step in range(count)])


def with_changing_constant(image):
    stack = drifting(np.dstack([image, image[..., 0]]))
    stack[..., 3] = np.arange(4)[:, None, None]
    return stack


SCENE = pictures.scene(40, 270).clip(max=99)
STREAMS = {
    "compact": (drifting(pictures.photo(40, 270)), {"profile": "compact"}),
    "fast": (drifting(pictures.subject(40, 270)), {"profile": "fast"}),
    "RGBE palette": (drifting(pictures.false_colours(40, 270)), {"profile": "fast"}),
    "ranked floats": (drifting(pictures.sparse(40, 270) - np.float16(2)), {}),
    "ranked depth": (drifting(integers.depth(40, 270)), {"effort": 1}),
    "ranked negatives": (drifting(integers.depth(40, 270).view("i2") - 3000), {}),
    "shifted low bits": (drifting((SCENE.view("u4") >> 8 << 8).view("f4")), {}),
    "ranked low bits": (drifting(integers.smooth(40, 270, "uint32") & 0xFFFF1111), {}),
    "raw tiles": (drifting(pictures.noise(40, 270).view("u2")), {}),
    "a constant channel": (with_changing_constant(SCENE.astype("f2")), {}),
    "named": ({name: drifting(array) for name, array in integers.step(40, 56).items()}, {}),
    **{dtype: (drifting(integers.smooth(20, 40, dtype, 2)), {}) for dtype in integers.TYPES},
}


def mapped(frames, metadata=None, **options):
    return list(
        gpucodec.Encoder(**{"profile": "exact", "threads": 1} | options).map(frames, metadata)
    )


def unstacked(stack):
    if isinstance(stack, dict):
        return [dict(zip(stack, row, strict=True)) for row in zip(*stack.values(), strict=True)]
    return list(stack)


@pytest.mark.parametrize("name", STREAMS)
def test_the_native_coder_writes_the_bytes_of_the_python_path(name, monkeypatch):
    stack, options = STREAMS[name]
    calls, encode_picture = [], CpuBackend.encode_picture
    monkeypatch.setattr(
        CpuBackend, "encode_picture", lambda *given: calls.append(0) or encode_picture(*given)
    )
    files = mapped(stack, **options)
    assert len(calls) >= 3 or name == "RGBE palette"
    assert mapped(iter(unstacked(stack)), **options | {"threads": 3}) == files
    monkeypatch.setattr(CpuBackend, "has_picture_coder", False)
    assert mapped(stack, **options) == files
    for data, frame in zip(files, unstacked(stack), strict=True):
        if isinstance(frame, dict):
            assert integers.same_arrays(gpucodec.load(data), frame)
        else:
            assert pictures.same_bits(gpucodec.decode(data), frame)


@pytest.mark.parametrize("name", ["compact", "RGBE palette", "named", "int8", "int64"])
def test_each_backend_writes_the_same_stream(backend, name, monkeypatch):
    monkeypatch.setattr(jpegs, "MAX_HOST_PREVIEW_PIXELS", 160 * 120)  # nvJPEG has other bytes
    stack, options = STREAMS[name]
    assert mapped(stack, **options, backend=backend) == mapped(stack, **options)


@pytest.mark.parametrize("size", [0, 1, 65507, 65508, 65509, 65516, 131024, 3 << 20])
@pytest.mark.parametrize("threads", [1, 3])
def test_the_native_assembler_writes_the_bytes_of_the_python_one(size, threads, monkeypatch):
    preview = hdr_layer.read(gpucodec.encode(pictures.photo(9, 9))).preview()
    body = memoryview(np.random.default_rng(0).bytes(size))
    payload = [bytes(body[: size // 3]), b"", body[size // 3 :]]
    native = hdr_layer.embed(preview, payload, threads=threads)
    monkeypatch.setattr(kernels, "load", lambda: None)
    assert native == hdr_layer.embed(preview, payload)


@pytest.mark.parametrize("threads", [1, 3])
def test_extend_takes_stacks_and_metadata_as_write_takes_frames(threads):
    stack, _ = STREAMS["named"]
    metadata = [{"pose": np.eye(2) * step} if step else None for step in range(4)]
    with gpucodec.VideoWriter(wanted := io.BytesIO()) as video:
        for pair in zip(unstacked(stack), metadata, strict=True):
            video.write(*pair)
    for arguments in ((stack, metadata), (iter(unstacked(stack)), iter(metadata))):
        with gpucodec.VideoWriter(file := io.BytesIO(), threads=threads) as video:
            video.extend(*arguments)
        assert file.getvalue() == wanted.getvalue()
    assert gpucodec.VideoReader(file).info(3).metadata == {"pose": [[3, 0], [0, 3]]}


FRAMES = drifting(integers.smooth(12, 16, "int64"), 6)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    ("frames", "metadata", "written", "message"),
    [
        (FRAMES, lambda: [{}] * 5, 0, "6 frames, but 5 items"),
        (FRAMES, lambda: {"a": 1}, 0, "one dict for each frame"),
        (FRAMES, lambda: iter([{}] * 5), 5, "more frames than the 5 items"),
        (FRAMES, lambda: iter([{}] * 7), 6, "more items of metadata than the 6 frames"),
        (
            FRAMES,
            lambda: [{}] * 3 + [{"a": np.array([np.nan])}] * 3,
            3,
            r"^frame 3: metadata\['a'\]\[0\] is nan",
        ),
        ({"a": FRAMES, "b": FRAMES[1:]}, lambda: None, 0, "differ in their numbers of frames"),
        ({}, lambda: None, 0, "no arrays"),
        ([*FRAMES[:4], FRAMES[4] * 1j, FRAMES[5]], lambda: None, 4, "^frame 4: .*complex"),
        ([*FRAMES[:2], FRAMES[0, 1:], *FRAMES], lambda: None, 2, "^frame 2: it is 16 x 11"),
    ],
)
def test_the_frames_before_an_error_are_written(frames, metadata, written, message, threads):
    with gpucodec.VideoWriter(file := io.BytesIO(), threads=threads) as video:
        with pytest.raises((ValueError, TypeError), match=message):
            video.extend(frames, metadata())
        video.write(FRAMES[-1])
    assert np.array_equal(gpucodec.VideoReader(file)[:], [*FRAMES[:written], FRAMES[-1]])


class SignallingFile(io.BytesIO):
    """Counts the frames that reach it, and fails at one of them."""

    def __init__(self, fails_at=None):
        super().__init__()
        self.arrived, self.count, self.fails_at = threading.Semaphore(0), 0, fails_at

    def flush(self):
        self.count += 1
        if self.count - 1 == self.fails_at:
            raise OSError("the disk is full")
        self.arrived.release()


def test_a_frame_reaches_the_file_while_the_producer_is_blocked():
    file = SignallingFile()

    def produce():
        for frame in FRAMES:
            yield frame
            assert file.arrived.acquire(timeout=60)

    with gpucodec.VideoWriter(file, threads=3) as video:
        video.extend(produce())
    assert np.array_equal(gpucodec.VideoReader(file)[:], FRAMES)


def test_no_frame_is_written_after_one_that_failed():
    with gpucodec.VideoWriter(file := SignallingFile(fails_at=2), threads=4) as video:
        with pytest.raises(OSError, match="full"):
            video.extend(iter(FRAMES))
        video.write(FRAMES[2])
    assert np.array_equal(gpucodec.VideoReader(file)[:], FRAMES[:3])


def test_small_frames_refit_less_often():
    sizes = 96 * 96, 224 * 224, 640 * 480, 1920 * 1080, 3840 * 2160
    assert list(map(stream.key_frame_interval, sizes)) == [64, 64, 29, 16, 16]


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("fails_at", range(4))
def test_a_frame_after_a_failed_extend_gets_a_model_that_suits_it(threads, fails_at):
    unsigned = list(drifting(integers.smooth(12, 16, "uint16"), 3))
    signed = unsigned[0].view(np.int16)
    with gpucodec.VideoWriter(file := SignallingFile(fails_at), threads=threads) as video:
        with pytest.raises(OSError, match="full"):
            video.extend([*unsigned, signed])
        video.write(signed)
    wanted = [*unsigned[:fails_at], signed]
    assert all(map(pictures.same_bits, gpucodec.VideoReader(file), wanted))


def test_any_error_in_a_group_keeps_the_frames_before_it():
    class Unreadable:
        nbytes = 1

        def __array__(self, *_, **__):
            raise OSError("the disk is gone")

    with gpucodec.VideoWriter(file := io.BytesIO()) as video, pytest.raises(OSError, match="gone"):
        video.extend([*FRAMES, Unreadable(), *FRAMES])
    assert np.array_equal(gpucodec.VideoReader(file)[:], FRAMES)


def test_large_frames_after_a_small_one_are_taken_singly():
    large = np.zeros((1024, 1024), np.uint16)
    encoder = gpucodec.Encoder(threads=1)
    assert (
        pictures.peak_of(lambda: list(encoder.map([large[:4, :4], *[large] * 20])))
        < 5 * large.nbytes
    )


def test_a_copied_frame_keeps_its_metadata_unless_it_is_given_other():
    with gpucodec.VideoWriter(file := io.BytesIO()) as video:
        video.extend({"a": FRAMES[:2]}, [{"n": 0}, {"n": 1}])
        with pytest.raises(ValueError, match="'b' has 0 frames"):
            video.extend({"a": iter(FRAMES), "b": iter([])})
    files = mapped(gpucodec.VideoReader(file), [None, {"n": 7}])
    assert [gpucodec.info(data).metadata for data in files] == [{"n": 0}, {"n": 7}]
