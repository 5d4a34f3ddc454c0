"""OpenEXR files."""

import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from numpy.typing import NDArray

from ... import codec
from ...backends import Backend
from ...engine.selection import Selection
from ...formats.exr import chunk, colour, describing, file, framing, header, viewing
from ...formats.stored import Stored
from ...options import DecodeOptions, EncodeOptions
from ..protocol import Colours, Original, Picture, Reading, Restored
from . import passes, restoring, showing, taking


class _Exr:
    """The OpenEXR format."""

    name = "OpenEXR"
    suffixes: tuple[str, ...] = (".exr",)
    holds_floats = True
    has_layers = True

    def recognises(self, data: bytes) -> bool:
        return data.startswith(header.MAGIC)

    def to_source(
        self, backend: Backend, data: bytes, options: EncodeOptions, reading: Reading
    ) -> codec.Source:
        return taking.to_source(backend, data, options, reading)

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
            passes.select_all,
            lambda: [describing.described(part.header) for part in exr.contents().head.parts],
        )

    def select(self, stored: Stored, options: DecodeOptions) -> Selection | None:
        exr = chunk.from_container(stored.file)
        return passes.select(stored, exr, options) if exr else None

    def select_original(self, data: bytes, options: DecodeOptions) -> Selection:
        return passes.select_original(data, options)

    def restore(self, backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
        return restoring.restore(backend, stored, options)

    def shown(
        self, backend: Backend, stored: Stored, options: DecodeOptions
    ) -> Iterator[codec.Source]:
        return showing.possible_sources(backend, stored, options)

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        return first == second or (
            self.recognises(first) and file.is_same(first, second, max_pixels)
        )

    def frame_rate(self, data: bytes) -> Fraction | None:
        rates = (viewing.frame_rate(part.header) for part in framing.read_head(data).parts)
        return next(filter(None, rates), None)

    def read_picture(self, data: bytes, reading: Reading) -> Picture:
        return taking.read_picture(data, reading)

    def write_new(self, pixels: NDArray[Any], colours: Colours, threads: int) -> bytes:
        attributes = {}
        if colours.exposure != 1:
            attributes[b"comments"] = b"string", f"EXPOSURE={colours.exposure!r}".encode()
        if colours.is_xyz:
            attributes[b"chromaticities"] = b"chromaticities", struct.pack("<8f", *colour.XYZ)
        return file.write_array(pixels, attributes)

    def read_new(self, data: bytes, max_pixels: int) -> NDArray[Any]:
        return file.read_array(data, max_pixels)


EXR = _Exr()
