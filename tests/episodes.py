"""Frames like those of an RGB-D recording: a camera's JPEG, depth and a pose."""

import imagecodecs
import numpy as np

import gpucodec

METADATA = {"task": "pour <b>é</b>", "K": [[585.0, 0, 320], [0, 585.0, 240], [0, 0, 1]]}
START = 1_798_000_000_123_456_789
# Jitter, a pause, and two frames within one millisecond.
OFFSETS = [0, 31_400_000, 69_000_001, 1_500_000_000, 1_500_000_000, 1_500_200_000, 1_540_000_000]
TIMES = [START + offset for offset in OFFSETS]
NUMBERS = range(len(TIMES))


def camera_jpeg(number=0, size=(48, 64), **options):
    y, x = np.mgrid[: size[0], : size[1]]
    rgb = np.dstack([3 * x + number, 4 * y, x + y + 9 * number]).astype(np.uint8)
    return bytes(imagecodecs.jpeg8_encode(rgb, 80, **options))


def frame(number, size=(48, 64)):
    y, x = np.mgrid[:24, :32]
    noise = np.random.default_rng(number).integers(0, 8, x.shape)
    return {
        "rgb": camera_jpeg(number, size),
        "depth": (900 + 7 * x + 3 * y + noise).astype(np.uint16),
        "pose": np.eye(4) + number / 7,
        "reward": np.float32(number),
    }


def record(file, numbers=NUMBERS, timed=True, metadata=METADATA, **options):
    with gpucodec.VideoWriter(file, 30, metadata=metadata, **options) as video:
        for number in numbers:
            video.write(frame(number), {"step": number}, TIMES[number] if timed else None)
    return file


def exactly(value):
    """Returns something that is equal only for values of one type, shape and bit pattern."""
    if isinstance(value, dict):
        return [(name, exactly(each)) for name, each in value.items()]
    if isinstance(value, bytes | list):
        return value
    array = value.get() if hasattr(value, "get") else np.asarray(value)
    return array.dtype.name, array.shape, array.astype(array.dtype.newbyteorder("=")).tobytes()


def numbers_in(file, timed=True, metadata=METADATA):
    """Returns the `number` of each frame of a video, having checked all that the frame holds."""
    with gpucodec.VideoReader(file) as video:
        numbers = [video.info(n).metadata["step"] for n in range(len(video))]
        for place, number in enumerate(numbers):
            assert exactly(video.load(place)) == exactly(frame(number))
        assert video.metadata == metadata
        if timed:
            assert video.times_ns.tolist() == [TIMES[number] for number in numbers]
    return numbers
