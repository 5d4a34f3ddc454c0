"""The public functions for in-memory encoding and decoding, file information and Radiance RGBE."""

import mmap
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import file_types, formats
from ..backends import transforms
from ..backends.host import HostBackend
from ..codec import encoder, lazy_array, sources, views
from ..codec.selfcheck import open_backend
from ..container import camera, gain_map, hdr_layer, jpeg
from ..container.metadata import metadata_of
from ..container.stored import Stored
from ..errors import NotRadianceError, check_pixels, error_context, warn
from ..formats import radiance
from ..formats.protocol import ReadOptions
from ..formats.radiance import file as radiance_file
from ..formats.radiance import header
from ..formats.video.labels import time_in
from ..options import (
    DEFAULT_QUALITY,
    FLOAT_DTYPES,
    INVALID_CHOICES,
    MAX_PIXELS,
    Content,
    DecodeOptions,
    EncodeOptions,
    check_choice,
    check_count,
    check_dtype,
    explains_unknown_options,
)
from ..pixel_types import RGBE
from ..system import atomic
from . import file_arguments
from .file_arguments import Data, File, open_array, open_file
from .inputs import ImagePreparer


@dataclass(frozen=True, eq=False)
class HdrImage:
    """A Radiance picture: upright RGBE bytes, and the header's text up to its empty line."""

    rgbe: NDArray[np.uint8]
    header: str = ""

    @property
    def exposure(self) -> float:
        """Returns the product of the header's EXPOSURE lines. It is never applied to the pixels."""
        return header.exposure(self.header)

    @property
    def xyz(self) -> bool:
        """Returns whether the mantissas are CIE XYZ and not RGB."""
        return header.is_xyz(self.header)


class ArrayInfo(NamedTuple):
    """The type and the shape of one value. For bytes, they are "bytes" and (length,)."""

    dtype: str
    shape: tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Info:
    """The description of a file that `info` returns. Sizes are in bytes."""

    width: int
    height: int
    profile: str
    format_version: int
    size: int
    hdr_layer_size: int
    bits_per_pixel: float  # the file's size divided by the pixel count of its largest array
    original_size: int | None  # None if an array was encoded
    header: str | None  # the header text, if the source was a Radiance file
    exposure: float
    xyz: bool
    dtype: str = "uint8"  # of the first array, as it is stored; see `is_rgbe`
    channels: int = 4
    gain_map: bool = False
    # For an OpenEXR file: each pass's name, and its channels in the order that `decode` returns.
    layers: dict[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    is_rgbe: bool = True
    # The stored type and shape of each array that `load` returns.
    arrays: dict[str, ArrayInfo] = field(default_factory=dict, hash=False)
    metadata: dict[str, Any] = field(default_factory=dict, hash=False)
    # For an OpenEXR file: each part's name, data_window, display_window, channels and attributes.
    parts: list[dict[str, Any]] = field(default_factory=list, hash=False)
    time_ns: int | None = None  # of a video's frame that was recorded with one
    # For a PNG file of palette indices: their colours, as RGB, or as RGBA if it has transparency.
    palette: tuple[tuple[int, ...], ...] | None = None


@explains_unknown_options
def encode(
    image: Any,
    *,
    profile: str | None = None,
    quality: int = DEFAULT_QUALITY,
    preview: Any = None,
    invalid: str = "raise",
    backend: str = "auto",
    threads: int | None = None,
    slrme: bool = True,
    ht: bool = False,
    preview_scale: int | None = None,
    gain_map: bool = False,
    effort: int = 2,
    metadata: Mapping[str, Any] | None = None,
) -> bytes:
    """Encodes an array, or a dict of arrays, as a JPEG file with an HDR layer.

    With no profile named, RGB or grey floats are rounded to RGBE, with a warning, and uint8
    H x W x 4 is treated as RGBE. Everything else is stored in "exact", which keeps every bit.

    Args:
        image: A NumPy, CuPy or DLPack array, anything with `__array__`, or a dict as for `save`.
            The profile "exact" takes H x W or H x W x 1..64 of bool, or of integers or floats of
            up to 64 bits, also bfloat16. The Radiance profiles take uint8 H x W x 4 (RGBE), linear
            RGB or grey floats, or an `HdrImage` with its header.
        profile: "exact", or one of the Radiance profiles "compact", "fast" and "paper".
        effort: In "exact": 2, or 1 for a quicker coder and larger files.
        quality: The preview's JPEG quality, from 1 to 100. If it is not given, label pictures get
            less, and so does a PNG file that would otherwise grow.
        preview: Your own uint8 H x W x 3 image for JPEG viewers to show.
        preview_scale: 2, 4 or 8 shrinks the preview, but not in "compact" or "paper". By default
            it is 1, and 4 for integers.
        gain_map: Adds a gain map, which lets browsers show the preview as HDR.
        invalid: What to do with values outside RGBE, such as NaN or negatives: "raise" or "clamp".
        slrme: In "paper", whether to use the paper's estimator.
        ht: In "paper", whether to use HTJ2K.
        backend: "auto", "cpu", "cuda" or "numpy". Auto is "cuda" if an array given is on a GPU.
        threads: The number of threads; by default one for each usable core. The result is the same
            for any number.
        metadata: As for `save`. It needs the profile "exact", which is then the default.

    Returns:
        The bytes of the JPEG file.

    Raises:
        ValueError: The profile does not support this image, or an option is wrong.
        BackendUnavailableError: A package, driver or device is missing, or failed.
    """
    return ImagePreparer(EncodeOptions.from_arguments(locals())).prepare(image, metadata).encode()


def decode(
    data: Data,
    *,
    dtype: Any = None,
    out: Any = None,
    backend: str = "auto",
    threads: int | None = None,
    max_pixels: int = MAX_PIXELS,
    region: Any = None,
    layer: str | None = None,
) -> Any:
    """Decodes the HDR image in a gpucodec JPEG file.

    Args:
        data: The file's bytes.
        dtype: None, or the stored type, gives the pixels as stored: RGBE, integers or floats
            (bfloat16 as float32). A float type converts them, and RGBE to linear RGB.
        out: An array to fill. It is modified only after the pixels have passed their checks.
        region: `np.s_[top:bottom, left:right]`, to decode only that region.
        layer: One named value, or one pass of an OpenEXR file; `info(data).arrays` lists them. The
            default is the first picture.
        backend: "auto", "cpu", "cuda" or "numpy". Auto is "cuda" if an array given is on a GPU.
        threads: The number of threads; by default one for each usable core. The result is the same
            for any number.
        max_pixels: The limit on an image's pixel count. The decoded data is also limited to 16
            times this many bytes.

    Returns:
        `out`, or a new NumPy array; on the backend "cuda", a CuPy array.

    Raises:
        NoHdrLayerError: The file was re-saved, or was not written by gpucodec.
        DamagedError: The file is truncated or altered.
        NewerVersionError: The file needs a later release.
        LimitError: The image exceeds `max_pixels`.
        BackendUnavailableError: A package, driver or device is missing, or failed.
        ValueError: `out` has the wrong shape or type, there is no such layer, or an option is
            wrong.
    """
    options = DecodeOptions(
        dtype=dtype, backend=backend, threads=threads, max_pixels=max_pixels, layer=layer
    )
    content = views.as_bytes(data, "data")
    target = None if out is None else views.view(out, "out")
    active_backend = open_backend(options, target.device if target else None)
    with active_backend.active():
        lazy = open_array(content, active_backend, options, region is None)
        return lazy_array.request(lazy, options, region, out).read(active_backend)


def decode_sdr(data: Data, *, max_pixels: int = MAX_PIXELS) -> NDArray[np.uint8]:
    """Decodes the preview that JPEG viewers show. The file needs no HDR layer.

    Args:
        data: The file's bytes.
        max_pixels: Larger previews are refused.

    Returns:
        A uint8 H x W x 3 array.

    Raises:
        NoHdrLayerError: The data is not a JPEG file.
        DamagedError: The JPEG does not decode.
        LimitError: The preview exceeds `max_pixels`.
    """
    content = views.as_bytes(data, "data")
    layout = hdr_layer.open_jpeg(content)
    check_pixels(layout.width, layout.height, check_count("max_pixels", max_pixels))
    return HostBackend(1).decode_jpeg(content)


@explains_unknown_options
def compress(
    hdr_file: Data,
    *,
    max_pixels: int = MAX_PIXELS,
    profile: str | None = None,
    quality: int = DEFAULT_QUALITY,
    preview: Any = None,
    invalid: str = "raise",
    backend: str = "auto",
    threads: int | None = None,
    slrme: bool = True,
    ht: bool = False,
    preview_scale: int | None = None,
    gain_map: bool = False,
    effort: int = 2,
) -> bytes:
    """Encodes a whole file, so that `decompress` restores it byte for byte.

    The options that are not listed here are those of `encode`.

    Args:
        hdr_file: The bytes of a Radiance, OpenEXR, PNG, PFM or .npy file, or of an .npz file that
            `decompress` made. A Radiance profile takes only Radiance files.
        max_pixels: As for `decode`.

    Returns:
        The bytes of the JPEG file.

    Raises:
        NotRadianceError: The input is not a Radiance file, and the profile is not "exact".
        DamagedError: The file is truncated or malformed.
        LimitError: The image exceeds `max_pixels`.
        BackendUnavailableError: A package, driver or device is missing, or failed.
        ValueError: The profile "exact" does not support this file, or an option is wrong.
    """
    options = EncodeOptions.from_arguments(locals())
    content = views.as_bytes(hdr_file, "hdr_file")
    read_options = ReadOptions(check_count("max_pixels", max_pixels))
    active_backend = open_backend(options)
    with active_backend.active():
        file_format = formats.format_for_profile(content, profile)
        source = file_format.to_source(active_backend, content, options, read_options)
        options = options.choose_profile(Content.of(source.pixel_type))
        open_backend(options)  # for that profile's self-check
        return encoder.encode(active_backend, source, options)


def decompress(
    data: Data, *, backend: str = "auto", threads: int | None = None, max_pixels: int = MAX_PIXELS
) -> bytes:
    """Restores the file that `compress` was given.

    Args:
        data: The JPEG file's bytes.
        backend: "auto", "cpu", "cuda" or "numpy". Auto is "cpu".
        threads: As for `decode`.
        max_pixels: As for `decode`.

    Returns:
        The original's bytes. If an array was encoded: a standard .hdr file for RGBE, and else a
        .npy file. Named arrays give an .npz file, with any metadata in its member metadata.json.
        A RuntimeWarning is issued if an array has to be renamed in the .npz file, or if restoring
        an OpenEXR file's exact bytes needs a library that is not installed. In the second case the
        result still has the same contents.

    Raises:
        NoHdrLayerError: The file was re-saved, or was not written by gpucodec.
        DamagedError: The file is truncated or altered.
        NewerVersionError: The file needs a later release.
        LimitError: The image exceeds `max_pixels`.
        BackendUnavailableError: A package, driver or device is missing, or failed.
    """
    options = DecodeOptions(backend=backend, threads=threads, max_pixels=max_pixels)
    content = views.as_bytes(data, "data")
    active_backend = open_backend(options)
    with active_backend.active():
        restored = formats.restore(active_backend, open_file(content), options)
    if restored.notes:
        warn("; ".join(restored.notes), RuntimeWarning)
    return restored.data


def info(data: File | Data) -> Info:
    """Returns a file's description. Verifies the HDR layer's checksum, but decodes no pixels.

    Args:
        data: A path, a binary file, or the JPEG file's bytes.

    Returns:
        An `Info`.

    Raises:
        NoHdrLayerError: The file was re-saved, or was not written by gpucodec.
        DamagedError: The file is truncated or altered.
        NewerVersionError: The file needs a later release.
    """
    if isinstance(data, mmap.mmap):  # read the whole map, whatever its current position
        data = data[:]
    content = file_arguments.contents_of(data)
    with file_arguments.file_error_context(data):
        return _describe(open_file(file_arguments.take_first_jpeg(data, content)))


def _describe(stored: Stored) -> Info:
    original = formats.describe(stored)
    size = len(stored.file.data)
    text = original.header if original else None
    lazy = formats.open_array(stored, DecodeOptions())
    camera_jpeg = camera.stored_in(stored.file)
    height, width = camera_jpeg.size if camera_jpeg else lazy.size
    pixels = max(each.width * each.height for each in (stored, *stored.further))
    return Info(
        width=width,
        height=height,
        profile="exact"
        if stored.pixel_type.is_integer or formats.has_names(stored)
        else stored.file.profile,
        format_version=stored.file.version,
        size=size,
        hdr_layer_size=stored.file.layer_bytes,
        bits_per_pixel=8 * size / max(pixels, width * height if camera_jpeg else 0),
        original_size=original.size if original else None,
        header=text,
        exposure=header.exposure(text or ""),
        xyz=header.is_xyz(text or ""),
        dtype=lazy.type_name,
        channels=lazy.pixel_type.channels,
        gain_map=not stored.file.damage
        and bool(gain_map.find(stored.file.data, stored.file.layout)),
        layers=original.layers() if original else {},
        is_rgbe=stored.pixel_type.is_rgbe,
        arrays={
            name: ArrayInfo(each.type_name, each.shape)
            for name, each in formats.list_arrays(stored, DecodeOptions()).items()
        },
        metadata=metadata_of(stored),
        time_ns=time_in(stored.file.chunks),
        parts=original.parts() if original else [],
        palette=original.palette() if original else None,
    )


def to_rgbe(rgb: Any, *, invalid: str = "raise") -> Any:
    """Rounds linear RGB to RGBE.

    Args:
        rgb: Floats, ... x 3.
        invalid: For NaN, infinite, negative and too large values: "raise" or "clamp".

    Returns:
        uint8, ... x 4, in an array of the same library.

    Raises:
        ValueError: The shape or the type is wrong, or a value is invalid.
    """
    check_choice("invalid", invalid, INVALID_CHOICES)
    pixels = views.view(rgb, "rgb")
    if not pixels.is_rgb:
        raise ValueError(f"rgb is {pixels}; use float16, bfloat16, float32 or float64 H x W x 3")
    backend = open_backend(DecodeOptions(), pixels.device)
    with backend.active():
        return views.in_library_of(
            rgb, backend, sources.to_rgbe(backend, pixels, invalid, is_picture=False)
        )


def from_rgbe(rgbe: Any, *, dtype: Any = "float32") -> Any:
    """Turns RGBE into linear RGB: (M + 0.5) * 2**(E - 136), with E = 0 as black.

    Args:
        rgbe: uint8, ... x 4.
        dtype: float16, float32 or float64.

    Returns:
        Floats, ... x 3, in an array of the same library.

    Raises:
        ValueError: The shape or a type is wrong.
    """
    wanted = np.dtype(check_dtype(dtype, FLOAT_DTYPES))
    pixels = views.view(rgbe, "rgbe")
    if not pixels.is_rgbe:
        raise ValueError(f"rgbe is {pixels}; use uint8 H x W x 4")
    backend = open_backend(DecodeOptions(), pixels.device)
    with backend.active():
        rgb = transforms.as_array(backend, backend.adopt(pixels.array), RGBE, wanted)
        return views.in_library_of(rgbe, backend, rgb)


def read_hdr(path: str | os.PathLike[str], *, max_pixels: int = MAX_PIXELS) -> HdrImage:
    """Reads a Radiance file.

    Args:
        path: The file.
        max_pixels: Larger pictures are refused.

    Returns:
        An `HdrImage`, top row first whatever the file's orientation.

    Raises:
        NotRadianceError: The file has another format.
        DamagedError: The file is truncated or malformed.
        LimitError: The image exceeds `max_pixels`.
        OSError: The file cannot be read.
    """
    data = Path(path).read_bytes()
    try:
        with error_context(os.fspath(path)):
            original = radiance_file.read(data, check_count("max_pixels", max_pixels))
    except NotRadianceError as error:
        is_gpucodec_file = data.startswith(jpeg.SOI) and hdr_layer.IDENTIFIER in data
        is_other = is_gpucodec_file or formats.by_contents(data) not in (None, radiance.RADIANCE)
        raise NotRadianceError(f"{error}{'; call imread' if is_other else ''}") from None
    return HdrImage(original.rgbe, original.header.text)


def write_hdr(path: str | os.PathLike[str], image: Any) -> None:
    """Writes a standard Radiance file. Floats are rounded to RGBE.

    Args:
        path: The file to write. An existing file is replaced only once the new file is complete. A
            name that suggests another format causes a warning.
        image: An `HdrImage`, RGBE, or linear RGB or grey floats.

    Raises:
        ValueError: RGBE cannot hold the image.
        OSError: The file cannot be written, or `path` is not a regular file.
    """
    if problem := file_types.suffix_mismatch(path, file_types.RADIANCE, "write_hdr"):
        warnings.warn(problem, stacklevel=2)
    pixels = sources.view_image(image)
    host = open_backend(DecodeOptions(backend="cpu"))
    if views.looks_like_rgba(pixels):
        warn(f"{views.LOOKS_LIKE_RGBA}; pass floats, or if it is RGBE, an HdrImage")
    rgbe = sources.to_rgbe(host, pixels, "raise")
    recipe = radiance_file.standard_recipe(rgbe.shape[1], rgbe.shape[0], pixels.header)
    atomic.replace(Path(path), radiance_file.write(rgbe, recipe))
