"""Wraps callers' arrays from any library as NumPy or CuPy views, and detects RGBA given as RGBE."""

import contextlib
import functools
import os
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..backends import Backend
from ..backends.host import cuda_runtime
from ..backends.protocol import Array
from ..container import jpeg

FLOATS = ("float16", "bfloat16", "float32", "float64")
# The modes that need neither a palette nor a colour space to be understood.
_PILLOW_MODES = ("F", "1", "L", "LA", "RGB", "RGBA", "I", "I;16", "I;16L", "I;16B")
_ACCEPTED_BYTES_TEXT = (
    "a file's bytes, as from Path.read_bytes(), or a uint8 tensor of them. For a path or an open "
    "file, call imread"
)
_DLPACK_HOST = (1, 3)
_DLPACK_CUDA = (2, 13)

# The settings of `looks_like_rgba`.
_SAMPLES_A_SIDE = 48
_TOP_BIT = 128  # most writers scale RGBE so that its largest mantissa has this bit
_USUAL_EXPONENTS = range(104, 153)  # some writers store unnormalised mantissas with these exponents
_HIGHEST_REAL_EXPONENT = 196  # 1e20; the only larger values are greys that mean infinite distance
_MAX_IMPLAUSIBLE_FRACTION = 0.25  # as a share of those that are not black

LOOKS_LIKE_RGBA = (
    "this uint8 H x W x 4 array is taken for RGBE, but looks like ordinary RGBA, whose alpha would "
    "become an exponent"
)


class View(NamedTuple):
    """A caller's array as NumPy or CuPy sees it, and what is known about it."""

    array: Array  # NumPy's or CuPy's; bfloat16 is held as uint16
    dtype: str
    header: str = ""  # of an HdrImage
    is_hdr_image: bool = False
    has_alpha: bool = False  # the image declares an alpha channel, so it is not RGBE

    @property
    def device(self) -> int | None:
        return None if isinstance(self.array, np.ndarray) else int(self.array.device.id)

    @property
    def is_rgbe(self) -> bool:
        return self.dtype == "uint8" and self.array.shape[-1:] == (4,) and not self.has_alpha

    @property
    def is_rgb(self) -> bool:
        return self.dtype in FLOATS and self.array.shape[-1:] == (3,)

    def __str__(self) -> str:
        return f"{self.dtype} of shape {tuple(self.array.shape)}"


def materialise(array: Any) -> Any:
    """Returns the values of an array that cannot share its memory, such as Dask's or h5py's.

    Anything else is returned as it is.
    """
    shares = (
        "__array_interface__",
        "__dlpack_device__",
        "__dlpack__",
        "__cuda_array_interface__",
        "rgbe",
    )
    if hasattr(type(array), "__array__") and not any(hasattr(array, name) for name in shares):
        return np.asanyarray(array)  # which keeps a mask, so that it is noticed
    return array


def view(array: Any, name: str) -> View:
    """Returns a NumPy or CuPy view of a caller's array. `name` is the argument's name in errors."""
    if type(array) is np.ndarray and _name_of(array.dtype) != "bfloat16":  # the usual case, quickly
        return View(array, _name_of(array.dtype))
    if hasattr(array, "rgbe") and hasattr(array, "header"):
        return view(array.rgbe, name)._replace(header=array.header, is_hdr_image=True)
    if isinstance(array, Mapping):
        raise ValueError(f"{name} is a {type(array).__name__}, and no array")
    if isinstance(array, str | os.PathLike | bytes):
        advice = f"for its pixels, call imread({'data' if isinstance(array, bytes) else 'path'})"
        if isinstance(array, bytes) and not array.startswith(jpeg.SOI):
            advice += ", and to store the whole file, call compress(data)"
        elif isinstance(array, bytes):
            advice += (
                ". VideoWriter.write_raw takes a coded frame, and a camera's JPEG can be a named "
                'value, as in {"rgb": data}'
            )
        raise ValueError(f"{name} is a {type(array).__name__}, and no array; {advice}")
    if getattr(array, "requires_grad", False):
        array = array.detach()
    if type(array) is not np.ndarray:  # writes to a materialised copy of `out` would be lost
        array = _resolve_lazy_values(array if name == "out" else materialise(array), name)
    if name != "preview" and hasattr(array, "getbands") and array.mode not in _PILLOW_MODES:
        raise ValueError(
            f"{name} is a Pillow image of mode {array.mode}, whose palette or colour space would "
            'be lost; pass image.convert("RGBA"), or np.asarray(image) with profile="exact"'
        )
    dtype = getattr(array, "dtype", "")
    if not (_name_of(dtype) if isinstance(dtype, np.dtype) else str(dtype)).endswith("bfloat16"):
        shared = _share_memory(array, name)
        return View(shared, _name_of(shared.dtype), has_alpha=hasattr(array, "getbands"))
    torch = sys.modules.get("torch")
    bits = array.view(torch.int16 if torch and isinstance(array, torch.Tensor) else np.uint16)
    return View(_share_memory(bits, name).view(np.uint16), "bfloat16")


def _resolve_lazy_values(array: Any, name: str) -> Any:
    """Resolves a lazily negated or masked array to plain values. Rejects any masked element."""
    mask = array.get_mask().logical_not() if hasattr(array, "get_mask") else None
    if isinstance(array, np.ndarray):
        mask = getattr(array, "mask", None)
    if mask is not None and mask.any():
        raise ValueError(
            f"{name} is a masked array, and a file has no place for its mask; pass "
            f"{name}.filled({'np.nan' if 'float' in str(array.dtype) else 0}), or "
            f"{name}.data for the values under the mask"
        )
    if hasattr(array, "get_mask"):
        return array.get_data()
    if hasattr(array, "is_neg") and array.is_neg():
        if name == "out":
            raise ValueError(
                "out is a lazily negated view; pass out.resolve_neg(), or a new tensor"
            )
        return array.resolve_neg()
    return array


@functools.lru_cache(64)
def _name_of(dtype: np.dtype[Any]) -> str:
    """Returns a type's name. It is cached, since NumPy works it out in Python each time."""
    return dtype.name


def _share_memory(array: Any, name: str) -> Array:
    """Returns a NumPy or CuPy view of the memory, through DLPack or an array interface."""
    if isinstance(array, np.ndarray):
        return np.asarray(array)
    try:
        place = array.__dlpack_device__() if hasattr(array, "__dlpack_device__") else (None, None)
        if place[0] in _DLPACK_HOST or (place[0] is None and hasattr(array, "__dlpack__")):
            shared = np.from_dlpack(array)
            return _writable(array, shared) if name == "out" else shared
        if place[0] in _DLPACK_CUDA or hasattr(array, "__cuda_array_interface__"):
            return cuda_runtime().wrap(array, place[1])
    except (BufferError, RuntimeError, TypeError) as error:
        # An array that is sharded over several devices can be gathered, but not shared.
        if isinstance(error, BufferError) and name != "out" and hasattr(array, "__array__"):
            with contextlib.suppress(BufferError, RuntimeError, TypeError):
                return np.asarray(array)
        description = f"{type(array).__name__} of {getattr(array, 'dtype', 'unknown type')}"
        raise ValueError(f"{name} is a {description} that cannot be shared ({error})") from error
    if place[0] is None and hasattr(array, "__array_interface__"):
        return np.asarray(array)
    raise ValueError(
        f"{name} is a {type(array).__name__}; use a NumPy, CuPy or DLPack array in host or CUDA "
        "memory" + (": uint8 H x W x 4 (RGBE), floats or integers" if name == "image" else "")
    )


def _writable(array: Any, shared: Array) -> Array:
    """Returns a writable view of the same memory, if the array's own library offers one.

    NumPy marks unversioned DLPack as read-only, and before release 2.2.5 any DLPack.
    """
    if shared.flags.writeable or not hasattr(array, "__array__"):
        return shared
    offered = np.asarray(array)
    return offered if np.may_share_memory(offered, shared) or not shared.size else shared


def in_library_of(original: Any, backend: Backend, result: Array) -> Any:
    """Returns the result as an array of the original's library, where that is known."""
    if isinstance(original, backend.xp.ndarray):
        return result
    import array_api_compat

    try:
        library = array_api_compat.array_namespace(original)
    except TypeError:
        return result
    return library.from_dlpack(result)


def as_bytes(data: Any, name: str, accepted: str = _ACCEPTED_BYTES_TEXT) -> bytes:
    """Returns the bytes of a buffer or a uint8 tensor, or raises TypeError."""
    if isinstance(data, bytes):
        return data
    if sum(side > 1 for side in getattr(data, "shape", ())) > 1 or hasattr(data, "rgbe"):
        raise TypeError(f"{name} is an image; pass a file's bytes, or call encode(image)")
    with contextlib.suppress(TypeError, BufferError):
        return memoryview(data).tobytes()
    if hasattr(data, "__dlpack__") and (viewed := view(data, name)).dtype == "uint8":
        return bytes((viewed.array if viewed.device is None else viewed.array.get()).tobytes())
    raise TypeError(f"{name} is a {type(data).__name__}; pass {accepted}")


def looks_like_rgba(image: View) -> bool:
    """Returns whether a presumed RGBE image has many pixels that are implausible as RGBE."""
    if not image.is_rgbe or image.is_hdr_image or image.array.ndim != 3 or not image.array.size:
        return False
    height, width, _ = image.array.shape
    sample = image.array[:: height // _SAMPLES_A_SIDE | 1, :: width // _SAMPLES_A_SIDE | 1]
    on_host = sample if image.device is None else sample.get()
    red, green, blue, exponents = on_host.reshape(-1, 4).T
    is_scaled = (red | green | blue) >= _TOP_BIT
    is_huge = exponents > _HIGHEST_REAL_EXPONENT
    is_far_away = is_huge & is_scaled & (red == green) & (red == blue)
    is_informative = (exponents > 0) & ~is_far_away
    if not is_informative.any():
        return bool((exponents == 255).any())
    is_usual = (exponents >= _USUAL_EXPONENTS.start) & (exponents < _USUAL_EXPONENTS.stop)
    is_implausible = is_informative & (is_huge | ~(is_scaled | is_usual))
    return bool(
        np.count_nonzero(is_implausible)
        > _MAX_IMPLAUSIBLE_FRACTION * np.count_nonzero(is_informative)
    )
