"""Frames a second, stage by stage, for `doctor`."""

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import codec
from ..backends import Backend
from ..engine import decoding, images, selfcheck
from ..formats.stored import open_stored
from ..options import MAX_PIXELS, EncodeOptions
from ..profiles.preview import preview_of

SIZES = {"1080p": (1080, 1920), "4K": (2160, 3840)}
_SCALE = 4
_PATCH = 540, 960  # repeated over the frame, since making a 4K picture takes seconds


def table(backend: Backend, profiles: Sequence[str]) -> Iterator[str]:
    columns = {
        f"{profile} {name}": _rates(backend, profile, size)
        for profile in profiles
        for name, size in SIZES.items()
    }
    if columns:
        yield f"frames a second, from float16 RGB, with preview_scale={_SCALE}"
        yield f"{'':24}" + "".join(f"{name:>13}" for name in columns)
        for stage in next(iter(columns.values())):
            yield f"{stage:24}" + "".join(f"{rates[stage]:13.1f}" for rates in columns.values())


def frame_of(size: tuple[int, int], dtype: str, channels: int) -> NDArray[Any]:
    """Returns a frame to time. Each three channels show the built-in picture, in another place."""
    patch = selfcheck.built_in_picture(*map(min, _PATCH, size)).clip(max=6e4).astype(dtype)
    passes = np.dstack([np.roll(patch, 7 * first, 1) for first in range(0, channels, 3)])
    rows, columns = (
        np.arange(side) % patch_side for side, patch_side in zip(size, patch.shape, strict=False)
    )
    return np.ascontiguousarray(passes[..., :channels][rows][:, columns])


def rate(backend: Backend, work: Callable[[], object]) -> float:
    """Returns how often a second it can be done."""
    seconds = []
    for _ in range(2):  # the first pays for compiling, and for filling the pools
        start = time.perf_counter()
        work()
        backend.wait()
        seconds.append(time.perf_counter() - start)
    return 1 / min(seconds)


def _rates(backend: Backend, profile: str, size: tuple[int, int]) -> dict[str, float]:
    """Returns frames a second for each stage. The stages run alone, one frame at a time."""
    settings: dict[str, Any] = {
        "profile": profile,
        "preview_scale": _SCALE,
        "backend": backend.name,
    }
    options = EncodeOptions(**settings)
    timed = functools.partial(rate, backend)
    with backend.active():
        frame = backend.upload(frame_of(size, "float16", 3))
        image = images.view_image(frame, options)
        source = images.to_source(backend, image, options)
        preview = preview_of(source, options)
        layer = codec.layer_encoder_of(source, options, None)
        choices = layer.choose(backend)
        data = codec.encode(backend, source, options)
        choice: Any = choices
        stored = open_stored(data, backend.host_bytes)
        return {
            "convert and survey": timed(lambda: images.to_source(backend, image, options)),
            "preview": timed(lambda: preview.encode(backend, options.quality)),
            "fit a model": timed(lambda: layer.choose(backend)),
            "encode the tiles": timed(lambda: layer.encode(backend, choice, True)),
            "read the file": timed(lambda: open_stored(data, backend.host_bytes)),
            "decode the tiles": timed(lambda: decoding.decode(backend, [stored], MAX_PIXELS)),
        }
