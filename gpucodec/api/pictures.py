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
from ..formats import container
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
from . import arrays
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
    original_size: int | None  # None if an array was encoded, as for `header`
    header: str | None
    exposure: float
    xyz: bool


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

    `image` is uint8 H x W x 4 (RGBE) or float H x W x 3 (linear RGB). Floats are rounded to RGBE
    once: lossless means from RGBE on. `quality` and `preview` (uint8 H x W x 3) shape only what
    JPEG viewers show. `slrme` and `ht` belong to `profile="paper"`.
    """
    return encode_array(image, EncodeOptions(**options))


def encode_array(image: Any, options: EncodeOptions) -> bytes:
    array = arrays.view_image(image)
    chosen = open_backend(options, arrays.device_of(array))
    with chosen.active():
        source = codec.source_of(chosen, arrays.to_rgbe(chosen, array, options.invalid))
        return codec.encode(chosen, arrays.with_preview(chosen, source, options.preview), options)


def decode(
    data: Data,
    *,
    dtype: Any = "uint8",
    out: Any = None,
    backend: str = "auto",
    threads: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> Any:
    """The HDR pixels: uint8 H x W x 4 (RGBE), or H x W x 3 (linear RGB) for a float `dtype`.

    `out` is filled and returned, and only once the pixels have passed their checksum.
    """
    options = DecodeOptions(dtype=dtype, backend=backend, threads=threads, max_pixels=max_pixels)
    stored = codec.open_stored(arrays.as_bytes(data, "data"))
    if out is None:
        chosen = open_backend(options)
        with chosen.active():
            return codec.decode_as(chosen, stored, options.dtype, max_pixels)

    target = _view_out(out, stored, options.dtype)
    chosen = open_backend(options, arrays.device_of(target))
    with chosen.active():
        arrays.fill(target, chosen, codec.decode(chosen, stored, max_pixels))
        if target is not out:
            chosen.wait()  # another library's streams know nothing of ours
    return out


def _view_out(out: Any, stored: codec.Stored, dtype: np.dtype[Any]) -> Any:
    target = arrays.view(out, "out")
    size = stored.height, stored.width
    fits = arrays.is_rgbe(target) or arrays.is_rgb(target)
    if not fits or target.shape[:-1] != size or dtype.name not in ("uint8", target.dtype.name):
        wanted = f"{dtype} of shape {(*size, 4 if dtype == np.uint8 else 3)}"
        raise ValueError(f"out is {arrays.describe(target)}; use {wanted}")
    if isinstance(target, np.ndarray) and not target.flags.writeable:
        raise ValueError("out is read-only")
    return target


def decode_sdr(data: Data, *, max_pixels: int = MAX_PIXELS) -> NDArray[np.uint8]:
    """The preview that JPEG viewers show, as uint8 H x W x 3. It needs no HDR layer."""
    content = arrays.as_bytes(data, "data")
    layout = container.open_jpeg(content)
    check_pixels(layout.width, layout.height, check_count("max_pixels", max_pixels))
    return HostBackend(1).decode_jpeg(content)


def compress(hdr_file: Data, *, max_pixels: int = MAX_PIXELS, **options: Any) -> bytes:
    """Codes the bytes of a Radiance file, so that `decompress` gives the same bytes back.

    It takes the options of `encode`.
    """
    checked = EncodeOptions(**options)
    content = arrays.as_bytes(hdr_file, "hdr_file")
    chosen = open_backend(checked)
    with chosen.active():
        source = codec.source_of_file(chosen, content, check_count("max_pixels", max_pixels))
        return codec.encode(chosen, arrays.with_preview(chosen, source, checked.preview), checked)


def decompress(
    data: Data, *, backend: str = "auto", threads: int | None = None, max_pixels: int = MAX_PIXELS
) -> bytes:
    """The very file that `compress` was given, or a standard .hdr if an array was encoded."""
    options = DecodeOptions(backend=backend, threads=threads, max_pixels=max_pixels)
    stored = codec.open_stored(arrays.as_bytes(data, "data"))
    chosen = open_backend(options)
    with chosen.active():
        return codec.restore_file(chosen, stored, max_pixels, options.thread_count)


def info(data: Data) -> Info:
    """Describes a file without decoding any pixel."""
    stored = codec.open_stored(arrays.as_bytes(data, "data"))
    original, size = stored.original(), len(stored.file.data)
    text = original.header.text if original else None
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
    )


def to_rgbe(rgb: Any, *, invalid: str = "raise") -> Any:
    """Rounds linear RGB (floats, ... x 3) to RGBE (uint8, ... x 4), in an array of the same kind.

    NaN, infinite, negative and too large values are an error, unless `invalid="clamp"`.
    """
    check_choice("invalid", invalid, INVALID_CHOICES)
    array = arrays.view(rgb, "rgb")
    if not arrays.is_rgb(array):
        raise ValueError(
            f"rgb is {arrays.describe(array)}; use float16, float32 or float64 H x W x 3"
        )
    chosen = open_backend(DecodeOptions(), arrays.device_of(array))
    with chosen.active():
        return arrays.like(rgb, chosen, arrays.to_rgbe(chosen, array, invalid))


def from_rgbe(rgbe: Any, *, dtype: Any = "float32") -> Any:
    """Linear RGB, (M + 0.5) * 2**(E - 136), in an array of the same kind. E = 0 is black."""
    wanted = check_dtype(dtype, ("float16", "float32", "float64"))
    array = arrays.view(rgbe, "rgbe")
    if not arrays.is_rgbe(array):
        raise ValueError(f"rgbe is {arrays.describe(array)}; use uint8 H x W x 4")
    chosen = open_backend(DecodeOptions(), arrays.device_of(array))
    with chosen.active():
        rgb = codec.to_floats(chosen, arrays.to_backend(chosen, array), wanted)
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
    rgbe = arrays.to_rgbe(host, arrays.view_image(pixels), "raise")
    recipe = picture.standard_recipe(rgbe.shape[1], rgbe.shape[0], text)
    target = Path(os.path.realpath(path))
    atomic.write(target, picture.write(rgbe, recipe), overwrite=True, like=atomic.access_of(target))
