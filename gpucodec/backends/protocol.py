"""What a profile may ask of a backend. `backends/numpy` specifies each kernel's result.

`Array` is the backend's own kind, C-contiguous. All that is typed as NumPy lives on the host.
`pixels` are bytes, H x W x as many as a pixel has. A rectangle is a row of x, y, width and height.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..pixel_types import MAX_CHANNELS
from .constants import HISTOGRAMS_SHAPE, STOPS
from .structs import ColourTable, Layout, Model, Scene

Array = Any
First = TypeVar("First")
Second = TypeVar("Second")
Rects = NDArray[np.int32]
Sums = NDArray[np.int64]
Lines = NDArray[np.int32]  # slopes and offsets: 2 x 256 x 3
Entries = NDArray[np.uint32]
Words = NDArray[np.uint32]  # RGBE pixels, with red in the low byte
Bytes = NDArray[np.uint8]
Maps = NDArray[np.uint16]  # for each plane, what each of the 65536 u16s or keys becomes
Fills = NDArray[np.int32]  # rows of: a u16 of each pixel, the u16 to copy or -1, a value


FAULTS, CHECKSUM, HISTOGRAMS = range(3)  # places in a tally
CHANNEL_STATISTICS = HISTOGRAMS + 2 * HISTOGRAMS_SHAPE[0]
_ACCUMULATOR_WORDS = CHANNEL_STATISTICS + 4 * MAX_CHANNELS


class ImageStatistics(NamedTuple):
    """What the survey and other kernels have left in one picture's tally."""

    has_faults: bool
    checksum: int
    # Brightness is 64 (log2 luminance + 141), or 0 if unlit. For each stop: its count and its sum.
    brightness: Sums
    # How many pixels are how unlike the next, by the bit: in green, and in colour.
    roughness: Sums
    # For each channel: its first value; VARIES and IS_NO_FLOAT16; a number whose lowest bit
    # is the lowest in any of its values; and a bit for each earlier channel that it differs from.
    channels: NDArray[np.uint64]

    @property
    def repeats(self) -> float:
        """Returns the share of pixels that equal the next."""
        return int(self.roughness[0, 0]) / max(int(self.roughness[:, 0].sum()), 1)


def new_accumulators(backend: "Device", count: int) -> Array:
    """Returns a row of zeros for each picture, where kernels leave small results.

    One wait brings them all to the host.
    """
    return backend.xp.zeros((count, _ACCUMULATOR_WORDS), np.uint64)


def read_accumulators(backend: "Device", accumulators: Array) -> list[ImageStatistics]:
    return statistics_in(backend.download(accumulators))


def statistics_in(accumulators: NDArray[np.uint64]) -> list[ImageStatistics]:
    statistics = []
    for row in accumulators.reshape(-1, _ACCUMULATOR_WORDS):
        sums = row[HISTOGRAMS:CHANNEL_STATISTICS].view(np.int64).reshape(HISTOGRAMS_SHAPE)
        facts = row[CHANNEL_STATISTICS:].reshape(-1, 4)
        statistics.append(
            ImageStatistics(
                bool(row[FAULTS]), int(row[CHECKSUM]), sums[:STOPS], sums[STOPS:], facts
            )
        )
    return statistics


def new_accumulator(backend: "Device") -> Array:
    return new_accumulators(backend, 1)[0]


def read_accumulator(backend: "Device", accumulator: Array) -> ImageStatistics:
    return read_accumulators(backend, accumulator)[0]


class Channel(NamedTuple):
    """One number of each pixel."""

    pixels: Array
    offset: int  # in bytes, as is the size
    size: int


class Group(NamedTuple):
    """What one walk over the tiles codes."""

    pixels: Array
    layout: Layout
    guide: Array | None = None  # for RGBE: the decoded preview
    maps: Maps | None = None  # for planes: their keys pass through these, on their way in or out

    @property
    def table(self) -> Array | None:
        """The guide or the maps, whichever it has, as bytes."""
        return self.guide if self.maps is None else self.maps.view(np.uint8)


class TileJob(NamedTuple):
    """One group's tiles, and all that is needed to code them."""

    group: Group
    model: Model
    entries: Entries
    tiles: Rects


class Coded(NamedTuple):
    """One group's coded tiles."""

    sizes: NDArray[np.uint32]
    pieces: list[memoryview]  # the tiles in order, cut anywhere


class Device(Protocol):
    """A backend's memory and streams, and conversions between types of array."""

    name: str  # for messages and reports
    xp: ModuleType
    device: int | None  # the number of its GPU
    threads: int  # of the host
    pictures_per_batch: int  # how many of a frame's pictures are coded together
    needs_self_check: bool  # its results are trusted only after a check against the host's
    has_native_reader: bool  # whether `open_native` works

    def frames_in_flight(self, threads: int | None, cores: int) -> int:
        """Returns how many workers a stream should use, given the caller's `threads` option."""

    def open_native(self, data: bytes, max_pixels: int, is_checked: bool) -> Any:
        """Opens a file with the C library's reader, which decodes it without a DecodePlan."""

    def report_fallback(self, failure: str, cause: Exception) -> None:
        """Warns that the host had to do a step at which this backend failed."""

    def adopt(self, array: Array) -> Array:
        """Returns a caller's NumPy or CuPy array as the kernels need it.

        That is in this backend's memory, contiguous, aligned and in native byte order.
        """

    def copy_into(self, target: Array, values: Array) -> None:
        """Writes this backend's values into a caller's NumPy or CuPy array of any strides."""

    def active(self) -> AbstractContextManager[object]:
        """Returns the context inside which all other calls happen."""

    def worker(self) -> AbstractContextManager[Self]:
        """Lends a backend for one frame, to a thread of ours that codes it beside others."""

    def in_parallel(
        self, first: Callable[[Self], First], second: Callable[[Self], Second], pixels: int
    ) -> tuple[First, Second]:
        """Runs two independent jobs on that many pixels, at once if that helps.

        Each gets a backend to use.
        """

    def device_share_of(self, shapes: Callable[[], Sequence[tuple[int, ...]]]) -> float:
        """Returns the share of the device that a frame in flight takes.

        `shapes` gives the height, width and bytes a pixel of each of its pictures, if needed.
        """

    def wait(self) -> None:
        """Returns once all results so far can be used from anywhere."""

    def adopt_result(self, array: Array, worker: Any) -> Array:
        """Makes a worker's finished result safe for this backend's caller to keep."""

    def host_bytes(self, count: int) -> Bytes:
        """Returns host memory that `decode_tiles` can read with no further copy."""

    def upload(self, array: NDArray[Any]) -> Array: ...

    def upload_together(self, *arrays: NDArray[Any]) -> list[Array]:
        """Uploads each array as bytes, into one allocation as `allocate_together` makes."""

    def allocate_together(self, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
        """Returns an empty byte array for each shape.

        On a GPU they share one allocation, since a launch that decodes tiles can address only two.
        """

    def download(self, array: Array) -> NDArray[Any]: ...

    def download_together(self, *arrays: Array) -> list[NDArray[Any]]:
        """Downloads arrays that need not be contiguous, with one wait."""

    def as_type(self, floats: Array, dtype: np.dtype[Any]) -> Array:
        """Converts as `astype` does, but keeps the subnormals that a GPU's would lose."""

    def from_rgbe(self, rgbe: Array, rgb: Array) -> None: ...


class Encoding(Device, Protocol):
    """The kernels that make a file."""

    def to_rgbe(self, rgb: Array, accumulator: Array) -> Array:
        """Rounds linear RGB to RGBE. A value that has to be clamped counts as a fault."""

    def count_faults(self, mask: Array, accumulator: Array) -> None:
        """Counts each true element of a boolean array as a fault."""

    def analyse(self, pixels: Array, scene: Scene, step: int, accumulator: Array) -> None:
        """Tallies the checksum, and the brightness of every `step`th pixel, up to 2**17 of them.

        With a step of 0, only the checksum.
        """

    def analyse_channels(self, pixels: Array, size: int, accumulator: Array) -> None:
        """Tallies `ImageStatistics.channels`, for values of `size` bytes."""

    def tone_map(self, pixels: Array, scene: Scene, scale: int) -> Array: ...

    def apply_colour_table(self, pixels: Array, colour_table: ColourTable, step: int) -> Array:
        """Returns 8-bit colours for every `step`th pixel of every `step`th row."""

    def gain_map(
        self, pixels: Array, sdr: Array | None, scene: Scene, gains: tuple[int, int], scale: int
    ) -> Array:
        """Returns H x W x 1 codes for the `gains` (256ths of a stop) over `sdr` or our preview."""

    def shrink(self, sdr: Array, scale: int) -> Array: ...

    def encode_jpeg(self, sdr: Array, quality: int, optimise: bool = False) -> bytes:
        """Codes three channels or one. With `optimise` it gets Huffman tables of its own."""

    def decode_jpeg(self, data: bytes) -> NDArray[np.uint8]:
        """Decodes a preview as `Decoding` will, so that the coder can predict from it."""

    def distinct(self, wanted: Sequence[tuple[Channel, int]]) -> list[Words | None]:
        """Returns each channel's values in any order, or None if there are more than its limit."""

    def index(self, words: Channel, table: Words, keys: Channel) -> None:
        """Sets each key to its word's place in the table."""

    def narrow(self, words: Channel, keys: Channel) -> None:
        """Sets each key to the float16 that widens to its float32."""

    def slrme_sums(self, rgbe: Array, sdr: Array, blur: int, row_step: int) -> Sums: ...

    def slrme_forward(
        self, rgbe: Array, sdr: Array, blur: int, lines: Lines
    ) -> tuple[Array, Array]:
        """Returns the profile `paper`'s decorrelated residuals, and the exponents."""

    def encode_jpeg2000(self, planes: Sequence[Array], ht: bool) -> list[bytes]: ...

    def sample(self, group: Group, model: Model, runs: Rects) -> Callable[[Model], Sums]:
        """Takes features along the runs. The result gives their moments under any weights."""

    def count_tokens(self, group: Group, model: Model, tiles: Rects) -> Sums:
        """Counts tokens by context. For Rice codes, the first context counts their lengths."""

    def encode_tiles(self, tile_jobs: Sequence[TileJob], expected: int) -> list[Coded]:
        """Codes the tiles. If they take at most the `expected` bytes, a GPU is waited for once."""


class Decoding(Device, Protocol):
    """The kernels that a DecodePlan needs. Only backends/runner.py calls them."""

    def decode_jpeg(self, data: bytes) -> NDArray[np.uint8]:
        """Decodes a preview. The pixels must be libjpeg-turbo's, so this runs on the host."""

    def decode_jpeg2000(self, streams: Sequence[bytes], into: Sequence[Array]) -> None: ...

    def slrme_inverse(
        self, residuals: Array, exponents: Array, sdr: Array, blur: int, lines: Lines
    ) -> Array:
        """Undoes `slrme_forward`, and returns RGBE."""

    def decode_tiles(
        self, tile_jobs: Sequence[TileJob], coded: Bytes, spans: Sums, accumulator: Array
    ) -> None:
        """Fills the groups from each tile's (offset, size) in `coded`. A bad one is a fault."""

    def look_up(self, keys: Channel, table: Words, words: Channel, accumulator: Array) -> None:
        """Sets each word to its key's entry. A key past the table is a fault."""

    def fill(self, pixels: Array, fills: Fills) -> None:
        """Sets those u16s of each pixel, in the order of the rows."""

    def checksum(self, pixels: Array, accumulator: Array) -> None:
        """Tallies the pixel checksum."""


class Backend(Encoding, Decoding, Protocol):
    """All that `numpy`, `cpu` and `cuda` each provide."""
