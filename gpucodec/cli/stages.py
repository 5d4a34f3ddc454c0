"""Frames a second, stage by stage, for `doctor`."""

import collections
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .. import api, codec
from ..backends import Backend
from ..engine import images, selfcheck
from ..options import MAX_PIXELS, EncodeOptions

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


def _rates(backend: Backend, profile: str, size: tuple[int, int]) -> dict[str, float]:
    """The stages run alone, one frame at a time. The two streams use all threads."""
    patch = selfcheck.built_in_picture(*map(min, _PATCH, size)).clip(max=6e4).astype(np.float16)
    rows, columns = (np.arange(side) % own for side, own in zip(size, patch.shape, strict=False))
    settings: dict[str, Any] = {
        "profile": profile,
        "preview_scale": _SCALE,
        "backend": backend.name,
    }
    options, count = EncodeOptions(**settings), 4 if backend.device is None else 48

    def rate(work: Callable[[], object], frames: int = 1) -> float:
        seconds = []
        for _ in range(2):  # the first pays for compiling, and for filling the pools
            start = time.perf_counter()
            work()
            backend.wait()
            seconds.append(time.perf_counter() - start)
        return frames / min(seconds)

    def stream(coder: Any, item: Any) -> float:
        return rate(lambda: collections.deque(coder.map(itertools.repeat(item, count)), 0), count)

    with backend.active():
        frame = backend.upload(np.ascontiguousarray(patch[rows][:, columns]))
        image = images.view_image(frame, profile)
        source = images.to_source(backend, image, options)
        preview, layer = (
            codec.preview_of(source, options),
            codec.layer_encoder_of(source, options, None),
        )
        choices, data = layer.choose(backend), codec.encode(backend, source, options)
        chosen: Any = choices
        stored = codec.open_stored(data, backend)
        return {
            "convert and survey": rate(lambda: images.to_source(backend, image, options)),
            "preview": rate(lambda: preview.encode(backend, options.quality)),
            "fit a model": rate(lambda: layer.choose(backend)),
            "encode the tiles": rate(lambda: layer.encode(backend, chosen, True)),
            "read the file": rate(lambda: codec.open_stored(data, backend)),
            "decode the tiles": rate(lambda: codec.decode(backend, stored, MAX_PIXELS)),
            "Encoder.map": stream(api.Encoder(**settings), frame),
            "Decoder.map": stream(api.Decoder(backend=backend.name), data),
        }
