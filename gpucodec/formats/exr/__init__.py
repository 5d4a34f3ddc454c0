"""The OpenEXR input format, which is stored losslessly and restored byte for byte."""

import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from numpy.typing import NDArray

from ...backends import Backend
from ...codec import sources
from ...codec.lazy_array import LazyArray
from ...container.stored import Stored
from ...options import DecodeOptions, EncodeOptions
from ..protocol import Interpretation, Original, Picture, ReadOptions, Restored
from . import attributes, chunk, colour, file, framing, header, passes, preview, restoring, storing

_MAX_PIXEL_ASPECT = 1e6  # the OpenEXR library rejects a larger pixel aspect ratio


class _Exr:
    """Implements `FileFormat` for OpenEXR files."""

    name = "OpenEXR"
    suffixes: tuple[str, ...] = (".exr",)
    holds_floats = True
    has_layers = True

    def recognises(self, data: bytes) -> bool:
        return data.startswith(header.MAGIC)

    def to_source(
        self, backend: Backend, data: bytes, options: EncodeOptions, read_options: ReadOptions
    ) -> sources.Source:
        return storing.to_source(backend, data, options, read_options)

    def describe(self, stored: Stored) -> Original | None:
        exr = chunk.from_container(stored.file)
        if not exr:
            return None
        return Original(
            self,
            exr.size,
            None,
            lambda: passes.listed(exr),
            passes.as_file,
            passes.list_arrays,
            lambda: [attributes.described(part.header) for part in exr.contents().head.parts],
        )

    def open_array(self, stored: Stored, options: DecodeOptions) -> LazyArray | None:
        exr = chunk.from_container(stored.file)
        return passes.open_array(stored, exr, options) if exr else None

    def open_original_array(self, data: bytes, options: DecodeOptions) -> LazyArray:
        return passes.open_original_array(data, options)

    def restore(self, backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
        return restoring.restore(backend, stored, options)

    def shown(
        self, backend: Backend, stored: Stored, options: DecodeOptions
    ) -> Iterator[sources.Source]:
        return preview.possible_sources(backend, stored, options)

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        return first == second or (
            self.recognises(first) and file.is_same(first, second, max_pixels)
        )

    def frame_rate(self, data: bytes) -> Fraction | None:
        rates = (attributes.frame_rate(part.header) for part in framing.read_head(data).parts)
        return next(filter(None, rates), None)

    def read_picture(self, data: bytes, read_options: ReadOptions) -> Picture:
        return storing.read_picture(data, read_options)

    def write_new(
        self, pixels: NDArray[Any], interpretation: Interpretation, threads: int
    ) -> bytes:
        attributes = {}
        factors = [f"EXPOSURE={interpretation.exposure!r}"] * (interpretation.exposure != 1)
        if interpretation.colour_correction != (1, 1, 1):
            factors.append(f"COLORCORR={' '.join(map(repr, interpretation.colour_correction))}")
        if factors:
            attributes[b"comments"] = b"string", "\n".join(factors).encode()
        if primaries := colour.XYZ if interpretation.is_xyz else interpretation.primaries:
            attributes[b"chromaticities"] = b"chromaticities", struct.pack("<8f", *primaries)
        if 1 / _MAX_PIXEL_ASPECT < interpretation.pixel_aspect < _MAX_PIXEL_ASPECT:
            # OpenEXR's aspect ratio is width over height, the inverse of Radiance's.
            attributes[b"pixelAspectRatio"] = (
                b"float",
                struct.pack("<f", 1 / interpretation.pixel_aspect),
            )
        return file.write_array(pixels, attributes)

    def read_new(self, data: bytes, max_pixels: int) -> NDArray[Any]:
        return file.read_array(data, max_pixels)


EXR = _Exr()
