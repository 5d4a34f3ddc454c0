"""`decode_batch`, and the decoding of many files into stacked arrays."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends import Backend, transforms
from ..backends.decode_plan import Region
from ..backends.protocol import Array, Outcome
from ..codec import batch_decoder, lazy_array, views
from ..codec.batch_decoder import BatchPicture, Contents, Job
from ..codec.lazy_array import LazyArray
from ..codec.selfcheck import open_backend
from ..options import MAX_PIXELS, DecodeOptions, explains_unknown_options
from . import files as file_functions
from .batch_files import Chunk, Files, chunks_of
from .file_arguments import Data, open_array, open_file

_ONLY = ""  # the key of the result, if each file gives one array


@explains_unknown_options
def decode_batch(
    files: Sequence[Data],
    layer: str | None = None,
    region: Any = None,
    dtype: Any = None,
    out: Any = None,
    *,
    backend: str = "auto",
    threads: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> Any:
    """Decodes many gpucodec JPEG files into one array, of N x H x W or N x H x W x C.

    The work is done without the GIL, and on a GPU with one launch for all the files' tiles. The
    options that are not listed here are those of `decode`.

    Args:
        files: Each file's bytes. All must give arrays of one shape and type.
        region: `np.s_[top:bottom, left:right]`, or a list with one such region for each file.
        out: An array to fill, of any strides. After an error it may be partly written.

    Returns:
        `out`, or a new NumPy array; on the backend "cuda", a CuPy array.

    Raises:
        Error, ValueError: As for `decode`, and the message names the file by its index.
    """
    options = DecodeOptions.from_arguments(locals())
    if isinstance(files, str | bytes | bytearray | memoryview | Mapping):
        raise TypeError(
            f"files is a {type(files).__name__}; pass a list of files' bytes, or call decode"
        )
    listed = Files(files if isinstance(files, list | tuple) else list(files), "file")
    if not listed and (out is None or len(out)):
        raise ValueError("there are no files, so the result has no shape; give at least one")
    return decode_stack(listed, options, region, out) if listed else out


def decode_stack(files: Files, options: DecodeOptions, region: Any = None, out: Any = None) -> Any:
    """Decodes the array that `decode` gives of each file, and stacks the arrays."""
    outs = {} if out is None else {_ONLY: out}
    return decode_stacks(files, Query(options), (len(files),), region, outs)[_ONLY]


class Query(NamedTuple):
    """Says which arrays are wanted of each file: the one that `decode` gives, or `load`'s."""

    options: DecodeOptions
    is_load: bool = False
    names: Sequence[str] | None = None  # for `load`

    def pick(self, contents: Contents | None) -> Contents | None:
        """Returns the wanted pictures, or None if the file is unopened or lacks an exact name."""
        if contents is None:
            return None
        if not self.is_load:
            layer = next(iter(contents)) if self.options.layer is None else self.options.layer
            return {_ONLY: contents[layer]} if layer in contents else None
        if self.names is None:
            return contents
        picked = {name: each for name, each in contents.items() if name in self.names}
        return picked if all(name in picked for name in self.names) else None

    def open_array(self, data: bytes, backend: Backend) -> dict[str, LazyArray]:
        """Returns the wanted arrays of a file that is read singly."""
        if self.is_load:
            return file_functions.open_named_arrays(open_file(data), self.names, self.options)
        return {_ONLY: open_array(data, backend, self.options, is_all_wanted=False)}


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

    def __init__(
        self,
        backend: Backend,
        query: Query,
        first: LazyArray,
        region: Region | None,
        leading: tuple[int, ...],
        out: Any,
    ) -> None:
        self._query = query
        self._out = None if out is None else views.view(out, "out")
        self.conversion = self._conversion_for(first)
        self.first = first
        self.size = region.shape if region else first.size
        self.description = shape, dtype = self.describe(first, region)
        if self._out:
            stacked = first._replace(
                shape=(*leading, *first.shape_of(region)), rows_axis=len(leading) + first.rows_axis
            )
            lazy_array.check_out(self._out, stacked, self.conversion, None)
        self.result = backend.xp.empty((*leading, *shape), dtype) if out is None else out
        self._target = self._out or views.View(self.result, dtype)
        array = self._target.array
        # Strided leading axes cannot be merged without a copy.
        self._is_staged = len(leading) != 1 and not array.flags.c_contiguous
        if self._is_staged:
            array = backend.xp.empty(array.shape, array.dtype)
        self._frames = array.reshape(math.prod(leading), *array.shape[len(leading) :])
        self._is_direct = (
            self._target.dtype == first.type_name
            and isinstance(array, backend.xp.ndarray)
            and array.flags.c_contiguous
            and array.dtype.isnative
            and getattr(array.flags, "aligned", True)
        )

    def _conversion_for(self, lazy: LazyArray) -> np.dtype[Any] | None:
        default = file_functions.default_dtype_of(lazy.pixel_type) if self._query.is_load else None
        return lazy_array.conversion_into(self._out, lazy, self._query.options, default)

    def describe(self, lazy: LazyArray, region: Region | None) -> tuple[tuple[int, ...], str]:
        """Returns the shape and the type of a file's result."""
        shape = lazy.shape_of(region)
        conversion = self.conversion if lazy is self.first else self._conversion_for(lazy)
        if conversion is None:
            return shape, lazy.pixel_type.sample.array_type
        return (*shape[:-1], 3) if lazy.pixel_type.is_rgbe else shape, conversion.name

    def takes(self, picture: BatchPicture, region: Region | None) -> bool:
        """Returns whether a picture can be decoded together with the first file's."""
        size = region.shape if region else picture.size
        is_alike = picture.pixel_type == self.first.pixel_type and size == self.size
        return is_alike and 0 not in size and not self.first.rows_axis

    @property
    def stored_bytes(self) -> int:
        """The bytes that one file's pixels take before they are converted."""
        return math.prod(self.size) * self.first.pixel_type.pixel_bytes

    def slots(self, backend: Backend, indices: range) -> Array:
        """Returns a byte array for these files' stored pixels: if possible, the result itself."""
        if not self._is_direct:
            return backend.xp.empty((len(indices), self.stored_bytes), np.uint8)
        return self._frames[indices.start : indices.stop].reshape(len(indices), -1).view(np.uint8)

    def fill(self, backend: Backend, indices: range, slots: Array) -> None:
        """Converts the decoded slots into the result, unless they are the result."""
        if self._is_direct:
            return
        pixel_type = self.first.pixel_type
        picture = BatchPicture(0, self.size, pixel_type)
        pixels = slots.reshape(len(indices), *self.size, pixel_type.pixel_bytes)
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


def _regions_of(region: Any, count: int) -> Callable[[int], Any]:
    """Returns a function from a file's index to its `region` argument."""
    is_list = isinstance(region, list) or (
        isinstance(region, tuple) and any(isinstance(each, tuple) for each in region)
    )
    if not is_list:
        return lambda _: region
    if len(region) != count:
        raise ValueError(
            f"region is a list of {len(region)} for {count} files; pass one for each, or one "
            "np.s_[top:bottom, left:right] for all"
        )
    return lambda index: region[index]


def decode_stacks(
    files: Files,
    query: Query,
    leading: tuple[int, ...],
    region: Any,
    out: Mapping[str, Any],
) -> dict[str, Any]:
    """Decodes the wanted arrays of the files, into stacks whose first axes have shape `leading`.

    If that shape is empty of elements, `files` holds one file that gives the other axes.
    """
    backend = open_backend(query.options, file_functions.device_of(out))
    with backend.active():
        reader = _StackReader(backend, query, files, region)
        for chunk in chunks_of(backend, files, backend.batch_bytes, query.options.max_pixels):
            if not chunk.indices.start:
                reader.allocate(chunk, leading, out)
            if math.prod(leading):
                reader.decode(chunk)
        results = {name: stack.finish(backend) for name, stack in reader.stacks.items()}
        if not all(isinstance(each, backend.xp.ndarray) for each in out.values()):
            backend.wait()  # another library's streams are not ordered after gpucodec's
    return results


def decode_whole(backend: Backend, files: Files, query: Query) -> dict[str, Array] | None:
    """Decodes the wanted arrays of one whole file, with less set-up than a stack needs.

    Returns None if the file must be read singly.
    """
    (chunk,) = chunks_of(backend, files, 0, query.options.max_pixels)
    picked = query.pick(chunk.contents_of(0))
    if not picked:
        return None
    jobs = [Job.of(0, each, None, target, 0) for target, each in enumerate(picked.values())]
    targets = [backend.xp.empty((1, each.size_in_bytes), np.uint8) for each in picked.values()]
    if failed := chunk.decode(backend, jobs, targets):
        if failed[0] is Outcome.WRONG:  # damage is reported singly, and a GPU's fault here
            return decode_stacks(files, query, (), None, {})
        return None
    conversion = query.options.conversion
    arrays = {}
    for (name, (_, size, pixel_type)), pixels in zip(picked.items(), targets, strict=True):
        default = file_functions.default_dtype_of(pixel_type)
        dtype = np.dtype(default) if default and conversion is None else conversion
        arrays[name] = transforms.as_array(backend, pixels.reshape(*size, -1), pixel_type, dtype)
    return arrays


class _StackReader:
    """Fills the stacks from the chunks of a batch."""

    def __init__(self, backend: Backend, query: Query, files: Files, region: Any) -> None:
        self._backend = backend
        self._query = query
        self._files = files
        self._region_of = _regions_of(region, len(files))
        self.stacks: dict[str, _Stack] = {}

    def allocate(self, chunk: Chunk, leading: tuple[int, ...], out: Mapping[str, Any]) -> None:
        """Checks `out` against the first file, and allocates the other results."""
        data = chunk.data_of(0)
        with self._files.error_context(0):
            if picked := self._query.pick(chunk.contents_of(0)):
                lazy_arrays = {name: lazy_array_of(each) for name, each in picked.items()}
            else:
                lazy_arrays = self._query.open_array(data, self._backend)
            file_functions.check_loading(lazy_arrays, out, self._query.options)
            for name, first in lazy_arrays.items():
                region = lazy_array.region_within(self._region_of(0), first.size)
                self.stacks[name] = _Stack(
                    self._backend, self._query, first, region, leading, out.get(name)
                )

    def decode(self, chunk: Chunk) -> None:
        file_bytes = sum(stack.stored_bytes for stack in self.stacks.values())
        step = max(self._backend.batch_bytes // max(file_bytes, 1), 1)
        for start in range(0, len(chunk.indices), step):
            left = self._decode_together(chunk, chunk.indices[start : start + step])
            self._decode_singly(chunk, left)

    def _decode_together(self, chunk: Chunk, indices: range) -> dict[int, Outcome | None]:
        """Decodes the files that a batch can take. Returns the others, and why each is left."""
        jobs: list[Job] = []
        left: dict[int, Outcome | None] = {}
        for slot, index in enumerate(indices):
            if of_file := self._jobs_for(chunk, index, slot):
                jobs += of_file
            else:
                left[index] = None
        if jobs:
            targets = [stack.slots(self._backend, indices) for stack in self.stacks.values()]
            left |= chunk.decode(self._backend, jobs, targets)
            for stack, slots in zip(self.stacks.values(), targets, strict=True):
                stack.fill(self._backend, indices, slots)
        return left

    def _jobs_for(self, chunk: Chunk, index: int, slot: int) -> list[Job]:
        """Returns a job for each wanted array of a file, or none if it must be read singly."""
        picked = self._query.pick(chunk.contents_of(index))
        if not picked or picked.keys() != self.stacks.keys():
            return []
        wanted = self._region_of(index)
        jobs = []
        for target, (name, stack) in enumerate(self.stacks.items()):
            picture = picked[name]
            try:
                region = lazy_array.region_within(wanted, picture.size)
            except (ValueError, TypeError):
                return []  # the error is raised in its turn
            if not stack.takes(picture, region):
                return []
            jobs.append(Job.of(index - chunk.indices.start, picture, region, target, slot))
        return jobs

    def _decode_singly(self, chunk: Chunk, left: dict[int, Outcome | None]) -> None:
        for index in sorted(left):
            data = chunk.data_of(index)
            with self._files.error_context(index):
                lazy_arrays = self._query.open_array(data, self._backend)
                file_functions.check_loading(lazy_arrays, {}, self._query.options)
                wanted = self._region_of(index)
                regions = {
                    n: lazy_array.region_within(wanted, each.size)
                    for n, each in lazy_arrays.items()
                }
            self._check_alike(index, lazy_arrays, regions)
            with self._files.error_context(index):
                for name, stack in self.stacks.items():
                    stack.read_singly(self._backend, index, lazy_arrays[name], regions[name])
            batch_decoder.report_if_wrong(self._backend, left[index])

    def _check_alike(
        self, index: int, lazy_arrays: dict[str, LazyArray], regions: dict[str, Region | None]
    ) -> None:
        """Raises ValueError unless a file gives the same names, shapes and types as the first."""
        numbers = self._files.numbers
        pair = f"{self._files.noun}s {numbers[0]} and {numbers[index]}"
        if lazy_arrays.keys() != self.stacks.keys():
            raise ValueError(
                f"{pair} have different arrays ({list(self.stacks)} and {list(lazy_arrays)}); pass "
                "the names that both have, or take them one at a time"
            )
        for name, stack in self.stacks.items():
            with self._files.error_context(index):
                described = stack.describe(lazy_arrays[name], regions[name])
            if described != stack.description:
                both = (
                    f"{dtype} of shape {shape}" for shape, dtype in (stack.description, described)
                )
                array = f"the array {name!r} is " if name else ""
                raise ValueError(
                    f"{pair} differ in type or in shape ({array}{', and '.join(both)}); take them "
                    "one at a time"
                )
