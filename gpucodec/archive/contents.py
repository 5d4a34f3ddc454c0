"""Between an original's bytes and one of our JPEG files, both ways. No file is touched here."""

from dataclasses import replace
from functools import partial
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from .. import api, codec
from ..api import images, originals
from ..api.opening import open_backend
from ..backends import Backend
from ..errors import DamagedError, NewerVersionError, NoHdrLayerError, damaged
from ..formats import array_files, container, jpeg, sniff
from ..formats.exr import picture as exr
from ..formats.exr import pixels as exr_pixels
from ..formats.radiance import picture as radiance
from ..options import EncodeOptions
from ..profiles import paper
from . import rounding, suffixes
from .outcome import Outcome
from .settings import Settings

UNREADABLE = (DamagedError, NoHdrLayerError, NewerVersionError)


def source_of(
    backend: Backend, data: bytes, suffix: str, settings: Settings, result: Outcome
) -> tuple[codec.Source, EncodeOptions]:
    """The options are those asked for, with the profile that this kind of file needs."""
    kind, options, limit = _kind_of(data, suffix, settings), settings.encoding, settings.max_pixels
    if options.profile == "float":
        options = replace(options, profile="fast" if options.preview_scale > 1 else "compact")
    if kind == ".hdr":
        source = originals.source_of_radiance(backend, data, options, limit)
    elif _is_rounded(data, kind, settings):
        rgbe = images.view_image(rounding.to_rgbe(data, kind, settings, result))
        source = images.source_of(backend, rgbe, options)
    elif kind == ".exr":
        found = exr.read(data, settings.layer, limit)
        source = originals.source_of_exr(backend, found, replace(options, profile="float"), limit)
        if any(exr_pixels.is_lossy(part.header) for part in found.parts):
            result.note("it will come back with ZIP compression, as its own would alter it again")
    else:
        source = originals.source_of_array_file(backend, data, options, limit)
    for note in source.notes:
        result.note(note)
    options = replace(options, profile="float") if source.form else options
    open_backend(options)  # for that profile's self-check
    return source, options


def _kind_of(data: bytes, suffix: str, settings: Settings) -> str:
    kind = None if suffix in suffixes.RADIANCE else sniff.float_suffix(data)
    if suffix in suffixes.FLOATS and not kind:
        raise ValueError(f"not a readable {suffix} file: it seems to be {sniff.describe(data)}")
    if kind == ".exr" and settings.remove:
        raise ValueError(
            "--rm is not for OpenEXR files: all their contents come back, but in other bytes"
        )
    return kind or ".hdr"


def _is_rounded(data: bytes, kind: str, settings: Settings) -> bool:
    if kind == ".hdr" or not settings.lossy:
        return False
    return kind == ".exr" or array_files.parse(data).dtype.kind == "f"


def encode(data: bytes, suffix: str, settings: Settings, result: Outcome) -> bytes:
    backend = open_backend(settings.encoding)
    with backend.active():
        return codec.encode(backend, *source_of(backend, data, suffix, settings, result))


def holds(coded: bytes, data: bytes, suffix: str, settings: Settings) -> bool:
    """Whether the JPEG restores, and to all that encoding the original would store."""
    kind = _kind_of(data, suffix, settings)
    if _is_rounded(data, kind, settings):
        wanted = settings.compute(partial(encode, data, suffix, settings, Outcome("")))
        return decompress(coded, settings) == decompress(wanted, settings)
    return is_same(data, decompress(coded, settings), settings)


def is_same(first: bytes, second: bytes, settings: Settings) -> bool:
    are_exr = sniff.float_suffix(first) == sniff.float_suffix(second) == ".exr"
    return first == second or (are_exr and exr.is_same(first, second, settings.max_pixels))


def decompress(data: bytes, settings: Settings) -> bytes:
    return settings.compute(partial(api.decompress, data, **settings.reading))


def difference(found: bytes, wanted: bytes) -> str | None:
    """In words, an option by which the first JPEG was made otherwise than the second.

    Bytes alone would not tell: other releases and other devices write equally good ones.
    """
    pairs = zip(_traits(found), _traits(wanted), strict=False)
    return next((words for (words, own), (_, other) in pairs if own != other), None)


def _traits(data: bytes) -> list[tuple[str, object]]:
    stored, has_map = codec.open_stored(data), api.info(data).gain_map
    file = stored.file
    return [
        (f"the profile {file.profile!r}", file.profile),
        ("another layer as its picture", stored.checksum),
        ("another --preview-scale", (file.layout.width, file.layout.height)),
        ("another --quality", jpeg.first_quantiser(data, file.layout)),
        ("a gain map" if has_map else "no gain map", has_map),
        ("another --slrme or --ht", paper.options_of(file) if file.profile == "paper" else None),
    ]


def checked_jpeg(data: bytes) -> bytes:
    """The bytes of an input that should be one JPEG file. Only a known format is another's."""
    is_known = sniff.is_other_binary(data) or sniff.is_radiance(data)
    if not is_known and not data.startswith(jpeg.SOI[: len(data)]):
        raise damaged(f"it is not a JPEG, but {sniff.describe(data)}")
    container.check_alone(data)
    return data


def restored_suffix(data: bytes) -> str:
    return originals.restored_suffix(codec.open_stored(data))


def convert(data: bytes, suffix: str, named: bool, settings: Settings, result: Outcome) -> bytes:
    if settings.output_format == "sdr":
        bare = container.without_layer(container.read(data))
        if suffix != ".png":
            return bare
        return bytes(imagecodecs.png_encode(api.decode_sdr(bare, max_pixels=settings.max_pixels)))
    if named and not settings.output_format and suffix in (*suffixes.JPEG, ".png"):
        raise ValueError(f"a {suffix} file cannot hold the HDR picture; pass --sdr for the preview")
    stored = codec.open_stored(data)
    original, own = originals.original_of(stored), originals.restored_suffix(stored)
    wanted = (
        f".{settings.output_format}"
        if settings.output_format
        else ".hdr"
        if suffix in suffixes.RADIANCE
        else suffix
    )
    is_chosen = bool(settings.output_format or named or not original)
    if wanted == own or wanted not in (".hdr", *suffixes.FLOATS) or not is_chosen:
        return api.decompress(data, **settings.reading)
    if original and settings.remove:
        raise ValueError(f"--rm needs the original back, which is a {own} file, and not {wanted}")
    if wanted == ".hdr" and stored.form:
        raise ValueError("it holds exact floats, which Radiance would round; write .exr or .npy")
    if wanted == ".hdr":
        return radiance.write(
            _pixels(data, "uint8", settings), radiance.standard_recipe(stored.width, stored.height)
        )
    found, attributes = api.info(data), {}
    if found.xyz:
        result.note("the three channels are CIE XYZ, as in the original")
    if found.exposure != 1:
        attributes[b"comments"] = b"string", f"EXPOSURE={found.exposure!r}".encode()
        result.note(
            f"the values are as stored; divide them by the original's EXPOSURE={found.exposure:g}"
        )
    if own == ".exr":
        result.note("wrote only the picture, with no further channels or attributes")
    values = _pixels(data, "uint8" if stored.form else "float32", settings)
    return exr.write(values, attributes) if wanted == ".exr" else array_files.write(values, wanted)


def _pixels(data: bytes, dtype: str, settings: Settings) -> NDArray[Any]:
    values = api.decode(data, dtype=dtype, **settings.reading)
    return values if isinstance(values, np.ndarray) else np.asarray(values.get())
