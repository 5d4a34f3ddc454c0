"""Codes a small built-in picture on a backend, and compares every result with a reference."""

import threading
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .. import backends, codec
from ..backends import Backend
from ..errors import BackendUnavailableError, DamagedError
from ..formats.container import PROFILES
from ..options import MAX_PIXELS, EncodeOptions
from . import arrays

_PREVIEW_TOLERANCE = 12  # the mean difference; swapped or shifted colours are far past it

_lock = threading.Lock()
_passed: set[object] = set()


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


def check_once(backend: Backend, key: object) -> None:
    if key not in _passed:
        with _lock:
            if key not in _passed:
                check(backend, backends.choose("cpu", 1))
                _passed.add(key)


def check(backend: Backend, reference: Backend) -> None:
    try:
        with backend.active():
            failed = next((name for name, same in _compare(backend, reference) if not same), None)
    except DamagedError as error:
        failed = f"decoding ({error})"
    if failed:
        raise BackendUnavailableError(
            f"the {backend.name} backend failed its self-check at {failed}, so it will not be "
            "used; choose another, and please report the output of `gpucodec doctor`"
        )


def _compare(backend: Backend, reference: Backend) -> Iterator[tuple[str, bool]]:
    def same(ours: object, theirs: NDArray[np.generic]) -> bool:
        return np.array_equal(backend.download(ours), theirs)

    for dtype in map(np.dtype, ("float16", "float64", "float32")):
        with np.errstate(over="ignore"):
            rgb = built_in_picture().astype(dtype)
        rgbe, own = (arrays.to_rgbe(each, rgb, "clamp") for each in (reference, backend))
        yield f"{dtype} to RGBE", same(own, rgbe)
        floats = codec.to_floats(reference, rgbe, dtype)
        yield f"RGBE to {dtype}", same(codec.to_floats(backend, own, dtype), floats)

    source, expected = codec.source_of(backend, own), codec.source_of(reference, rgbe)
    white = source.white or 0
    yield (
        "the checksum and brightness",
        (source.checksum, white) == (expected.checksum, expected.white),
    )
    sdr = reference.tone_map(rgbe, white, False)
    yield "tone mapping", same(backend.tone_map(own, white, False), sdr)
    for profile in PROFILES:
        options = EncodeOptions(profile=profile)
        ours = codec.open_stored(codec.encode(backend, source, options))
        theirs = codec.open_stored(codec.encode(reference, expected, options))
        shown = reference.decode_jpeg(ours.file.preview()).astype(int)
        yield "the preview", bool(abs(shown - sdr).mean() < _PREVIEW_TOLERANCE)
        yield f"encoding {profile}", np.array_equal(codec.decode(reference, ours, MAX_PIXELS), rgbe)
        yield f"decoding {profile}", same(codec.decode(backend, theirs, MAX_PIXELS), rgbe)
        if profile == "fast":
            yield "the bytes of fast", ours.file.chunks == theirs.file.chunks
