"""Codes built-in pictures on a backend, and compares every result with a reference.

Each profile has its own check, so that one library's failure does not take the others with it.
"""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import backends, codec
from ..backends import Backend
from ..errors import BackendUnavailableError, DamagedError
from ..options import MAX_PIXELS, PROFILES, EncodeOptions
from . import images
from .pipeline import Task, in_order

CHECKS = ("conversions", *PROFILES, "paper with ht")
_PREVIEW_TOLERANCE = 12  # the mean difference; swapped or shifted colours are far past it
SIZE = 66, 264  # two tiles, and not so small that nvJPEG might refuse it

_lock = threading.Lock()
_passed: set[object] = set()

Verdicts = Iterator[tuple[str, bool]]


def built_in_picture(height: int = 41, width: int = 75) -> NDArray[np.float32]:
    """Gradients over eight stops, with grain, a black patch and one very bright pixel."""
    y, x = np.mgrid[:height, :width]
    tint = np.stack([1 + x / width, np.ones_like(x), 0.2 + y / height / 2], -1)
    grain = 1 + 0.03 * np.random.default_rng(0).random((height, width, 3))
    rgb = np.exp2(5 * x / width + 3 * y / height - 4)[..., None] * tint * grain
    rgb[4:9, 4:12] = 0
    rgb[height // 2, width // 2] = 1e9
    picture: NDArray[np.float32] = rgb.astype(np.float32)
    return picture


def check_once(backend: Backend, name: str) -> None:
    key = backend.xp, backend.device, name
    if backend.device is not None and key not in _passed:
        with _lock:
            if key not in _passed:
                check(backend, backends.choose("cpu", 1), name)
                _passed.add(key)


def check(backend: Backend, reference: Backend, name: str, size: tuple[int, int] = SIZE) -> None:
    verdicts = (
        _conversions(backend, reference)
        if name == "conversions"
        else _profile(backend, reference, name, size)
    )
    try:
        with backend.active():
            failed = next((step for step, same in verdicts if not same), None)
    except DamagedError as error:
        failed = f"decoding ({str(error).rpartition(': ')[2]})"
    if failed:
        raise BackendUnavailableError(
            f"the {backend.name} backend failed its self-check at {failed}, so it will not be used "
            f"for {name}; choose another, and please report the output of `gpucodec doctor`"
        )


def _equal(first: Any, second: Any) -> bool:
    return np.array_equal(first, second)


def _same(backend: Backend, ours: Any, theirs: NDArray[Any]) -> bool:
    return backend.download(ours).tobytes() == theirs.tobytes()


def _conversions(backend: Backend, reference: Backend) -> Verdicts:
    for dtype in map(np.dtype, ("float16", "float64", "float32")):
        with np.errstate(over="ignore"):
            rgb = images.view_image(built_in_picture().astype(dtype))
        rgbe, own = (images.to_rgbe(each, rgb, "clamp") for each in (reference, backend))
        yield f"{dtype} to RGBE", _same(backend, own, rgbe)
        floats = codec.as_array(reference, rgbe, None, dtype)
        yield f"RGBE to {dtype}", _same(backend, codec.as_array(backend, own, None, dtype), floats)
    source, expected = codec.from_pixels(backend, own), codec.from_pixels(reference, rgbe)
    yield (
        "the checksum and brightness",
        all(map(_equal, source.findings, expected.findings)),
    )
    scene = expected.scene._replace(white=expected.white or 0)
    for scale in (1, 4):
        sdr = reference.tone_map(rgbe, scene, scale)
        yield "tone mapping", _same(backend, backend.tone_map(own, scene, scale), sdr)
    gains = None, scene, (0, 1024), 1
    yield (
        "gain maps",
        _same(backend, backend.gain_map(own, *gains), reference.gain_map(rgbe, *gains)),
    )


def _profile(backend: Backend, reference: Backend, name: str, size: tuple[int, int]) -> Verdicts:
    options = EncodeOptions(profile=name.split()[0], ht=name.endswith("ht"))
    photo = built_in_picture(*size)
    subject = photo * (np.arange(size[1]) % 128 < 80)[:, None].astype(np.float32)
    grey = np.minimum(subject[..., 0], 99).astype(np.float16)
    # The other two take copies, and a palette or a single plane.
    frames: list[NDArray[Any]] = (
        [photo, photo] if options.profile == "paper" else [photo, subject, grey]
    )

    def prepare(frame: NDArray[Any]) -> Task[list[tuple[str, bool]]]:
        return Task(backend, lambda worker: list(_picture(worker, reference, frame, options)))

    yield from _picture(backend, reference, frames[0], options)
    for verdicts in in_order(frames[1:], prepare, 2):  # on streams of their own
        yield from verdicts


def _picture(
    backend: Backend, reference: Backend, frame: NDArray[Any], options: EncodeOptions
) -> Verdicts:
    image = images.view_image(frame, options.profile)
    source, expected = (images.to_source(each, image, options) for each in (backend, reference))
    ours = codec.open_stored(codec.encode(backend, source, options))
    theirs = codec.open_stored(codec.encode(reference, expected, options), backend)
    shown, wanted = (reference.decode_jpeg(each.file.preview()) for each in (ours, theirs))
    yield "the preview", bool(abs(shown.astype(int) - wanted).mean() < _PREVIEW_TOLERANCE)
    yield "encoding", _same(reference, codec.decode(reference, ours, MAX_PIXELS), expected.pixels)
    yield "decoding", _same(backend, codec.decode(backend, theirs, MAX_PIXELS), expected.pixels)
    if options.profile in ("fast", "float"):
        yield "the bytes", ours.file.chunk(b"TILE").rest() == theirs.file.chunk(b"TILE").rest()
