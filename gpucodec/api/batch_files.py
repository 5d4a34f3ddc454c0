"""Reads the files of a batch, and opens them a chunk at a time."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from ..backends import Backend
from ..backends.protocol import Array, Outcome
from ..codec import lazy_array, selfcheck, views
from ..codec.batch_decoder import BatchValue, Contents, Job, OpenBatch
from ..codec.lazy_array import LazyArray
from ..container.values import SmallArray
from ..errors import error_context
from ..pixel_types import BYTES

_MAX_CHUNK_FILES = 4096


class Files:
    """A sequence of files' bytes. A subclass reads them from a video instead."""

    def __init__(self, items: Sequence[Any], noun: str, numbers: Sequence[int] | None = None):
        self._items = items
        self.noun = noun  # "file" or "frame"
        self.numbers = range(len(items)) if numbers is None else numbers  # as messages give them

    def __len__(self) -> int:
        return len(self.numbers)

    def error_context(self, index: int) -> contextlib.AbstractContextManager[None]:
        return error_context(f"{self.noun} {self.numbers[index]}")

    def read(self, index: int) -> bytes:
        """Returns a file's bytes, or raises an error that names the file."""
        with self.error_context(index):
            return views.as_bytes(self._items[index], "data")

    def read_unchecked(self, index: int) -> bytes:
        """Returns a file's bytes without verifying them. The batch does that when it opens them."""
        item = self._items[index]
        return item if isinstance(item, bytes) else self.read(index)

    def small_arrays(self, index: int, names: Sequence[str]) -> dict[str, LazyArray] | None:
        """Returns the named values if all are small arrays, and can be read without the rest."""
        return None

    def unexpected(self, indices: range, batch: OpenBatch) -> Iterator[int]:
        """Yields the indices at which `read_unchecked` gave a frame with another frame's number."""
        return iter(())


class Chunk:
    """Consecutive files of a batch, which are opened together."""

    def __init__(
        self, backend: Backend, files: Files, first: int, data: list[bytes], max_pixels: int
    ) -> None:
        self.files = files
        self.indices = range(first, first + len(data))
        self._batch = OpenBatch(backend, data, max_pixels)
        self._data: list[bytes | Exception] = list(data)
        self._contents = list(self._batch.contents)
        for index in files.unexpected(self.indices, self._batch):
            self._contents[index - first] = None
        if any(self._contents):
            selfcheck.check_once(backend, "batches")
        for index, contents in zip(self.indices, self._contents, strict=True):
            if contents is None:
                try:
                    self._data[index - first] = files.read(index)
                except Exception as error:
                    self._data[index - first] = error

    def contents_of(self, index: int) -> Contents | None:
        """Returns a file's values, or None if the file must be read singly."""
        return self._contents[index - self.indices.start]

    def value_of(self, index: int, value: BatchValue, is_load: bool) -> LazyArray | None:
        """Returns a file's small array or bytes value, or None if it is damaged."""
        data = self._batch.value(index - self.indices.start, value)
        if data is None:
            return None
        if value.sample is BYTES:
            return lazy_array.of_bytes(len(data), lambda: data)
        lazy = lazy_array.of_small_array(SmallArray(value.sample, value.shape, data))
        return lazy._replace(has_rows=False) if is_load and value.is_loaded_whole else lazy

    def decode(self, backend: Backend, jobs: list[Job], targets: list[Array]) -> dict[int, Outcome]:
        """Runs the jobs, and returns the outcome of each failed file by its index in `files`."""
        failed = self._batch.decode(backend, jobs, targets)
        return {self.indices[file]: outcome for file, outcome in failed.items()}

    def data_of(self, index: int) -> bytes:
        """Returns a file's bytes. A read error is raised only now, to keep errors in order."""
        data = self._data[index - self.indices.start]
        if isinstance(data, Exception):
            raise data
        return data


def chunks_of(backend: Backend, files: Files, max_bytes: int, max_pixels: int) -> Iterator[Chunk]:
    """Yields the files in chunks, each of which ends once it holds `max_bytes` of files."""
    first = size = 0
    data: list[bytes] = []
    for index in range(len(files)):
        try:
            data.append(files.read_unchecked(index))
        except Exception:
            data.append(b"")  # `Chunk` reads it again, and keeps the error
        size += len(data[-1])
        if size >= max_bytes or len(data) == _MAX_CHUNK_FILES or index == len(files) - 1:
            yield Chunk(backend, files, first, data, max_pixels)
            first, size, data = index + 1, 0, []
