"""Between an original's bytes and one of our JPEG files, both ways. No file is touched here."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import imagecodecs

from .. import api, codec, originals
from ..backends import Backend
from ..engine import images
from ..engine.opening import open_backend
from ..errors import DamagedError, NewerVersionError, NoHdrLayerError
from ..formats import axes, container, jpeg, sniff
from ..formats.radiance import header
from ..formats.stored import Stored, open_stored
from ..options import AS_STORED, EncodeOptions
from ..originals.protocol import Colours, FileFormat, Original, Picture, Reading, Restored
from ..pixel_types import RGBE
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
    options = settings.encoding.for_type(RGBE)  # among floats there may be Radiance files
    if picture := _picture_to_round(data, file_format, settings):
        rounded = rounding.to_rgbe(picture, options.invalid)
        source = images.to_source(backend, images.view_image(rounded.rgbe), options)
        remarks = Remarks(rounded.notes, rounded.largest_error, rounded.dropped_channels)
    else:
        source = file_format.to_source(backend, data, options, _reading(settings))
        remarks = Remarks(source.notes)
    options = settings.encoding.for_type(source.pixel_type)
    open_backend(options)  # for that profile's self-check
    return Taken(source, options, remarks)


def _reading(settings: Settings) -> Reading:
    return Reading(settings.max_pixels, settings.layer, settings.makes_video)


def _picture_to_round(data: bytes, file_format: FileFormat, settings: Settings) -> Picture | None:
    if not settings.lossy or not file_format.holds_floats:
        return None
    picture = file_format.read_picture(data, _reading(settings))
    return picture if picture.pixels.dtype.kind == "f" else None  # a .npy may hold RGBE


def encode(data: bytes, suffix: str, settings: Settings) -> Encoded:
    backend = open_backend(settings.encoding)
    with backend.active():
        source, options, remarks = take(backend, data, suffix, settings)
        coded = codec.encode(backend, source, options)
    notes = () if source.pixel_type.is_rgbe else about_growth(len(data), len(coded), options)
    return Encoded(coded, remarks._replace(notes=(*remarks.notes, *notes)))


def about_growth(before: int, after: int, options: EncodeOptions) -> tuple[str, ...]:
    """Returns a note if the file grew.

    A float file's HDR layer is hardly ever larger than the file, so the note blames the preview.
    """
    if after <= before:
        return ()
    scale = int(options.preview_scale)
    note = f"it grew by {after - before} bytes with its preview"
    if scale < 8:
        return (f"{note}; --preview-scale {max(2 * scale, 4)} shrinks that",)
    remedy = "; a lower --quality shrinks that" if options.quality > 1 else ""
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
    arrangements = (
        forms.arrangement_of(each.file, each.pixel_type)
        for each in pictures
        if not each.pixel_type.is_rgbe
    )
    return any(
        group.flags & forms.RICE for arrangement in arrangements for group in arrangement.groups
    )


def checked_jpeg(data: bytes) -> bytes:
    """Returns the bytes of an input that should be one JPEG file.

    Only a known format counts as another program's file. Anything else fails, also in a folder.
    """
    is_known = sniff.is_other_binary(data) or sniff.is_radiance(data)
    if not is_known and not data.startswith(jpeg.SOI[: len(data)]):
        raise DamagedError(f"it is not a JPEG, but {sniff.describe(data)}")
    container.check_alone(data)
    return data


def restored_name(data: bytes) -> suffixes.Restorable:
    stored = open_stored(data, salvages=True)
    is_original = originals.describe(stored) is not None
    return suffixes.Restorable(originals.restored_format(stored).suffixes[0], is_original)


def convert(stored: Stored, suffix: str, is_named: bool, settings: Settings) -> Restored:
    """Returns what to write to an output with that suffix, which the user may have chosen."""
    output_format = settings.output_format
    if output_format == "sdr":
        return Restored(_preview_file(stored, suffix, settings))
    if is_named and not output_format and suffix in (*suffixes.JPEG, ".png"):
        raise ValueError(f"a {suffix} file cannot hold the HDR picture; pass --sdr for the preview")
    original = originals.describe(stored)
    restorable = originals.restored_format(stored)
    wanted = originals.by_suffix(f".{output_format}" if output_format else suffix)
    if settings.decoding.layer is not None:
        wanted = wanted or restorable
    elif wanted in (None, restorable) or (original and not output_format and not is_named):
        return _restore(stored, settings)
    assert wanted
    if original and settings.remove:
        raise ValueError(
            f"--rm needs the original back, which is a {restorable.suffixes[0]} file, and not "
            f"{wanted.suffixes[0]}"
        )
    if not stored.pixel_type.is_rgbe and not wanted.holds_floats:
        raise ValueError("it holds exact floats, which Radiance would round; write .exr or .npy")
    if original and original.write_layer and wanted is restorable:
        backend = open_backend(settings.decoding)
        with backend.active():
            return Restored(original.write_layer(backend, stored, settings.decoding))
    return _as_new_file(stored, original, wanted, settings)


def _preview_file(stored: Stored, suffix: str, settings: Settings) -> bytes:
    if stored.file.damage:
        raise DamagedError(stored.file.damage + originals.advice_on_damage(stored))
    bare = container.without_layer(stored.file)
    if suffix != ".png":
        return bare
    return bytes(imagecodecs.png_encode(api.decode_sdr(bare, max_pixels=settings.max_pixels)))


def _as_new_file(
    stored: Stored, original: Original | None, wanted: FileFormat, settings: Settings
) -> Restored:
    """Writes the picture in another format than the original's."""
    text = original.header if original and original.header else ""
    colours = Colours(header.exposure(text), header.is_xyz(text))
    notes = []
    if colours.is_xyz:
        notes.append("the three channels are CIE XYZ, as in the original")
    if colours.exposure != 1:
        notes.append(
            f"the values are as stored; divide them by the original's EXPOSURE={colours.exposure:g}"
        )
    if original and original.write_layer:
        notes.append("wrote only the picture, with no further channels, windows or attributes")
    is_widened = wanted.holds_floats and stored.pixel_type.is_rgbe
    options = replace(settings.decoding, dtype="float32" if is_widened else AS_STORED)
    backend = open_backend(options)
    with backend.active():
        selected = originals.select(stored, options)
        pixels = backend.download(selected.read(backend, options.conversion, None))
    if selected.rows_axis:  # one picture under another
        pixels = axes.guess(pixels.shape).stack(pixels)
    return Restored(wanted.write_new(pixels, colours, options.thread_count), tuple(notes))
