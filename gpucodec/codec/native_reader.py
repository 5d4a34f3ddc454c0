"""Decodes through the C library's reader, as the `cpu` backend does.

Python's reader takes over whenever that one fails. It reads what the library leaves out, and it
words the errors.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..backends import Backend, transforms
from ..backends.decode_plan import Region
from ..backends.protocol import Array
from ..errors import warn
from ..pixel_types import BY_NAME, PixelType
from ..system import kernels

if TYPE_CHECKING:
    from gpucodec_kernels import PictureFile

Result = TypeVar("Result")

_NO_MEMORY, _UNSUPPORTED = 6, 8  # of gpucodec_status. Neither blames the file.


def with_fallback(by_library: Callable[[], Result], by_python: Callable[[], Result]) -> Result:
    """Returns the library's result, or if it fails Python's. It warns if the two disagree."""
    try:
        return by_library()
    except kernels.require().ReaderError as error:
        status, message = error.args
    result = by_python()
    if status not in (_NO_MEMORY, _UNSUPPORTED):
        warn(
            f"the C library refused a file that Python's reader then read ({message}). The result "
            "has passed its checksums, but please report this",
            RuntimeWarning,
        )
    return result


def first_picture_of(file: "PictureFile") -> tuple[tuple[int, int], PixelType]:
    """Returns its height and width, and its type."""
    height, width, sample, channels, has_channel_axis = file.shape()
    return (height, width), PixelType(BY_NAME[sample], channels, has_channel_axis)


def decode(
    backend: Backend,
    file: "PictureFile",
    number: int,
    pixel_type: PixelType,
    dtype: np.dtype[Any] | None,
    region: Region | None,
) -> Array:
    """Returns a picture's array, in its stored type or as `dtype`. The region is not empty."""
    rect = region and (region.columns.start, region.rows.start, *region.shape[::-1])
    return transforms.as_array(backend, file.decode(number, rect, _new_bytes), pixel_type, dtype)


def _new_bytes(shape: tuple[int, ...]) -> Array:
    return np.empty(shape, np.uint8)
