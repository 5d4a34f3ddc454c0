"""`decode_batch`, and the decoding of many files into stacked arrays."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends import Backend, transforms
from ..backends.decode_plan import Region
from ..backends.protocol import Array, Outcome
from ..codec import batch_decoder, lazy_array
from ..codec.batch_decoder import BatchPicture, BatchValue, Contents, Job
from ..codec.lazy_array import LazyArray
from ..codec.selfcheck import open_backend
from ..options import MAX_PIXELS, DecodeOptions, explains_unknown_options
from . import files as file_functions
from .batch_files import Chunk, Files, chunks_of
from .file_arguments import Data, open_array, open_file
from .stacks import PictureStack, Stack, ValueStack, lazy_array_of, pixels_in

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
        `out`, or a new NumPy array; on the backend "cuda", a CuPy array. A `layer` of bytes gives
        a list.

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
    has_times: bool = False  # whether the files are frames that have times

    def pick(self, contents: Contents | None) -> Contents | None:
        """Returns the wanted values, or None if the file is unopened or lacks an exact name."""
        if contents is None:
            return None
        if not self.is_load:
            layer = _default_name(contents) if self.options.layer is None else self.options.layer
            return {_ONLY: contents[layer]} if layer in contents else None
        if self.names is None:
            return contents
        picked = {name: each for name, each in contents.items() if name in self.names}
        return picked if all(name in picked for name in self.names) else None

    def region_for(self, lazy: LazyArray, region: Any) -> Region | None:
        return None if self.has_times and lazy.on_host else lazy.region_of(region, self.is_load)

    def open_array(self, data: bytes, backend: Backend) -> dict[str, LazyArray]:
        """Returns the wanted arrays of a file that is read singly."""
        if self.is_load:
            return file_functions.open_named_arrays(open_file(data), self.names, self.options)
        return {_ONLY: open_array(data, backend, self.options, is_all_wanted=False)}


def _default_name(contents: Contents) -> str:
    """Returns the name of the first picture, or else of the first value."""
    for name, each in contents.items():
        if isinstance(each, BatchPicture):
            return name
    return next(iter(contents))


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
        if first := query.names and files.small_arrays(0, query.names):
            reader.allocate(first, leading, out)
            reader.read_small_arrays(first, math.prod(leading))
        else:
            for chunk in chunks_of(backend, files, backend.batch_bytes, query.options.max_pixels):
                if not chunk.indices.start:
                    reader.allocate(reader.first_arrays(chunk), leading, out)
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
    if small := query.names and files.small_arrays(0, query.names):
        return lazy_array.read_small_arrays(backend, small, query.options.conversion)
    (chunk,) = chunks_of(backend, files, 0, query.options.max_pixels)
    picked = query.pick(chunk.contents_of(0))
    if not picked:
        return None
    pictures = [each for each in picked.values() if isinstance(each, BatchPicture)]
    jobs = [job for n, each in enumerate(pictures) for job in Job.all_for(0, each, None, n)]
    targets = [batch_decoder.new_slots(backend, 1, size, kind) for _, size, kind in pictures]
    if failed := chunk.decode(backend, jobs, targets):
        if failed[0] is Outcome.WRONG:  # damage is reported singly, and a GPU's fault here
            return decode_stacks(files, query, (), None, {})
        return None
    conversion = query.options.conversion
    decoded = iter(targets)
    values = {}
    for name, each in picked.items():
        if isinstance(each, BatchValue):
            if not (value := chunk.value_of(0, each, is_load=True)):
                return None
            values[name] = value
    small_arrays = lazy_array.read_small_arrays(backend, values, conversion)
    arrays = {}
    for name, each in picked.items():
        if isinstance(each, BatchValue):
            is_read = name in small_arrays
            arrays[name] = (
                small_arrays[name] if is_read else values[name].read(backend, conversion, None)
            )
            continue
        default = file_functions.default_dtype_of(each.pixel_type)
        dtype = np.dtype(default) if default and conversion is None else conversion
        pixels = pixels_in(backend, next(decoded), each.size, each.pixel_type)[0]
        arrays[name] = transforms.as_array(backend, pixels, each.pixel_type, dtype)
    return arrays


class _StackReader:
    """Fills the stacks from the chunks of a batch."""

    def __init__(self, backend: Backend, query: Query, files: Files, region: Any) -> None:
        self._backend = backend
        self._query = query
        self._files = files
        self._region_of = _regions_of(region, len(files))
        self.stacks: dict[str, Stack] = {}
        self._picture_stacks: list[PictureStack] = []

    def first_arrays(self, chunk: Chunk) -> dict[str, LazyArray]:
        """Returns the wanted values of the first file, which give the stacks' shapes and types."""
        data = chunk.data_of(0)
        with self._files.error_context(0):
            described = {
                name: lazy_array_of(each)
                if isinstance(each, BatchPicture)
                else chunk.value_of(0, each, self._query.is_load)
                for name, each in (self._query.pick(chunk.contents_of(0)) or {}).items()
            }
            intact = {name: each for name, each in described.items() if each}
            is_complete = intact and len(intact) == len(described)
            return intact if is_complete else self._query.open_array(data, self._backend)

    def allocate(
        self, lazy_arrays: dict[str, LazyArray], leading: tuple[int, ...], out: Mapping[str, Any]
    ) -> None:
        """Checks `out` against the first file's values, and allocates the other results."""
        options, is_load, *_ = self._query
        with self._files.error_context(0):
            file_functions.check_loading(lazy_arrays, out, options)
            for name, first in lazy_arrays.items():
                region = self._query.region_for(first, self._region_of(0))
                kind = ValueStack if first.on_host else PictureStack
                self.stacks[name] = kind(options, is_load, first, region, leading, out.get(name))
                self.stacks[name].allocate(self._backend)
        self._picture_stacks = [s for s in self.stacks.values() if isinstance(s, PictureStack)]

    def read_small_arrays(self, first: dict[str, LazyArray], count: int) -> None:
        """Fills the stacks from the start of each file, or if that fails, from all of it."""
        for index in range(count):
            small = self._files.small_arrays(index, self._query.names or ()) if index else first
            self._read_singly(index, small or self._open(index, self._files.read(index)))

    def decode(self, chunk: Chunk) -> None:
        file_bytes = sum(stack.stored_bytes for stack in self.stacks.values())
        step = max(self._backend.batch_bytes // max(file_bytes, 1), 1)
        for start in range(0, len(chunk.indices), step):
            left = self._decode_together(chunk, chunk.indices[start : start + step])
            for index in sorted(left):
                self._read_singly(index, self._open(index, chunk.data_of(index)))
                batch_decoder.report_if_wrong(self._backend, left[index])

    def _decode_together(self, chunk: Chunk, indices: range) -> dict[int, Outcome | None]:
        """Decodes the files that a batch can take. Returns the others, and why each is left."""
        jobs: list[Job] = []
        left: dict[int, Outcome | None] = {}
        for index in indices:
            try:
                of_file = self._start_file(chunk, index, indices)
            except (ValueError, TypeError):
                of_file = None  # the error is raised in its turn
            if of_file is None:
                left[index] = None
            else:
                jobs += of_file
        if jobs:
            targets = [stack.slots(self._backend, indices) for stack in self._picture_stacks]
            left |= chunk.decode(self._backend, jobs, targets)
            for stack, slots in zip(self._picture_stacks, targets, strict=True):
                stack.fill(self._backend, indices, slots)
        return left

    def _start_file(self, chunk: Chunk, index: int, indices: range) -> list[Job] | None:
        """Copies a file's small arrays and bytes to their stacks, and returns its pictures' jobs.

        Returns None if the file must be read singly.
        """
        picked = self._query.pick(chunk.contents_of(index))
        if not picked or picked.keys() != self.stacks.keys():
            return None
        wanted = self._region_of(index)
        file = index - chunk.indices.start
        jobs: list[Job] = []
        target = 0
        for name, stack in self.stacks.items():
            each = picked[name]
            if isinstance(each, BatchPicture) and isinstance(stack, PictureStack):
                region = lazy_array.region_within(wanted, each.size)
                if not stack.takes(each, region):
                    return None
                jobs += Job.all_for(file, each, region, target, index - indices.start, len(indices))
                target += 1
            elif isinstance(each, BatchValue) and isinstance(stack, ValueStack):
                if not (value := chunk.value_of(index, each, self._query.is_load)):
                    return None
                region = self._query.region_for(value, wanted)
                if stack.describe(value, region) != stack.description:
                    return None
                stack.read_singly(self._backend, index, value, region)
            else:
                return None
        return jobs

    def _open(self, index: int, data: bytes) -> dict[str, LazyArray]:
        with self._files.error_context(index):
            return self._query.open_array(data, self._backend)

    def _read_singly(self, index: int, lazy_arrays: dict[str, LazyArray]) -> None:
        with self._files.error_context(index):
            file_functions.check_loading(lazy_arrays, {}, self._query.options)
            wanted = self._region_of(index)
            regions = {
                name: self._query.region_for(each, wanted) for name, each in lazy_arrays.items()
            }
        self._check_alike(index, lazy_arrays, regions)
        with self._files.error_context(index):
            for name, stack in self.stacks.items():
                stack.read_singly(self._backend, index, lazy_arrays[name], regions[name])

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
