"""Sorts a caller's named values into pictures, small arrays and bytes, and makes their source."""

from __future__ import annotations  # or each call evaluates its nested functions' annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..backends import Backend
from ..backends.host import HostBackend
from ..container import camera, metadata, named, values
from ..container.camera import CameraJpeg
from ..container.chunks import Chunks
from ..container.values import Item, Kind, SmallArray, StoredBytes
from ..errors import ValueLimitError, error_context
from ..options import EncodeOptions
from ..pixel_types import BY_NAME, has_picture_shape
from . import sources, views
from .sources import FrameInput, PictureInput, Source
from .views import View

MAX_TINY_ELEMENTS = 256  # a picture that is not the first value, and has no more, is a small array
_EXACT = EncodeOptions(profile="exact")
_PLACEHOLDER = View(np.zeros((1, 1), np.uint8), "uint8")
_HOST = HostBackend(1)


class NamedViews(NamedTuple):
    """A caller's validated named values, and the chunks for their names and metadata."""

    items: list[Kind | StoredBytes | View]  # in saved order; a view is a small array
    pictures: list[View]  # never empty, since a file with no picture has a placeholder
    camera_jpeg: CameraJpeg | None
    chunks: Chunks

    @property
    def device(self) -> int | None:
        """The GPU that holds the first picture or, failing that, small array that is on one."""
        for view in *self.pictures, *self.items:
            if isinstance(view, View) and (device := view.device) is not None:
                return device
        return None


def view_named(
    given: Mapping[str, Any], frame_metadata: object, options: EncodeOptions
) -> NamedViews:
    """Validates named values and their metadata, and decides how each value is stored."""
    chunks = named.names_chunk(tuple(given)) | metadata.metadata_chunk(frame_metadata)
    viewed = {name: _view_value(name, value) for name, value in given.items()}
    first_name, first = next(iter(viewed.items()))
    camera_jpeg = None
    if isinstance(first, bytes):
        with error_context(f"the value {first_name!r}"):
            camera_jpeg = camera.as_preview(first)
        if options.preview is not None or options.gain_map:
            camera_jpeg = None
    items: list[Kind | StoredBytes | View] = []
    pictures = []
    for number, value in enumerate(viewed.values()):
        if isinstance(value, bytes):
            is_preview = camera_jpeg and not number
            items.append(Kind.PREVIEW if is_preview else StoredBytes(len(value), [value]))
        elif _is_picture(value, is_first=not number, is_alone=len(viewed) == 1):
            items.append(Kind.PICTURE)
            pictures.append(value)
        else:
            items.append(value)
    _check_limits(viewed, items)
    chunks |= camera_jpeg.chunks if camera_jpeg else {}
    return NamedViews(items, pictures or [_PLACEHOLDER], camera_jpeg, chunks)


def _view_value(name: str, value: Any) -> View | bytes:
    if isinstance(value, bytes | bytearray) or _is_byte_buffer(value):
        return bytes(value)
    label = f"the array {name!r}"
    if isinstance(value, str | list | tuple):
        remedy = "its encode()" if isinstance(value, str) else "np.asarray of it"
        raise ValueError(
            f"{label} is a {type(value).__name__}, and no array; pass {remedy}, or put it in the "
            "metadata"
        )
    if isinstance(value, int) and not -(2**63) <= value < 2**64:
        raise ValueError(f"the number {name!r} does not fit 64 bits")
    is_number = isinstance(value, int | float | np.generic)
    view = views.view(np.asarray(value) if is_number else value, label)
    if view.is_hdr_image:
        raise ValueError(
            f"{label} is an HdrImage, and named arrays are never RGBE; pass from_rgbe(image), or "
            "image.rgbe for its bytes"
        )
    if view.dtype not in sources.EXACT_DTYPES:
        raise ValueError(
            f"{label} is {view}; use bytes, or one of {', '.join(sources.EXACT_DTYPES)}"
        )
    return view


def _is_byte_buffer(value: Any) -> bool:
    return isinstance(value, memoryview) and value.format == "B" and value.ndim == 1


def _is_picture(view: View, is_first: bool, is_alone: bool) -> bool:
    shape = tuple(view.array.shape)
    if not has_picture_shape(shape):
        return False
    # A float64 pose that happens to come first must not become the frame's picture.
    may_be_tiny = is_alone or (is_first and not BY_NAME[view.dtype].is_wide)
    return may_be_tiny or math.prod(shape) > MAX_TINY_ELEMENTS


def _check_limits(viewed: dict[str, View | bytes], items: list[Kind | StoredBytes | View]) -> None:
    small_bytes = other_bytes = 0
    for (name, value), item in zip(viewed.items(), items, strict=True):
        if isinstance(value, bytes):
            if (other_bytes := other_bytes + len(value)) > values.MAX_BYTES:
                raise ValueLimitError(
                    f"the value {name!r} has {len(value)} bytes, and passes the limit of "
                    f"{values.MAX_BYTES >> 20} MiB for all of a file's bytes values"
                )
        elif item is value:
            small_bytes += value.array.nbytes
            is_too_long = math.prod(filter(None, value.array.shape)) > values.MAX_ELEMENTS
            if small_bytes > values.MAX_SMALL_BYTES or is_too_long:
                raise ValueLimitError(
                    f"the array {name!r} is {value}. It is no picture, and passes the limit of "
                    f"{values.MAX_SMALL_BYTES >> 20} MiB for all of a file's small arrays"
                    f"{sources.error_hints(value, _EXACT) if value.array.ndim > 1 else ''}"
                )


def to_source(backend: Backend, viewed: NamedViews, options: EncodeOptions) -> Source:
    """Puts named values on the backend, and analyses their pictures."""
    return sources.from_frames(backend, [adopt_named(backend, viewed, options, False)])[0]


def adopt_named(
    backend: Backend, viewed: NamedViews, options: EncodeOptions, copies: bool
) -> FrameInput:
    """Puts named pictures on the backend. The preview is the caller's JPEG or the first picture."""
    pictures = [
        PictureInput(
            sources.as_pixel_bytes(backend, backend.adopt(view.array), copies),
            sources.pixel_type_of(view),
            may_be_previewed=not number,
        )
        for number, view in enumerate(viewed.pictures)
    ]
    preview = sources.callers_preview(backend, pictures[0].pixels.shape[:2], options)
    on_device = {
        number: backend.adopt(item.array).reshape(-1)
        for number, item in enumerate(viewed.items)
        if isinstance(item, View) and backend.device is not None and _is_on_device(item)
    }
    on_host: dict[int, NDArray[Any]] = {}

    def receive(arrays: Iterator[NDArray[Any]]) -> None:
        on_host.update(zip(on_device, arrays, strict=False))

    def stored_item(number: int, item: Kind | StoredBytes | View) -> Item:
        if not isinstance(item, View):
            return item
        data = _HOST.adopt(on_host.get(number, item.array)).tobytes() if item.array.size else b""
        return SmallArray(BY_NAME[item.dtype], tuple(item.array.shape), data)

    def finish(analysed: list[Source]) -> Source:
        items = [stored_item(*pair) for pair in enumerate(viewed.items)]
        return analysed[0].replace(
            chunks=viewed.chunks | values.to_chunks(items),
            further=tuple(analysed[1:]),
            preview=preview,
            camera_jpeg=viewed.camera_jpeg,
            is_placeholder=viewed.pictures[0] is _PLACEHOLDER,
        )

    return FrameInput(pictures, finish, list(on_device.values()), receive)


def _is_on_device(view: View) -> bool:
    return view.device is not None and view.array.size > 0
