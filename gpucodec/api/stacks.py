"""The stacked results of a batch: one for each picture, small array or bytes value."""

import math
from typing import Any

import numpy as np

from ..backends import Backend, transforms
from ..backends.decode_plan import Region
from ..backends.protocol import Array
from ..codec import batch_decoder, lazy_array, views
from ..codec.batch_decoder import BatchPicture
from ..codec.lazy_array import LazyArray
from ..options import DecodeOptions
from ..pixel_types import PixelType
from .files import default_dtype_of


def pixels_in(
    backend: Backend, slots: Array, size: tuple[int, int], pixel_type: PixelType
) -> Array:
    """Returns decoded slots as bytes of N x H x W x bytes per pixel, with any halves joined."""
    if pixel_type.sample.is_wide:
        count = len(slots) // 2
        slots = lazy_array.join_halves(backend, slots[:count], slots[count:], pixel_type.sample)
    return slots.reshape(len(slots), *size, pixel_type.pixel_bytes)


def lazy_array_of(picture: BatchPicture, pixels: Array = None) -> LazyArray:
    """Returns a picture's shape and type as a lazy array.

    It can be read only if `pixels` are given: the decoded bytes of one region, or a stack of them.
    """

    def read(backend: Backend, dtype: np.dtype[Any] | None, _: Region | None) -> Array:
        rows = pixels.reshape(-1, *pixels.shape[-2:])
        array = transforms.as_array(backend, rows, picture.pixel_type, dtype)
        return array.reshape(*pixels.shape[:-1], *array.shape[2:])

    return lazy_array.of_pixels(picture.size, picture.pixel_type, read)


class _Stack:
    """One stacked result, whose shape and type the first file decides."""

    stored_bytes = 0  # that one file's pixels take before they are converted

    def __init__(
        self,
        options: DecodeOptions,
        is_load: bool,
        first: LazyArray,
        region: Region | None,
        leading: tuple[int, ...],
        out: Any,
    ) -> None:
        self._options = options
        self._is_load = is_load
        self._leading = leading
        self._out = None if out is None else views.view(out, "out")
        self.result = out
        self.conversion = self._conversion_for(first)
        self.first = first
        self.size = region.shape if region else first.size
        self.description = self.describe(first, region)
        if self._out:
            shape = *leading, *first.shape_of(region)
            lazy_array.check_out(self._out, first._replace(shape=shape), self.conversion, None)

    def _conversion_for(self, lazy: LazyArray) -> np.dtype[Any] | None:
        default = default_dtype_of(lazy.pixel_type) if self._is_load else None
        return lazy_array.conversion_into(self._out, lazy, self._options, default)

    def describe(self, lazy: LazyArray, region: Region | None) -> tuple[tuple[int, ...], str]:
        """Returns the shape and the type of a file's result."""
        if lazy.is_bytes:
            return (), lazy.type_name
        shape = lazy.shape_of(region)
        conversion = self.conversion if lazy is self.first else self._conversion_for(lazy)
        if conversion is None:
            return shape, lazy.pixel_type.sample.array_type
        return (*shape[:-1], 3) if lazy.pixel_type.is_rgbe else shape, conversion.name


class ValueStack(_Stack):
    """Small arrays, which are stacked on the host and uploaded together; or a list of bytes."""

    def allocate(self, backend: Backend) -> None:
        shape, dtype = self.description
        self._values = np.empty(
            (math.prod(self._leading), *shape), object if self.first.is_bytes else dtype
        )

    def read_singly(
        self, backend: Backend, index: int, lazy: LazyArray, region: Region | None
    ) -> None:
        if not lazy.on_host:  # a file of format version 4 has a picture here
            self._values[index] = backend.download(lazy.read(backend, self.conversion, region))
            return
        with np.errstate(over="ignore", invalid="ignore"):
            self._values[index] = lazy.on_host()[region] if region else lazy.on_host()

    def finish(self, backend: Backend) -> Any:
        values = self._values.reshape((*self._leading, *self._values.shape[1:]))
        if self.first.is_bytes:
            return values.tolist()
        if not self._out:
            return backend.upload(values)
        lazy_array.read_into(self._out, backend, lazy_array.of_array(values), None)
        return self.result


class PictureStack(_Stack):
    """Pictures, which are decoded straight into the result where its type and strides allow."""

    def allocate(self, backend: Backend) -> None:
        shape, dtype = self.description
        leading = self._leading
        if not self._out:
            self.result = backend.xp.empty((*leading, *shape), dtype)
        self.stored_bytes = math.prod(self.size) * self.first.pixel_type.pixel_bytes
        self._target = self._out or views.View(self.result, dtype)
        array = self._target.array
        # Strided leading axes cannot be merged without a copy.
        self._is_staged = len(leading) != 1 and not array.flags.c_contiguous
        if self._is_staged:
            array = backend.xp.empty(array.shape, array.dtype)
        self._frames = array.reshape(math.prod(leading), *array.shape[len(leading) :])
        self._is_direct = (
            self._target.dtype == self.first.type_name
            and not self.first.pixel_type.sample.is_wide
            and isinstance(array, backend.xp.ndarray)
            and array.flags.c_contiguous
            and array.dtype.isnative
            and getattr(array.flags, "aligned", True)
        )

    def takes(self, picture: BatchPicture, region: Region | None) -> bool:
        """Returns whether a picture can be decoded together with the first file's."""
        size = region.shape if region else picture.size
        is_alike = picture.pixel_type == self.first.pixel_type and size == self.size
        return is_alike and 0 not in size and not self.first.rows_axis

    def slots(self, backend: Backend, indices: range) -> Array:
        """Returns a byte array for these files' stored pixels: if possible, the result itself."""
        if not self._is_direct:
            return batch_decoder.new_slots(backend, len(indices), self.size, self.first.pixel_type)
        return self._frames[indices.start : indices.stop].reshape(len(indices), -1).view(np.uint8)

    def fill(self, backend: Backend, indices: range, slots: Array) -> None:
        """Converts the decoded slots into the result, unless they are the result."""
        if self._is_direct:
            return
        pixel_type = self.first.pixel_type
        picture = BatchPicture(0, self.size, pixel_type)
        pixels = pixels_in(backend, slots, self.size, pixel_type)
        frames = self._frames[indices.start : indices.stop]
        step = max(backend.task_bytes // self.stored_bytes, 1)  # a conversion makes a larger copy
        for start in range(0, len(indices), step):
            part = slice(start, start + step)
            target = self._target._replace(array=frames[part])
            lazy_array.read_into(target, backend, lazy_array_of(picture, pixels[part]), None)

    def read_singly(
        self, backend: Backend, index: int, lazy: LazyArray, region: Region | None
    ) -> None:
        target = self._target._replace(array=self._frames[index])
        if self._out:
            lazy_array.check_out(target, lazy, self.conversion, region)
        lazy_array.read_into(target, backend, lazy, region)

    def finish(self, backend: Backend) -> Any:
        if self._is_staged:
            backend.copy_into(self._target.array, self._frames.reshape(self._target.array.shape))
        return self.result


Stack = PictureStack | ValueStack
