"""Frames a second on each backend, side by side, for `doctor --speeds`."""

import collections
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from .. import api
from ..backends import Backend
from . import stages

SIZES = {"256 x 256": (256, 256), **stages.SIZES}
_WAYS = ("encode", "decode", "Encoder.map", "Decoder.map")
_STREAM_BYTES = {False: 1 << 26, True: 1 << 32}  # by whether it is on a GPU
_FEWEST_FRAMES = 3
_MOST_FRAMES = 256


class _Case(NamedTuple):
    """A type of frame, and the options to time it with."""

    dtype: str
    channels: int
    options: dict[str, Any]


_FLOAT = {"profile": "float", "preview_scale": 4}
CASES = {
    "compact": _Case("float16", 3, {}),
    "fast": _Case("float16", 3, {"profile": "fast", "preview_scale": 4}),
    "float16 RGB": _Case("float16", 3, _FLOAT),
    "float16 RGB, effort 1": _Case("float16", 3, _FLOAT | {"effort": 1}),
    "float32 RGBA": _Case("float32", 4, _FLOAT),
    "float32 x 12": _Case("float32", 12, _FLOAT),
}


def table(backends: Sequence[Backend]) -> Iterator[str]:
    """Yields the lines of a Markdown table of speeds.

    Each frame starts and ends in the backend's own memory.
    """
    names = " / ".join(backend.name for backend in backends)
    yield f"| frames a second, {names} | bits a pixel | {' | '.join(_WAYS)} |"
    yield "|---|" + "--:|" * (len(_WAYS) + 1)
    for (name, case), (label, size) in itertools.product(CASES.items(), SIZES.items()):
        frame = stages.frame_of(size, case.dtype, case.channels)
        columns = zip(*(_figures(backend, frame, case) for backend in backends), strict=True)
        cells = (" / ".join(f"{figure:.1f}" for figure in column) for column in columns)
        yield f"| {name}, {label} | {' | '.join(cells)} |"
    for backend in filter(lambda backend: backend.device is not None, backends):
        held = backend.xp.get_default_memory_pool().total_bytes()
        yield ""
        yield f"CuPy's pool then held {held / 2**20:.0f} MiB."


def _figures(backend: Backend, pixels: NDArray[Any], case: _Case) -> list[float]:
    options: dict[str, Any] = case.options | {"backend": backend.name}
    frames = _STREAM_BYTES[backend.device is not None] // pixels.nbytes
    count = min(max(frames, _FEWEST_FRAMES), _MOST_FRAMES)

    def stream(coder: Any, item: Any) -> float:
        return count * stages.rate(
            backend, lambda: collections.deque(coder.map(itertools.repeat(item, count)), 0)
        )

    with backend.active():
        frame = backend.upload(pixels)
        data = api.encode(frame, **options)
        return [
            api.info(data).bits_per_pixel,
            stages.rate(backend, lambda: api.encode(frame, **options)),
            stages.rate(backend, lambda: api.decode(data, backend=backend.name)),
            stream(api.Encoder(**options), frame),
            stream(api.Decoder(backend=backend.name), data),
        ]
