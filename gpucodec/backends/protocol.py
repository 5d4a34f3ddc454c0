"""What a profile may ask of a backend. `backends/numpy` specifies each kernel's result.

`Array` is the backend's own kind, C-contiguous. All that is typed as NumPy lives on the host.
`pixels` are bytes, H x W x as many as a pixel has. A rectangle is a row of x, y, width and height.
A `guide` may be None. For RGBE it is the decoded preview. For planes it is a table of 65536 halves
for each, through which the keys pass on their way in or out.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from .tables import STOPS, SURVEY_SHAPE, Layout, Model, Scene

Array = Any
First = TypeVar("First")
Second = TypeVar("Second")
Rects = NDArray[np.int32]
Sums = NDArray[np.int64]
Lines = NDArray[np.int32]  # slopes and offsets: 2 x 256 x 3
Entries = NDArray[np.uint32]
Words = NDArray[np.uint32]  # RGBE pixels, with red in the low byte
Bytes = NDArray[np.uint8]


FAULTS, CHECKSUM, SURVEY = range(3)  # places in a tally


class Findings(NamedTuple):
    has_faults: bool
    checksum: int
    # Brightness is 64 (log2 luminance + 141), or 0 if unlit. For each stop: its count and its sum.
    light: Sums
    # How many pixels are how unlike the next, by the bit: in green, and in colour.
    roughness: Sums

    @property
    def repeats(self) -> float:
        """The share of pixels that equal the next."""
        return int(self.roughness[0, 0]) / max(int(self.roughness[:, 0].sum()), 1)


def new_tally(backend: "Backend") -> Array:
    """Where kernels leave small results, so that one wait for a GPU brings them all."""
    return backend.xp.zeros(SURVEY + 2 * SURVEY_SHAPE[0], np.uint64)


def read_tally(backend: "Backend", tally: Array) -> Findings:
    found = backend.download(tally)
    sums = found[SURVEY:].astype(np.int64).reshape(SURVEY_SHAPE)
    return Findings(bool(found[FAULTS]), int(found[CHECKSUM]), sums[:STOPS], sums[STOPS:])


class Coded(NamedTuple):
    sizes: NDArray[np.uint32]
    pieces: list[memoryview]  # the tiles in order, cut anywhere


class Backend(Protocol):
    name: str
    xp: ModuleType
    device: int | None  # the GPU

    def active(self) -> AbstractContextManager[object]:
        """All other calls happen inside this context."""

    def worker(self) -> AbstractContextManager["Backend"]:
        """A backend for one frame, on a thread of ours that codes it beside others."""

    def side_by_side(
        self, first: Callable[["Backend"], First], second: Callable[["Backend"], Second]
    ) -> tuple[First, Second]:
        """Runs two independent jobs, at once if that helps. Each gets a backend to use."""

    def wait(self) -> None:
        """Returns once all results so far can be used from anywhere."""

    def take_over(self, array: Array, worker: Any) -> Array:
        """A worker's finished result, made safe for this backend's caller to keep."""

    def host_bytes(self, count: int) -> Bytes:
        """Host memory that `decode_tiles` can read with no further copy."""

    def upload(self, array: NDArray[Any]) -> Array: ...

    def download(self, array: Array) -> NDArray[Any]: ...

    def to_rgbe(self, rgb: Array, tally: Array) -> Array:
        """A value that has to be clamped is a fault."""

    def from_rgbe(self, rgbe: Array, rgb: Array) -> None: ...

    def survey(self, pixels: Array, scene: Scene, step: int, tally: Array) -> None:
        """The checksum; and unless `step` is 0, a look at every `step`th pixel, up to 2**17."""

    def tone_map(self, pixels: Array, scene: Scene, scale: int) -> Array: ...

    def gain_map(
        self, pixels: Array, sdr: Array | None, scene: Scene, gains: tuple[int, int], scale: int
    ) -> Array:
        """H x W x 1 codes for the `gains`, in 256ths of a stop, over `sdr` or our own preview."""

    def shrink(self, sdr: Array, scale: int) -> Array: ...

    def distinct(self, rgbe: Array, limit: int) -> Words | None:
        """The pixels that occur, in any order; or None if there are more than `limit`."""

    def index(self, rgbe: Array, palette: Words) -> Array:
        """Each pixel's place in the palette, as a pixel of two bytes."""

    def look_up(self, indices: Array, palette: Words, tally: Array) -> Array:
        """An index past the palette is a fault."""

    def count_values(self, pixels: Array, layout: Layout) -> NDArray[np.uint32]:
        """For each plane, how many runs there are of each of the 65536 halves."""

    def encode_jpeg(self, sdr: Array, quality: int, optimise: bool = False) -> bytes:
        """`sdr` has three channels or one. With `optimise` it gets Huffman tables of its own."""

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
        self, pixels: Array, guide: Array | None, model: Model, runs: Rects
    ) -> Callable[[Model], Sums]:
        """Takes features along the runs. The result gives their moments under any weights."""

    def count_tokens(
        self, pixels: Array, guide: Array | None, model: Model, tiles: Rects
    ) -> Sums: ...

    def encode_tiles(
        self,
        pixels: Array,
        guide: Array | None,
        model: Model,
        entries: Entries,
        tiles: Rects,
        expected: int,
    ) -> Coded:
        """If the tiles take at most the `expected` bytes, a GPU is waited for only once."""

    def decode_tiles(
        self,
        pixels: Array,
        guide: Array | None,
        model: Model,
        entries: Entries,
        tiles: Rects,
        coded: Bytes,
        spans: Sums,
        tally: Array,
    ) -> None:
        """Fills `pixels` from each tile's (offset, size) in `coded`. A malformed one is a fault."""
