"""The interface that each supported input file format implements, and the types that it uses.

To add a format, write a module that implements `FileFormat`, and list it in `FILE_FORMATS`.
"""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from ..backends import Backend
from ..codec import sources
from ..codec.lazy_array import LazyArray
from ..container.stored import Stored
from ..options import DecodeOptions, EncodeOptions


class ReadOptions(NamedTuple):
    """Options for reading an input file that is to be compressed."""

    max_pixels: int
    layer: str | None = None  # the layer for the preview, if the file has several
    is_frame: bool = False  # whether the file is a video frame, which covers the display window
    may_be_rgbe: bool = False  # whether a .npy file of uint8 H x W x 4 counts as RGBE


class Original(NamedTuple):
    """A description of the original file from which a gpucodec file was made."""

    file_format: "FileFormat"
    size: int
    header: str | None = None  # the text of a Radiance header
    layers: Callable[[], dict[str, tuple[str, ...]]] = dict  # lists each layer's channels
    # For a format with layers, writes the layer named in the options as a file of the same format.
    write_layer: Callable[[Backend, Stored, DecodeOptions], bytes] | None = None
    list_layers: Callable[[Stored, DecodeOptions], dict[str, LazyArray]] | None = None
    # Describes each OpenEXR part's windows and attributes.
    parts: Callable[[], list[dict[str, Any]]] = list
    # Gives the colours that a PNG file's samples index, if they do.
    palette: Callable[[], tuple[tuple[int, ...], ...] | None] = lambda: None


class Restored(NamedTuple):
    """The bytes of a file restored from a gpucodec file, with notes for the user."""

    data: bytes
    notes: tuple[str, ...] = ()  # messages for the user
    is_exact: bool = True  # False if the contents match the original but the bytes differ
    left_out: tuple[str, ...] = ()  # descriptions of what the JPEG holds but `data` lacks


class Picture(NamedTuple):
    """The main image of an input file, without the file's other channels and metadata."""

    pixels: NDArray[Any]  # RGBE, or floats
    dropped_channels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # messages about anything else that was dropped


class Interpretation(NamedTuple):
    """What a Radiance header says about the meaning of the pixel values."""

    exposure: float = 1
    is_xyz: bool = False
    primaries: tuple[float, ...] | None = None  # x and y of red, green, blue and white
    colour_correction: tuple[float, ...] = (1, 1, 1)
    pixel_aspect: float = 1  # a pixel's height over its width
    gamma: float = 1


class InputFormat(Protocol):
    """A file format that gpucodec can read and compress."""

    name: str
    suffixes: tuple[str, ...]  # file name extensions, the usual extension first
    holds_floats: bool
    has_layers: bool  # whether `layer=` can select one of several arrays

    def recognises(self, data: bytes) -> bool:
        """Returns whether the bytes start like a file of this format."""

    def to_source(
        self, backend: Backend, data: bytes, options: EncodeOptions, read_options: ReadOptions
    ) -> sources.Source:
        """Returns the image to encode, with the chunks needed to restore the original file."""

    def open_original_array(self, data: bytes, options: DecodeOptions) -> LazyArray:
        """Returns, undecoded, the array that `imread` returns for a file in this format."""

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        """Returns whether two files have the same contents. `second` must be in this format."""

    def frame_rate(self, data: bytes) -> Fraction | None:
        """Returns the frame rate recorded in the file's header, or None."""

    def read_picture(self, data: bytes, read_options: ReadOptions) -> Picture:
        """Returns only the file's main image, for conversion to RGBE."""


class FileFormat(InputFormat, Protocol):
    """An input format whose files are restored from the pixels and a format-specific chunk."""

    def describe(self, stored: Stored) -> Original | None:
        """Describes the stored original file, or returns None if it was not in this format."""

    def open_array(self, stored: Stored, options: DecodeOptions) -> LazyArray | None:
        """Returns, undecoded, the array that `decode` returns.

        Returns None if the original was in another format, or if the array is simply the stored
        image.
        """

    def restore(self, backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
        """Reconstructs the original file that was passed to `to_source`."""

    def shown(
        self, backend: Backend, stored: Stored, options: DecodeOptions
    ) -> Iterator[sources.Source]:
        """Yields each image from which the preview may have been generated, most likely first."""

    def write_new(
        self, pixels: NDArray[Any], interpretation: Interpretation, threads: int
    ) -> bytes:
        """Writes an array as a new file in this format.

        `pixels` holds floats if the format has `holds_floats` set, and else RGBE, or PNG's samples.
        """

    def read_new(self, data: bytes, max_pixels: int) -> NDArray[Any]:
        """Reads the array from a file that `write_new` wrote, in the file's own sample type."""
