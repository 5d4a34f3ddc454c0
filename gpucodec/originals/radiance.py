"""Radiance files: .hdr and its other names."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from .. import codec
from ..backends import Backend
from ..engine import decoding, images, selection
from ..errors import damaged
from ..formats import names, sniff
from ..formats.radiance import chunk, file, header
from ..formats.radiance.header import Interpretation
from ..formats.stored import Stored
from ..options import DecodeOptions, EncodeOptions
from .protocol import Original, Picture, Reading, Restored


class _Radiance:
    """The Radiance format."""

    name = "Radiance"
    suffixes: tuple[str, ...] = names.RADIANCE
    holds_floats = False
    has_layers = False

    def recognises(self, data: bytes) -> bool:
        return sniff.is_radiance(data)

    def to_source(
        self, backend: Backend, data: bytes, options: EncodeOptions, reading: Reading
    ) -> codec.Source:
        original = file.read(data, reading.max_pixels)
        xyz = header.is_xyz(original.header.text)
        return dataclasses.replace(
            codec.from_pixels(backend, backend.upload(original.rgbe), xyz=xyz),
            chunks={chunk.TAG: chunk.to_chunk(original)},
            preview=images.own_preview(backend, original.rgbe.shape[:2], options),
            notes=sniff.about_tail(memoryview(data)[original.offsets[-1] :]),
        )

    def describe(self, stored: Stored) -> Original | None:
        file_chunk = chunk.from_container(stored.file, stored.width, stored.height)
        return Original(self, file_chunk.size, file_chunk.header.text) if file_chunk else None

    def select(self, stored: Stored, options: DecodeOptions) -> None:
        return None

    def select_original(self, data: bytes, options: DecodeOptions) -> selection.Selection:
        original = file.read(data, options.max_pixels)
        bytes_after = len(data) - int(original.offsets[-1])
        return selection.of_rgbe(original.rgbe)._replace(bytes_after=bytes_after)

    def restore(self, backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
        file_chunk = chunk.from_container(stored.file, stored.width, stored.height)
        if not file_chunk or not stored.pixel_type.is_rgbe:
            raise damaged("its copy of the Radiance header is of another picture")
        rgbe = backend.download(decoding.decode(backend, [stored], options.max_pixels)[0])
        data = file.write(rgbe, file_chunk.recipe(), options.thread_count)
        if not file_chunk.matches(data):
            raise damaged("the restored Radiance file fails its checksum")
        return Restored(data)

    def shown(
        self, backend: Backend, stored: Stored, options: DecodeOptions
    ) -> Iterator[codec.Source]:
        original = self.describe(stored)
        assert original and original.header is not None
        (rgbe,) = decoding.decode(backend, [stored], options.max_pixels)
        yield codec.from_pixels(backend, rgbe, xyz=header.is_xyz(original.header))

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        return first == second

    def frame_rate(self, data: bytes) -> None:
        return None

    def read_picture(self, data: bytes, reading: Reading) -> Picture:
        return Picture(file.read(data, reading.max_pixels).rgbe)

    def write_new(self, pixels: NDArray[Any], meaning: Interpretation, threads: int) -> bytes:
        height, width, _ = pixels.shape
        return file.write(pixels, file.standard_recipe(width, height), threads)

    def read_new(self, data: bytes, max_pixels: int) -> NDArray[Any]:
        return file.read(data, max_pixels).rgbe


RADIANCE = _Radiance()
