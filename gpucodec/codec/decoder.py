"""Decodes stored pictures with the native reader or a `DecodePlan`. The CPU rechecks GPU errors."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import backends
from ..backends import Backend, decode_plan
from ..backends.decode_plan import Region
from ..backends.protocol import Array
from ..container.stored import Stored
from ..errors import DamagedError
from . import native_reader, planning, selfcheck


def decode(
    backend: Backend,
    pictures: Sequence[Stored],
    max_pixels: int,
    dtype: np.dtype[Any] | None = None,
    region: Region | None = None,
) -> list[Array]:
    """Returns the arrays of some pictures of one file, in their stored types or as `dtype`."""
    if region and 0 in region.shape:
        corners = decode(backend, pictures, max_pixels, dtype, Region.all_of((1, 1)))
        return [backend.xp.empty((*region.shape, *each.shape[2:]), each.dtype) for each in corners]
    pictures[0].file.decoded.update(picture.number for picture in pictures)

    def with_native_reader() -> list[Array]:
        planning.check_limits(pictures, max_pixels)
        key = "native reader", backend.threads, max_pixels
        if key not in opened.cache:
            opened.cache[key] = backend.open_native(opened.data, max_pixels, True)
        file = opened.cache[key]
        return [
            native_reader.decode(backend, file, picture.number, picture.pixel_type, dtype, region)
            for picture in pictures
        ]

    with_python_reader = functools.partial(_run_plan, backend, pictures, max_pixels, dtype, region)
    opened = pictures[0].file
    if backend.has_native_reader and not opened.damage and opened.profile != "paper":
        return native_reader.with_fallback(with_native_reader, with_python_reader)
    return with_python_reader()


def _run_plan(
    backend: Backend,
    pictures: Sequence[Stored],
    max_pixels: int,
    dtype: np.dtype[Any] | None,
    region: Region | None,
) -> list[Array]:
    """Decodes by building and running a `DecodePlan` in Python.

    A GPU fault is indistinguishable from file damage, so the CPU repeats a failed GPU decode before
    the file is reported as damaged.
    """
    selfcheck.check_once(backend, pictures[0].file.profile, decoding_only=True)
    if any(picture.pixel_type.is_integer for picture in pictures):
        selfcheck.check_once(backend, "exact", decoding_only=True)
    plan = planning.plan_for(pictures, max_pixels, region)
    try:
        return decode_plan.run(backend, plan, dtype)
    except DamagedError as error:
        if not backend.needs_self_check:
            raise
        on_host = decode_plan.run(backends.choose("cpu", 1), plan, dtype)
        cause = Exception(str(error).partition(": ")[2])
        backend.report_fallback("the GPU decoded an intact file wrongly", cause)
        uploaded = list(map(backend.upload, on_host))
        backend.wait()
        return uploaded
