"""Detects the format of an input file, and dispatches reading and restoring to that format.

An "original" is the input file (Radiance, OpenEXR, PNG, PFM, .npy or .npz) that a gpucodec file
stores and can restore.
"""

import contextlib
from collections.abc import Iterator

from .. import file_types
from ..backends import Backend
from ..codec import decoder, lazy_array, sources
from ..container import camera
from ..container.named import NAMES_TAG, UNNAMED, values_by_name
from ..container.stored import Stored
from ..errors import Error, NotRadianceError
from ..options import EXACT_PROFILES, RGBE_PROFILES, DecodeOptions
from .arrays import NPY, PFM, npz
from .exr import EXR, passes
from .png import PNG
from .protocol import FileFormat, InputFormat, Interpretation, Original, Restored
from .radiance import RADIANCE, header
from .video import ebml

__all__ = ["FILE_FORMATS", "PNG", "RADIANCE"]

FILE_FORMATS: tuple[FileFormat, ...] = (RADIANCE, EXR, PFM, NPY, PNG)


def by_suffix(suffix: str) -> FileFormat | None:
    return next(
        (file_format for file_format in FILE_FORMATS if suffix in file_format.suffixes), None
    )


def by_contents(data: bytes) -> InputFormat | None:
    formats: tuple[InputFormat, ...] = (*FILE_FORMATS, npz.NPZ)
    return next((file_format for file_format in formats if file_format.recognises(data)), None)


def format_for_profile(data: bytes, profile: str | None) -> InputFormat:
    """Returns the format of a file passed to `compress`.

    An RGBE profile accepts only Radiance files.
    """
    recognised = by_contents(data)
    if recognised and recognised is not RADIANCE:
        if profile in RGBE_PROFILES:
            raise NotRadianceError(
                f"not a Radiance file: it seems to be {file_types.describe(data)}; "
                'pass profile="exact"'
            )
        return recognised
    if profile in EXACT_PROFILES and not data.startswith(b"#") and not _has_radiance_header(data):
        raise ValueError(_unsupported_format_message(data))
    return _radiance_or_error(data)


def _unsupported_format_message(data: bytes) -> str:
    advice = "; to store a picture of another format, pass its pixels to imwrite"
    return (
        f"not a Radiance file, nor OpenEXR, PNG, PFM or .npy: it seems to be "
        f"{file_types.describe(data)}{advice if 'picture' in file_types.describe(data) else ''}"
    )


def _radiance_or_error(data: bytes) -> InputFormat:
    """Returns the Radiance format, unless the data is a known but unsupported binary format.

    Radiance is the fallback because its files need not start with a signature.
    """
    if file_types.is_other_binary(data) and not by_contents(data):
        raise NotRadianceError(_unsupported_format_message(data))
    return RADIANCE


def _has_radiance_header(data: bytes) -> bool:
    """Returns whether the data parses as a Radiance header, even without a signature line."""
    with contextlib.suppress(Error):
        return not by_contents(data) and bool(header.parse(data))
    return False


def format_for_file(data: bytes, suffix: str) -> InputFormat:
    """Returns the format of an input file given on the command line.

    The contents decide the format, except that a Radiance suffix always selects Radiance.
    """
    suffix_format = by_suffix(suffix)
    recognised = by_contents(data)
    if suffix_format is PNG:
        is_unreadable = not recognised and not _has_radiance_header(data)
    else:
        needs_floats = bool(suffix_format and suffix_format.holds_floats)
        is_unreadable = needs_floats and not (recognised and recognised.holds_floats)
    if is_unreadable:
        raise ValueError(
            f"not a readable {suffix} file: it seems to be {file_types.describe(data)}"
        )
    return recognised if recognised and suffix_format is not RADIANCE else _radiance_or_error(data)


def has_names(stored: Stored) -> bool:
    """Returns whether the file stores named arrays."""
    return NAMES_TAG in stored.file.chunks


def describe(stored: Stored) -> Original | None:
    """Describes the original file that was compressed, or returns None if an array was encoded."""
    if has_names(stored):
        return None
    return next(filter(None, (file_format.describe(stored) for file_format in FILE_FORMATS)), None)


def open_array(stored: Stored, options: DecodeOptions) -> lazy_array.LazyArray:
    """Returns, undecoded, the array that `decode` returns for these options."""
    if values := lazy_array.of_named_values(stored, options.max_pixels):
        return npz.choose(values, options.layer)
    if not restored_format(stored).has_layers:
        _check_unnamed(options.layer)
    lazy_arrays = (file_format.open_array(stored, options) for file_format in FILE_FORMATS)
    return next(filter(None, lazy_arrays), None) or lazy_array.of_picture(
        stored, options.max_pixels
    )


def frame_size(stored: Stored) -> tuple[int, int] | None:
    """Returns the height and width that a video's frames share, or None if nothing is shown."""
    if preview := camera.stored_in(stored.file):
        return preview.size
    lazy = open_array(stored, DecodeOptions())
    return None if lazy.on_host else lazy.size


def _check_unnamed(layer: str | None) -> None:
    """Rejects a `layer` option for a file that holds only one unnamed array."""
    if layer not in (None, UNNAMED):
        raise ValueError(
            f"it has no layer {layer!r}: it is not made from an OpenEXR file or named arrays, and "
            f"its one array is called {UNNAMED!r}"
        )


def is_single_picture(stored: Stored) -> bool:
    """Returns whether the file has neither named arrays nor OpenEXR passes."""
    return not has_names(stored) and not restored_format(stored).has_layers


def list_arrays(stored: Stored, options: DecodeOptions) -> dict[str, lazy_array.LazyArray]:
    """Returns, undecoded, every array in a gpucodec file, by name."""
    if values := lazy_array.of_named_values(stored, options.max_pixels):
        return values
    original = describe(stored)
    if original and original.list_layers:
        return original.list_layers(stored, options)
    return {UNNAMED: open_array(stored, options)}


def list_arrays_in_original(data: bytes, options: DecodeOptions) -> dict[str, lazy_array.LazyArray]:
    """Returns, undecoded, every array in an original file, such as OpenEXR, by name.

    The result is empty if the bytes are not in a supported format.
    """
    if EXR.recognises(data):
        return passes.list_arrays_in_original(data, options)
    if npz.recognises(data):
        return npz.list_arrays_in_npz(data, options.max_pixels)
    lazy = open_original_array(data, options)
    return {UNNAMED: lazy} if lazy else {}


def open_original_array(data: bytes, options: DecodeOptions) -> lazy_array.LazyArray | None:
    """Selects one array from an original file, or returns None if the format is unsupported."""
    file_format = by_contents(data) or (RADIANCE if data.startswith(b"#") else None)
    if file_format and not file_format.has_layers:
        _check_unnamed(options.layer)
    return file_format.open_original_array(data, options) if file_format else None


def error_hint(data: bytes) -> str:
    """Returns an error-message suffix that names the right function for this non-JPEG file."""
    if data.startswith(ebml.MAGIC):
        return "; call VideoReader"
    return "; call imread to read it, or compress to store it" if by_contents(data) else ""


def damage_hint(stored: Stored) -> str:
    """Returns an error-message suffix on how to recover an intact HDR layer from a damaged JPEG."""
    if stored.needs_preview:
        return ""
    return "; its HDR layer is whole, and `gpucodec decode` restores the original from it"


def restored_format(stored: Stored) -> FileFormat:
    """Returns the file format in which a file without named arrays is restored."""
    if original := describe(stored):
        return original.file_format
    return RADIANCE if stored.pixel_type.is_rgbe else NPY


def restored_suffix(stored: Stored) -> str:
    """Returns the usual file name extension of the file that `restore` produces."""
    return npz.SUFFIX if has_names(stored) else restored_format(stored).suffixes[0]


def preview_sources(
    backend: Backend, stored: Stored, options: DecodeOptions
) -> Iterator[sources.Source]:
    """Yields each image from which the preview may have been generated, most likely first."""
    if original := describe(stored):
        yield from original.file_format.shown(backend, stored, options)
    else:
        pixels = backend.download(decoder.decode(backend, [stored], options.max_pixels)[0])
        yield from sources.to_sources(backend, [pixels], stored.pixel_type.is_rgbe)


def restore(backend: Backend, stored: Stored, options: DecodeOptions) -> Restored:
    """Returns the original file, or a new file with the exact values if an array was encoded."""
    if values_by_name(stored):  # which also rejects values that have no names
        return npz.restore(backend, stored, options)
    if original := describe(stored):
        return original.file_format.restore(backend, stored, options)
    lazy = lazy_array.of_picture(stored, options.max_pixels)
    pixels = backend.download(lazy.read(backend, None, None))
    return Restored(
        restored_format(stored).write_new(pixels, Interpretation(), options.thread_count)
    )
