"""What we ask of each format of original. A new one is a module, listed in `FILE_FORMATS`."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from ..backends import Backend
from ..codec import sources
from ..codec.selection import Selection
from ..container.stored import Stored
from ..options import DecodeOptions, EncodeOptions


class ReadOptions(NamedTuple):
    """How to read an original."""

    max_pixels: int
    layer: str | None = None  # the one to show, if it has several
    is_frame: bool = False  # of a video, whose picture is the display window
    may_be_rgbe: bool = False  # whether a .npy file of uint8 H x W x 4 counts as RGBE


class Original(NamedTuple):
    """What one of our files says of the file that it was made from."""

    file_format: "FileFormat"
    size: int
    header: str | None = None  # Radiance's text
    layers: Callable[[], dict[str, tuple[str, ...]]] = dict  # lists each one's channels
    # If it has layers: writes the one that the options name as a file of the same format.
    write_layer: Callable[[Backend, Stored, DecodeOptions], bytes] | None = None
    select_layers: Callable[[Stored, DecodeOptions], dict[str, Selection]] | None = None
    parts: Callable[[], list[dict[str, Any]]] = list  # describes each one's windows and attributes


class Restored(NamedTuple):
    """A file that has been made again."""

    data: bytes
    notes: tuple[str, ...] = ()  # what a user should be told
    is_exact: bool = True  # else it has the original's contents, in other bytes
    left_out: tuple[str, ...] = ()  # in words, what the JPEG holds and this does not


class Picture(NamedTuple):
    """An original's main picture alone."""

    pixels: NDArray[Any]  # RGBE, or floats
    dropped_channels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # on what else was dropped


class Interpretation(NamedTuple):
    """What a Radiance header says about the meaning of the pixel values."""

    exposure: float = 1
    is_xyz: bool = False
    primaries: tuple[float, ...] | None = None  # x and y of red, green, blue and white
    colour_correction: tuple[float, ...] = (1, 1, 1)
    pixel_aspect: float = 1  # a pixel's height over its width
    gamma: float = 1


class InputFormat(Protocol):
    """A format of file that can be stored and read."""

    name: str
    suffixes: tuple[str, ...]  # the usual one first
    holds_floats: bool
    has_layers: bool  # of which `layer=` may choose one

    def recognises(self, data: bytes) -> bool:
        """Returns whether the bytes start like a file of this format."""

    def to_source(
        self, backend: Backend, data: bytes, options: EncodeOptions, reading: ReadOptions
    ) -> sources.Source:
        """Returns the picture to code, with the chunks that turn it back into the file."""

    def select_original(self, data: bytes, options: DecodeOptions) -> Selection:
        """Returns what `imread` gives for a file of this format itself."""

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        """Returns whether two files, the second of this format, have the same contents."""

    def frame_rate(self, data: bytes) -> Fraction | None:
        """Returns what the file says of its sequence, if anything."""

    def read_picture(self, data: bytes, reading: ReadOptions) -> Picture: ...


class FileFormat(InputFormat, Protocol):
    """A format of original, which a chunk of its own turns back into the file."""

    def describe(self, stored: Stored) -> Original | None:
        """Describes the original, or returns None unless it was a file of this format."""

    def select(self, stored: Stored, options: DecodeOptions) -> Selection | None:
        """Returns what `decode` gives, if it is of this format and that is not just the stored
        picture.
        """

    def restore(self, backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
        """Returns the file that `to_source` was given."""

    def shown(
        self, backend: Backend, stored: Stored, options: DecodeOptions
    ) -> Iterator[sources.Source]:
        """Yields each picture that some release may have made the preview from, likeliest first."""

    def write_new(self, pixels: NDArray[Any], meaning: Interpretation, threads: int) -> bytes:
        """Returns a file for pixels that did not come from one: floats if it holds them, or else
        RGBE.
        """

    def read_new(self, data: bytes, max_pixels: int) -> NDArray[Any]:
        """Returns the array in a file that `write_new` made, in the file's own type."""
