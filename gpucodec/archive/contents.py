"""In-memory conversion between original files and gpucodec JPEGs.

This module encodes, restores and compares file contents, and rounds floats to RGBE for --lossy. It
never reads or writes the disk.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import api, file_types, formats
from ..backends import Backend
from ..codec import encoder, slrme, sources
from ..codec.planes import channel_modes
from ..codec.selfcheck import open_backend
from ..container import hdr_layer, jpeg, named
from ..container.camera import StoredJpeg
from ..container.stored import Stored, open_stored
from ..container.values import StoredBytes
from ..errors import DamagedError, NewerVersionError, NoHdrLayerError
from ..formats.protocol import InputFormat, Picture, ReadOptions, Restored
from ..formats.video import ebml
from ..options import DEFAULT_QUALITY, Content, EncodeOptions
from ..preview import regenerate
from . import suffixes
from .job import Remarks
from .settings import Settings

UNREADABLE = (DamagedError, NoHdrLayerError, NewerVersionError)
_ROWS_PER_BATCH = 256
_OTHER_SCALE = "another --preview-scale"
_OTHER_QUALITY = "another --quality"


class ImportedOriginal(NamedTuple):
    """An original file that has been parsed and is ready to be encoded."""

    source: sources.Source
    options: EncodeOptions  # the requested options, with the profile that this file needs
    remarks: Remarks


class Encoded(NamedTuple):
    """The bytes of a newly encoded JPEG, and the notes for the user's report."""

    data: bytes
    remarks: Remarks


class Rounded(NamedTuple):
    """A picture that was rounded to RGBE, with details of the loss for the user's report."""

    rgbe: NDArray[np.uint8]
    largest_error: float  # relative to the largest channel of the same pixel
    dropped_channels: tuple[str, ...]
    notes: tuple[str, ...]


def import_original(
    backend: Backend, data: bytes, suffix: str, settings: Settings
) -> ImportedOriginal:
    """Parses an original file for the encoder, rounding to RGBE if --lossy was given."""
    file_format = formats.format_for_file(data, suffix)
    options = settings.encoding
    if picture := _picture_to_round(data, file_format, settings):
        rounded = round_to_rgbe(picture, options.invalid)
        source = sources.to_source(
            backend, sources.view_image(rounded.rgbe), options.choose_profile(Content.RGBE)
        )
        remarks = Remarks(rounded.notes, rounded.largest_error, rounded.dropped_channels)
    else:
        source = file_format.to_source(backend, data, options, _read_options(settings))
        remarks = Remarks(source.notes)
    options = options.choose_profile(Content.of(source.pixel_type))
    open_backend(options)  # runs the backend's self-check for the chosen profile
    return ImportedOriginal(source, options, remarks)


def _read_options(settings: Settings) -> ReadOptions:
    may_be_rgbe = settings.encoding.profile != "exact"  # the alias "float" does allow RGBE
    return ReadOptions(settings.max_pixels, settings.layer, settings.makes_video, may_be_rgbe)


def _picture_to_round(data: bytes, file_format: InputFormat, settings: Settings) -> Picture | None:
    """Returns the float picture that --lossy must round, or None if nothing is to be rounded."""
    if not settings.lossy or not file_format.holds_floats:
        return None
    picture = file_format.read_picture(data, _read_options(settings))
    return picture if picture.pixels.dtype.kind == "f" else None  # a .npy may hold RGBE


def encode(data: bytes, suffix: str, settings: Settings) -> Encoded:
    """Encodes the bytes of an original file as a JPEG with an HDR layer."""
    backend = open_backend(settings.encoding)
    with backend.active():
        source, options, remarks = import_original(backend, data, suffix, settings)
        coded = encoder.encode(backend, source, options)
    notes: tuple[str, ...] = ()
    if source.size_limit and not (options.preview_scale or options.chosen_quality):
        # The preview has been shrunk already, so no option helps much.
        notes = (f"the file grew by {len(coded) - len(data)} bytes",) * (len(coded) > len(data))
    elif not source.pixel_type.is_rgbe:
        scale = options.scale_for(source.pixel_type)
        notes = growth_note(len(data), len(coded), scale, options.quality)
    return Encoded(coded, remarks._replace(notes=(*remarks.notes, *notes)))


def growth_note(before: int, after: int, scale: int, quality: int) -> tuple[str, ...]:
    """Returns a note for the report if the JPEG is larger than the original file.

    A float file's HDR layer is rarely larger than the file, so the note blames the preview.
    """
    if after <= before:
        return ()
    note = f"the file grew by {after - before} bytes with its preview"
    if scale < 8:
        return (f"{note}; --preview-scale {max(2 * scale, 4)} shrinks the preview",)
    remedy = "; a lower --quality shrinks the preview" if quality > 1 else ""
    return (f"{note}, even at --preview-scale 8{remedy}",)


def holds(coded: bytes, data: bytes, suffix: str, settings: Settings) -> bool:
    """Returns whether the JPEG `coded` contains everything that encoding `data` would store.

    If the original file is to be deleted, the JPEG must restore the file byte for byte.
    """
    if _picture_to_round(data, formats.format_for_file(data, suffix), settings):
        wanted = settings.compute(partial(encode, data, suffix, settings)).data
        return decompress(coded, settings) == decompress(wanted, settings)
    restored = restore(coded, settings)
    return data == restored.data if settings.remove else is_same(data, restored, settings)


def is_same(data: bytes, restored: Restored, settings: Settings) -> bool:
    """Returns whether a file matches a restored file.

    The comparison is byte for byte. If only the original's pixels and metadata could be restored,
    and not its exact bytes, the decoded contents are compared instead.
    """
    file_format = None if restored.is_exact else formats.by_contents(restored.data)
    return (
        file_format.is_same(data, restored.data, settings.max_pixels)
        if file_format
        else data == restored.data
    )


def decompress(data: bytes, settings: Settings) -> bytes:
    return restore(data, settings).data


def restore(data: bytes, settings: Settings) -> Restored:
    """Restores the original file from a JPEG. Raises an error if the JPEG is damaged."""
    return settings.compute(lambda: restore_stored(open_stored(data), settings))


def restore_stored(stored: Stored, settings: Settings) -> Restored:
    """Restores the original file from a JPEG that has already been parsed."""
    backend = open_backend(settings.decoding)
    with backend.active():
        return formats.restore(backend, stored, settings.decoding)


def difference(existing: bytes, wanted: bytes, options: EncodeOptions) -> str | None:
    """Describes the first encoding option in which two JPEGs differ, or returns None.

    Comparing bytes would not work: other releases and devices write different but equivalent files.
    """
    pairs = zip(_encoding_options_of(existing), _encoding_options_of(wanted), strict=False)
    differences = [words for (words, value), (_, other) in pairs if value != other]
    if not differences:
        return None
    # By default a PNG file's preview takes what room is left, and masks once had the usual quality.
    stored = open_stored(existing)
    is_png = formats.restored_format(stored) is formats.PNG
    is_usual = regenerate.quality_of(stored.file) == DEFAULT_QUALITY
    may_differ = {
        _OTHER_SCALE: is_png and not options.preview_scale,
        _OTHER_QUALITY: (is_png or is_usual) and not options.chosen_quality,
    }
    return next((words for words in differences if not may_differ.get(words)), None)


def _encoding_options_of(data: bytes) -> list[tuple[str, object]]:
    """Returns the encoding options that a JPEG was made with, as (description, value) pairs."""
    stored = open_stored(data)
    has_map = api.info(data).gain_map
    file = stored.file
    return [
        (f"the profile {file.profile!r}", file.profile),
        ("another --effort", _has_rice_codes(stored)),
        ("another layer as its picture", stored.checksum),
        (_OTHER_SCALE, (file.layout.width, file.layout.height)),
        (_OTHER_QUALITY, jpeg.first_quantiser(data, file.layout)),
        ("a gain map" if has_map else "no gain map", has_map),
        ("another --slrme or --ht", slrme.options_of(file) if file.profile == "paper" else None),
    ]


def _has_rice_codes(stored: Stored) -> bool:
    """Returns whether any channel group is Rice-coded, which indicates effort 1."""
    pictures = stored, *stored.further
    arrangements = (
        channel_modes.arrangement_of(each) for each in pictures if not each.pixel_type.is_rgbe
    )
    return any(
        group.flags & channel_modes.RICE
        for arrangement in arrangements
        for group in arrangement.groups
    )


def checked_jpeg(data: bytes, is_named: bool = False) -> bytes:
    """Returns `data` unchanged, after checking that it is not garbage or several joined JPEGs.

    Only a recognised format counts as another program's file and can be skipped later. Unrecognised
    data is an error, even in a file that a folder search found.
    """
    if is_named and data.startswith(ebml.MAGIC):
        raise ValueError("it is a Matroska video, which cannot be read from a pipe; name its file")
    is_known = file_types.is_other_binary(data) or file_types.is_radiance(data)
    if not is_known and not data.startswith(jpeg.SOI[: len(data)]):
        raise DamagedError(f"it is not a JPEG, but {file_types.describe(data)}")
    hdr_layer.reject_concatenated(data)
    return data


def restored_name(data: bytes, layer: str | None = None) -> suffixes.Restorable:
    """Returns the suffix and kind of the file that a gpucodec JPEG, or one layer, restores to."""
    stored = open_stored(data, salvages=True)
    if (value := bytes_named(stored, layer)) is not None:
        return suffixes.BYTES_RESTORABLES[not value.startswith(jpeg.SOI)]
    is_original = formats.describe(stored) is not None
    return suffixes.Restorable(formats.restored_suffix(stored), is_original)


def bytes_named(stored: Stored, layer: str | None) -> bytes | None:
    """Returns the named value if it is bytes, and otherwise None."""
    value = None if layer is None else named.values_by_name(stored).get(layer)
    return value.read() if isinstance(value, StoredBytes | StoredJpeg) else None


def round_to_rgbe(picture: Picture, invalid: str) -> Rounded:
    """Rounds a float picture to RGBE, dropping alpha and expanding grey to RGB."""
    values = picture.pixels
    dropped = picture.dropped_channels
    notes = list(picture.notes)
    if values.shape[2:] == (4,):
        values = values[..., :3]
        dropped = ("A", *dropped)
    if values.ndim == 2 or values.shape[2:] == (1,):
        values = np.repeat(np.atleast_3d(values), 3, 2)
    rgb = sources.view_image(values).array
    rgbe = api.to_rgbe(rgb, invalid=invalid)
    largest, clamped = _rounding_errors(rgb, api.from_rgbe(rgbe))
    notes.append(
        f"rounded to RGBE; the largest error is {largest:.3%} of a pixel's brightest channel"
    )
    if clamped:
        notes.append(f"clamped {clamped} NaN, infinite, negative or too large values")
    if dropped:
        notes.append(f"dropped the channels {', '.join(dropped)}")
    return Rounded(rgbe, largest, dropped, tuple(notes))


def _rounding_errors(rgb: NDArray[Any], restored: NDArray[np.float32]) -> tuple[float, int]:
    """Returns the largest relative rounding error, and the number of clamped values.

    Each error is relative to the largest channel of the same pixel.
    """
    largest = 0.0
    clamped = 0
    for top in range(0, len(rgb), _ROWS_PER_BATCH):
        with np.errstate(invalid="ignore"):
            wanted = rgb[top : top + _ROWS_PER_BATCH].astype(np.float64)
        codable = (wanted >= 0) & (wanted < 2.0**127)
        clamped += int(np.count_nonzero(~codable))
        counted = codable.all(-1) & (wanted > 0).any(-1)
        errors = abs(wanted[counted] - restored[top : top + _ROWS_PER_BATCH][counted])
        largest = float((errors.max(-1) / wanted[counted].max(-1)).max(initial=largest))
    return largest, clamped
