"""Manages one GPU's streams, transfers and kernel launches. All memory comes from CuPy's pools."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...pixel_types import MAX_ARRAYS
from ..host import HostBackend
from ..protocol import Array, Bytes, First, Second
from . import runtime

BLOCK = 256
MOST_STREAMS = 64  # each has a host thread and an nvImageCodec encoder
_MAX_BLOCKS = 1024  # the kernels use grid-stride loops for the rest


class CudaDevice:
    """The `Device` protocol, on a GPU."""

    pictures_per_batch = MAX_ARRAYS  # each batch costs a launch and several synchronisations
    needs_self_check = True
    has_native_reader = False

    def __init__(self, threads: int, device: int | None, stream: Any = None) -> None:
        self.xp = runtime.load_cupy()
        self._device: int = self.xp.cuda.runtime.getDevice() if device is None else device
        self.device: int | None = self._device
        self.threads = threads
        self._own_stream = stream  # None means the caller's current stream
        self._pending_uploads: list[NDArray[Any]] = []

    def frames_in_flight(self, threads: int | None, cores: int) -> int:
        return min(threads or MOST_STREAMS, MOST_STREAMS)

    def open_native(self, data: bytes, max_pixels: int, is_checked: bool) -> Any:
        raise NotImplementedError

    def report_fallback(self, failure: str, cause: Exception) -> None:
        runtime.warn_once(failure, cause)

    def adopt(self, array: Array) -> Array:
        if isinstance(array, np.ndarray):
            return self.upload(HostBackend(1).adopt(array))
        return runtime.contiguous(array)

    def copy_into(self, target: Array, values: Array) -> None:
        target[...] = self.download(values) if isinstance(target, np.ndarray) else values

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        with runtime.on_device(self.xp, self._device), self._own_stream or contextlib.nullcontext():
            try:
                yield
            except BaseException:
                self._wait_for_uploads()
                raise

    def _wait_for_uploads(self) -> None:
        """Waits for pending uploads, so that CuPy does not reuse pinned memory too early."""
        if self._pending_uploads:
            with contextlib.suppress(Exception):  # a device that has failed reads nothing more
                self.wait()

    @contextlib.contextmanager
    def worker(self) -> Iterator[Self]:
        make = functools.partial(self.xp.cuda.Stream, non_blocking=True)
        with (
            runtime.on_device(self.xp, self._device, for_good=True),
            runtime.borrow((self.xp.cuda.Stream, self._device), make) as stream,
        ):
            yield type(self)(1, self._device, stream)

    def in_parallel(
        self, first: Callable[[Any], First], second: Callable[[Any], Second], pixels: int
    ) -> tuple[First, Second]:
        # The second job computes a stream's coding choices, which other frames may be waiting for.
        result = second(self)
        return first(self), result

    def wait(self) -> None:
        runtime.wait(self.xp)

    def adopt_result(self, array: Array, worker: Self) -> Array:
        # Once freed, the worker's memory is reused on the worker's stream. So that stream waits
        # for the copy, and the host need not.
        copy = array.copy()
        worker._own_stream.wait_event(self.xp.cuda.get_current_stream().record())
        return copy

    def host_bytes(self, count: int) -> Bytes:
        return runtime.pinned((count,), np.uint8)

    def upload(self, array: NDArray[Any]) -> Array:
        return self.xp.asarray(array)

    def download(self, array: Array) -> NDArray[Any]:
        on_host = runtime.to_host(array)
        self._pending_uploads.clear()
        return on_host

    def download_together(self, *arrays: Array) -> list[NDArray[Any]]:
        if len(arrays) == 1:
            return [self.download(self.xp.ascontiguousarray(arrays[0]))]
        places = _aligned_ranges(array.size * array.itemsize for array in arrays)
        whole = self.xp.empty(places[-1].stop, np.uint8)

        def parts_of(memory: Array) -> list[Array]:
            pairs = zip(places, arrays, strict=True)
            return [memory[place].view(each.dtype).reshape(each.shape) for place, each in pairs]

        for part, array in zip(parts_of(whole), arrays, strict=True):
            part[...] = array
        return parts_of(self.download(whole))

    def _send(self, data: Bytes) -> Array:
        """Uploads bytes without a host copy, and keeps the bytes alive until the next download."""
        self._pending_uploads.append(data)
        sent = self.xp.empty(data.shape, np.uint8)
        sent.set(data)
        return sent

    def _send_together(self, arrays: Sequence[NDArray[Any]]) -> Array:
        """Uploads the arrays in one transfer, at the offsets that `aligned_places` gives."""
        places = aligned_places(arrays)
        packed = self.host_bytes(places[-1].stop)
        for place, array in zip(places, arrays, strict=True):
            packed[place] = array.ravel().view(np.uint8)
        return self._send(packed)

    def upload_together(self, *arrays: NDArray[Any]) -> list[Array]:
        sent = self._send_together(arrays)
        return [sent[place] for place in aligned_places(arrays)]

    def allocate_together(self, shapes: Sequence[tuple[int, ...]]) -> list[Array]:
        places = _aligned_ranges(map(math.prod, shapes))
        whole = self.xp.empty(places[-1].stop, np.uint8)
        return [whole[place].reshape(shape) for place, shape in zip(places, shapes, strict=True)]

    def _stream_pointer(self) -> int:
        return int(self.xp.cuda.get_current_stream().ptr)

    def _stride(self, source: str, name: str, threads: int, *arguments: Any) -> None:
        """Launches a grid-stride kernel over `threads` work items."""
        blocks = min(max(-(-threads // BLOCK), 1), _MAX_BLOCKS)
        self._launch(source, name, (blocks,), BLOCK, *arguments)

    def _launch(
        self, source: str, name: str, grid: tuple[int, ...], block: int, *arguments: Any
    ) -> None:
        runtime.kernel(self.xp, self._device, source, name)(grid, (block,), arguments)


def _aligned_ranges(sizes: Iterable[int]) -> list[slice]:
    places = []
    at = 0
    for size in sizes:
        places.append(slice(at, at + size))
        at += -(-size // 16) * 16
    return places


def aligned_places(arrays: Sequence[NDArray[Any]]) -> list[slice]:
    """Returns each array's byte range when the arrays are packed with 16-byte alignment."""
    return _aligned_ranges(array.nbytes for array in arrays)


def ints(*values: int) -> list[np.int32]:
    """Converts a kernel's arguments to 32 bits.

    CuPy would pass a Python int as 64 bits, whatever the kernel expects.
    """
    return [np.int32(value) for value in values]
