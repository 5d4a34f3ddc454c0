"""The public functions for single pictures."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ParamSpec, Protocol

import numpy as np
from numpy.typing import NDArray

from .. import codec
from ..backends.host import HostBackend
from ..errors import check_pixels, naming
from ..formats import container, gain_map
from ..formats.radiance import header, picture
from ..options import (
    INVALID_CHOICES,
    MAX_PIXELS,
    DecodeOptions,
    EncodeOptions,
    check_choice,
    check_count,
    check_dtype,
)
from ..system import atomic
from . import arrays, decoding, images, originals
from .opening import open_backend

Keywords = ParamSpec("Keywords")
Data = bytes | bytearray | memoryview


@dataclass(frozen=True, eq=False)
class HdrImage:
    """A Radiance picture: upright RGBE bytes, and the header's text up to its empty line."""

    rgbe: NDArray[np.uint8]
    header: str = ""

    @property
    def exposure(self) -> float:
        """The product of the header's EXPOSURE lines. It is never applied to the pixels."""
        return header.exposure(self.header)

    @property
    def xyz(self) -> bool:
        """Whether the mantissas are CIE XYZ and not RGB."""
        return header.is_xyz(self.header)


@dataclass(frozen=True, kw_only=True)
class Info:
    """What a file says of itself. Sizes are in bytes."""

    width: int
    height: int
    profile: str
    format_version: int
    size: int
    hdr_layer_size: int
    bits_per_pixel: float
    original_size: int | None  # None if an array was encoded
    header: str | None  # a Radiance file's
    exposure: float
    xyz: bool
    dtype: str = "uint8"  # RGBE; or float16, bfloat16 or float32
    channels: int = 4
    gain_map: bool = False


class _Encoding(Protocol[Keywords]):
    def __call__(self, image: Any, *_: Keywords.args, **options: Keywords.kwargs) -> bytes: ...


def _taking(
    declared: Callable[Keywords, EncodeOptions],
) -> Callable[[Callable[..., bytes]], _Encoding[Keywords]]:
    """Spells out a function's `**options`, for `help` and for type checkers."""

    def spell_out(function: Any) -> Any:
        own = inspect.signature(function)
        keywords = inspect.signature(declared).parameters.values()
        function.__signature__ = own.replace(parameters=[own.parameters["image"], *keywords])
        return function

    return spell_out


@_taking(EncodeOptions)
def encode(image: Any, **options: Any) -> bytes:
    """Codes an array as a JPEG file with an HDR layer.

    `image` is uint8 H x W x 4 (RGBE), or floats. `profile="float"` keeps every bit of float16,
    bfloat16 or float32, H x W or H x W x 1..64. The other profiles take linear RGB or grey, and
    round it to RGBE once. `quality`, `preview` (uint8 H x W x 3), `preview_scale` and `gain_map`
    shape only what JPEG viewers show. `slrme` and `ht` belong to `profile="paper"`.
    """
    checked = EncodeOptions(**options)
    found = images.view_image(image, checked.profile)
    chosen = open_backend(checked, found.device)
    with chosen.active():
        return codec.encode(chosen, images.source_of(chosen, found, checked), checked)


def decode(
    data: Data,
    *,
    dtype: Any = "uint8",
    out: Any = None,
    backend: str = "auto",
    threads: int | None = None,
    max_pixels: int = MAX_PIXELS,
    region: Any = None,
) -> Any:
    """The HDR pixels as stored: uint8 H x W x 4 (RGBE), or the floats (bfloat16 as float32).

    A float `dtype` converts them, RGBE to H x W x 3 linear RGB. `region=np.s_[top:bottom,
    left:right]` decodes only that part. `out` is filled and returned, and only once the pixels have
    passed their checks.
    """
    options = DecodeOptions(dtype=dtype, backend=backend, threads=threads, max_pixels=max_pixels)
    content, target = (
        arrays.as_bytes(data, "data"),
        None if out is None else arrays.view(out, "out"),
    )
    chosen = open_backend(options, target.device if target else None)
    with chosen.active():
        stored = codec.open_stored(content, chosen if region is None else None)
        wanted = decoding.region_of(region, stored)
        if not target:
            return decoding.decode(chosen, stored, max_pixels, options.conversion, wanted)
        decoding.decode_into(target, chosen, stored, options, wanted)
        if not isinstance(out, chosen.xp.ndarray):
            chosen.wait()  # another library's streams know nothing of ours
    return out


def decode_sdr(data: Data, *, max_pixels: int = MAX_PIXELS) -> NDArray[np.uint8]:
    """The preview that JPEG viewers show, as uint8 H x W x 3. It needs no HDR layer."""
    content = arrays.as_bytes(data, "data")
    layout = container.open_jpeg(content)
    check_pixels(layout.width, layout.height, check_count("max_pixels", max_pixels))
    return HostBackend(1).decode_jpeg(content)


def compress(hdr_file: Data, *, max_pixels: int = MAX_PIXELS, **options: Any) -> bytes:
    """Codes the bytes of a Radiance file, so that `decompress` gives the same bytes back.

    It takes the options of `encode`. With `profile="float"` the file is PFM, .npy or OpenEXR. The
    last comes back with the same contents, in other bytes.
    """
    checked = EncodeOptions(**options)
    content = arrays.as_bytes(hdr_file, "hdr_file")
    chosen = open_backend(checked)
    with chosen.active():
        source = originals.source_of(
            chosen, content, checked, check_count("max_pixels", max_pixels)
        )
        return codec.encode(chosen, source, checked)


def decompress(
    data: Data, *, backend: str = "auto", threads: int | None = None, max_pixels: int = MAX_PIXELS
) -> bytes:
    """The file that `compress` was given. An array becomes a standard .hdr, or as floats a .npy."""
    options = DecodeOptions(backend=backend, threads=threads, max_pixels=max_pixels)
    content, chosen = arrays.as_bytes(data, "data"), open_backend(options)
    with chosen.active():
        stored = codec.open_stored(content, chosen)
        return originals.restore(chosen, stored, max_pixels, options.thread_count)


def info(data: Data) -> Info:
    """Describes a file without decoding any pixel."""
    stored = codec.open_stored(arrays.as_bytes(data, "data"))
    original, size = originals.original_of(stored), len(stored.file.data)
    text = original.header if original else None
    return Info(
        width=stored.width,
        height=stored.height,
        profile=stored.file.profile,
        format_version=stored.file.version,
        size=size,
        hdr_layer_size=stored.file.layer_bytes,
        bits_per_pixel=8 * size / (stored.width * stored.height),
        original_size=original.size if original else None,
        header=text,
        exposure=header.exposure(text or ""),
        xyz=header.is_xyz(text or ""),
        dtype=stored.form.dtype if stored.form else "uint8",
        channels=stored.form.channels if stored.form else 4,
        gain_map=bool(gain_map.find(stored.file.data, stored.file.layout)),
    )


def to_rgbe(rgb: Any, *, invalid: str = "raise") -> Any:
    """Rounds linear RGB (floats, ... x 3) to RGBE (uint8, ... x 4), in an array of the same kind.

    NaN, infinite, negative and too large values are an error, unless `invalid="clamp"`.
    """
    check_choice("invalid", invalid, INVALID_CHOICES)
    found = arrays.view(rgb, "rgb")
    if not found.is_rgb:
        raise ValueError(f"rgb is {found}; use float16, bfloat16, float32 or float64 H x W x 3")
    chosen = open_backend(DecodeOptions(), found.device)
    with chosen.active():
        return arrays.like(rgb, chosen, images.to_rgbe(chosen, found, invalid, is_picture=False))


def from_rgbe(rgbe: Any, *, dtype: Any = "float32") -> Any:
    """Linear RGB, (M + 0.5) * 2**(E - 136), in an array of the same kind. E = 0 is black."""
    wanted = check_dtype(dtype, ("float16", "float32", "float64"))
    found = arrays.view(rgbe, "rgbe")
    if not found.is_rgbe:
        raise ValueError(f"rgbe is {found}; use uint8 H x W x 4")
    chosen = open_backend(DecodeOptions(), found.device)
    with chosen.active():
        rgb = codec.as_array(chosen, arrays.to_backend(chosen, found.array), None, wanted)
        return arrays.like(rgbe, chosen, rgb)


def read_hdr(path: str | os.PathLike[str], *, max_pixels: int = MAX_PIXELS) -> HdrImage:
    """Reads a Radiance file, top row first whatever its orientation."""
    with naming(os.fspath(path)):
        found = picture.read(Path(path).read_bytes(), check_count("max_pixels", max_pixels))
    return HdrImage(found.rgbe, found.header.text)


def write_hdr(path: str | os.PathLike[str], image: Any) -> None:
    """Writes an HdrImage, or any array that `encode` takes, as a standard Radiance file.

    A file already at `path` is replaced, but only once the new one is complete.
    """
    pixels, text = (image.rgbe, image.header) if isinstance(image, HdrImage) else (image, "")
    host = open_backend(DecodeOptions(backend="cpu"))
    rgbe = images.to_rgbe(host, images.view_image(pixels), "raise")
    recipe = picture.standard_recipe(rgbe.shape[1], rgbe.shape[0], text)
    target = Path(os.path.realpath(path))
    atomic.write(target, picture.write(rgbe, recipe), overwrite=True, like=atomic.access_of(target))
