"""What a profile may ask of a backend. `backends/numpy` specifies each kernel's result.

`Array` is the backend's own kind, C-contiguous. All that is typed as NumPy lives on the host.
A `guide` is the decoded preview, or None. A rectangle is a row of x, y, width and height.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from .tables import Model

Array = Any
First = TypeVar("First")
Second = TypeVar("Second")
Rects = NDArray[np.int32]
Sums = NDArray[np.int64]
Lines = NDArray[np.int32]  # slopes and offsets: 2 x 256 x 3
Entries = NDArray[np.uint32]


class Survey(NamedTuple):
    checksum: int
    # Brightness is 64 (log2 luminance + 141), or 0 if unlit. For each stop: its count and its sum.
    light: Sums


class Backend(Protocol):
    name: str
    xp: ModuleType
    device: int | None  # the GPU

    def active(self) -> AbstractContextManager[object]:
        """All other calls happen inside this context."""

    def worker(self) -> "Backend":
        """A backend for one of several threads that each code whole frames."""

    def side_by_side(
        self, first: Callable[["Backend"], First], second: Callable[["Backend"], Second]
    ) -> tuple[First, Second]:
        """Runs two independent jobs, at once if that helps. Each gets a backend to use."""

    def wait(self) -> None:
        """Returns once all results so far can be used from anywhere."""

    def take_over(self, array: Array) -> Array:
        """A worker's finished result, made safe for this backend's caller to keep."""

    def upload(self, array: NDArray[Any]) -> Array: ...

    def download(self, array: Array) -> NDArray[Any]: ...

    def to_rgbe(self, rgb: Array, clamp: bool) -> Array | None:
        """None if a value needs clamping and `clamp` is off."""

    def from_rgbe(self, rgbe: Array, rgb: Array) -> None: ...

    def checksum(self, rgbe: Array) -> int: ...

    def survey(self, rgbe: Array, step: int, xyz: bool) -> Survey:
        """The light is that of every `step`th pixel, of which there are at most 2**17."""

    def tone_map(self, rgbe: Array, white: int, xyz: bool) -> Array: ...

    def encode_jpeg(self, sdr: Array, quality: int) -> bytes: ...

    def decode_jpeg(self, data: bytes) -> NDArray[np.uint8]:
        """Always libjpeg-turbo's pixels, and so always on the host."""

    def encode_jpeg2000(self, planes: Sequence[Array], ht: bool) -> list[bytes]: ...

    def decode_jpeg2000(self, streams: Sequence[bytes], into: Sequence[Array]) -> None: ...

    def slrme_sums(self, rgbe: Array, sdr: Array, blur: int, row_step: int) -> Sums: ...

    def subtract(self, rgbe: Array, sdr: Array, blur: int, lines: Lines) -> tuple[Array, Array]:
        """The decorrelated residuals, and the exponents."""

    def restore(
        self, residuals: Array, exponents: Array, sdr: Array, blur: int, lines: Lines
    ) -> Array: ...

    def sample(
        self, rgbe: Array, guide: Array | None, model: Model, runs: Rects
    ) -> Callable[[Model], Sums]:
        """Takes features along the runs. The result gives their moments under any weights."""

    def count_tokens(
        self, rgbe: Array, guide: Array | None, model: Model, tiles: Rects
    ) -> Sums: ...

    def encode_tiles(
        self, rgbe: Array, guide: Array | None, model: Model, entries: Entries, tiles: Rects
    ) -> list[memoryview]: ...

    def decode_tiles(
        self,
        rgbe: Array,
        guide: Array | None,
        model: Model,
        entries: Entries,
        tiles: Rects,
        coded: NDArray[np.uint8],
        spans: Sums,
    ) -> bool:
        """Fills `rgbe` from each tile's (offset, size) in `coded`. False if a tile is malformed."""
