"""The PNG input format, which is restored byte for byte (docs/png.md)."""

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from ... import file_types
from ...backends import Backend
from ...codec import lazy_array, sources
from ...codec.lazy_array import LazyArray
from ...container.stored import Stored
from ...options import DecodeOptions, EncodeOptions
from ..protocol import Interpretation, Original, Picture, ReadOptions, Restored
from . import chunk, restoring, rows, storing


class _Png:
    """Implements `FileFormat` for PNG files."""

    name = "PNG"
    suffixes: tuple[str, ...] = (".png",)
    holds_floats = False
    has_layers = False

    def recognises(self, data: bytes) -> bool:
        return data.startswith(file_types.PNG_START)

    def to_source(
        self, backend: Backend, data: bytes, options: EncodeOptions, read_options: ReadOptions
    ) -> sources.Source:
        return storing.to_source(backend, data, options, read_options)

    def describe(self, stored: Stored) -> Original | None:
        png = chunk.from_stored(stored)
        return Original(self, png.size, palette=png.palette) if png else None

    def open_array(self, stored: Stored, options: DecodeOptions) -> LazyArray | None:
        png = chunk.from_stored(stored)
        if not png or png.has_recipe:
            return None
        return restoring.open_kept(stored, png, options.max_pixels)

    def open_original_array(self, data: bytes, options: DecodeOptions) -> LazyArray:
        png, _, samples = storing.read(data, options.max_pixels)
        return lazy_array.of_array(samples)._replace(bytes_after=png.bytes_after)

    def restore(self, backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
        return Restored(restoring.restore(backend, stored, options))

    def shown(
        self, backend: Backend, stored: Stored, options: DecodeOptions
    ) -> Iterator[sources.Source]:
        png = chunk.StoredPng(stored)
        samples = restoring.samples_of(backend, stored, png, options.max_pixels)
        yield storing.analysed(backend, png.header(), png.palette(), samples)

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        return first == second

    def frame_rate(self, data: bytes) -> None:
        return None

    def read_picture(self, data: bytes, read_options: ReadOptions) -> Picture:
        return Picture(self.read_new(data, read_options.max_pixels))

    def write_new(
        self, pixels: NDArray[Any], interpretation: Interpretation, threads: int
    ) -> bytes:
        return rows.new_file(pixels)

    def read_new(self, data: bytes, max_pixels: int) -> NDArray[Any]:
        return storing.read(data, max_pixels)[2]


PNG = _Png()
