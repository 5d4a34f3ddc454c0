"""What every kind of original can do. A new kind is a module that does this, listed in `KINDS`."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from .. import codec
from ..backends import Backend
from ..engine.selection import Selection
from ..formats.stored import Stored
from ..options import DecodeOptions, EncodeOptions


class Reading(NamedTuple):
    """How to read an original."""

    max_pixels: int
    layer: str | None = None  # the one to show, if it has several
    is_frame: bool = False  # of a video, whose picture is the display window


class Original(NamedTuple):
    """What one of our files says of the file that it was made from."""

    kind: "Kind"
    size: int
    header: str | None = None  # Radiance's text
    layers: Callable[[], dict[str, tuple[str, ...]]] = dict  # lists each one's channels
    # If it has layers: writes the one that the options name as a file of the same kind.
    write_layer: Callable[[Backend, Stored, DecodeOptions], bytes] | None = None


class Restored(NamedTuple):
    data: bytes
    notes: tuple[str, ...] = ()  # what a user should be told
    is_exact: bool = True  # else it has the original's contents, in other bytes
    left_out: tuple[str, ...] = ()  # in words, what the JPEG holds and this does not


class Picture(NamedTuple):
    """An original's main picture alone."""

    pixels: NDArray[Any]  # RGBE, or floats
    dropped_channels: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # on what else was dropped


class Colours(NamedTuple):
    """What an original says of its pixels."""

    exposure: float = 1
    is_xyz: bool = False


class Kind(Protocol):
    name: str
    suffixes: tuple[str, ...]  # the usual one first
    holds_floats: bool
    has_layers: bool  # of which `layer=` may choose one

    def recognises(self, data: bytes) -> bool:
        """Whether the bytes start like a file of this kind."""

    def to_source(
        self, backend: Backend, data: bytes, options: EncodeOptions, reading: Reading
    ) -> codec.Source:
        """The picture to code, with the chunks that turn it back into the file."""

    def describe(self, stored: Stored) -> Original | None:
        """None unless it was made from a file of this kind."""

    def select(self, stored: Stored, options: DecodeOptions) -> Selection | None:
        """What `decode` gives, if it is of this kind and that is not just the stored picture."""

    def select_original(self, data: bytes, options: DecodeOptions) -> Selection:
        """The same, from a file of this kind itself."""

    def restore(self, backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
        """The file that `to_source` was given."""

    def shown(
        self, backend: Backend, stored: Stored, options: DecodeOptions
    ) -> Iterator[codec.Source]:
        """Yields each picture that some release may have made the preview from, likeliest first."""

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        """Whether two files, the second of this kind, have the same contents."""

    def frame_rate(self, data: bytes) -> Fraction | None:
        """What the file says of its sequence, if anything."""

    def read_picture(self, data: bytes, reading: Reading) -> Picture: ...

    def write_new(self, pixels: NDArray[Any], colours: Colours, threads: int) -> bytes:
        """A file for pixels that did not come from one: floats if it holds them, or else RGBE."""
