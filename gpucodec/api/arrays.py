"""Callers' arrays: where they live, whether they fit, and how they reach a backend."""

import dataclasses
from typing import Any

import numpy as np

from .. import codec
from ..backends.protocol import Array, Backend

_DLPACK_HOST, _DLPACK_CUDA = (1, 3), (2, 13)
_FLOATS = ("float16", "float32", "float64")
_ACCEPTED = "uint8 H x W x 4 (RGBE), or float16, float32 or float64 H x W x 3 (linear RGB)"


def view(array: Any, name: str) -> Array:
    """The same memory as a NumPy or CuPy array."""
    if isinstance(array, np.ndarray):
        return np.asarray(array)
    if getattr(array, "requires_grad", False):
        array = array.detach()
    place = array.__dlpack_device__() if hasattr(array, "__dlpack_device__") else (None, None)
    try:
        if place[0] in _DLPACK_HOST or (place[0] is None and hasattr(array, "__dlpack__")):
            return np.from_dlpack(array)
        if place[0] in _DLPACK_CUDA or hasattr(array, "__cuda_array_interface__"):
            from ..backends.cuda import runtime

            return runtime.wrap(array, place[1])
    except (BufferError, RuntimeError, TypeError) as error:
        found = f"{type(array).__name__} of {getattr(array, 'dtype', 'unknown type')}"
        raise ValueError(f"{name} is a {found} that cannot be shared ({error})") from error
    if place[0] is None and hasattr(array, "__array_interface__"):
        return np.asarray(array)
    raise ValueError(
        f"{name} is a {type(array).__name__}; use a NumPy, CuPy or DLPack array in host or CUDA "
        f"memory" + (f": {_ACCEPTED}" if name == "image" else "")
    )


def device_of(array: Array) -> int | None:
    return None if isinstance(array, np.ndarray) else int(array.device.id)


def describe(array: Array) -> str:
    return f"{array.dtype.name} of shape {tuple(array.shape)}"


def is_rgbe(array: Array) -> bool:
    return bool(array.dtype == np.uint8 and array.shape[-1:] == (4,))


def is_rgb(array: Array) -> bool:
    return array.dtype.name in _FLOATS and array.shape[-1:] == (3,)


def view_image(image: Any) -> Array:
    array = view(image, "image")
    if array.ndim != 3 or not array.size or not (is_rgbe(array) or is_rgb(array)):
        raise ValueError(f"image is {describe(array)}; use {_ACCEPTED}, at least 1 x 1")
    return array


def to_backend(backend: Backend, array: Array) -> Array:
    """The array as kernels need it: theirs, contiguous, aligned and in native byte order."""
    if isinstance(array, np.ndarray):
        return backend.upload(np.require(array, array.dtype.newbyteorder("="), ["C", "A"]))
    if backend.xp is np:
        return array.get(order="C")
    from ..backends.cuda import runtime

    return runtime.contiguous(array)


def to_rgbe(backend: Backend, array: Array, invalid: str) -> Array:
    """Any accepted array as RGBE on the backend. It may be the caller's own memory."""
    native = to_backend(backend, array)
    if is_rgbe(native):
        return native
    rgbe = backend.to_rgbe(native, invalid == "clamp")
    if rgbe is None:
        raise _first_invalid(backend.download(native))
    return rgbe


def _first_invalid(rgb: Array) -> ValueError:
    codable = (rgb >= 0) & (rgb < np.float32(2.0**127))
    position = tuple(map(int, np.unravel_index(codable.argmin(), rgb.shape)))
    return ValueError(
        f"the value at {position} is {rgb[position]}, and RGBE holds no NaN, infinite or negative "
        'values, nor any from 2**127 up; pass invalid="clamp" (--invalid clamp) to store the '
        "nearest, and 0 for NaN"
    )


def fill(target: Array, backend: Backend, rgbe: Array) -> None:
    """Writes the pixels into a caller's RGBE or RGB array, wherever it is and however it lies."""
    is_local = isinstance(target, backend.xp.ndarray)
    result = rgbe
    if is_rgb(target):
        is_aligned = not isinstance(target, np.ndarray) or target.flags.aligned
        if is_local and is_aligned and target.flags.c_contiguous and target.dtype.isnative:
            backend.from_rgbe(rgbe, target)
            return
        result = codec.to_floats(backend, rgbe, target.dtype.newbyteorder("="))
    if is_local:
        target[...] = result
    elif isinstance(target, np.ndarray):
        target[...] = backend.download(result)
    else:
        from ..backends.cuda import runtime

        runtime.fill_from_host(target, result)


def with_preview(backend: Backend, source: codec.Source, preview: Any) -> codec.Source:
    if preview is None:
        return source
    array, wanted = view(preview, "preview"), (*source.rgbe.shape[:2], 3)
    if array.dtype != np.uint8 or array.shape != wanted:
        raise ValueError(f"preview is {describe(array)}; use uint8 of shape {wanted}")
    return dataclasses.replace(source, preview=to_backend(backend, array))


def like(original: Any, backend: Backend, result: Array) -> Any:
    """The result as an array of the original's library, where that is known."""
    if isinstance(original, backend.xp.ndarray):
        return result
    import array_api_compat

    try:
        library = array_api_compat.array_namespace(original)
    except TypeError:
        return result
    return library.from_dlpack(result)


def as_bytes(data: Any, name: str) -> bytes:
    if isinstance(data, bytes):
        return data
    try:
        return memoryview(data).tobytes()
    except TypeError:
        raise TypeError(
            f"{name} is a {type(data).__name__}; pass a file's bytes, as from Path.read_bytes()"
        ) from None
