"""The CUDA backend's host side, with a mock device that takes no time.

One frame goes through the tests' emulation, which notes all that the host gets back. From
then on no kernel runs, and the host is handed those answers.
"""

import collections
import functools
import itertools
import sys
from collections.abc import Callable
from typing import Any

import emulation
import numpy as np
from pytest import MonkeyPatch

import gpucodec
from gpucodec.backends.cuda import codecs, runtime
from gpucodec.codec import selfcheck

FRAMES = 16  # so that one frame fits a model
OPTIONS = {"backend": "cuda", "threads": 1}
_patches = MonkeyPatch()


def encode_stream(image: np.ndarray, **options: Any) -> Callable[[], int]:
    frame = _emulate().asarray(image)
    return _freed(lambda n: gpucodec.Encoder(**options, **OPTIONS).map(itertools.repeat(frame, n)))


def decode_stream(image: np.ndarray, **options: Any) -> Callable[[], int]:
    _emulate()
    (data,) = gpucodec.Encoder(**options, backend="cpu").map([image])
    return _freed(lambda n: gpucodec.Decoder(**OPTIONS).map(itertools.repeat(data, n)))


def batch_and_singles(files: list[bytes]) -> tuple[Callable[[], int], Callable[[], int]]:
    """Returns two ways to decode copies of one file: in one batch, and one at a time."""
    cupy = _emulate()
    data, to_host = files[0], runtime.to_host
    answers = []
    _patches.setattr(runtime, "to_host", lambda a: answers.append(to_host(a)) or answers[-1])
    gpucodec.decode(data, **OPTIONS)
    gpucodec.decode_batch([data], **OPTIONS)
    single, of_batch = answers

    def answer(array: Any) -> np.ndarray:
        return single if array.shape == single.shape else of_batch.repeat(len(array), 0)

    _patches.setattr(runtime, "to_host", answer)
    _stop_the_device()
    _patches.setattr(cupy.ndarray, "astype", lambda array, dtype: cupy.empty(array.shape, dtype))
    return (
        lambda: len(gpucodec.decode_batch(files, **OPTIONS)),
        lambda: len([gpucodec.decode(each, **OPTIONS) for each in files]),
    )


def _emulate() -> Any:
    _patches.undo()
    cupy = emulation.install(_patches)
    _patches.setattr(selfcheck, "check_once", _nothing)
    return cupy


def _freed(stream: Callable[[int], Any]) -> Callable[[], int]:
    answers, previews = collections.defaultdict(list), []
    to_host, encode_jpeg = runtime.to_host, codecs.encode_jpeg

    def noting_download(array: Any) -> np.ndarray:
        answers[array.shape, array.dtype].append(answer := to_host(array))
        return answer

    def noting_preview(*arguments: Any) -> bytes:
        previews.append(bytearray(preview := encode_jpeg(*arguments)))
        return preview

    _patches.setattr(runtime, "to_host", noting_download)
    _patches.setattr(codecs, "encode_jpeg", noting_preview)
    list(stream(2))  # a key frame and a steady one
    turns = {key: itertools.cycle(noted) for key, noted in answers.items()}
    _patches.setattr(runtime, "to_host", lambda array: next(turns[array.shape, array.dtype]))
    _patches.setattr(codecs, "encode_jpeg", lambda *_: bytes(previews[0]))
    _stop_the_device()
    return lambda: sum(map(len, stream(FRAMES)))


def _stop_the_device() -> None:
    """Memory comes from pools. `asarray` still copies, as CuPy's does, into pinned memory."""
    cupy, pooled = sys.modules["cupy"], functools.cache(np.empty)

    def empty(shape: Any, dtype: Any) -> Any:
        return cupy.ndarray(pooled(shape, dtype))

    def staged(array: np.ndarray) -> Any:
        np.copyto(pooled(array.shape, array.dtype), array)
        return empty(array.shape, array.dtype)

    for name, value in {"empty": empty, "zeros": empty, "asarray": staged}.items():
        _patches.setattr(cupy, name, value)
    _patches.setattr(cupy, "_note", _nothing)
    _patches.setattr(cupy.ndarray, "copy", lambda array: array)
    _patches.setattr(cupy.ndarray, "__setitem__", _nothing)
    _patches.setattr(cupy.ndarray, "set", _nothing, raising=False)
    _patches.setattr(sys.modules["cupyx"], "empty_pinned", pooled)
    _patches.setattr(runtime, "kernel", lambda *_: _nothing)


def _nothing(*_: object, **__: object) -> None:
    pass
