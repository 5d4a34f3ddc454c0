"""Decodes with the C library's reader, which the `cpu` backend uses.

The Python reader takes over whenever the C reader fails. The Python reader handles the features
that the library lacks, and produces the error messages.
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

_NO_MEMORY, _UNSUPPORTED = 6, 8  # gpucodec_status codes that do not indicate a bad file


def with_fallback(
    with_native_reader: Callable[[], Result], with_python_reader: Callable[[], Result]
) -> Result:
    """Returns the C reader's result, or else Python's. Warns if only C rejects the file."""
    try:
        return with_native_reader()
    except kernels.require().ReaderError as error:
        status, message = error.args
    result = with_python_reader()
    if status not in (_NO_MEMORY, _UNSUPPORTED):
        warn(
            f"the C library refused a file that Python's reader then read ({message}). The result "
            "has passed its checksums, but please report this",
            RuntimeWarning,
        )
    return result


def first_picture_of(file: "PictureFile") -> tuple[tuple[int, int], PixelType]:
    """Returns the (height, width) and the pixel type of the file's first picture."""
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
    """Returns a picture's array, in its stored type or as `dtype`. `region` must not be empty."""
    rect = region and (region.columns.start, region.rows.start, *region.shape[::-1])
    return transforms.as_array(backend, file.decode(number, rect, _new_bytes), pixel_type, dtype)


def _new_bytes(shape: tuple[int, ...]) -> Array:
    return np.empty(shape, np.uint8)
