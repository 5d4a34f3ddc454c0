"""The Radiance input format (.hdr and equivalent extensions), restored byte for byte."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from ... import file_types
from ...backends import Backend
from ...codec import decoder, lazy_array, sources
from ...container.stored import Stored
from ...errors import damaged
from ...options import DecodeOptions, EncodeOptions
from ..protocol import Interpretation, Original, Picture, ReadOptions, Restored
from . import file, header


class _Radiance:
    """Implements `FileFormat` for Radiance files."""

    name = "Radiance"
    suffixes: tuple[str, ...] = file_types.RADIANCE
    holds_floats = False
    has_layers = False

    def recognises(self, data: bytes) -> bool:
        return file_types.is_radiance(data)

    def to_source(
        self, backend: Backend, data: bytes, options: EncodeOptions, read_options: ReadOptions
    ) -> sources.Source:
        original = file.read(data, read_options.max_pixels)
        xyz = header.is_xyz(original.header.text)
        return dataclasses.replace(
            sources.from_pixels(backend, backend.upload(original.rgbe), xyz=xyz),
            chunks={file.TAG: file.to_chunk(original)},
            preview=sources.callers_preview(backend, original.rgbe.shape[:2], options),
            notes=file_types.note_on_tail(memoryview(data)[original.offsets[-1] :]),
        )

    def describe(self, stored: Stored) -> Original | None:
        file_chunk = file.from_container(stored.file, stored.width, stored.height)
        return Original(self, file_chunk.size, file_chunk.header.text) if file_chunk else None

    def open_array(self, stored: Stored, options: DecodeOptions) -> None:
        return None

    def open_original_array(self, data: bytes, options: DecodeOptions) -> lazy_array.LazyArray:
        original = file.read(data, options.max_pixels)
        bytes_after = len(data) - int(original.offsets[-1])
        return lazy_array.of_rgbe(original.rgbe)._replace(bytes_after=bytes_after)

    def restore(self, backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
        file_chunk = file.from_container(stored.file, stored.width, stored.height)
        if not file_chunk or not stored.pixel_type.is_rgbe:
            raise damaged("its copy of the Radiance header is of another picture")
        rgbe = backend.download(decoder.decode(backend, [stored], options.max_pixels)[0])
        data = file.write(rgbe, file_chunk.recipe(), options.thread_count)
        if not file_chunk.matches(data):
            raise damaged("the restored Radiance file fails its checksum")
        return Restored(data)

    def shown(
        self, backend: Backend, stored: Stored, options: DecodeOptions
    ) -> Iterator[sources.Source]:
        original = self.describe(stored)
        assert original and original.header is not None
        (rgbe,) = decoder.decode(backend, [stored], options.max_pixels)
        yield sources.from_pixels(backend, rgbe, xyz=header.is_xyz(original.header))

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        return first == second

    def frame_rate(self, data: bytes) -> None:
        return None

    def read_picture(self, data: bytes, read_options: ReadOptions) -> Picture:
        return Picture(file.read(data, read_options.max_pixels).rgbe)

    def write_new(
        self, pixels: NDArray[Any], interpretation: Interpretation, threads: int
    ) -> bytes:
        height, width, _ = pixels.shape
        return file.write(pixels, file.standard_recipe(width, height), threads)

    def read_new(self, data: bytes, max_pixels: int) -> NDArray[Any]:
        return file.read(data, max_pixels).rgbe


RADIANCE = _Radiance()
