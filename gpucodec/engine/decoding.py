"""Decoding as callers ask for it: a region, into their array, and with a second opinion."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import backends, codec
from ..backends.protocol import Array, Backend
from ..errors import DamagedError
from ..options import DecodeOptions
from ..profiles.wavefront import Region
from . import arrays, selfcheck
from .arrays import FLOATS, View


def decode(
    backend: Backend,
    stored: codec.Stored,
    max_pixels: int,
    dtype: np.dtype[Any] | None = None,
    region: Region | None = None,
) -> Array:
    return decode_together(backend, [stored], max_pixels, dtype, region)[0]


def decode_together(
    backend: Backend,
    pictures: Sequence[codec.Stored],
    max_pixels: int,
    dtype: np.dtype[Any] | None = None,
    region: Region | None = None,
) -> list[Array]:
    """Only the host may call a file damaged: a GPU's own failure looks just the same."""
    if region and 0 in region.shape:
        corner = Region(slice(0, 1), slice(0, 1))
        corners = decode_together(backend, pictures, max_pixels, dtype, corner)
        return [backend.xp.empty((*region.shape, *each.shape[2:]), each.dtype) for each in corners]
    selfcheck.check_once(backend, pictures[0].file.profile)
    try:
        return codec.decode_together(backend, pictures, max_pixels, dtype, region)
    except DamagedError as error:
        if backend.device is None:
            raise
        from ..backends.cuda import runtime

        found = codec.decode_together(
            backends.choose("cpu", 1), pictures, max_pixels, dtype, region
        )
        runtime.warn_once("the GPU decoded an intact file wrongly", _cause(error))
        uploaded = list(map(backend.upload, found))
        backend.wait()
        return uploaded


def _cause(error: DamagedError) -> Exception:
    return Exception(str(error).partition(": ")[2])


def region_of(region: Any, stored: codec.Stored) -> Region | None:
    if region is None:
        return None
    parts = list(region) if isinstance(region, tuple) else [region]
    if parts and (parts[-1] is Ellipsis or (len(parts) == 3 and _is_all(parts[-1]))):
        parts.pop()
    if len(parts) > 2 or not all(isinstance(part, slice) for part in parts):
        raise ValueError(f"region is {region!r}; use np.s_[top:bottom, left:right]")
    if any(part.step is not None and operator.index(part.step) != 1 for part in parts):
        raise ValueError(f"region is {region!r}, and cannot have a step; slice the result instead")
    parts += [slice(None)] * (2 - len(parts))
    spans = range(stored.height)[parts[0]], range(stored.width)[parts[1]]
    return Region(*(slice(span.start, span.start + len(span)) for span in spans))


def _is_all(part: object) -> bool:
    return isinstance(part, slice) and part == slice(None)


def decode_into(
    target: View,
    backend: Backend,
    stored: codec.Stored,
    options: DecodeOptions,
    region: Region | None,
) -> None:
    """`target` is touched only once the pixels have passed their checks."""
    _check_out(target, stored, options, region.shape if region else (stored.height, stored.width))
    out, values = target.array, decode(backend, stored, options.max_pixels, None, region)
    if target.dtype == "bfloat16":
        values = values.reshape(*values.shape, 1).view(np.uint16)[..., 1]
    elif stored.pixel_type:
        if values.dtype.name != target.dtype:
            values = backend.as_type(values, np.dtype(target.dtype))
    elif target.is_rgb:
        is_plain = (
            isinstance(out, backend.xp.ndarray) and out.flags.c_contiguous and out.dtype.isnative
        )
        if is_plain and (not isinstance(out, np.ndarray) or out.flags.aligned):
            return backend.from_rgbe(values, out)
        values = codec.as_array(backend, values, None, np.dtype(target.dtype))
    arrays.fill(out, backend, backend.xp.ascontiguousarray(values))


def _check_out(
    target: View, stored: codec.Stored, options: DecodeOptions, size: tuple[int, int]
) -> None:
    tails: dict[str, tuple[int, ...]]
    if stored.pixel_type:  # rounding must be asked for
        exact = dict.fromkeys(
            [stored.pixel_type.dtype, "float32", "float64"], stored.pixel_type.tail
        )
        tails = (
            {options.dtype.name: stored.pixel_type.tail}
            if options.conversion is not None
            else exact
        )
    elif options.conversion is not None:
        tails = {options.dtype.name: (3,)}
    else:
        tails = {"uint8": (4,), **{name: (3,) for name in FLOATS if name != "bfloat16"}}
    if target.dtype not in tails or target.array.shape != (*size, *tails[target.dtype]):
        dtype = target.dtype if target.dtype in tails else next(iter(tails))
        raise ValueError(f"out is {target}; use {dtype} of shape {(*size, *tails[dtype])}")
    if isinstance(target.array, np.ndarray) and not target.array.flags.writeable:
        raise ValueError("out is read-only")
