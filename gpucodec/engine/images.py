"""A caller's picture: whether a profile takes it, and what the codec gets."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import codec
from ..backends import conversions
from ..backends.protocol import Array, Backend, new_tally, read_tally
from ..formats.chunks import Chunks
from ..formats.radiance import chunk, header
from ..formats.radiance import file as radiance
from ..options import EncodeOptions
from ..pixel_types import BY_FORM_CODE, FLOAT32, MAX_CHANNELS, RGBE, PixelType
from . import arrays
from .arrays import FLOATS, View

_KEPT = [sample.name for sample in BY_FORM_CODE.values()]
_ROUNDED = (
    "uint8 H x W x 4 (RGBE), or float16, bfloat16, float32 or float64 H x W x 3 (linear RGB) or "
    "H x W (grey)"
)
_EXACT = f"float16, bfloat16 or float32, H x W or H x W x 1 to {MAX_CHANNELS}"


def own_type(image: View) -> PixelType:
    """Returns the type of a caller's pixels. Only here does uint8 H x W x 4 become RGBE.

    An array that no profile keeps counts as float32, whose profile then says what is wrong.
    """
    if image.is_rgbe:
        return RGBE
    return PixelType.of(image.dtype if image.dtype in _KEPT else FLOAT32.name, image.array.shape)


def view_image(image: Any, profile: str = "compact") -> View:
    viewed = arrays.view(image, "image")
    shape = tuple(viewed.array.shape)
    if profile == "float":
        fits = viewed.dtype in _KEPT and max(shape[2:], default=1) <= MAX_CHANNELS
    else:
        fits = viewed.dtype in FLOATS and shape[2:] in ((), (1,), (3,))
        fits |= viewed.is_rgbe and len(shape) == 3
    if not fits or len(shape) not in (2, 3) or 0 in shape:
        accepted = _EXACT if profile == "float" else _ROUNDED
        raise ValueError(
            f"image is {viewed}; use {accepted}, at least 1 x 1{_remedy(viewed, profile)}"
        )
    return viewed


def _remedy(viewed: View, profile: str) -> str:
    shape = tuple(viewed.array.shape)
    hints = []
    if len(shape) == 4:
        hints.append("For a batch, take one picture, or pass it to Encoder.map")
    if len(shape) in (3, 4) and 0 < shape[-3] <= MAX_CHANNELS and shape[-1] > max(shape[-3], 4):
        order = "1, 2, 0" if len(shape) == 3 else "0, 2, 3, 1"
        hints.append(
            f"If the channels come first, pass image.permute({order}), or transpose in NumPy"
        )
    if profile == "float" and viewed.dtype == "float64":
        hints.append(
            "The profile 'float' keeps every bit, and has no coder for the 64 of float64; convert "
            "it to float32 if that holds enough"
        )
    elif profile == "float" and viewed.is_rgbe:
        hints.append("RGBE is exact in the profiles 'compact' and 'fast'")
    elif (
        profile != "float" and viewed.dtype in FLOATS and len(shape) == 3 and shape[2] not in (1, 3)
    ):
        hints.append('RGBE has no alpha or other channels; profile="float" keeps them')
    return "".join(f". {hint}" for hint in hints)


def to_source(
    backend: Backend, image: View, options: EncodeOptions, copies: bool = False
) -> codec.Source:
    """Puts a caller's picture on the backend, and surveys it.

    With `copies`, the source shares no memory with the image.
    """
    preview = own_preview(backend, image.array.shape[:2], options)
    native = arrays.to_backend(backend, image.array)
    tally = new_tally(backend)
    pixel_type = own_type(image)
    if options.profile != "float" and not pixel_type.is_rgbe:
        pixels = backend.to_rgbe(_as_rgb(backend, native, image.dtype), tally)
        pixel_type = RGBE
    else:
        pixels = (native.copy() if copies else native).reshape(*native.shape[:2], -1).view(np.uint8)
    source = codec.from_pixels(backend, pixels, pixel_type, header.is_xyz(image.header), tally)
    if image.header and image.is_rgbe:
        source = dataclasses.replace(
            source, chunks=_with_header(backend.download(pixels), image.header)
        )
    if source.findings.has_faults and options.invalid == "raise":
        raise _first_invalid(backend, native, image.dtype)
    return dataclasses.replace(source, preview=preview)


def _with_header(rgbe: NDArray[np.uint8], text: str) -> Chunks:
    """Returns the chunk that keeps an HdrImage's header.

    An HdrImage is stored as the file that `write_hdr` makes of it.
    """
    height, width, _ = rgbe.shape
    written = radiance.write(rgbe, radiance.standard_recipe(width, height, text))
    return {chunk.TAG: chunk.to_chunk(radiance.read(written, width * height))}


def to_sources(backend: Backend, pictures: Sequence[NDArray[Any]]) -> list[codec.Source]:
    """Uploads and surveys the pictures of one frame, with one wait for all.

    They are contiguous arrays on the host.
    """
    typed = [
        (sent.reshape(*array.shape[:2], -1), own_type(arrays.view(array, "image")))
        for array, sent in zip(pictures, backend.upload_together(*pictures), strict=True)
    ]
    return codec.from_pictures(backend, typed)


def own_preview(backend: Backend, size: tuple[int, ...], options: EncodeOptions) -> Array | None:
    if options.preview is None:
        return None
    preview = arrays.view(options.preview, "preview")
    wanted = (*size, 3)
    if preview.dtype != "uint8" or preview.array.shape != wanted:
        raise ValueError(f"preview is {preview}; use uint8 of shape {wanted}")
    return arrays.to_backend(backend, preview.array)


def to_rgbe(backend: Backend, image: View, invalid: str, is_picture: bool = True) -> Array:
    """Returns the image as RGBE. It may be the caller's own memory. Only a picture can be grey."""
    native = arrays.to_backend(backend, image.array)
    tally = new_tally(backend)
    if image.is_rgbe:
        return native
    rgb = (
        _as_rgb(backend, native, image.dtype) if is_picture else _wide(backend, native, image.dtype)
    )
    rgbe = backend.to_rgbe(rgb, tally)
    if invalid == "raise" and read_tally(backend, tally).has_faults:
        raise _first_invalid(backend, native, image.dtype)
    return rgbe


def _wide(backend: Backend, native: Array, dtype: str) -> Array:
    return conversions.bfloat16_to_float32(backend, native) if dtype == "bfloat16" else native


def _as_rgb(backend: Backend, native: Array, dtype: str) -> Array:
    values = _wide(backend, native, dtype)
    if values.shape[2:] == (3,):
        return values
    rgb = backend.xp.empty((*values.shape[:2], 3), values.dtype)
    rgb[...] = values.reshape(*values.shape[:2], 1)
    return rgb


def _first_invalid(backend: Backend, native: Array, dtype: str) -> ValueError:
    values = backend.download(_wide(backend, native, dtype))
    codable = (values >= 0) & (values < np.float32(2.0**127))
    position = tuple(map(int, np.unravel_index(codable.argmin(), values.shape)))
    return ValueError(
        f"the value at {position} is {values[position]}, and RGBE holds no NaN, infinite or "
        'negative values, nor any from 2**127 up; profile="float" keeps them, and '
        'invalid="clamp" (--invalid clamp) stores the nearest, and 0 for NaN'
    )
