"""The benchmarks of `doctor`: frames per second for each codec stage, and for whole API calls."""

import collections
import functools
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import api
from ..backends import Backend
from ..codec import decoder, encoder, selfcheck, sources
from ..container.stored import open_stored
from ..options import MAX_PIXELS, EncodeOptions
from ..preview.render import preview_of

_STAGE_SIZES = {"1080p": (1080, 1920), "4K": (2160, 3840)}
_SCALE = 4
_PATCH = 540, 960  # tiled over the frame, because generating a 4K picture takes seconds
SIZES = {"256 x 256": (256, 256), **_STAGE_SIZES}
_TIMED_CALLS = ("encode", "decode", "Encoder.map", "Decoder.map")
_STREAM_BYTES = {False: 1 << 26, True: 1 << 32}  # keyed by whether the backend is a GPU
_FEWEST_FRAMES = 3
_MOST_FRAMES = 256
_FLOAT = {"profile": "float", "preview_scale": 4}


def stage_table(backend: Backend, profiles: Sequence[str]) -> Iterator[str]:
    """Yields the lines of a table of frames per second for each codec stage."""
    columns = {
        f"{profile} {name}": _stage_rates(backend, profile, size)
        for profile in profiles
        for name, size in _STAGE_SIZES.items()
    }
    if columns:
        yield f"frames a second, from float16 RGB, with preview_scale={_SCALE}"
        yield f"{'':24}" + "".join(f"{name:>13}" for name in columns)
        for stage in next(iter(columns.values())):
            yield f"{stage:24}" + "".join(f"{rates[stage]:13.1f}" for rates in columns.values())


def frame_of(size: tuple[int, int], dtype: str, channels: int) -> NDArray[Any]:
    """Returns a benchmark frame.

    Each set of three channels is the test picture, shifted sideways.
    """
    patch = selfcheck.built_in_picture(*map(min, _PATCH, size)).clip(max=6e4).astype(dtype)
    passes = np.dstack([np.roll(patch, 7 * first, 1) for first in range(0, channels, 3)])
    rows, columns = (
        np.arange(side) % patch_side for side, patch_side in zip(size, patch.shape, strict=False)
    )
    return np.ascontiguousarray(passes[..., :channels][rows][:, columns])


def rate(backend: Backend, work: Callable[[], object]) -> float:
    """Returns how many times per second `work` can run, from the faster of two calls."""
    seconds = []
    for _ in range(2):  # the first call includes compiling kernels and filling memory pools
        start = time.perf_counter()
        work()
        backend.wait()
        seconds.append(time.perf_counter() - start)
    return 1 / min(seconds)


def _stage_rates(backend: Backend, profile: str, size: tuple[int, int]) -> dict[str, float]:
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
        image = sources.view_image(frame, options)
        source = sources.to_source(backend, image, options)
        preview = preview_of(source, options)
        layer = encoder.layer_encoder_of([source], options)
        choices = layer.choose(backend)
        data = encoder.encode(backend, source, options)
        choice: Any = choices
        stored = open_stored(data, backend.host_bytes)
        return {
            "convert and analyse": timed(lambda: sources.to_source(backend, image, options)),
            "preview": timed(lambda: preview.encode(backend, preview.quality_for(options))),
            "fit a model": timed(lambda: layer.choose(backend)),
            "encode the tiles": timed(lambda: layer.encode(backend, choice, True)),
            "read the file": timed(lambda: open_stored(data, backend.host_bytes)),
            "decode the tiles": timed(lambda: decoder.decode(backend, [stored], MAX_PIXELS)),
        }


class _Case(NamedTuple):
    """One benchmark case: a frame's type and channel count, and the encoding options."""

    dtype: str
    channels: int
    options: dict[str, Any]


CASES = {
    "compact": _Case("float16", 3, {}),
    "fast": _Case("float16", 3, {"profile": "fast", "preview_scale": 4}),
    "float16 RGB": _Case("float16", 3, _FLOAT),
    "float16 RGB, effort 1": _Case("float16", 3, _FLOAT | {"effort": 1}),
    "float32 RGBA": _Case("float32", 4, _FLOAT),
    "float32 x 12": _Case("float32", 12, _FLOAT),
}


def table(backends: Sequence[Backend]) -> Iterator[str]:
    """Yields the lines of a Markdown table of frames per second for each benchmark case.

    Frames stay in the backend's own memory, so their transfer to and from a GPU is not timed.
    """
    names = " / ".join(backend.name for backend in backends)
    yield f"| frames a second, {names} | bits a pixel | {' | '.join(_TIMED_CALLS)} |"
    yield "|---|" + "--:|" * (len(_TIMED_CALLS) + 1)
    for (name, case), (label, size) in itertools.product(CASES.items(), SIZES.items()):
        frame = frame_of(size, case.dtype, case.channels)
        columns = zip(*(_measure_case(backend, frame, case) for backend in backends), strict=True)
        cells = (" / ".join(f"{figure:.1f}" for figure in column) for column in columns)
        yield f"| {name}, {label} | {' | '.join(cells)} |"
    for backend in filter(lambda backend: backend.device is not None, backends):
        pool_bytes = backend.xp.get_default_memory_pool().total_bytes()
        yield ""
        yield f"CuPy's pool then contained {pool_bytes / 2**20:.0f} MiB."


def _measure_case(backend: Backend, pixels: NDArray[Any], case: _Case) -> list[float]:
    """Returns the bits per pixel, then the frame rates of single and batched encode and decode."""
    options: dict[str, Any] = case.options | {"backend": backend.name}
    frames = _STREAM_BYTES[backend.device is not None] // pixels.nbytes
    count = min(max(frames, _FEWEST_FRAMES), _MOST_FRAMES)

    def stream(coder: Any, item: Any) -> float:
        return count * rate(
            backend, lambda: collections.deque(coder.map(itertools.repeat(item, count)), 0)
        )

    with backend.active():
        frame = backend.upload(pixels)
        data = api.encode(frame, **options)
        return [
            api.info(data).bits_per_pixel,
            rate(backend, lambda: api.encode(frame, **options)),
            rate(backend, lambda: api.decode(data, backend=backend.name)),
            stream(api.Encoder(**options), frame),
            stream(api.Decoder(backend=backend.name), data),
        ]
