"""The interface that every backend implements, and the types that its methods exchange.

`backends/numpy` specifies each kernel's result. `Array` is the backend's own array type, and is
C-contiguous. Anything typed as a NumPy array is in host memory. `pixels` is a byte array of H x W x
bytes per pixel. A rectangle is a row of x, y, width and height.
"""

import enum
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..pixel_types import MAX_CHANNELS, PixelType, SampleType
from .constants import HISTOGRAMS_SHAPE, STOPS
from .structs import ColourTable, KeyOrder, Layout, Model, Scene

Array = Any
First = TypeVar("First")
Second = TypeVar("Second")
Rects = NDArray[np.int32]
Sums = NDArray[np.int64]
Lines = NDArray[np.int32]  # slopes and offsets: 2 x 256 x 3
Entries = NDArray[np.uint32]
Words = NDArray[np.uint32]  # RGBE pixels, with red in the low byte
Bytes = NDArray[np.uint8]
Maps = NDArray[np.uint16]  # for each plane, a 65,536-entry table between values and keys
# Rows of (target 16-bit word of a pixel, source word or -1, constant value).
Fills = NDArray[np.int32]


FAULTS, CHECKSUM, HISTOGRAMS = range(3)  # offsets in an accumulator
CHANNEL_STATISTICS = HISTOGRAMS + 2 * HISTOGRAMS_SHAPE[0]
_ACCUMULATOR_WORDS = CHANNEL_STATISTICS + 4 * MAX_CHANNELS


class ImageStatistics(NamedTuple):
    """The results that the analysis pass and other kernels leave in one picture's accumulator."""

    has_faults: bool
    checksum: int
    # A histogram with the count and the sum of brightness for each stop. Brightness is 64 (log2
    # luminance + 141), or 0 for black.
    brightness: Sums
    # Histograms of the bit length of the difference to the next pixel, in green and in chroma.
    roughness: Sums
    # For each channel: its first value; VARIES and IS_NO_FLOAT16; a number whose lowest bit
    # is the lowest in any of its values; and a bit for each earlier channel that it differs from.
    channels: NDArray[np.uint64]

    @property
    def repeats(self) -> float:
        """Returns the fraction of sampled pixels that equal the next pixel."""
        counts: list[int] = self.roughness[:, 0].tolist()
        return counts[0] / max(sum(counts), 1)


def new_accumulators(backend: "Device", count: int) -> Array:
    """Returns a zeroed accumulator for each picture, in which kernels store small results.

    One GPU synchronisation downloads all the accumulators.
    """
    return backend.xp.zeros((count, _ACCUMULATOR_WORDS), np.uint64)


def read_accumulators(backend: "Device", accumulators: Array) -> list[ImageStatistics]:
    return statistics_in(backend.download(accumulators))


def statistics_in(accumulators: NDArray[np.uint64]) -> list[ImageStatistics]:
    """Parses accumulators that are in host memory."""
    rows = accumulators.reshape(-1, _ACCUMULATOR_WORDS)
    sums = rows[:, HISTOGRAMS:CHANNEL_STATISTICS].view(np.int64).reshape(-1, *HISTOGRAMS_SHAPE)
    facts = rows[:, CHANNEL_STATISTICS:].reshape(len(rows), -1, 4)
    return [
        ImageStatistics(bool(faults), checksum, sums[n, :STOPS], sums[n, STOPS:], facts[n])
        for n, (faults, checksum) in enumerate(rows[:, :HISTOGRAMS].tolist())
    ]


def new_accumulator(backend: "Device") -> Array:
    return new_accumulators(backend, 1)[0]


def read_accumulator(backend: "Device", accumulator: Array) -> ImageStatistics:
    return read_accumulators(backend, accumulator)[0]


class AnalysisJob(NamedTuple):
    """A picture, and the settings of its analysis pass."""

    pixels: Array
    pixel_type: PixelType
    scene: Scene
    step: int  # as for `EncoderKernels.analyse`


class Channel(NamedTuple):
    """One value of each pixel, located by its byte offset and size."""

    pixels: Array
    offset: int  # in bytes, as is the size
    size: int


class Group(NamedTuple):
    """The data that is coded together in one scan of the tiles: RGBE, or up to four planes."""

    pixels: Array
    layout: Layout
    guide: Array | None = None  # for RGBE: the decoded preview
    maps: Maps | None = None  # for planes: the tables that convert between values and keys

    @property
    def table(self) -> Array | None:
        """The guide or the key maps, whichever the group has, as bytes."""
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
    pieces: list[memoryview]  # the tiles' bytes in order, split at arbitrary points


class GroupTemplate(NamedTuple):
    """All that is needed to code a group, apart from its pixels."""

    model: Model
    entries: Entries
    maps: Maps | None = None
    ranked_in: KeyOrder | None = None  # if set, values are coded as their ranks in this order


class CodedPicture(NamedTuple):
    """The tiles of all a picture's groups."""

    bitmaps: bytes  # of the values that occur in each plane of each ranked group
    sizes: bytes  # of the tiles, in 32 bits each
    pieces: list[memoryview]
    needs_models: bool  # whether any tile is entropy-coded


class Outcome(enum.IntEnum):
    """The result of decoding one picture of a batch."""

    DONE = 0
    REFUSED = 1  # the host found the picture damaged, or too large for a batch
    WRONG = 2  # a GPU's pixels failed their checks, which either the file or the GPU may cause


class Device(Protocol):
    """A backend's memory and streams, and conversions between types of array."""

    name: str  # for messages and reports
    xp: ModuleType
    device: int | None  # the number of its GPU
    threads: int  # the number of host threads
    pictures_per_batch: int  # how many of a frame's pictures are coded together
    needs_self_check: bool  # whether results are trusted only after a check against the CPU backend
    has_native_reader: bool  # whether `open_native` works
    has_picture_coder: bool  # whether `picture_coder` and `encode_picture` work
    batch_bytes: int  # the most decoded bytes that one batch should hold
    task_bytes: int  # the most pixel bytes that a stream should give one worker at a time

    def frames_in_flight(self, threads: int | None, cores: int) -> int:
        """Returns how many workers a stream should use, given the caller's `threads` option."""

    def open_native(self, data: bytes, max_pixels: int, is_checked: bool) -> Any:
        """Opens a file with the C library's reader, which decodes it without a DecodePlan."""

    def open_batch(self, files: list[bytes], max_pixels: int) -> Any:
        """Opens files for `decode_batch`, or returns None if the backend decodes only singly."""

    def decode_batch(self, batch: Any, jobs: Sums, targets: list[Array]) -> NDArray[np.uint8]:
        """Decodes each job of codec/batch_decoder.py into its slot. Returns each job's `Outcome`.

        A slot that no job fills, or whose job fails, may receive arbitrary bytes.
        """

    def report_fallback(self, failure: str, cause: Exception) -> None:
        """Warns that the host had to do a step at which this backend failed."""

    def adopt(self, array: Array) -> Array:
        """Returns a caller's NumPy or CuPy array as the kernels need it.

        That is in this backend's memory, contiguous, aligned and in native byte order.
        """

    def copy(self, array: Array) -> Array:
        """Returns a contiguous copy."""

    def copy_into(self, target: Array, values: Array) -> None:
        """Writes this backend's values into a caller's NumPy or CuPy array of any strides."""

    def active(self) -> AbstractContextManager[object]:
        """Returns the context inside which all other calls happen."""

    def worker(self) -> AbstractContextManager[Self]:
        """Returns a context that provides a backend for coding one frame on a worker thread."""

    def in_parallel(
        self,
        start_first: Callable[[Self], Callable[[], First]],
        second: Callable[[Self], Second],
        pixels: int,
    ) -> tuple[First, Second]:
        """Runs two independent jobs, in parallel if the pixel count makes that worthwhile.

        Each job receives a backend to use. `start_first` returns the function that finishes it.
        """

    def device_share_of(self, shapes: Callable[[], Sequence[tuple[int, ...]]]) -> float:
        """Returns the fraction of the device that one frame in flight occupies.

        `shapes` is called only if needed, and returns each picture's height, width and bytes per
        pixel.
        """

    def wait(self) -> None:
        """Blocks until all queued work has finished, so that any stream can use the results."""

    def adopt_result(self, array: Array) -> Array:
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
        """Converts as `astype` does, but keeps the subnormals that `astype` loses on a GPU."""

    def split_halves(self, pixels: Array, sample: SampleType) -> tuple[Array, Array]:
        """Splits 64-bit pixels into two pictures of 32-bit values, as backends/halves.py does."""

    def join_halves(self, first: Array, second: Array, sample: SampleType) -> Array:
        """Undoes `split_halves`. The arrays are bytes, and may have more than three axes."""

    def from_rgbe(self, rgbe: Array, rgb: Array) -> None:
        """Converts RGBE to linear RGB, and writes the result into `rgb`."""


class EncoderKernels(Device, Protocol):
    """The kernels that the encoder needs."""

    def to_rgbe(self, rgb: Array, accumulator: Array) -> Array:
        """Rounds linear RGB to RGBE. A value that has to be clamped counts as a fault."""

    def count_faults(self, mask: Array, accumulator: Array) -> None:
        """Counts each true element of a boolean array as a fault: a value that cannot be coded."""

    def analyse(self, pixels: Array, scene: Scene, step: int, accumulator: Array) -> None:
        """Accumulates the checksum, and the histograms of every `step`th pixel (at most 2**17).

        A `step` of 0 computes only the checksum.
        """

    def analyse_channels(self, pixels: Array, size: int, accumulator: Array) -> None:
        """Accumulates `ImageStatistics.channels`, for values of `size` bytes."""

    def analyse_pictures(self, jobs: Sequence[AnalysisJob], accumulators: Array) -> list[Array]:
        """Does all of `transforms.analyse_each`, and returns each picture in its coded type."""

    def tone_map(self, pixels: Array, scene: Scene, scale: int) -> Array:
        """Returns the tone-mapped 8-bit sRGB preview, downscaled by `scale`."""

    def apply_colour_table(self, pixels: Array, colour_table: ColourTable, step: int) -> Array:
        """Returns 8-bit colours for every `step`th pixel of every `step`th row."""

    def gain_map(
        self, pixels: Array, sdr: Array | None, scene: Scene, gains: tuple[int, int], scale: int
    ) -> Array:
        """Returns an H x W x 1 gain map relative to `sdr`, or else to the tone-mapped preview.

        `gains` is the range that the codes span, in 256ths of a stop.
        """

    def shrink(self, sdr: Array, scale: int) -> Array:
        """Downscales an 8-bit image by `scale`."""

    def encode_jpeg(self, sdr: Array, quality: int, optimise: bool = False) -> bytes:
        """Encodes three channels or one as JPEG. `optimise` computes optimal Huffman tables."""

    def queue_jpegs(
        self, previews: Sequence[tuple[Array, bool]], quality: int
    ) -> Callable[[], list[bytes]]:
        """Starts `encode_jpeg` for each (sdr, optimise), and returns the function that finishes it.

        A GPU adds no synchronisation if it has had one in between.
        """

    def decode_jpeg(self, data: bytes) -> NDArray[np.uint8]:
        """Decodes a preview as `DecoderKernels` will, so that the coder can predict from it."""

    def distinct(self, wanted: Sequence[tuple[Channel, int]]) -> list[Words | None]:
        """Returns each channel's distinct values in any order, or None if they exceed its limit."""

    def index_in_table(self, words: Channel, table: Words, keys: Channel) -> None:
        """Sets each key to the index of the corresponding 32-bit word in the table."""

    def narrow(self, words: Channel, keys: Channel) -> None:
        """Sets each key to the float16 bits of the corresponding float32 value."""

    def slrme_sums(self, rgbe: Array, sdr: Array, blur: int, row_step: int) -> Sums:
        """Returns the sums, for each exponent, from which SLRME's regression lines are fitted."""

    def slrme_forward(
        self, rgbe: Array, sdr: Array, blur: int, lines: Lines
    ) -> tuple[Array, Array]:
        """Returns the profile `paper`'s decorrelated residuals, and the exponents."""

    def encode_jpeg2000(self, planes: Sequence[Array], ht: bool) -> list[bytes]: ...

    def sample(self, group: Group, model: Model, runs: Rects) -> Callable[[Model], Sums]:
        """Samples features along the runs. Returns a function from a model to weighted moments."""

    def count_tokens(self, group: Group, model: Model, tiles: Rects) -> Sums:
        """Counts tokens by context. For Rice codes, the first context counts their lengths."""

    def encode_tiles(self, tile_jobs: Sequence[TileJob], expected: int) -> list[Coded]:
        """Encodes the tiles. A GPU is synchronised only once if they fit in `expected` bytes."""

    def picture_coder(
        self, size: tuple[int, int], tiles: Rects, groups: Sequence[GroupTemplate]
    ) -> Any:
        """Prepares to code many pictures with the same models. All workers may share the result."""

    def encode_picture(self, coder: Any, pixels: Array, guide: Array | None) -> CodedPicture:
        """Ranks a picture's values and encodes all its tiles, in one call without the GIL."""


class DecoderKernels(Device, Protocol):
    """The kernels that a DecodePlan needs. Only backends/decode_plan.py calls them."""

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
        """Decodes each tile from its (offset, size) in `coded`. A corrupt tile is a fault."""

    def look_up(self, keys: Channel, table: Words, words: Channel, accumulator: Array) -> None:
        """Sets each word to the table entry for its key. An out-of-range key counts as a fault."""

    def fill(self, pixels: Array, fills: Fills) -> None:
        """Rebuilds constant and repeated channels: each 16-bit word gets a constant or another."""

    def checksum(self, pixels: Array, accumulator: Array) -> None:
        """Stores the pixel checksum in the accumulator."""


class Backend(EncoderKernels, DecoderKernels, Protocol):
    """The full interface that the `numpy`, `cpu` and `cuda` backends each implement."""
