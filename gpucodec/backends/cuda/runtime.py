"""Wraps CuPy: loading and diagnostics, kernel compilation, transfers, and a resource pool."""

import collections
import contextlib
import functools
import importlib
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ...errors import BackendUnavailableError
from ...system.threads import ForkSafeLock
from ..protocol import Array
from . import sources

INSTALL = 'in the gpucodec folder, run: pip install ".[cuda13]" (or ".[cuda12]" for CUDA 12)'
_NO_DEVICE = 100  # cudaErrorNoDevice
_REGISTER_UNIT = 8  # a thread's registers are allocated in multiples of this
_COMPILE_NOTICE_DELAY = 0.5  # seconds
_KEPT_SHARE = 8  # the fraction of a GPU's memory that `keep_until_done` may hold is one in this
_MOST_KEPT = 256
_kept = collections.deque[tuple[Any, Array]]()
_kept_lock = ForkSafeLock()
_warned: dict[str, object] = {}
_idle: collections.defaultdict[Hashable, list[Any]] = collections.defaultdict(list)


def require(module: str, name: str) -> ModuleType:
    try:
        return sys.modules.get(module) or importlib.import_module(module)
    except (ImportError, OSError) as error:
        raise BackendUnavailableError(
            f"the cuda backend needs the package {name}, which did not load ({error}); {INSTALL}"
        ) from error


def load_cupy() -> ModuleType:
    """Returns CuPy, after checking that it has a driver, a device and NVRTC."""
    cupy = require("cupy", "CuPy")
    _check_system(cupy)
    return cupy


@functools.cache
def _check_system(cupy: ModuleType) -> None:
    try:
        devices = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status != _NO_DEVICE:
            raise BackendUnavailableError(
                f"the cuda backend found no NVIDIA driver that suits this CuPy ({error}); install "
                'or update the driver until nvidia-smi works, or use backend="cpu"'
            ) from error
        devices = 0
    except (ImportError, OSError, RuntimeError) as error:
        raise BackendUnavailableError(
            f"the cuda backend found no CUDA runtime ({error}); {INSTALL}"
        ) from error
    if not devices:
        raise BackendUnavailableError(
            "the cuda backend found a driver but no CUDA device; check nvidia-smi and "
            'CUDA_VISIBLE_DEVICES, or use backend="cpu"'
        )
    try:
        cupy.cuda.nvrtc.getVersion()
    except (ImportError, OSError, RuntimeError) as error:
        raise BackendUnavailableError(
            f"the cuda backend needs NVRTC, which did not load ({error}); {INSTALL}"
        ) from error


@contextlib.contextmanager
def on_device(cupy: ModuleType, device: int, permanently: bool = False) -> Iterator[None]:
    """Makes a GPU current, and converts CuPy's errors to `BackendUnavailableError`.

    Worker threads pass `permanently` to stay on the GPU, because returning to the default
    device would initialise GPU 0 as well.
    """
    failures = (
        cupy.cuda.runtime.CUDARuntimeError,
        cupy.cuda.driver.CUDADriverError,
        cupy.cuda.memory.OutOfMemoryError,
        cupy.cuda.compiler.CompileException,
    )
    try:
        if permanently:
            cupy.cuda.Device(device).use()
        with cupy.cuda.Device(device):
            yield
    except failures as error:
        raise BackendUnavailableError(f"CUDA device {device} failed: {error}") from error


@functools.cache
def kernel(cupy: ModuleType, device: int, source: str, name: str) -> Any:
    with _compile_notice_if_slow():
        return _module(cupy, device, source).get_function(name)


@functools.cache
def _module(cupy: ModuleType, device: int, source: str) -> Any:
    return cupy.RawModule(code=sources.text_of(source), options=sources.OPTIONS)


@contextlib.contextmanager
def _compile_notice_if_slow() -> Iterator[None]:
    """Tells the user that kernels are being compiled, if the `with` block takes long.

    Elapsed time is the only sign of whether CuPy is compiling or loading from its cache.
    """
    is_interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    timer = threading.Timer(_COMPILE_NOTICE_DELAY, _print_compile_notice)
    if is_interactive:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


@functools.cache  # so that the message is printed once
def _print_compile_notice() -> None:
    message = "gpucodec: compiling the GPU kernels, which can take a minute; CuPy keeps them"
    print(message, file=sys.stderr, flush=True)


def wrap(array: Any, device: int | None) -> Array:
    """Returns a CuPy view of another library's array, safe to use on the current stream."""
    cupy = load_cupy()
    if isinstance(array, cupy.ndarray):
        return array
    if device is not None:
        with on_device(cupy, device):
            return cupy.from_dlpack(array)
    # The CUDA array interface names no device, and CuPy would copy the array on any other device.
    pointer = array.__cuda_array_interface__["data"][0]
    with on_device(cupy, cupy.cuda.runtime.getDevice()):
        array_device = cupy.cuda.runtime.pointerGetAttributes(pointer).device if pointer else -1
    with on_device(cupy, array_device if array_device >= 0 else cupy.cuda.runtime.getDevice()):
        return cupy.asarray(array)


def contiguous(array: Array) -> Array:
    """Returns the array contiguous and aligned, since kernels read words through a raw pointer."""
    cupy = load_cupy()
    if array.device.id != cupy.cuda.runtime.getDevice():
        raise ValueError(
            "the arrays of one file, or an image and its preview, are on different GPUs"
        )
    array = cupy.ascontiguousarray(array)
    return array.copy() if array.data.ptr % max(array.itemsize, 4) else array


def owner_of(array: Array) -> Array:
    """Returns the contiguous base array of a view, or else the array itself."""
    base = array.base
    return base if isinstance(base, type(array)) and base.flags.c_contiguous else array


class Capacity(NamedTuple):
    """A GPU's number of multiprocessors and amount of memory."""

    processors: int  # streaming multiprocessors (SMs)
    memory: int  # in bytes


@functools.cache
def capacity_of(cupy: ModuleType, device: int) -> Capacity:
    properties = cupy.cuda.runtime.getDeviceProperties(device)
    return Capacity(int(properties["multiProcessorCount"]), int(properties["totalGlobalMem"]))


@functools.cache
def blocks_per_sm(cupy: ModuleType, device: int, source: str, name: str, block: int) -> int:
    """Returns how many blocks of a kernel fit in the registers and shared memory of one SM."""
    sm = cupy.cuda.runtime.getDeviceProperties(device)
    with on_device(cupy, device):
        usage = kernel(cupy, device, source, name).attributes
    registers = block * -(-usage["num_regs"] // _REGISTER_UNIT) * _REGISTER_UNIT
    shared_bytes = usage["shared_size_bytes"] + sm["reservedSharedMemPerBlock"]
    blocks = min(
        sm["regsPerMultiprocessor"] // registers, sm["sharedMemPerMultiprocessor"] // shared_bytes
    )
    return max(int(blocks), 1)


def pinned(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """Returns an empty array in pinned host memory, from CuPy's pool.

    Copies to and from it overlap other streams' work.
    """
    host: NDArray[Any] = require("cupyx", "CuPy").empty_pinned(shape, dtype)
    return host


def wait(cupy: ModuleType) -> None:
    """Sleeps until the current stream's work is done.

    A wait on the stream itself would spin, and dozens of workers may be waiting at once.
    """
    done = cupy.cuda.Event(block=True, disable_timing=True)
    cupy.cuda.get_current_stream().record(done).synchronize()
    _release_finished()


def keep_until_done(cupy: ModuleType, array: Array) -> None:
    """Keeps another stream's array alive until the current stream's queued work is done.

    Once freed, the memory is reused on the stream that allocated it. Making that stream wait for
    this one would stall it behind all that the caller has queued.
    """
    done = cupy.cuda.get_current_stream().record(cupy.cuda.Event(block=True, disable_timing=True))
    with _kept_lock.held():
        _kept.append((done, array))
        # The host must not run ahead of a busy stream without limit.
        limit = capacity_of(cupy, array.device.id).memory // _KEPT_SHARE
        is_full = len(_kept) > _MOST_KEPT or sum(each.nbytes for _, each in _kept) > limit
        oldest, _ = _kept[0]
    if is_full:
        oldest.synchronize()
    _release_finished()


def _release_finished() -> None:
    with _kept_lock.held():
        while _kept and _kept[0][0].done:
            _kept.popleft()


def to_host(array: Array) -> NDArray[Any]:
    """Copies an array to pinned host memory, and waits for the copy."""
    with array.device:
        host = start_copy_to_host(array)
        wait(load_cupy())
    return host


def start_copy_to_host(array: Array) -> NDArray[Any]:
    """Queues a copy to pinned host memory, which is valid after the current stream's next wait."""
    host = pinned(array.shape, array.dtype)
    if array.size:
        array.get(out=host, blocking=False)
    return host


def fill_from_host(target: Array, values: NDArray[Any]) -> None:
    cupy = load_cupy()
    with on_device(cupy, target.device.id):
        target[...] = cupy.asarray(values)
        wait(cupy)


def warn_once(failure: str, cause: Exception) -> None:
    if _warned.setdefault(failure, token := object()) is token:
        message = f"{failure} ({cause}), so the host does that, more slowly; see `gpucodec doctor`"
        warnings.warn(message, RuntimeWarning, stacklevel=2)


def describe_device() -> str:
    cuda = load_cupy().cuda
    properties = cuda.runtime.getDeviceProperties(cuda.runtime.getDevice())
    return (
        f"{properties['name'].decode()}, sm_{properties['major']}{properties['minor']}, "
        f"{properties['multiProcessorCount']} SMs, {properties['totalGlobalMem'] / 2**30:.0f} GiB, "
        f"driver {cuda.runtime.driverGetVersion()}, NVRTC {cuda.nvrtc.getVersion()}"
    )


@contextlib.contextmanager
def pooled(key: Hashable, make: Callable[[], Any]) -> Iterator[Any]:
    """Yields an idle object from the pool for `key`, or a new one from `make`, and then pools it.

    A pool never grows beyond the number of objects that were in use at the same time.
    """
    idle = _idle[key]
    try:
        item = idle.pop()
    except IndexError:
        item = make()
    try:
        yield item
    finally:
        idle.append(item)
