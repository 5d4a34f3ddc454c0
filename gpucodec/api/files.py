"""The public file functions: `imwrite` and `imread`, and `save` and `load` for named arrays."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .. import formats
from ..backends import Backend
from ..codec import decoder, lazy_array, views
from ..codec.lazy_array import LazyArray
from ..codec.selfcheck import open_backend
from ..container.stored import Stored
from ..formats.arrays import npz
from ..formats.video.labels import time_in
from ..options import (
    DEFAULT_QUALITY,
    EXACT_PROFILES,
    MAX_PIXELS,
    DecodeOptions,
    EncodeOptions,
    check_choice,
    explains_unknown_options,
)
from ..pixel_types import PixelType
from . import file_arguments
from .file_arguments import Data, File, open_array, open_file
from .inputs import ImagePreparer


@explains_unknown_options
def imwrite(
    file: File,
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
) -> None:
    """Writes an image as a JPEG file with an HDR layer, losslessly.

    The options are those of `encode`, but floats are rounded only if a Radiance profile is named.
    With no profile, uint8 H x W x 4 is treated as RGBE, with a warning; RGBA needs "exact".

    Args:
        file: A path, or a binary file that is open for writing. A file at that path is replaced,
            but only once the new one is complete.
        image: As for `encode`.

    Raises:
        ValueError: The file's name suggests another format, or as for `encode`.
        OSError: The file cannot be written, or the path is not a regular file.
    """
    file_arguments.check_target(file, "imwrite")
    preparer = ImagePreparer(EncodeOptions.from_arguments(locals()), rounds_by_default=False)
    file_arguments.write_to(file, preparer.prepare(image, metadata).encode())


@explains_unknown_options
def save(
    file: File,
    arrays: Mapping[str, Any],
    metadata: Mapping[str, Any] | None = None,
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
) -> None:
    """Writes named values losslessly as one JPEG file, whose preview shows the first picture.

    If the first value is the bytes of a JPEG file, that file is the preview, and is stored once.

    The options are those of `encode`. The profile is always "exact".

    Args:
        file: As for `imwrite`.
        arrays: Up to 1024 values. Each is a picture that the profile "exact" takes; a number or a
            small array of any shape, up to 16 MiB in all; or bytes, up to 128 MiB in all. uint8
            H x W x 4 is four channels, and never RGBE. A name is any text of up to 1024 bytes.
        metadata: JSON-serialisable data, up to 16 MiB and 64 levels deep. NumPy scalars and arrays
            become numbers and lists. `info(data).metadata` returns the metadata.

    Raises:
        ValueError, TypeError: A value, a name, the metadata or an option is not supported, or the
            first value is a broken JPEG file.
        LimitError: The values, a name or the metadata exceed a limit.
        OSError: The file cannot be written, or the path is not a regular file.
    """
    file_arguments.check_target(file, "save")
    if not isinstance(arrays, Mapping):
        raise TypeError(
            f"arrays is a {type(arrays).__name__}; pass a dict of them, or call imwrite"
        )
    if profile not in (None, *EXACT_PROFILES):
        check_choice("profile", profile, ["exact"])
    preparer = ImagePreparer(EncodeOptions.from_arguments(locals()))
    file_arguments.write_to(file, preparer.prepare(arrays, metadata).encode())


def imread(
    file: File | Data,
    *,
    dtype: Any = None,
    region: Any = None,
    layer: str | None = None,
    out: Any = None,
    backend: str = "auto",
    threads: int | None = None,
    max_pixels: int = MAX_PIXELS,
) -> Any:
    """Reads the image in a gpucodec JPEG file, or in a Radiance, OpenEXR, PNG, PFM or .npy file.

    Args:
        file: A path, a file's bytes, or a binary file, which is read from its current position. If
            more images follow, a seekable file is left at the start of the next image.
        dtype: A float type to convert to, or the stored type. By default floats and integers come
            as they are stored, RGBE as float32 RGB, and OpenEXR's integers as float64. A PNG
            file with a palette gives its indices.
        region: `np.s_[top:bottom, left:right]`, to decode only that region.
        layer: One named value, or one pass of an OpenEXR file. The default is the first picture.
        out: An array to fill, as for `decode`.
        backend: As for `decode`.
        threads: As for `decode`.
        max_pixels: As for `decode`.

    Returns:
        `out`, or a new NumPy array; on the backend "cuda", a CuPy array.

    Raises:
        NoHdrLayerError: The file is a JPEG that was re-saved or not written by gpucodec, or has an
            unsupported format.
        OSError: The file cannot be read.
        Error, ValueError: As for `decode`.
    """
    options = DecodeOptions.from_arguments(locals())
    target = None if out is None else views.view(out, "out")
    data = file_arguments.contents_of(file)
    active_backend = open_backend(options, target.device if target else None)
    with file_arguments.file_error_context(file), active_backend.active():
        lazy = formats.open_original_array(data, options)
        if lazy:
            file_arguments.seek_to_next_image(file, data, lazy)
        else:
            lazy = open_array(
                file_arguments.take_first_jpeg(file, data), active_backend, options, region is None
            )
        return lazy_array.request(lazy, options, region, out, lazy.as_floats).read(active_backend)


def load(
    file: File | Data,
    names: Iterable[str] | None = None,
    *,
    region: Any = None,
    backend: str = "auto",
    threads: int | None = None,
    max_pixels: int = MAX_PIXELS,
    dtype: Any = None,
    out: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Reads a file's arrays: those that `save` wrote, or the passes of an OpenEXR file.

    Any other image is one array called "image". By default RGBE is returned as float32 RGB.

    Args:
        file: As for `imread`. It may also be an .npz file.
        names: The arrays that are wanted, by any name that `layer=` takes; by default all. No
            other array is decoded.
        region: `np.s_[top:bottom, left:right]`, to decode only that part of each picture.
        backend: As for `decode`.
        threads: As for `decode`.
        max_pixels: As for `decode`.
        dtype: A float type to convert every array to, or their stored type.
        out: Arrays to fill, by name. The other arrays are new.

    Returns:
        A dict in the order saved, of NumPy arrays; on the backend "cuda", of CuPy arrays. Bytes
        come back as bytes.

    Raises:
        ValueError: A name matches no array in the file, or an array in `out` has the wrong shape or
            type.
        Error, OSError: As for `imread`.
    """
    options = DecodeOptions.from_arguments(locals())
    data = file_arguments.contents_of(file)
    active_backend = open_backend(options, device_of(out))
    with file_arguments.file_error_context(file), active_backend.active():
        listed = lazy_array.for_loading(formats.list_arrays_in_original(data, options))
        if not listed:
            stored = open_file(file_arguments.take_first_jpeg(file, data))
            return load_stored(active_backend, stored, names, options, region, out)
        file_arguments.seek_to_next_image(file, data, next(iter(listed.values())))
        chosen = _select_by_name(
            listed, names, options, lambda o: formats.open_original_array(data, o)
        )
        return _read_all(active_backend, chosen, options, region, out or {})


def device_of(out: Mapping[str, Any] | None) -> int | None:
    """Returns the device number of the first GPU array in `load`'s `out`, or None."""
    if not isinstance(out, Mapping | None):
        raise TypeError(f"out is a {type(out).__name__}; pass a dict of arrays, by their names")
    devices = (views.view(array, "out").device for array in (out or {}).values())
    return next((device for device in devices if device is not None), None)


def load_stored(
    backend: Backend,
    stored: Stored,
    names: Iterable[str] | None,
    options: DecodeOptions,
    region: Any,
    out: Mapping[str, Any] | None,
) -> dict[str, Any]:
    """Implements `load` for a gpucodec file that has already been parsed."""
    return _read_all(backend, open_named_arrays(stored, names, options), options, region, out or {})


def open_named_arrays(
    stored: Stored, names: Iterable[str] | None, options: DecodeOptions
) -> dict[str, LazyArray]:
    """Returns the lazy arrays that `load` reads from a gpucodec file."""
    has_time = time_in(stored.file.chunks) is not None
    listed = lazy_array.for_loading(formats.list_arrays(stored, options), has_time)
    return _select_by_name(listed, names, options, lambda each: formats.open_array(stored, each))


def check_loading(
    lazy_arrays: Mapping[str, LazyArray], out: Mapping[str, Any], options: DecodeOptions
) -> None:
    """Checks the selected arrays' total size, and that `out` names no other array."""
    for name in out.keys() - lazy_arrays.keys():
        raise ValueError(f"out has an array {name!r}, which is not among those that are read")
    lazy_array.check_limits(lazy_arrays.values(), options.max_pixels)


def default_dtype_of(pixel_type: PixelType) -> str | None:
    """Returns the type that `load` converts to if the caller names none."""
    return "float32" if pixel_type.is_rgbe else None


def _select_by_name(
    listed: dict[str, LazyArray],
    names: Iterable[str] | None,
    options: DecodeOptions,
    select_layer: Callable[[DecodeOptions], LazyArray | None],
) -> dict[str, LazyArray]:
    """Returns the lazy arrays for `names`. An unlisted name is resolved as `layer=` is."""
    if names is None:
        return listed
    wanted = dict.fromkeys([names] if isinstance(names, str) else names)
    chosen = {name: each for name, each in listed.items() if name in wanted}
    for name in wanted:
        if name not in listed:
            is_text = isinstance(name, str)
            lazy = is_text and select_layer(dataclasses.replace(options, layer=name))
            if not lazy:
                raise npz.no_such_array(name, list(listed))
            chosen[name] = lazy
    return chosen


def _read_all(
    backend: Backend,
    lazy_arrays: dict[str, LazyArray],
    options: DecodeOptions,
    region: Any,
    out: Mapping[str, Any],
) -> dict[str, Any]:
    """Validates every request, and then decodes the selected arrays into a dict."""
    check_loading(lazy_arrays, out, options)
    requests = {
        name: lazy_array.request(
            each,
            options,
            region if each.has_rows else None,
            out.get(name),
            default_dtype_of(each.pixel_type),
        )
        for name, each in lazy_arrays.items()
    }
    pictures = {name: each.picture for name, each in lazy_arrays.items() if each.picture}
    together = {}
    if region is None and not out:
        together = lazy_array.read_small_arrays(backend, lazy_arrays, options.conversion)
        if len(pictures) > 1:
            # Decoding the pictures together needs only one GPU synchronisation.
            arguments = list(pictures.values()), options.max_pixels, options.conversion
            together.update(zip(pictures, decoder.decode(backend, *arguments), strict=True))
    return {
        name: together[name] if name in together else request.read(backend)
        for name, request in requests.items()
    }
