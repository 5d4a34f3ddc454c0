"""Describes an undecoded array in a file, and decodes it with `dtype`, `region` and `out`."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends import Backend, transforms
from ..backends.decode_plan import Region
from ..backends.protocol import Array
from ..container.named import Value, values_by_name
from ..container.stored import WIDE_TAG, JoinedPicture, Stored
from ..container.values import SmallArray, are_tiny_pictures
from ..errors import check_bytes, damaged, warn
from ..options import FLOAT_DTYPES, DecodeOptions
from ..pixel_types import (
    BY_NAME,
    BYTES,
    INTEGERS,
    RGBE,
    UINT64,
    WIDE_INT64,
    PixelType,
    SampleType,
    has_picture_shape,
)
from . import decoder, selfcheck, views
from .views import FLOATS, View

# A reader takes the backend, an optional type to convert to, and an optional region.
Reader = Callable[[Backend, np.dtype[Any] | None, Region | None], Array]


class LazyArray(NamedTuple):
    """An array in a file, with the function that decodes the array."""

    shape: tuple[int, ...]
    pixel_type: PixelType
    read: Reader
    rows_axis: int = 0  # the column axis is the next axis
    bytes_after: int = 0  # the bytes that follow the picture in a source file
    as_floats: str | None = None  # the type that `imread` returns, if not the stored type
    picture: Stored | None = None  # set if the array is one whole, unmodified stored picture
    # For a small array or bytes: the function that returns the value, in host memory.
    on_host: Callable[[], Any] | None = None
    has_rows: bool = True  # whether a region applies to it

    @property
    def is_bytes(self) -> bool:
        return self.pixel_type.sample is BYTES

    @property
    def type_name(self) -> str:
        """Returns the type of an array that holds its stored values."""
        sample = self.pixel_type.sample
        return sample.array_type if self.pixel_type.is_rgbe else sample.name

    @property
    def size(self) -> tuple[int, int]:
        """The height and the width. A value that has no rows counts as one row."""
        if not self.has_rows:
            return 1, math.prod(self.shape)
        return self.shape[self.rows_axis], self.shape[self.rows_axis + 1]

    @property
    def size_in_bytes(self) -> int:
        return math.prod(self.shape) * self.pixel_type.sample.size

    def conversion_for(self, options: DecodeOptions) -> np.dtype[Any] | None:
        """Returns the float type to convert to, or None to keep the stored type."""
        if self.is_bytes:
            return None
        if options.dtype in (None, self.type_name, *FLOAT_DTYPES):
            conversion: np.dtype[Any] | None = options.conversion
            return conversion
        stored = "RGBE, as uint8" if self.pixel_type.is_rgbe else self.type_name
        if options.dtype != "uint8":
            raise ValueError(
                f"dtype is {options.dtype!r}, and the array is {stored}; leave out dtype, or use "
                f"one of {', '.join(map(repr, FLOAT_DTYPES))}"
            )
        warn(
            f'dtype="uint8" converts nothing, so the result is the stored {stored}; leave out dtype'
        )
        return None

    def shape_of(self, region: Region | None) -> tuple[int, ...]:
        if not region:
            return self.shape
        return *self.shape[: self.rows_axis], *region.shape, *self.shape[self.rows_axis + 2 :]

    def region_of(self, region: Any, is_load: bool = False) -> Region | None:
        """Converts a caller's `region`. A value with no rows is an error, except in `load`."""
        wanted = region_within(region, self.size)
        if wanted and not self.has_rows and not is_load:
            raise ValueError(f"a region needs a picture, and this value is {self}")
        return wanted if self.has_rows else None

    def __str__(self) -> str:
        return "bytes" if self.is_bytes else f"{self.type_name} of shape {self.shape}"


def of_picture(stored: Stored, max_pixels: int) -> LazyArray:
    """Returns the lazy array for a whole stored picture, with its second half if it has one."""
    if not stored.number and WIDE_TAG in stored.file.chunks:
        picture, *others = stored.joined()
        if others:
            raise damaged("its WIDE chunk is malformed")
        return of_value(picture, max_pixels)
    return _of_one_picture(stored, max_pixels)


def of_named_values(stored: Stored, max_pixels: int) -> dict[str, LazyArray]:
    """Returns a file's named values in saved order, or an empty dict if it has no names."""
    return {name: of_value(value, max_pixels) for name, value in values_by_name(stored).items()}


def of_value(value: Value, max_pixels: int) -> LazyArray:
    """Returns the lazy array for a named value."""
    if isinstance(value, SmallArray):
        return of_small_array(value)
    if not isinstance(value, JoinedPicture):
        return of_bytes(value.length, value.read)
    parts, pixel_type = value
    if len(parts) == 1:
        return _of_one_picture(parts[0], max_pixels)

    def read(backend: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
        halves = decoder.decode(backend, parts, max_pixels, None, region)
        if 0 in halves[0].shape:
            return backend.xp.empty(halves[0].shape, dtype or pixel_type.sample.array_type)
        shape = *halves[0].shape[:2], pixel_type.channels
        first, second = (half.reshape(shape).view(np.uint8) for half in halves)
        pixels = join_halves(backend, first, second, pixel_type.sample)
        return transforms.as_array(backend, pixels, pixel_type, dtype)

    return of_pixels(parts[0].size, pixel_type, read)


def join_halves(backend: Backend, first: Array, second: Array, sample: SampleType) -> Array:
    selfcheck.check_once(backend, "64 bits")
    return backend.join_halves(first, second, sample)


def of_small_array(small: SmallArray) -> LazyArray:
    def read(backend: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
        array = small.array()[region] if region else small.array()
        return from_host(backend, array, dtype or array.dtype)

    has_rows = has_picture_shape(small.shape)
    pixel_type = PixelType.of(small.sample.name, small.shape if has_rows else ())
    return LazyArray(small.shape, pixel_type, read, on_host=small.array, has_rows=has_rows)


def of_bytes(length: int, read: Callable[[], bytes]) -> LazyArray:
    pixel_type = PixelType(BYTES, 1, has_channel_axis=False)
    return LazyArray((length,), pixel_type, lambda *_: read(), on_host=read, has_rows=False)


def _of_one_picture(stored: Stored, max_pixels: int) -> LazyArray:
    def read(backend: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
        return decoder.decode(backend, [stored], max_pixels, dtype, region)[0]

    return of_pixels(stored.size, stored.pixel_type, read)._replace(picture=stored)


def of_pixels(size: tuple[int, int], pixel_type: PixelType, read: Reader) -> LazyArray:
    as_floats = "float32" if pixel_type.is_rgbe else None
    return LazyArray(pixel_type.shape_at(size), pixel_type, read, as_floats=as_floats)


def of_rgbe(rgbe: NDArray[np.uint8]) -> LazyArray:
    """Returns the lazy array for RGBE pixels that are already decoded in host memory."""

    def read(backend: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
        part = rgbe[region] if region else rgbe
        return transforms.as_array(backend, backend.upload(part.copy()), RGBE, dtype)

    return LazyArray(rgbe.shape, RGBE, read, as_floats="float32")


def of_array(array: NDArray[Any], rows_axis: int = 0) -> LazyArray:
    """Returns the lazy array for an array that is already decoded in host memory."""

    def read(backend: Backend, dtype: np.dtype[Any] | None, region: Region | None) -> Array:
        part = array[(*[slice(None)] * rows_axis, *region)] if region else array
        return from_host(backend, part, dtype or array.dtype.newbyteorder("="))

    name = array.dtype.name if array.dtype.name in BY_NAME else "float64"  # or another wide type
    pixel_type = PixelType.of(name, array.shape[rows_axis:])
    return LazyArray(array.shape, pixel_type, read, rows_axis, has_rows=array.ndim > 1)


def for_loading(values: dict[str, LazyArray], has_time: bool = False) -> dict[str, LazyArray]:
    """Returns a file's values as `load` reads them: a region leaves its small arrays whole."""
    stored = {name: each for name, each in values.items() if each.on_host}
    kinds = ((each.pixel_type.sample, each.shape) for each in stored.values())
    if not has_time and are_tiny_pictures(kinds):
        return values
    return values | {name: each._replace(has_rows=False) for name, each in stored.items()}


def check_limits(lazy_arrays: Iterable[LazyArray], max_pixels: int) -> None:
    """Checks the total size of the arrays that are to be decoded. Stored values do not expand."""
    check_bytes(sum(each.size_in_bytes for each in lazy_arrays if not each.on_host), max_pixels)


def from_host(backend: Backend, array: NDArray[Any], dtype: np.dtype[Any]) -> Array:
    """Converts a host array to `dtype`, uploads it, and waits for the upload."""
    sent = _upload_as(backend, array, dtype)
    backend.wait()
    return sent


def read_small_arrays(
    backend: Backend, values: Mapping[str, LazyArray], dtype: np.dtype[Any] | None
) -> dict[str, Array]:
    """Reads those of the values that are small arrays, with one GPU synchronisation in all."""
    sent = {
        name: _upload_as(backend, each.on_host(), dtype)
        for name, each in values.items()
        if each.on_host and not each.is_bytes
    }
    if sent:
        backend.wait()
    return sent


def _upload_as(backend: Backend, array: NDArray[Any], dtype: np.dtype[Any] | None) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return backend.upload(np.require(array, dtype, ["C", "A", "W"]))


class Request(NamedTuple):
    """A lazy array with the caller's `dtype`, `region` and `out`, all checked."""

    lazy_array: LazyArray
    conversion: np.dtype[Any] | None
    region: Region | None
    out: Any
    target: View | None  # the view of `out`

    def read(self, backend: Backend) -> Any:
        if not self.target:
            return self.lazy_array.read(backend, self.conversion, self.region)
        read_into(self.target, backend, self.lazy_array, self.region)
        if not isinstance(self.out, backend.xp.ndarray):
            backend.wait()  # another library's streams are not ordered after gpucodec's
        return self.out


def request(
    lazy_array: LazyArray,
    options: DecodeOptions,
    region: Any = None,
    out: Any = None,
    default_dtype: str | None = None,
) -> Request:
    """Validates a caller's arguments. `default_dtype` applies if the caller chose no type."""
    wanted = lazy_array.region_of(region)
    target = None if out is None else views.view(out, "out")
    conversion = conversion_into(target, lazy_array, options, default_dtype)
    if target:
        check_out(target, lazy_array, conversion, wanted)
    return Request(lazy_array, conversion, wanted, out, target)


def conversion_into(
    target: View | None, lazy_array: LazyArray, options: DecodeOptions, default_dtype: str | None
) -> np.dtype[Any] | None:
    """Returns the float type to convert to, or None for the stored type or the target's."""
    conversion = lazy_array.conversion_for(options)
    if default_dtype and options.dtype is None:
        if not target:
            conversion = np.dtype(default_dtype)
        elif target.dtype not in FLOATS:
            raise ValueError(
                f"out is {target}, and this call gives floats for this array; for the stored "
                f"values, pass dtype={lazy_array.type_name!r}"
            )
    return conversion


def region_within(region: Any, size: tuple[int, int]) -> Region | None:
    """Converts a caller's `region` slices to a `Region` within a picture of that size."""
    if region is None:
        return None
    parts = list(region) if isinstance(region, tuple) else [region]
    if parts and (parts[-1] is Ellipsis or (len(parts) == 3 and _is_full_slice(parts[-1]))):
        parts.pop()
    if len(parts) > 2 or not all(isinstance(part, slice) for part in parts):
        raise ValueError(f"region is {region!r}; use np.s_[top:bottom, left:right]")
    if any(part.step is not None and operator.index(part.step) != 1 for part in parts):
        raise ValueError(f"region is {region!r}, and cannot have a step; slice the result instead")
    parts += [slice(None)] * (2 - len(parts))
    spans = (range(side)[part] for side, part in zip(size, parts, strict=True))
    return Region(*(slice(span.start, span.start + len(span)) for span in spans))


def _is_full_slice(part: object) -> bool:
    return isinstance(part, slice) and part == slice(None)


def read_into(target: View, backend: Backend, lazy_array: LazyArray, region: Region | None) -> None:
    """Decodes into the caller's array, which is written only after the pixels pass their checks."""
    out = target.array
    values = lazy_array.read(backend, None, region)
    if target.dtype == "bfloat16":
        values = values.reshape(*values.shape, 1).view(np.uint16)[..., 1]
    elif not lazy_array.pixel_type.is_rgbe:
        if values.dtype.name != target.dtype:
            values = backend.as_type(values, np.dtype(target.dtype))
    elif target.is_rgb:
        is_plain = (
            isinstance(out, backend.xp.ndarray) and out.flags.c_contiguous and out.dtype.isnative
        )
        if is_plain and (not isinstance(out, np.ndarray) or out.flags.aligned):
            return backend.from_rgbe(values, out)
        values = transforms.as_array(backend, values, RGBE, np.dtype(target.dtype))
    backend.copy_into(out, backend.xp.ascontiguousarray(values).reshape(out.shape))


def _types_that_hold(sample: SampleType) -> list[str]:
    """Returns the types that can hold every value of the sample type without rounding."""
    names = [*FLOAT_DTYPES, *(each.name for each in INTEGERS)]
    if sample in (WIDE_INT64, UINT64):  # NumPy calls their conversion to float64 safe
        return []
    return [name for name in names if np.can_cast(sample.array_type, name)]


def check_out(
    target: View, lazy_array: LazyArray, conversion: np.dtype[Any] | None, region: Region | None
) -> None:
    """Raises ValueError unless `out` is writable and has a suitable type and shape."""
    if lazy_array.is_bytes:
        raise ValueError("out cannot take a value that is bytes; leave it out")
    stored_shape = lazy_array.shape_of(region)
    converted = (*stored_shape[:-1], 3) if lazy_array.pixel_type.is_rgbe else stored_shape
    if conversion is not None:
        shapes = {conversion.name: converted}
    elif lazy_array.pixel_type.is_rgbe:
        shapes = {"uint8": stored_shape} | {
            name: converted for name in FLOATS if name != "bfloat16"
        }
    else:  # rounding must be asked for
        wider = _types_that_hold(lazy_array.pixel_type.sample)
        shapes = dict.fromkeys([lazy_array.type_name, *wider], stored_shape)
    if target.array.shape != shapes.get(target.dtype):
        dtype = target.dtype if target.dtype in shapes else next(iter(shapes))
        raise ValueError(f"out is {target}; use {dtype} of shape {shapes[dtype]}")
    if isinstance(target.array, np.ndarray) and not target.array.flags.writeable:
        raise ValueError("out is read-only")


def read_indexed(
    backend: Backend, lazy_array: LazyArray, options: DecodeOptions, index: tuple[Any, ...]
) -> Array:
    """Returns what `array[index]` would, for an index of numbers, slices and an ellipsis."""
    dtype = lazy_array.conversion_for(options)
    region, rest = split_index(lazy_array, index)
    return indexed(backend, lazy_array.read(backend, dtype, region), rest)


def split_index(
    lazy_array: LazyArray, index: tuple[Any, ...]
) -> tuple[Region | None, tuple[int | slice, ...]]:
    """Splits an index into the region to decode, and the index to apply to that region."""
    if not index:
        return None, ()
    if lazy_array.is_bytes:
        raise TypeError("the frame's value is bytes, which take no index within the frame")
    parts = _expand_index(index, len(lazy_array.shape))
    if not lazy_array.has_rows:
        return None, tuple(parts)
    spans = []
    for axis in (lazy_array.rows_axis, lazy_array.rows_axis + 1):
        span, parts[axis] = _span_and_index(parts[axis], lazy_array.shape[axis])
        spans.append(span)
    return Region(*spans), tuple(parts)


def indexed(backend: Backend, array: Array, index: tuple[int | slice, ...]) -> Array:
    """Returns `array[index]`, contiguous."""
    if not index:
        return array
    part = array[index]
    return backend.xp.ascontiguousarray(part) if part.ndim else part


def _expand_index(index: tuple[Any, ...], axes: int) -> list[int | slice]:
    """Expands an index to one integer or slice for each axis."""
    given = [part for part in index if part is not Ellipsis]
    if len(given) > axes or len(index) > len(given) + 1:
        raise IndexError(f"a frame has {axes} axes, and the index has more")
    if not all(isinstance(part, slice) or hasattr(part, "__index__") for part in given) or any(
        isinstance(part, bool) or getattr(part, "ndim", 0) for part in given
    ):
        raise TypeError(
            "within a frame, index with numbers and slices, as in video[3, 10:20, 30:40]"
        )
    parts = [part if isinstance(part, slice) else operator.index(part) for part in given]
    gap = next((at for at, part in enumerate(index) if part is Ellipsis), len(parts))
    return [*parts[:gap], *[slice(None)] * (axes - len(parts)), *parts[gap:]]


def _span_and_index(part: int | slice, length: int) -> tuple[slice, int | slice]:
    """Returns the span of an axis to decode, and the index relative to that span."""
    if isinstance(part, int):
        if not -length <= part < length:
            raise IndexError(f"no index {part} on a side of {length}")
        return slice(part % length, part % length + 1), 0
    places = range(length)[part]
    if not places:
        return slice(0, 0), slice(None)
    first, last = sorted((places[0], places[-1]))
    return slice(first, last + 1), slice(None, None, places.step)
