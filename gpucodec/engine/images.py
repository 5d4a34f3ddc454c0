"""A caller's picture: whether a profile takes it, and what the codec gets."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import codec
from ..backends import conversions
from ..backends.protocol import Array, Backend, new_tally, read_tally
from ..errors import naming
from ..formats import named
from ..formats.chunks import Chunks
from ..options import RGBE_PROFILES, Content, EncodeOptions
from ..pixel_types import BY_FORM_CODE, INTEGERS, MAX_CHANNELS, RGBE, PixelType
from . import arrays
from .arrays import FLOATS, View

_INTEGERS = [sample.name for sample in INTEGERS]
_KEPT = [sample.name for sample in BY_FORM_CODE.values()]
_ROUNDED = (
    "uint8 H x W x 4 (RGBE), or float16, bfloat16, float32 or float64 H x W x 3 (linear RGB) or "
    "H x W (grey)"
)
_SHAPES = f"H x W or H x W x 1 to {MAX_CHANNELS}"
_EXACT = f"{', '.join(_KEPT[:-1])} or {_KEPT[-1]}, {_SHAPES}"
_RADIANCE = EncodeOptions(profile="compact")
_NAMED = EncodeOptions(profile="exact")


def own_type(image: View, may_be_rgbe: bool = False) -> PixelType:
    """Returns the type of a caller's pixels. Unless it may be RGBE, uint8 x 4 is four channels."""
    if may_be_rgbe and _content_of(image) in (Content.RGBE, Content.FOUR_BYTES):
        return RGBE
    return PixelType.of(image.dtype, image.array.shape)


def _content_of(image: View, may_round: bool = True) -> Content:
    if image.is_rgbe and image.array.ndim == 3:
        return Content.RGBE if image.is_hdr_image else Content.FOUR_BYTES
    is_colour = image.dtype in FLOATS and image.array.shape[2:] in ((), (1,), (3,))
    return Content.COLOUR_FLOATS if is_colour and may_round else Content.OTHER


def options_for(image: View, options: EncodeOptions, may_round: bool = True) -> EncodeOptions:
    """Returns the options with the profile for this image.

    Without `may_round`, floats are rounded only if a Radiance profile is named.
    """
    return options.choose_profile(_content_of(image, may_round or options.profile is not None))


def view_image(
    image: Any, options: EncodeOptions = _RADIANCE, name: str = "image", may_round: bool = True
) -> View:
    """Returns a view of a caller's image, or raises ValueError if the options cannot store it."""
    viewed = arrays.view(image, name)
    shape = tuple(viewed.array.shape)
    is_exact = options_for(viewed, options, may_round).profile == "exact"
    fits = len(shape) in (2, 3) and 0 not in shape
    if is_exact:
        fits &= viewed.dtype in _KEPT and max(shape[2:], default=1) <= MAX_CHANNELS
        fits &= options.profile not in RGBE_PROFILES
    if not fits:
        accepted = _ROUNDED if options.profile in RGBE_PROFILES else _EXACT
        raise ValueError(
            f"{name} is {viewed}; use {accepted}, at least 1 x 1{_remedy(viewed, options)}"
        )
    return viewed


def _remedy(viewed: View, options: EncodeOptions) -> str:
    shape = tuple(viewed.array.shape)
    hints = []
    if len(shape) == 4:
        hints.append("For a batch, call Encoder.map or VideoWriter.extend")
    if len(shape) in (3, 4) and 0 < shape[-3] <= MAX_CHANNELS and shape[-1] > max(shape[-3], 4):
        order = "1, 2, 0" if len(shape) == 3 else "0, 2, 3, 1"
        hints.append(
            f"If the channels come first, pass image.permute({order}), or transpose in NumPy"
        )
    if len(shape) < 2:
        hints.append("A number or a vector goes in the metadata")
    elif options.profile in RGBE_PROFILES and viewed.dtype in _KEPT:
        if viewed.has_alpha:
            hints.append('A Pillow image of mode RGBA is not RGBE; pass profile="exact"')
        elif viewed.dtype in _INTEGERS and not viewed.is_rgbe:
            hints.append('For integers, pass profile="exact"')
        elif len(shape) < 4 and 0 not in shape and max(shape[2:], default=1) <= MAX_CHANNELS:
            hints.append('RGBE has no alpha or other channels; profile="exact" keeps them')
    elif options.profile not in RGBE_PROFILES and viewed.dtype in ("float64", "uint64"):
        hints.append(
            f"No profile has a coder for the 64 bits of {viewed.dtype}; convert it to "
            f"{viewed.dtype.replace('64', '32')} if that holds enough"
        )
        if _content_of(viewed) is Content.COLOUR_FLOATS and len(shape) < 4:
            hints[-1] += ', or pass profile="compact" to round it to RGBE'
    return "".join(f". {hint}" for hint in hints)


def to_source(
    backend: Backend, image: View, options: EncodeOptions, copies: bool = False, xyz: bool = False
) -> codec.Source:
    """Puts a caller's picture on the backend, and surveys it.

    The options must have their profile chosen. With `copies`, the source shares no memory with
    the image.
    """
    preview = own_preview(backend, image.array.shape[:2], options)
    native = backend.adopt(image.array)
    tally = new_tally(backend)
    pixel_type = RGBE if options.profile in RGBE_PROFILES else own_type(image)
    if pixel_type.is_rgbe and image.dtype in FLOATS:
        pixels = backend.to_rgbe(_as_rgb(backend, native, image.dtype), tally)
    else:
        pixels = _as_bytes(native, copies)
    source = codec.from_pixels(backend, pixels, pixel_type, xyz, tally)
    check_fit(source)
    if source.findings.has_faults and options.invalid == "raise":
        raise _first_invalid(backend, native, image.dtype)
    return dataclasses.replace(source, preview=preview)


def _as_bytes(native: Array, copies: bool) -> Array:
    return (native.copy() if copies else native).reshape(*native.shape[:2], -1).view(np.uint8)


def check_fit(source: codec.Source) -> None:
    """Refuses a picture of int64 that has a value past 32 bits."""
    if source.pixel_type.is_integer and source.findings.has_faults:
        raise ValueError(
            "it holds int64 values outside -2**31 to 2**31 - 1, and no coder takes more than 32 "
            "bits; uint32 holds up to 2**32 - 1, and two channels of int32 hold any"
        )


class NamedViews(NamedTuple):
    """A caller's named arrays, checked, and the chunks of their names and metadata."""

    views: dict[str, View]
    chunks: Chunks

    @property
    def device(self) -> int | None:
        return next((view.device for view in self.views.values() if view.device is not None), None)


def view_named(named_arrays: Mapping[str, Any], metadata: object) -> NamedViews:
    chunks = named.names_chunk(list(named_arrays)) | named.metadata_chunk(metadata)
    views = {
        name: view_image(array, _NAMED, f"the array {name!r}")
        for name, array in named_arrays.items()
    }
    for name, view in views.items():
        if view.is_hdr_image:
            raise ValueError(
                f"the array {name!r} is an HdrImage, and named arrays are never RGBE; pass "
                "from_rgbe(image), or image.rgbe for its bytes"
            )
    return NamedViews(views, chunks)


def to_named_source(
    backend: Backend, viewed: NamedViews, options: EncodeOptions, copies: bool = False
) -> codec.Source:
    """Does what `to_source` does, for named arrays. The preview shows the first."""
    pictures = [
        (_as_bytes(backend.adopt(view.array), copies), own_type(view))
        for view in viewed.views.values()
    ]
    preview = own_preview(backend, pictures[0][0].shape[:2], options)
    sources = codec.from_pictures(backend, pictures, shown=1)
    for name, source in zip(viewed.views, sources, strict=True):
        with naming(f"the array {name!r}"):
            check_fit(source)
    return dataclasses.replace(
        sources[0], chunks=viewed.chunks, further=tuple(sources[1:]), preview=preview
    )


def to_sources(
    backend: Backend, pictures: Sequence[NDArray[Any]], may_be_rgbe: bool = False
) -> list[codec.Source]:
    """Uploads and surveys the pictures of one frame, with one wait for all.

    They are contiguous arrays on the host. A preview can be made of the first or the second.
    """
    typed = [
        (sent.reshape(*array.shape[:2], -1), own_type(arrays.view(array, "image"), may_be_rgbe))
        for array, sent in zip(pictures, backend.upload_together(*pictures), strict=True)
    ]
    return codec.from_pictures(backend, typed, shown=2)


def own_preview(backend: Backend, size: tuple[int, ...], options: EncodeOptions) -> Array | None:
    if options.preview is None:
        return None
    preview = arrays.view(options.preview, "preview")
    wanted = (*size, 3)
    if preview.dtype != "uint8" or preview.array.shape != wanted:
        raise ValueError(f"preview is {preview}; use uint8 of shape {wanted}")
    return backend.adopt(preview.array)


def to_rgbe(backend: Backend, image: View, invalid: str, is_picture: bool = True) -> Array:
    """Returns the image as RGBE. It may be the caller's own memory. Only a picture can be grey."""
    native = backend.adopt(image.array)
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
    exact = "" if dtype == "float64" else 'profile="exact" keeps them, and '
    return ValueError(
        f"the value at {position} is {values[position]}, and RGBE holds no NaN, infinite or "
        f"negative values, nor any from 2**127 up; {exact}"
        'invalid="clamp" (--invalid clamp) stores the nearest, and 0 for NaN'
    )
