"""Converts a stored picture to the output format that `decode` was asked for."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import api, formats
from ..codec.lazy_array import LazyArray
from ..codec.selfcheck import open_backend
from ..container import hdr_layer, jpeg
from ..container.named import UNNAMED
from ..container.stored import Stored
from ..formats.arrays import NPY, axes, npz
from ..formats.protocol import FileFormat, Interpretation, Original, Restored
from ..formats.radiance import header
from ..options import DecodeOptions
from ..pixel_types import BOOL
from . import suffixes
from .contents import bytes_named, restore_stored
from .settings import Settings


def convert(stored: Stored, suffix: str, is_named: bool, settings: Settings) -> Restored:
    """Returns the contents of the output file, in the format that `suffix` or --format selects.

    `is_named` is true if the user chose the output's name.
    """
    output_format = settings.output_format
    if settings.decoding.layer == UNNAMED and formats.is_single_picture(stored):
        settings = replace(settings, decoding=replace(settings.decoding, layer=None))
    if (value := bytes_named(stored, settings.decoding.layer)) is not None:
        return _bytes_as_file(value, suffix, output_format)
    original = formats.describe(stored)
    wanted_suffix = f".{output_format}" if output_format else suffix
    is_chosen = is_named or bool(output_format) or not original
    restorable = formats.restored_format(stored)
    if wanted_suffix == suffixes.PNG and is_chosen and restorable is not formats.PNG:
        return _as_png(stored, original, settings)
    if is_named and not output_format and suffix in suffixes.JPEG:
        raise ValueError(f"a {suffix} file cannot hold the HDR picture; pass --sdr for the preview")
    has_names = formats.has_names(stored)
    if (
        wanted_suffix == npz.SUFFIX
        and is_chosen
        and (not has_names or settings.decoding.layer is not None)
    ):
        raise ValueError(
            "an .npz file is for all of a file's named arrays; write one picture as .npy"
        )
    wanted = formats.by_suffix(wanted_suffix)
    if settings.decoding.layer is not None:
        wanted = wanted or restorable
    elif (
        not wanted
        or (wanted is restorable and not has_names)
        or (original and not output_format and not is_named)
    ):
        return restore_stored(stored, settings)
    assert wanted
    _check_removal(stored, original, wanted.suffixes[0], settings)
    if original and original.write_layer and wanted is restorable:
        backend = open_backend(settings.decoding)
        with backend.active():
            return Restored(original.write_layer(backend, stored, settings.decoding))
    return _convert_format(stored, original, wanted, settings)


def _bytes_as_file(value: bytes, suffix: str, output_format: str | None) -> Restored:
    """Returns a bytes value as it is, unless the output is meant to have another format."""
    is_jpeg = suffix in suffixes.JPEG and value.startswith(jpeg.SOI)
    is_png = suffix == suffixes.PNG and formats.PNG.recognises(value)
    names_a_format = suffix in (*suffixes.ORIGINALS, *suffixes.JPEG, npz.SUFFIX)
    if output_format or (names_a_format and not is_jpeg and not is_png):
        raise ValueError(
            f"that value is bytes, which are written only as they are; leave out --format, and end "
            f"the output's name in {suffixes.BYTES}"
        )
    return Restored(value)


def _check_removal(
    stored: Stored, original: Original | None, suffix: str, settings: Settings
) -> None:
    """Refuses --rm if the output would contain only one picture and the JPEG contains more."""
    if settings.remove and (original or formats.has_names(stored)):
        needed = "the original back, which is" if original else "all the arrays and metadata, in"
        raise ValueError(
            f"--rm needs {needed} a {formats.restored_suffix(stored)} file, and not {suffix}"
        )


def _as_png(stored: Stored, original: Original | None, settings: Settings) -> Restored:
    """Converts a stored integer array to a PNG file. Raises ValueError if the values do not fit."""
    lazy = formats.open_array(stored, settings.decoding)
    sample, channels, _ = lazy.pixel_type
    _check_is_picture(lazy, suffixes.PNG)
    if not sample.is_integer:
        raise ValueError(
            "a .png file cannot hold the HDR picture; for the preview, pass --sdr -o FILE.png"
        )
    _check_removal(stored, original, suffixes.PNG, settings)
    if channels > 4:
        raise ValueError(f"PNG holds up to four channels, not {channels}; write .npy")
    pixels = _decode_pixels(lazy, settings.decoding)
    notes = _notes_on_other_arrays(stored, settings)
    if sample == BOOL:
        pixels = pixels * np.uint8(255)
        notes.append("wrote true as 255")
    elif pixels.min() < 0 or pixels.max() > 0xFFFF:
        raise ValueError(
            f"PNG holds 0 to 65535, and this array has {pixels.min()} to {pixels.max()}; write .npy"
        )
    unsigned = np.ascontiguousarray(pixels, np.uint8 if sample.size == 1 else np.uint16)
    data = _png_file(unsigned)
    if settings.remove:
        read_back = formats.PNG.read_new(data, settings.max_pixels)
        _check_reads_back(read_back, stored, suffixes.PNG, settings)
    return Restored(data, tuple(notes))


def _check_is_picture(lazy: LazyArray, suffix: str) -> None:
    if not lazy.has_rows:
        remedy = "name it with --layer" if lazy.is_bytes else "write .npy"
        raise ValueError(f"the value is {lazy}, which a {suffix} file cannot hold; {remedy}")


def _png_file(pixels: NDArray[Any]) -> bytes:
    return formats.PNG.write_new(pixels, Interpretation(), 1)


def _check_reads_back(
    read_back: NDArray[Any], stored: Stored, suffix: str, settings: Settings
) -> None:
    """Refuses --rm unless the converted file reads back with the stored type, size and bits.

    Picture formats do not distinguish H x W from H x W x 1, so both count as one channel.
    """

    def contents_of(array: NDArray[Any]) -> object:
        return array.dtype, np.atleast_3d(array).shape, array.tobytes()

    options = replace(settings.decoding, dtype=None)
    wanted = _decode_pixels(formats.open_array(stored, options), options)
    if contents_of(read_back) != contents_of(wanted):
        description = (
            "RGBE" if stored.pixel_type.is_rgbe else f"{wanted.dtype} of shape {wanted.shape}"
        )
        raise ValueError(
            f"--rm needs the array back as it is, and a {suffix} file cannot hold this "
            f"{description}; write {formats.restored_suffix(stored)}"
        )


def _notes_on_other_arrays(stored: Stored, settings: Settings) -> list[str]:
    if not formats.has_names(stored) or settings.decoding.layer is not None:
        return []
    return [
        "wrote only the first array that is a picture; an .npz file holds all, and the metadata"
    ]


def _decode_pixels(lazy: LazyArray, options: DecodeOptions) -> NDArray[Any]:
    """Decodes the selected array into host memory, as a single picture."""
    backend = open_backend(options)
    with backend.active():
        pixels = backend.download(lazy.read(backend, options.conversion, None))
    if lazy.rows_axis:  # a batch of pictures is stacked vertically
        pixels = axes.guess(pixels.shape).stack(pixels)
    return pixels


def preview_file(data: bytes, suffix: str, settings: Settings) -> bytes:
    """Returns the preview as a JPEG or PNG file. The HDR layer may be damaged."""
    bare = hdr_layer.without_layer(data)
    if suffix != suffixes.PNG:
        return bare
    return _png_file(api.decode_sdr(bare, max_pixels=settings.max_pixels))


def _notes_on_header_lines(interpretation: Interpretation, written: FileFormat) -> list[str]:
    """Returns a note on each Radiance header line that a reader of the new file must apply."""
    notes = []
    if interpretation.is_xyz:
        notes.append("the three channels are CIE XYZ, as in the original")
    if interpretation.exposure != 1:
        line = f"EXPOSURE={interpretation.exposure:g}"
        notes.append(f"the values are as stored; divide them by the original's {line}")
    if interpretation.colour_correction != (1, 1, 1):
        factors = " ".join(f"{factor:g}" for factor in interpretation.colour_correction)
        notes.append(f"the values are as stored; divide them by the original's COLORCORR={factors}")
    if interpretation.gamma != 1:
        notes.append(
            f"the values are as stored, and the original has GAMMA={interpretation.gamma:g}"
        )
    if written.has_layers:  # OpenEXR has attributes for the primaries and aspect ratio
        return notes
    if interpretation.primaries:
        primaries = " ".join(f"{number:g}" for number in interpretation.primaries)
        notes.append(f"the output does not record the colour primaries, PRIMARIES={primaries}")
    if interpretation.pixel_aspect != 1:
        line = f"PIXASPECT={interpretation.pixel_aspect:g}"
        notes.append(f"the output does not record the pixel aspect ratio, {line}")
    return notes


def _convert_format(
    stored: Stored, original: Original | None, wanted: FileFormat, settings: Settings
) -> Restored:
    """Converts the picture to a file format other than the original's."""
    text = original.header if original and original.header else ""
    interpretation = header.interpretation(text)
    notes = _notes_on_other_arrays(stored, settings) + _notes_on_header_lines(
        interpretation, wanted
    )
    if original and original.write_layer:
        notes.append("wrote only the picture, with no further channels, windows or attributes")
    if original and original.palette():
        notes.append("wrote the palette's indices, and not its colours, which `info` gives")
    needs_floats = wanted.holds_floats and stored.pixel_type.is_rgbe
    options = replace(settings.decoding, dtype="float32" if needs_floats else None)
    lazy = formats.open_array(stored, options)
    if lazy.is_bytes or wanted is not NPY:
        _check_is_picture(lazy, wanted.suffixes[0])
    if not lazy.pixel_type.is_rgbe and not wanted.holds_floats:
        values = "integers" if lazy.pixel_type.is_integer else "exact floats"
        raise ValueError(f"the file holds {values}, which Radiance would round; write .npy")
    pixels = _decode_pixels(lazy, options)
    data = wanted.write_new(pixels, interpretation, options.thread_count)
    if settings.remove:
        read_back = wanted.read_new(data, settings.max_pixels)
        _check_reads_back(read_back, stored, wanted.suffixes[0], settings)
    return Restored(data, tuple(notes))
