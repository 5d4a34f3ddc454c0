"""Manages one GPU's streams, transfers and kernel launches. All memory comes from CuPy's pools."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...pixel_types import MAX_ARRAYS
from ..host import HostBackend, NativeCallDefaults
from ..protocol import Array, Bytes, First, Second
from . import runtime

BLOCK = 256
MOST_STREAMS = 64  # each has a host thread and an nvImageCodec encoder
_MAX_BATCH_BYTES = 1 << 30
_BATCHES_IN_MEMORY = 32  # a batch needs up to five copies, and training needs the rest
_MAX_BLOCKS = 1024  # the kernels use grid-stride loops for the rest
_constants: dict[object, Array] = {}


class CudaDevice(NativeCallDefaults):
    """The `Device` protocol, on a GPU."""

    pictures_per_batch = MAX_ARRAYS  # each batch costs a launch and several synchronisations
    needs_self_check = True

    def __init__(self, threads: int, device: int | None, stream: Any = None) -> None:
        self.xp = runtime.load_cupy()
        self._device: int = self.xp.cuda.runtime.getDevice() if device is None else device
        self.device: int | None = self._device
        self.threads = threads
        self._own_stream = stream  # None means the caller's current stream
        self._pending_transfers: list[NDArray[Any]] = []
        memory = runtime.capacity_of(self.xp, self._device).memory
        self.batch_bytes = min(memory // _BATCHES_IN_MEMORY, _MAX_BATCH_BYTES)
        self.task_bytes = self.batch_bytes // 8  # several tasks are in flight

    def frames_in_flight(self, threads: int | None, cores: int) -> int:
        return min(threads or MOST_STREAMS, MOST_STREAMS)

    def report_fallback(self, failure: str, cause: Exception) -> None:
        runtime.warn_once(failure, cause)

    def adopt(self, array: Array) -> Array:
        if isinstance(array, np.ndarray):
            return self.upload(HostBackend(1).adopt(array))
        return runtime.contiguous(array)

    def copy(self, array: Array) -> Array:
        copy = self.xp.empty(array.shape, array.dtype)
        copy[...] = array  # a plain memory copy, whereas `array.copy()` launches a slower kernel
        return copy

    def copy_into(self, target: Array, values: Array) -> None:
        target[...] = self.download(values) if isinstance(target, np.ndarray) else values

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        with runtime.on_device(self.xp, self._device), self._own_stream or contextlib.nullcontext():
            try:
                yield
            except BaseException:
                self._wait_for_transfers()
                raise

    def _wait_for_transfers(self) -> None:
        """Waits for pending transfers, so that CuPy does not reuse pinned memory too early."""
        if self._pending_transfers:
            with contextlib.suppress(Exception):  # a device that has failed reads nothing more
                self.wait()

    @contextlib.contextmanager
    def worker(self) -> Iterator[Self]:
        with (
            runtime.on_device(self.xp, self._device, permanently=True),
            self._pooled_stream() as stream,
        ):
            yield type(self)(1, self._device, stream)

    @contextlib.contextmanager
    def _on_side_stream(self) -> Iterator[Self]:
        """Provides a backend whose work does not queue behind the caller's."""
        if self._own_stream:
            yield self
            return
        with self._pooled_stream() as stream:
            yield type(self)(self.threads, self._device, stream)

    def _pooled_stream(self) -> contextlib.AbstractContextManager[Any]:
        make = functools.partial(self.xp.cuda.Stream, non_blocking=True)
        return runtime.pooled((self.xp.cuda.Stream, self._device), make)

    def in_parallel(
        self,
        start_first: Callable[[Any], Callable[[], First]],
        second: Callable[[Any], Second],
        pixels: int,
    ) -> tuple[First, Second]:
        # The second job computes a stream's coding choices, which other frames may be waiting for.
        finish_first = start_first(self)
        result = second(self)
        return finish_first(), result

    def wait(self) -> None:
        runtime.wait(self.xp)
        self._pending_transfers.clear()

    def adopt_result(self, array: Array) -> Array:
        copy = self.copy(array)
        runtime.keep_until_done(self.xp, array)
        return copy

    def host_bytes(self, count: int) -> Bytes:
        return runtime.pinned((count,), np.uint8)

    def upload(self, array: NDArray[Any]) -> Array:
        return self.xp.asarray(array)

    def download(self, array: Array) -> NDArray[Any]:
        on_host = runtime.to_host(array)
        self._pending_transfers.clear()
        return on_host

    def download_together(self, *arrays: Array) -> list[NDArray[Any]]:
        if len(arrays) == 1:
            return [self.download(self.xp.ascontiguousarray(arrays[0]))]
        return _parts_of(self.download(self._concatenated_bytes(arrays)), arrays)

    def _start_download(self, arrays: Sequence[Array]) -> Callable[[], list[NDArray[Any]]]:
        """Queues a download. The returned function waits only if nothing has waited since."""
        if not arrays:
            return list
        on_host = runtime.start_copy_to_host(self._concatenated_bytes(arrays))
        self._pending_transfers.append(on_host)

        def finish() -> list[NDArray[Any]]:
            if any(each is on_host for each in self._pending_transfers):
                self.wait()
            return _parts_of(on_host, arrays)

        return finish

    def _concatenated_bytes(self, arrays: Sequence[Array]) -> Array:
        """Copies arrays, which need not be contiguous, into one array of bytes."""
        whole = self.xp.empty(aligned_places(arrays)[-1].stop, np.uint8)
        for part, array in zip(_parts_of(whole, arrays), arrays, strict=True):
            part[...] = array
        return whole

    def _send(self, data: Bytes) -> Array:
        """Uploads bytes without a host copy, and keeps the bytes alive until the next download."""
        self._pending_transfers.append(data)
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

    def _constant(self, array: NDArray[Any]) -> Array:
        """Returns the device copy of a module's constant array. Each stream uploads it once."""
        key = self.xp, self._device, self._stream_pointer(), id(array)
        if (sent := _constants.get(key)) is None:
            if len(_constants) >= 2 * MOST_STREAMS:  # callers may keep creating streams
                _constants.clear()
            (sent,) = self.upload_together(array)
            self.wait()  # threads' own default streams all have the same pointer
            _constants[key] = sent
        return sent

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


def _parts_of(memory: Array, arrays: Sequence[Array]) -> list[Array]:
    """Returns views of packed bytes, with the types and shapes of the arrays that were packed."""
    pairs = zip(aligned_places(arrays), arrays, strict=True)
    return [memory[place].view(each.dtype).reshape(each.shape) for place, each in pairs]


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


def int32_arguments(*values: int) -> list[np.int32]:
    """Converts a kernel's arguments to 32 bits.

    CuPy would pass a Python int as 64 bits, whatever the kernel expects.
    """
    return [np.int32(value) for value in values]
