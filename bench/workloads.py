"""Tasks for remote.py. They use only what the release has too."""

from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import gpucodec

Task = Callable[[], int]


def encode(image: np.ndarray, threads: int = 1, **options: Any) -> Task:
    return lambda: len(gpucodec.encode(image, threads=threads, **options))


def decode(image: np.ndarray, threads: int = 1, **options: Any) -> Task:
    data = gpucodec.encode(image, **options)
    return lambda: len(gpucodec.decode(data, threads=threads))


def compress(file: bytes, **options: Any) -> Task:
    return lambda: len(gpucodec.compress(file, **options))


def encode_stream(frames: list[np.ndarray], threads: int = 1, **options: Any) -> Task:
    return lambda: sum(map(len, gpucodec.Encoder(threads=threads, **options).map(frames)))


def decode_stream(frames: list[np.ndarray], threads: int = 1, **options: Any) -> Task:
    blobs = list(gpucodec.Encoder(**options).map(frames))
    return lambda: sum(map(len, gpucodec.Decoder(threads=threads).map(blobs)))


def encode_layer(image: np.ndarray) -> Task:
    """As `fast`, with the preview made beforehand."""
    from gpucodec.backends.cpu import CpuBackend

    sdr = np.zeros((8, 8, 3), np.uint8)
    base = CpuBackend(1).encode_jpeg(sdr, 85)

    def run() -> int:
        with mock.patch.multiple(CpuBackend, tone_map=lambda *_: sdr, encode_jpeg=lambda *_: base):
            return len(gpucodec.encode(image, profile="fast", threads=1))

    return run
