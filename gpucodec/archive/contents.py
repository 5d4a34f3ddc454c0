"""Between an original's bytes and one of our JPEG files, both ways. No file is touched here."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from .. import api, codec, originals
from ..backends import Backend
from ..engine import images
from ..engine.opening import open_backend
from ..engine.selection import Selection
from ..errors import DamagedError, NewerVersionError, NoHdrLayerError
from ..formats import axes, container, jpeg, matroska, npz, sniff
from ..formats.named import UNNAMED
from ..formats.radiance import header
from ..formats.stored import Stored, open_stored
from ..options import Content, DecodeOptions, EncodeOptions
from ..originals.protocol import FileFormat, InputFormat, Original, Picture, Reading, Restored
from ..pixel_types import BOOL
from ..profiles import forms, paper
from . import rounding, suffixes
from .outcome import Remarks
from .settings import Settings

UNREADABLE = (DamagedError, NoHdrLayerError, NewerVersionError)


class Taken(NamedTuple):
    """An original, ready to be coded."""

    source: codec.Source
    options: EncodeOptions  # those asked for, with the profile that this kind of file needs
    remarks: Remarks


class Encoded(NamedTuple):
    """A new JPEG file, and what to tell the user about it."""

    data: bytes
    remarks: Remarks


def take(backend: Backend, data: bytes, suffix: str, settings: Settings) -> Taken:
    file_format = originals.format_for_file(data, suffix)
    options = settings.encoding
    if picture := _picture_to_round(data, file_format, settings):
        rounded = rounding.to_rgbe(picture, options.invalid)
        source = images.to_source(
            backend, images.view_image(rounded.rgbe), options.choose_profile(Content.RGBE)
        )
        remarks = Remarks(rounded.notes, rounded.largest_error, rounded.dropped_channels)
    else:
        source = file_format.to_source(backend, data, options, _reading(settings))
        remarks = Remarks(source.notes)
    options = options.choose_profile(Content.of(source.pixel_type))
    open_backend(options)  # for that profile's self-check
    return Taken(source, options, remarks)


def _reading(settings: Settings) -> Reading:
    may_be_rgbe = settings.encoding.profile != "exact"  # but under its other name, "float", it may
    return Reading(settings.max_pixels, settings.layer, settings.makes_video, may_be_rgbe)


def _picture_to_round(data: bytes, file_format: InputFormat, settings: Settings) -> Picture | None:
    if not settings.lossy or not file_format.holds_floats:
        return None
    picture = file_format.read_picture(data, _reading(settings))
    return picture if picture.pixels.dtype.kind == "f" else None  # a .npy may hold RGBE


def encode(data: bytes, suffix: str, settings: Settings) -> Encoded:
    backend = open_backend(settings.encoding)
    with backend.active():
        source, options, remarks = take(backend, data, suffix, settings)
        coded = codec.encode(backend, source, options)
    scale = options.scale_for(source.pixel_type)
    notes = (
        ()
        if source.pixel_type.is_rgbe
        else about_growth(len(data), len(coded), scale, options.quality)
    )
    return Encoded(coded, remarks._replace(notes=(*remarks.notes, *notes)))


def about_growth(before: int, after: int, scale: int, quality: int) -> tuple[str, ...]:
    """Returns a note if the file grew.

    A float file's HDR layer is hardly ever larger than the file, so the note blames the preview.
    """
    if after <= before:
        return ()
    note = f"it grew by {after - before} bytes with its preview"
    if scale < 8:
        return (f"{note}; --preview-scale {max(2 * scale, 4)} shrinks that",)
    remedy = "; a lower --quality shrinks that" if quality > 1 else ""
    return (f"{note}, even at --preview-scale 8{remedy}",)


def holds(coded: bytes, data: bytes, suffix: str, settings: Settings) -> bool:
    """Returns whether the JPEG restores, and to all that encoding the original would store.

    For an original that is to be removed, that is its very bytes.
    """
    if _picture_to_round(data, originals.format_for_file(data, suffix), settings):
        wanted = settings.compute(partial(encode, data, suffix, settings)).data
        return decompress(coded, settings) == decompress(wanted, settings)
    restored = restore(coded, settings)
    return data == restored.data if settings.remove else is_same(data, restored, settings)


def is_same(data: bytes, restored: Restored, settings: Settings) -> bool:
    """Returns whether a file equals the restored one.

    That is byte for byte, unless only the original's contents could be restored.
    """
    file_format = None if restored.is_exact else originals.by_contents(restored.data)
    return (
        file_format.is_same(data, restored.data, settings.max_pixels)
        if file_format
        else data == restored.data
    )


def decompress(data: bytes, settings: Settings) -> bytes:
    return restore(data, settings).data


def restore(data: bytes, settings: Settings) -> Restored:
    """Restores a JPEG file that must be whole."""
    return settings.compute(lambda: _restore(open_stored(data), settings))


def _restore(stored: Stored, settings: Settings) -> Restored:
    backend = open_backend(settings.decoding)
    with backend.active():
        return originals.restore(backend, stored, settings.decoding)


def difference(existing: bytes, wanted: bytes) -> str | None:
    """Names an option by which the first JPEG was made otherwise than the second, if there is one.

    Bytes alone would not tell: other releases and other devices write equally good ones.
    """
    pairs = zip(_traits(existing), _traits(wanted), strict=False)
    return next((words for (words, trait), (_, other) in pairs if trait != other), None)


def _traits(data: bytes) -> list[tuple[str, object]]:
    stored = open_stored(data)
    has_map = api.info(data).gain_map
    file = stored.file
    return [
        (f"the profile {file.profile!r}", file.profile),
        ("another --effort", _has_rice_codes(stored)),
        ("another layer as its picture", stored.checksum),
        ("another --preview-scale", (file.layout.width, file.layout.height)),
        ("another --quality", jpeg.first_quantiser(data, file.layout)),
        ("a gain map" if has_map else "no gain map", has_map),
        ("another --slrme or --ht", paper.options_of(file) if file.profile == "paper" else None),
    ]


def _has_rice_codes(stored: Stored) -> bool:
    """Returns whether any of its groups is in Rice codes."""
    pictures = stored, *stored.further
    arrangements = (forms.arrangement_of(each) for each in pictures if not each.pixel_type.is_rgbe)
    return any(
        group.flags & forms.RICE for arrangement in arrangements for group in arrangement.groups
    )


def checked_jpeg(data: bytes, is_named: bool = False) -> bytes:
    """Returns the bytes of an input that should be one JPEG file.

    Only a known format counts as another program's file. Anything else fails, also in a folder.
    """
    if is_named and data.startswith(matroska.MAGIC):
        raise ValueError("it is a Matroska video, which cannot be read from a pipe; name its file")
    is_known = sniff.is_other_binary(data) or sniff.is_radiance(data)
    if not is_known and not data.startswith(jpeg.SOI[: len(data)]):
        raise DamagedError(f"it is not a JPEG, but {sniff.describe(data)}")
    container.check_alone(data)
    return data


def restored_name(data: bytes) -> suffixes.Restorable:
    stored = open_stored(data, salvages=True)
    is_original = originals.describe(stored) is not None
    return suffixes.Restorable(originals.restored_suffix(stored), is_original)


def convert(stored: Stored, suffix: str, is_named: bool, settings: Settings) -> Restored:
    """Returns what to write to an output with that suffix, which the user may have chosen."""
    output_format = settings.output_format
    if settings.decoding.layer == UNNAMED and originals.is_single_picture(stored):
        settings = replace(settings, decoding=replace(settings.decoding, layer=None))
    original = originals.describe(stored)
    wanted_suffix = f".{output_format}" if output_format else suffix
    is_chosen = is_named or bool(output_format) or not original
    if wanted_suffix == suffixes.PNG and is_chosen:
        return _as_png(stored, original, settings)
    if is_named and not output_format and suffix in suffixes.JPEG:
        raise ValueError(f"a {suffix} file cannot hold the HDR picture; pass --sdr for the preview")
    has_names = originals.has_names(stored)
    if (
        wanted_suffix == npz.SUFFIX
        and is_chosen
        and (not has_names or settings.decoding.layer is not None)
    ):
        raise ValueError(
            "an .npz file is for all of a file's named arrays; write one picture as .npy"
        )
    restorable = originals.restored_format(stored)
    wanted = originals.by_suffix(wanted_suffix)
    if settings.decoding.layer is not None:
        wanted = wanted or restorable
    elif (
        not wanted
        or (wanted is restorable and not has_names)
        or (original and not output_format and not is_named)
    ):
        return _restore(stored, settings)
    assert wanted
    _check_removal(stored, original, wanted.suffixes[0], settings)
    if original and original.write_layer and wanted is restorable:
        backend = open_backend(settings.decoding)
        with backend.active():
            return Restored(original.write_layer(backend, stored, settings.decoding))
    return _as_new_file(stored, original, wanted, settings)


def _check_removal(
    stored: Stored, original: Original | None, suffix: str, settings: Settings
) -> None:
    """Refuses --rm with an output that holds only a picture, if the file holds more."""
    if settings.remove and (original or originals.has_names(stored)):
        needed = "the original back, which is" if original else "all the arrays and metadata, in"
        raise ValueError(
            f"--rm needs {needed} a {originals.restored_suffix(stored)} file, and not {suffix}"
        )


def _as_png(stored: Stored, original: Original | None, settings: Settings) -> Restored:
    selected = originals.select(stored, settings.decoding)
    sample, channels, _ = selected.pixel_type
    if not sample.is_integer:
        raise ValueError(
            "a .png file cannot hold the HDR picture; for the preview, pass --sdr -o FILE.png"
        )
    _check_removal(stored, original, suffixes.PNG, settings)
    if channels > 4:
        raise ValueError(f"PNG holds up to four channels, not {channels}; write .npy")
    pixels = _picture_of(selected, settings.decoding)
    notes = _about_other_arrays(stored, settings)
    if sample == BOOL:
        pixels = pixels * np.uint8(255)
        notes.append("wrote true as 255")
    elif pixels.min() < 0 or pixels.max() > 0xFFFF:
        raise ValueError(
            f"PNG holds 0 to 65535, and this has {pixels.min()} to {pixels.max()}; write .npy"
        )
    unsigned = np.ascontiguousarray(pixels, np.uint8 if sample.size == 1 else np.uint16)
    # A fresh array, since imagecodecs minds even the stride of an axis of 1.
    upright = unsigned.ravel().reshape(*pixels.shape[:2], channels)
    data = _png_file(upright)
    if settings.remove:
        _check_reads_back(imagecodecs.png_decode(data), stored, suffixes.PNG, settings)
    return Restored(data, tuple(notes))


def _png_file(pixels: NDArray[Any]) -> bytes:
    # The default buffer of imagecodecs has no room for the filter byte that starts each row.
    filtered_bytes = pixels.nbytes + len(pixels)
    return bytes(imagecodecs.png_encode(pixels, out=filtered_bytes + filtered_bytes // 4 + 4096))


def _check_reads_back(
    read_back: NDArray[Any], stored: Stored, suffix: str, settings: Settings
) -> None:
    """Refuses --rm unless a converted file gives the stored array's type, size and bits.

    Picture formats do not tell H x W from H x W x 1, and both count as one channel.
    """

    def contents_of(array: NDArray[Any]) -> object:
        return array.dtype, np.atleast_3d(array).shape, array.tobytes()

    options = replace(settings.decoding, dtype=None)
    wanted = _picture_of(originals.select(stored, options), options)
    if contents_of(read_back) != contents_of(wanted):
        held = "RGBE" if stored.pixel_type.is_rgbe else f"{wanted.dtype} of shape {wanted.shape}"
        raise ValueError(
            f"--rm needs the array back as it is, and a {suffix} file cannot hold this {held}; "
            f"write {originals.restored_suffix(stored)}"
        )


def _about_other_arrays(stored: Stored, settings: Settings) -> list[str]:
    if not originals.has_names(stored) or settings.decoding.layer is not None:
        return []
    return ["wrote only the first array; an .npz file holds all, and the metadata"]


def _picture_of(selected: Selection, options: DecodeOptions) -> NDArray[Any]:
    backend = open_backend(options)
    with backend.active():
        pixels = backend.download(selected.read(backend, options.conversion, None))
    if selected.rows_axis:  # one picture under another
        pixels = axes.guess(pixels.shape).stack(pixels)
    return pixels


def preview_file(data: bytes, suffix: str, settings: Settings) -> bytes:
    """Returns the preview as a JPEG or PNG file. The HDR layer may be damaged."""
    bare = container.without_layer(data)
    if suffix != suffixes.PNG:
        return bare
    return _png_file(api.decode_sdr(bare, max_pixels=settings.max_pixels))


def _about_interpretation(meaning: header.Interpretation, written: FileFormat) -> list[str]:
    """Returns a note on each Radiance header line that a reader of the new file must apply."""
    notes = []
    if meaning.is_xyz:
        notes.append("the three channels are CIE XYZ, as in the original")
    if meaning.exposure != 1:
        notes.append(
            f"the values are as stored; divide them by the original's EXPOSURE={meaning.exposure:g}"
        )
    if meaning.colour_correction != (1, 1, 1):
        factors = " ".join(f"{factor:g}" for factor in meaning.colour_correction)
        notes.append(f"the values are as stored; divide them by the original's COLORCORR={factors}")
    if meaning.gamma != 1:
        notes.append(f"the values are as stored, and the original has GAMMA={meaning.gamma:g}")
    if written.has_layers:  # OpenEXR, which has attributes for the rest
        return notes
    if meaning.primaries:
        primaries = " ".join(f"{number:g}" for number in meaning.primaries)
        notes.append(f"the output does not record the colour primaries, PRIMARIES={primaries}")
    if meaning.pixel_aspect != 1:
        notes.append(
            f"the output does not record the pixel aspect ratio, PIXASPECT={meaning.pixel_aspect:g}"
        )
    return notes


def _as_new_file(
    stored: Stored, original: Original | None, wanted: FileFormat, settings: Settings
) -> Restored:
    """Writes the picture in another format than the original's."""
    text = original.header if original and original.header else ""
    meaning = header.interpretation(text)
    notes = _about_other_arrays(stored, settings) + _about_interpretation(meaning, wanted)
    if original and original.write_layer:
        notes.append("wrote only the picture, with no further channels, windows or attributes")
    is_widened = wanted.holds_floats and stored.pixel_type.is_rgbe
    options = replace(settings.decoding, dtype="float32" if is_widened else None)
    selected = originals.select(stored, options)
    if not selected.pixel_type.is_rgbe and not wanted.holds_floats:
        values = "integers" if selected.pixel_type.is_integer else "exact floats"
        raise ValueError(f"it holds {values}, which Radiance would round; write .npy")
    pixels = _picture_of(selected, options)
    data = wanted.write_new(pixels, meaning, options.thread_count)
    if settings.remove:
        read_back = wanted.read_new(data, settings.max_pixels)
        _check_reads_back(read_back, stored, wanted.suffixes[0], settings)
    return Restored(data, tuple(notes))
