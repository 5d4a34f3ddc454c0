"""PFM and .npy files: each is one array, with some bytes around it."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import file_types
from ...backends import Backend
from ...backends.decode_plan import Region
from ...backends.protocol import Array
from ...codec import decoder, selection, sources, views
from ...codec.selection import Selection
from ...container.stored import Stored
from ...errors import check_pixels, damaged, warn
from ...options import Content, DecodeOptions, EncodeOptions
from ...preview import legacy
from ..protocol import Interpretation, Original, Picture, ReadOptions, Restored
from . import array_files, axes


class _ArrayFile:
    """The format of PFM files, or that of .npy files."""

    holds_floats = True
    has_layers = False

    def __init__(self, name: str, suffix: str, starts: tuple[bytes, ...]) -> None:
        self.name = name
        self._starts = starts
        self.suffixes: tuple[str, ...] = (suffix,)

    def recognises(self, data: bytes) -> bool:
        return data.startswith(self._starts)

    def to_source(
        self, backend: Backend, data: bytes, options: EncodeOptions, reading: ReadOptions
    ) -> sources.Source:
        array, chunks = array_files.read(data, reading.max_pixels)
        if array.dtype.kind == "f" and array.itemsize > 4:
            raise ValueError(
                f"it holds {array.dtype.name}, and no profile has a coder for more than 32 bits; "
                "convert it to float32, or if it is one colour or grey picture, let `gpucodec "
                "encode --lossy` round it to RGBE"
            )
        notes = file_types.note_on_tail(chunks[array_files.TAG][-1])
        if _passes_for_rgbe(array) and reading.may_be_rgbe:
            image = sources.view_image(array)
            if views.looks_like_rgba(image):
                notes += (
                    "it looks like RGBA, but is shown as RGBE; its bytes are kept exactly, and "
                    "--profile exact takes it for four channels",
                )
            source = sources.to_source(backend, image, options.choose_profile(Content.RGBE))
            return dataclasses.replace(source, chunks=chunks, notes=notes)
        if array.dtype.name == "uint64":
            raise ValueError("it holds uint64, and no profile has a coder for more than 32 bits")
        meaning = axes.guess(array.shape)
        check_pixels(meaning.stacked_shape[1], meaning.stacked_shape[0], reading.max_pixels)
        stacked = np.require(meaning.stack(array), array.dtype.newbyteorder("="), ["C", "A"])
        first = [stacked[: meaning.size[0]]] if meaning.pictures > 1 else []
        source, *shown = sources.to_sources(backend, [stacked, *first])
        sources.check_fit(source)
        return dataclasses.replace(
            source,
            chunks=chunks | meaning.chunks(),
            notes=meaning.notes(reading.is_frame) + notes,
            shown=next(iter(shown), None),
            preview=sources.callers_preview(backend, meaning.size, options),
        )

    def describe(self, stored: Stored) -> Original | None:
        wrapping = array_files.from_container(stored.file)
        if wrapping and wrapping.header.suffix in self.suffixes:
            return Original(self, wrapping.size)
        return None

    def select(self, stored: Stored, options: DecodeOptions) -> Selection | None:
        if axes.TAG not in stored.file.chunks:
            return None
        wrapping = array_files.from_container(stored.file)
        meaning = axes.from_container(stored.file, wrapping.header.shape if wrapping else ())
        stacked = selection.of_picture(stored, options.max_pixels)
        if not meaning or stored.pixel_type.is_rgbe or meaning.stacked_shape != stacked.shape:
            raise damaged("its copy of the original's header is of another picture")
        return _unstacked(stacked, meaning)

    def select_original(self, data: bytes, options: DecodeOptions) -> Selection:
        array, chunks = array_files.read(data, options.max_pixels)
        if not _passes_for_rgbe(array):
            selected = selection.of_array(array, axes.guess(array.shape).rows_axis)
        else:
            image = sources.view_image(array)
            if options.dtype != "uint8" and views.looks_like_rgba(image):
                warn(f'{views.LOOKS_LIKE_RGBA}; for its bytes, pass dtype="uint8"')
            selected = selection.of_rgbe(image.array)
        return selected._replace(bytes_after=len(chunks[array_files.TAG][-1]))

    def restore(self, backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
        wrapping = array_files.from_container(stored.file)
        assert wrapping
        whole = self.select(stored, options) or selection.of_picture(stored, options.max_pixels)
        return Restored(wrapping.around(backend.download(whole.read(backend, None, None))))

    def shown(
        self, backend: Backend, stored: Stored, options: DecodeOptions
    ) -> Iterator[sources.Source]:
        picture = backend.download(decoder.decode(backend, [stored], options.max_pixels)[0])
        if stack := self.select(stored, options):
            picture = picture[: stack.size[0]]
        yield from sources.to_sources(backend, [picture], stored.pixel_type.is_rgbe)
        for earlier in legacy.equalised_if_hidden(picture):
            yield from sources.to_sources(backend, [earlier])

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        return first == second

    def frame_rate(self, data: bytes) -> None:
        return None

    def read_picture(self, data: bytes, reading: ReadOptions) -> Picture:
        array = array_files.read(data, reading.max_pixels)[0]
        if array.dtype.kind != "f":
            return Picture(array)
        meaning = axes.guess(array.shape)
        if meaning.pictures > 1:
            raise ValueError(
                f"its shape {array.shape} holds {meaning.pictures} pictures, and RGBE only one; "
                "leave out --lossy to store them all"
            )
        return Picture(meaning.stack(array), notes=meaning.notes())

    def write_new(self, pixels: NDArray[Any], meaning: Interpretation, threads: int) -> bytes:
        return array_files.write(pixels, self.suffixes[0])

    def read_new(self, data: bytes, max_pixels: int) -> NDArray[Any]:
        return array_files.read(data, max_pixels)[0]


def _passes_for_rgbe(array: NDArray[Any]) -> bool:
    return array.dtype == np.uint8 and array.shape[2:] == (4,)


def _unstacked(stacked: Selection, meaning: axes.Axes) -> Selection:
    def read(backend: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
        rows = slice(None)
        if region and meaning.pictures > 1:  # each picture has those rows
            rows = region.rows
            region = Region(slice(0, stacked.size[0]), region.columns)
        array = meaning.unstack(stacked.read(backend, dtype, region))
        return backend.xp.ascontiguousarray(array[(*[slice(None)] * meaning.rows_axis, rows)])

    return Selection(meaning.shape, stacked.pixel_type, read, meaning.rows_axis)


PFM = _ArrayFile("PFM", ".pfm", file_types.PFM_STARTS)
NPY = _ArrayFile(".npy", ".npy", (file_types.NPY_START,))
