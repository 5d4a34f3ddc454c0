"""Just the part of CuPy that gpucodec uses, on the host. It is at least as strict as CuPy."""

import functools
import itertools
import threading
import weakref
from types import SimpleNamespace

import numpy as np

from .compiler import LaunchError, Library

_local = threading.local()
_pointers = itertools.count(1)
_homes = {}
_allocations = weakref.WeakValueDictionary()
_PROPERTIES = {
    "name": b"an emulated GPU",
    "major": 8,
    "minor": 9,
    "multiProcessorCount": 128,
    "totalGlobalMem": 24 << 30,
    "regsPerMultiprocessor": 1 << 16,
    "sharedMemPerMultiprocessor": 100 << 10,
    "reservedSharedMemPerBlock": 1 << 10,
}
# `events` lists ("upload" | "download" | "wait" | "launch" | ..., bytes or name, stream).
_state = SimpleNamespace(descending=False, events=[], started=set())


def _note(kind, detail=0):
    _state.events.append((kind, detail, _current_stream()))


def events_of(action):
    _state.events.clear()
    action()
    return list(_state.events)


class _Context:
    """Device and Stream are both made current by `with`, for one thread."""

    def __enter__(self):
        vars(_local).setdefault(type(self).__name__, []).append(self)
        return self

    def __exit__(self, *_):
        vars(_local)[type(self).__name__].pop()


class Device(_Context):
    def __init__(self, device=None):
        self.id = device

    def use(self):
        _local.default_device = self.id

    def __exit__(self, *_):
        """CuPy goes back to the thread's earlier device, which starts that one."""
        super().__exit__()
        _state.started.add(_current_device())


class Stream(_Context):
    def __init__(self, non_blocking=False):
        self.ptr = next(_pointers)
        self._waits = 0
        self.is_busy = False  # a test sets this, in place of queueing long work
        _note("stream")

    def record(self, event=None):
        event = event or Event()
        event._stream = self
        return event

    def synchronize(self):
        """For tests and benchmarks. It is noted, because gpucodec must not spin on a stream."""
        _note("spinning wait")
        self._waits += 1

    def wait_event(self, event):
        assert isinstance(event, Event)
        _note("queued wait")


class Event:
    """Only a blocking event can be waited for here: any other wait keeps a core busy."""

    def __init__(self, block=False, disable_timing=False):
        self._blocks = block

    @property
    def done(self):
        return not self._stream.is_busy

    def synchronize(self):
        assert self._blocks
        # A download and the wait for it are noted as one.
        if not vars(_local).pop("is_downloading", False):
            _note("wait")
        self._stream._waits += 1
        self._stream.is_busy = False


_default_stream = None


def _current_stream():
    return (vars(_local).get("Stream") or [_default_stream])[-1]


_default_stream = Stream()


def _current_device():
    default = Device(vars(_local).get("default_device", 0))
    return (vars(_local).get("Device") or [default])[-1].id


class ndarray:
    __array_ufunc__ = None

    def __init__(self, _values, _memory=None):
        self._values = _values
        self._is_view = _memory is not None
        self._memory = _memory or SimpleNamespace(
            device=_current_device(), stream=None, waits=0, whole=_values
        )

    @property
    def base(self):
        return ndarray(self._memory.whole, self._memory) if self._is_view else None

    shape = property(lambda self: self._values.shape)
    dtype = property(lambda self: self._values.dtype)
    ndim = property(lambda self: self._values.ndim)
    size = property(lambda self: self._values.size)
    nbytes = property(lambda self: self._values.nbytes)
    itemsize = property(lambda self: self._values.itemsize)
    flags = property(lambda self: self._values.flags)
    device = property(lambda self: Device(self._memory.device))
    data = property(lambda self: SimpleNamespace(ptr=self._values.ctypes.data))

    def _use(self):
        """The values, for work on the current stream. Another stream's work must be complete."""
        memory, stream = self._memory, _current_stream()
        if memory.device != _current_device():
            raise LaunchError("an array was used on another device than its own")
        if memory.stream not in (None, stream) and memory.stream._waits == memory.waits:
            raise LaunchError("an array was used on two streams with no wait between them")
        memory.stream, memory.waits = stream, stream._waits
        return self._values

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __dlpack_device__(self):
        return 2, self._memory.device

    def __len__(self):
        return len(self._values)

    def __bool__(self):
        raise ValueError("a device array has no truth value")

    def __ne__(self, other):
        return _fresh(self._use() != other._use())

    def __getitem__(self, index):
        return ndarray(self._values[index], self._memory)

    def __setitem__(self, index, value):
        if not isinstance(value, ndarray):
            raise ValueError("non-scalar numpy.ndarray cannot be used for fill")
        self._use()[index] = value._use()

    def swapaxes(self, first, second):
        return ndarray(self._values.swapaxes(first, second), self._memory)

    def reshape(self, *shape):
        return ndarray(self._values.reshape(*shape), self._memory)

    def view(self, dtype):
        return ndarray(self._values.view(dtype), self._memory)

    def astype(self, dtype):
        """CuPy compiles with -ftz=true, so a float32's subnormals become zero."""
        values = self._use()
        if values.dtype == np.float32:
            with np.errstate(invalid="ignore"):
                values = np.where(abs(values) < np.finfo(np.float32).tiny, 0 * values, values)
        with np.errstate(over="ignore", invalid="ignore"):
            return _fresh(values.astype(dtype))

    def set(self, arr):
        assert (arr.shape, arr.dtype) == (self.shape, self.dtype) and self.flags.c_contiguous
        _note("upload", arr.nbytes)
        self._use()[...] = arr

    def copy(self):
        return _fresh(self._use().copy())

    def get(self, order="C", out=None, blocking=True):
        with self.device:
            _note("download", self._values.nbytes)
            values = self._use()
            _current_stream()._waits += blocking
            _local.is_downloading = not blocking
        if out is None:
            return values.copy(order)
        assert (out.shape, out.dtype) == (values.shape, values.dtype)
        out[...] = values
        return out


def _fresh(values):
    _note("allocation", values.nbytes)
    _allocations[id(values)] = values
    array = ndarray(values)
    array._use()
    return array


def empty(shape, dtype=float):
    array = np.empty(shape, dtype)
    array.reshape(-1).view(np.uint8)[:] = 0xA5
    return _fresh(array)


def zeros(shape, dtype=float):
    return _fresh(np.zeros(shape, dtype))


def asarray(a):
    if isinstance(a, ndarray):
        return a
    if hasattr(a, "__cuda_array_interface__"):
        array = a.__cuda_array_interface__["array"]
        if array.device.id == _current_device():
            return array
        return _fresh(array._values.copy())
    _note("upload", a.nbytes)
    return _fresh(np.array(a, order="K"))


def interface_of(array):
    """What another library's array offers as its `__cuda_array_interface__`."""
    _homes[array.data.ptr] = array.device.id
    return {"array": array, "data": (array.data.ptr, False)}


def from_dlpack(array):
    return array.__dlpack__(stream=_current_stream().ptr)


def ascontiguousarray(a):
    return a if a._values.flags.c_contiguous else a.copy()


def reshape(a, /, shape):
    return a.reshape(shape)


_library = functools.cache(Library)


class RawModule:
    def __init__(self, code=None, *, options=()):
        self._code = code

    def get_function(self, name):
        library = _library(self._code)

        def launch(grid, block, args):
            if any(isinstance(value, np.ndarray) for value in args):
                raise LaunchError(f"{name}: a host array was passed to a kernel")
            _note("launch", name)
            values = [value._use() if isinstance(value, ndarray) else value for value in args]
            library.launch(name, grid, block, values, _state.descending)

        launch.attributes = {"num_regs": 128, "shared_size_bytes": 45376}  # as the tile kernels'
        return launch


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        self.status = status


def _error(name):
    return SimpleNamespace(**{name: type(name, (Exception,), {})})


cuda = SimpleNamespace(
    Device=Device,
    Stream=Stream,
    Event=Event,
    get_current_stream=_current_stream,
    runtime=SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        getDevice=_current_device,
        getDeviceCount=lambda: 2,
        memGetInfo=lambda: (_PROPERTIES["totalGlobalMem"],) * 2,
        driverGetVersion=lambda: 13000,
        getDeviceProperties=lambda device: dict(_PROPERTIES),
        pointerGetAttributes=lambda ptr: SimpleNamespace(device=_homes[ptr]),
    ),
    nvrtc=SimpleNamespace(getVersion=lambda: (13, 0)),
    driver=_error("CUDADriverError"),
    memory=_error("OutOfMemoryError"),
    compiler=_error("CompileException"),
)


def get_default_memory_pool():
    def used_bytes():
        return sum(values.nbytes for values in list(_allocations.values()))

    return SimpleNamespace(used_bytes=used_bytes, total_bytes=used_bytes, free_all_blocks=bool)
