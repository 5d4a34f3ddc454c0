"""PFM and .npy files: each is one array, with some bytes around it."""

import dataclasses
from typing import Any

from numpy.typing import NDArray

from .. import codec
from ..backends import Backend
from ..engine import decoding, images
from ..formats import array_files, sniff
from ..options import DecodeOptions, EncodeOptions
from .protocol import Colours, Original, Picture, Reading, Restored


class _ArrayFile:
    holds_floats = True

    def __init__(self, name: str, suffix: str, starts: tuple[bytes, ...]) -> None:
        self.name, self._starts = name, starts
        self.suffixes: tuple[str, ...] = (suffix,)

    def recognises(self, data: bytes) -> bool:
        return data.startswith(self._starts)

    def to_source(
        self, backend: Backend, data: bytes, options: EncodeOptions, reading: Reading
    ) -> codec.Source:
        array, chunks = array_files.read(data, reading.max_pixels)
        if array.dtype.kind == "f" and array.itemsize > 4:
            raise ValueError(
                f"it holds {array.dtype.name}, and the profile 'float' has no coder for more than "
                "32 bits; --lossy rounds it to RGBE"
            )
        if array.dtype.kind == "f":
            options = dataclasses.replace(options, profile="float")
        source = images.to_source(backend, images.view_image(array, options.profile), options)
        notes = sniff.about_tail(chunks[array_files.TAG][-1])
        return dataclasses.replace(source, chunks=chunks, notes=notes)

    def describe(self, stored: codec.Stored) -> Original | None:
        wrapping = array_files.from_container(stored.file)
        if wrapping and wrapping.header.suffix in self.suffixes:
            return Original(self, wrapping.size)
        return None

    def restore(self, backend: Backend, stored: codec.Stored, options: DecodeOptions) -> Restored:
        wrapping = array_files.from_container(stored.file)
        assert wrapping
        pixels = backend.download(decoding.decode(backend, stored, options.max_pixels))
        return Restored(wrapping.around(pixels))

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        return first == second

    def read_picture(self, data: bytes, reading: Reading) -> Picture:
        return Picture(array_files.read(data, reading.max_pixels)[0])

    def write_new(self, pixels: NDArray[Any], colours: Colours, threads: int) -> bytes:
        return array_files.write(pixels, self.suffixes[0])


PFM = _ArrayFile("PFM", ".pfm", sniff.PFM_STARTS)
NPY = _ArrayFile(".npy", ".npy", (sniff.NPY_START,))
