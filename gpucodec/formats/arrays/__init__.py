"""The PFM and .npy input formats, whose files each hold a header and one uncompressed array."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import file_types
from ...backends import Backend
from ...backends.decode_plan import Region
from ...backends.protocol import Array
from ...codec import decoder, lazy_array, sources, views
from ...codec.lazy_array import LazyArray
from ...container.stored import Stored
from ...errors import check_bytes, check_pixels, damaged, warn
from ...options import Content, DecodeOptions, EncodeOptions
from ...preview import legacy
from ..protocol import Interpretation, Original, Picture, ReadOptions, Restored
from . import array_files, axes


class _ArrayFile:
    """Implements `FileFormat` for either PFM or .npy files."""

    holds_floats = True
    has_layers = False

    def __init__(self, name: str, suffix: str, signatures: tuple[bytes, ...]) -> None:
        self.name = name
        self._signatures = signatures
        self.suffixes: tuple[str, ...] = (suffix,)

    def recognises(self, data: bytes) -> bool:
        return data.startswith(self._signatures)

    def to_source(
        self, backend: Backend, data: bytes, options: EncodeOptions, read_options: ReadOptions
    ) -> sources.Source:
        array, chunks = array_files.read(data, read_options.max_pixels)
        if array.itemsize > 8:
            raise ValueError(
                f"it holds {array.dtype.name}, whose layout differs between machines; convert it "
                "to float64"
            )
        check_bytes(array.nbytes, read_options.max_pixels)
        notes = file_types.note_on_tail(chunks[array_files.TAG][-1])
        if _could_be_rgbe(array) and read_options.may_be_rgbe:
            image = sources.view_image(array)
            if views.looks_like_rgba(image):
                notes += (
                    "it looks like RGBA, but is shown as RGBE; its bytes are kept exactly, and "
                    "--profile exact treats it as four channels",
                )
            source = sources.to_source(backend, image, options.choose_profile(Content.RGBE))
            return dataclasses.replace(source, chunks=chunks, notes=notes)
        axis_layout = axes.guess(array.shape)
        check_pixels(
            axis_layout.stacked_shape[1], axis_layout.stacked_shape[0], read_options.max_pixels
        )
        stacked = np.require(axis_layout.stack(array), array.dtype.newbyteorder("="), ["C", "A"])
        first = [stacked[: axis_layout.size[0]]] if axis_layout.pictures > 1 else []
        source, *shown = sources.to_sources(backend, [stacked, *first])
        return dataclasses.replace(
            source,
            chunks=chunks | axis_layout.chunks(),
            notes=axis_layout.notes(read_options.is_frame) + notes,
            shown=next(iter(shown), None),
            preview=sources.callers_preview(backend, axis_layout.size, options),
        )

    def describe(self, stored: Stored) -> Original | None:
        wrapping = array_files.from_container(stored.file)
        if wrapping and wrapping.header.suffix in self.suffixes:
            return Original(self, wrapping.size)
        return None

    def open_array(self, stored: Stored, options: DecodeOptions) -> LazyArray | None:
        if axes.TAG not in stored.file.chunks:
            return None
        wrapping = array_files.from_container(stored.file)
        axis_layout = axes.from_container(stored.file, wrapping.header.shape if wrapping else ())
        stacked = lazy_array.of_picture(stored, options.max_pixels)
        if (
            not axis_layout
            or stored.pixel_type.is_rgbe
            or axis_layout.stacked_shape != stacked.shape
        ):
            raise damaged("its copy of the original's header is of another picture")
        return _unstacked(stacked, axis_layout)

    def open_original_array(self, data: bytes, options: DecodeOptions) -> LazyArray:
        array, chunks = array_files.read(data, options.max_pixels)
        if not _could_be_rgbe(array):
            lazy = lazy_array.of_array(array, axes.guess(array.shape).rows_axis)
        else:
            image = sources.view_image(array)
            if options.dtype != "uint8" and views.looks_like_rgba(image):
                warn(f'{views.LOOKS_LIKE_RGBA}; for its bytes, pass dtype="uint8"')
            lazy = lazy_array.of_rgbe(image.array)
        return lazy._replace(bytes_after=len(chunks[array_files.TAG][-1]))

    def restore(self, backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
        wrapping = array_files.from_container(stored.file)
        assert wrapping
        whole = self.open_array(stored, options) or lazy_array.of_picture(
            stored, options.max_pixels
        )
        return Restored(wrapping.around(backend.download(whole.read(backend, None, None))))

    def shown(
        self, backend: Backend, stored: Stored, options: DecodeOptions
    ) -> Iterator[sources.Source]:
        picture = backend.download(decoder.decode(backend, [stored], options.max_pixels)[0])
        if stack := self.open_array(stored, options):
            picture = picture[: stack.size[0]]
        yield from sources.to_sources(backend, [picture], stored.pixel_type.is_rgbe)
        for equalised in legacy.equalised_if_hidden(picture):
            yield from sources.to_sources(backend, [equalised])

    def is_same(self, first: bytes, second: bytes, max_pixels: int) -> bool:
        return first == second

    def frame_rate(self, data: bytes) -> None:
        return None

    def read_picture(self, data: bytes, read_options: ReadOptions) -> Picture:
        array = array_files.read(data, read_options.max_pixels)[0]
        if array.dtype.kind != "f":
            return Picture(array)
        axis_layout = axes.guess(array.shape)
        if axis_layout.pictures > 1:
            raise ValueError(
                f"its shape {array.shape} holds {axis_layout.pictures} pictures, "
                "and RGBE only one; leave out --lossy to store them all"
            )
        return Picture(axis_layout.stack(array), notes=axis_layout.notes())

    def write_new(
        self, pixels: NDArray[Any], interpretation: Interpretation, threads: int
    ) -> bytes:
        return array_files.write(pixels, self.suffixes[0])

    def read_new(self, data: bytes, max_pixels: int) -> NDArray[Any]:
        return array_files.read(data, max_pixels)[0]


def _could_be_rgbe(array: NDArray[Any]) -> bool:
    return array.dtype == np.uint8 and array.shape[2:] == (4,)


def _unstacked(stacked: LazyArray, axis_layout: axes.Axes) -> LazyArray:
    """Wraps a lazy array of vertically stacked images so that it has the original array's shape."""

    def read(backend: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
        rows = slice(None)
        if region and axis_layout.pictures > 1:  # the row range applies to every image in the stack
            rows = region.rows
            region = Region(slice(0, stacked.size[0]), region.columns)
        array = axis_layout.unstack(stacked.read(backend, dtype, region))
        return backend.xp.ascontiguousarray(array[(*[slice(None)] * axis_layout.rows_axis, rows)])

    return LazyArray(axis_layout.shape, stacked.pixel_type, read, axis_layout.rows_axis)


PFM = _ArrayFile("PFM", ".pfm", file_types.PFM_STARTS)
NPY = _ArrayFile(".npy", ".npy", (file_types.NPY_START,))
