"""OpenEXR files."""

import dataclasses
from typing import Any

from numpy.typing import NDArray

from .. import codec
from ..backends import Backend
from ..engine import decoding, images
from ..errors import check_bytes
from ..formats.exr import colour, file, header, layers, pixels
from ..options import DecodeOptions, EncodeOptions
from .protocol import Colours, Original, Picture, Reading, Restored


class _Exr:
    name = "OpenEXR"
    suffixes: tuple[str, ...] = (".exr",)
    holds_floats = True

    def recognises(self, data: bytes) -> bool:
        return data.startswith(header.MAGIC)

    def to_source(
        self, backend: Backend, data: bytes, options: EncodeOptions, reading: Reading
    ) -> codec.Source:
        found = file.read(data, reading.layer, reading.max_pixels)
        (main, *others), chunks = file.as_arrays(found)
        check_bytes(sum(array.nbytes for array in (main, *others)), reading.max_pixels)
        source, *further = images.to_sources(backend, [main, *others])
        preview = images.own_preview(backend, main.shape[:2], options)
        notes: tuple[str, ...] = ()
        if any(pixels.is_lossy(part.header) for part in found.parts):
            notes = ("it will come back with ZIP compression, as its own would alter it again",)
        return dataclasses.replace(
            source, chunks=chunks, notes=notes, further=tuple(further), preview=preview
        )

    def describe(self, stored: codec.Stored) -> Original | None:
        if file.TAG not in stored.file.chunks:
            return None
        return Original(self, file.original_size(stored.file))

    def select(self, stored: codec.Stored, options: DecodeOptions) -> None:
        return None

    def restore(self, backend: Backend, stored: codec.Stored, options: DecodeOptions) -> Restored:
        pictures, limit = [stored, *stored.further()], options.max_pixels
        arrays = list(map(backend.download, decoding.decode_together(backend, pictures, limit)))
        return Restored(file.restore(stored.file, arrays))

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        return first == second or (
            self.recognises(first) and file.is_same(first, second, max_pixels)
        )

    def read_picture(self, data: bytes, reading: Reading) -> Picture:
        found = file.read(data, reading.layer, reading.max_pixels, subsampled=True)
        if found.main.kind == "data" and reading.layer is None:
            raise ValueError(
                f"it holds no picture, only data ({layers.listed(layers.layers_of(found.parts))}); "
                "leave out --lossy to store it whole, or choose with --layer"
            )
        others = [place for place in found.planes if place not in found.main.shown]
        own, notes = found.parts[found.main.shown[0].part].header, []
        if b"chromaticities" in own:
            notes.append("dropped the chromaticities; the values stay in those primaries")
        window, frame = (own.numbers(name, "<4i") for name in (b"dataWindow", b"displayWindow"))
        if window != frame or any(window[:2]):
            notes.append(
                f"stored the data window {window}; dropped its place in the display window {frame}"
            )
        return Picture(colour.shown(found), tuple(map(found.name_of, others)), tuple(notes))

    def write_new(self, pixels: NDArray[Any], colours: Colours, threads: int) -> bytes:
        attributes = {}
        if colours.exposure != 1:
            attributes[b"comments"] = b"string", f"EXPOSURE={colours.exposure!r}".encode()
        return file.write(pixels, attributes)


EXR = _Exr()
